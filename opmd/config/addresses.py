"""ZeroMQ endpoints as the settings spell them."""

import ipaddress
import re

_TCP = re.compile(r"tcp://(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+):(?P<port>\d{1,5})", re.ASCII)
_IPC = re.compile(r"ipc://[^\0]+")
_EVERYWHERE = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def is_valid(endpoint: str) -> bool:
    tcp = _TCP.fullmatch(endpoint)
    return 0 < int(tcp["port"]) < 65536 if tcp else bool(_IPC.fullmatch(endpoint))


def is_local(endpoint: str) -> bool:
    """Whether only this machine can reach a valid endpoint."""
    tcp = _TCP.fullmatch(endpoint)
    return tcp is None or is_loopback(tcp["host"].strip("[]"))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("localhost", "lo")


def for_binding(endpoint: str) -> str:
    """ZeroMQ resolves no host name when it binds."""
    return _replace_host(endpoint, {"localhost": "127.0.0.1"})


def for_connecting(endpoint: str) -> str:
    """Where a client on this machine finds a daemon that binds `endpoint`."""
    return _replace_host(endpoint, _EVERYWHERE | {"lo": "127.0.0.1"})


def _replace_host(endpoint: str, hosts: dict[str, str]) -> str:
    tcp = _TCP.fullmatch(endpoint)
    return f"tcp://{hosts.get(tcp['host'], tcp['host'])}:{tcp['port']}" if tcp else endpoint
