"""Mounts and cameras behind an INDI server, through their standard properties."""

from opmd.devices.indi.camera import IndiCamera
from opmd.devices.indi.mount import IndiMount

__all__ = ["IndiCamera", "IndiMount"]
