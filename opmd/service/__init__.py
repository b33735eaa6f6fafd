"""The daemon: sockets, threads, the clock, systemd and the disk.

The loop (`daemon`) reads every message and never waits on anything else. Each camera has a thread
(`worker`) that solves its newest frame and publishes the result itself. Whatever can block, such as
a disk or a log, sits behind a bounded queue (`recorder`).
"""
