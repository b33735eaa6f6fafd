"""`opmd run` in a process of its own, with a bare pyzmq client attached."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections import namedtuple
from contextlib import ExitStack
from pathlib import Path

import yaml
import zmq

MAIN = {"focal_length_mm": 180, "pixel_size_um": 9.0}
PATIENCE_S = 30
FIRST_START_S = 600  # it may have to compile, or wait for another process that does

Usage = namedtuple("Usage", ["resident_mb", "peak_mb", "descriptors", "threads"])


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in held]


def eventually(condition, timeout_s=PATIENCE_S):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {condition}"
        time.sleep(0.01)
    return value


class RunningDaemon:
    """A context manager. Keywords are settings; by default there is one camera, `main`.

    `prelude` is Python that the daemon's process runs first.
    """

    def __init__(self, folder, *, env=None, prelude="", stderr=None, **settings):
        self.folder, self.config, self.state_dir = folder, folder / "opmd.yaml", folder / "state"
        self._env, self._prelude, self._stderr = env or {}, prelude, stderr
        names = ("frames", "offsets", "control")
        ports = dict(zip(names, free_ports(3), strict=True))
        self.settings = {
            "endpoints": {name: f"tcp://127.0.0.1:{port}" for name, port in ports.items()},
            "budget_ms": 10_000,
            "state_dir": "./state",
            "cameras": {"main": MAIN},
        }
        self.configure(**settings)
        self.endpoints = self.settings["endpoints"]
        self.context = zmq.Context()
        self.context.linger = 0
        self.process = None

    def configure(self, **settings):
        self.settings |= settings
        self.config.write_text(yaml.safe_dump(self.settings))

    def __enter__(self):
        self.push = self.connect(zmq.PUSH, "frames")
        self.sub = self.connect(zmq.SUB, "offsets")
        self.sub.subscribe(b"")
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        if self.process:
            self.stop(signal.SIGKILL)
        self.context.destroy()

    def connect(self, kind, endpoint):
        connection = self.context.socket(kind)
        connection.rcvtimeo = connection.sndtimeo = PATIENCE_S * 1000
        connection.reconnect_ivl = 10
        connection.connect(self.endpoints[endpoint])
        return connection

    def launch(self):
        code = f"{self._prelude}\nfrom opmd.cli import main\nmain()"
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-c", code, "run", "--config", str(self.config)],
                env=os.environ | self._env,
                stderr=self._stderr or log,
            )

    def start(self):
        """Start it, and wait for a heartbeat of the new run."""
        old_run = getattr(self, "run_id", None)
        self.launch()

        def heard():
            assert self.process.poll() is None, (self.folder / "log").read_text()
            while self.sub.poll(10):
                self.run_id = json.loads(self.sub.recv_multipart()[1])["run_id"]
                if self.run_id != old_run:
                    return True
            return False

        eventually(heard, FIRST_START_S)

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)

    def send(self, header, payload):
        self.push.send_multipart([json.dumps(header).encode(), payload])

    def receive(self):
        """The next result, with its topic under "topic"."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            topic, body = self.sub.recv_multipart()
            if topic != b"status/":
                return json.loads(body) | {"topic": topic.decode()}
        raise TimeoutError("the daemon published no result")

    def ask(self, header, payload):
        self.send(header, payload)
        return self.receive()

    def command(self, name, **fields):
        with self.connect(zmq.REQ, "control") as request:
            request.send_json({"command": name, **fields})
            return request.recv_json()

    def status(self):
        return self.command("status")["status"]

    def usage(self):
        """Resident and peak memory in megabytes, open descriptors and threads."""
        process = Path(f"/proc/{self.process.pid}")
        fields = dict(line.split(":", 1) for line in (process / "status").read_text().splitlines())
        resident, peak = (int(fields[key].split()[0]) * 1024 / 1e6 for key in ("VmRSS", "VmHWM"))
        return Usage(resident, peak, len(list((process / "fd").iterdir())), int(fields["Threads"]))

    def log(self, event=None):
        """The log's records, or those whose event holds this text."""
        lines = (self.folder / "log").read_text().split("\n")[:-1]
        return [record for record in map(json.loads, lines) if (event or "") in record["event"]]
