"""What opmd needs of a mount and of a camera, whether INDI, Alpaca or simulated."""

from collections.abc import Callable
from datetime import datetime
from typing import Any, Protocol

from msgspec import Struct
from numpy.typing import NDArray

from opmd.control import Position
from opmd.devices.address import Address

READOUT_S = 120.0
"""How long after its exposure a frame may take to arrive."""

Say = Callable[[str], None]
"""Tells the user one line."""


class DeviceError(Exception):
    """The device is parked, refuses or is unsuitable. The message says which, and the remedy."""


class LinkError(DeviceError):
    """The device cannot be reached. Connecting again later may help."""


class Mount(Protocol):
    """No method waits for a move to end, and any may raise `DeviceError`."""

    def position(self) -> Position:
        """Where the mount says it points, in its own frame of reference."""

    def goto(self, position: Position) -> None:
        """Start a slew, and track on arrival. `position` is in the mount's frame of reference."""

    def guide_rates(self) -> tuple[float, float] | None:
        """Arcseconds of RA and of Dec for a second of pulse; None if the mount takes no pulses."""

    def pulse(self, east_s: float, north_s: float) -> None:
        """Start guide pulses. Negative means west or south, and zero leaves that axis alone."""

    def is_moving(self) -> bool:
        """True from the return of `goto` or `pulse` until that move has ended."""

    def abort(self) -> None:
        """End the move in progress."""


class RemoteMount(Mount, Protocol):
    """A real mount, which other people and programs also command."""

    def is_parked(self) -> bool: ...

    def is_tracking(self) -> bool: ...

    def close(self) -> None:
        """Drop the link, leaving the mount as it is."""


class Exposure(Struct, frozen=True, kw_only=True):
    image: NDArray[Any] | bytes
    """Pixels indexed [y, x], or a whole FITS file."""
    time: datetime
    """When the exposure began."""
    exposure_s: float
    binning: int = 1
    temperature_c: float | None = None


class Camera(Protocol):
    def expose(self, exposure_s: float) -> Exposure:
        """Take one frame and wait for it. May raise `DeviceError`."""


class RemoteCamera(Camera, Protocol):
    def find_mount(self) -> Address | None:
        """The mount that the camera's server pairs it with, if there is one."""

    def close(self) -> None:
        """Drop the link, ending an exposure that was interrupted."""
