"""Mounts and cameras behind an ASCOM Alpaca server."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import requests
from alpaca import exceptions as ascom
from alpaca.camera import Camera, CameraStates
from alpaca.telescope import GuideDirections, Telescope
from msgspec.structs import replace
from numpy.typing import NDArray

from opmd import sky
from opmd.control import Position
from opmd.devices.address import Address
from opmd.devices.interfaces import READOUT_S, DeviceError, Exposure, LinkError

# By EquatorialSystem. 0 is "other"; if J2000 is the wrong guess, centring removes the difference.
_COORDS: dict[int, sky.Coords] = {0: "icrs", 1: "jnow", 2: "icrs"}
# Older drivers answer a pulse only once it has ended, and alpyca waits 5 s for an answer.
_MAX_PULSE_MS = 4000
_POLL_S = 0.05
_REFUSALS = (
    ascom.AlpacaRequestException,
    ascom.DriverException,
    ascom.InvalidOperationException,
    ascom.InvalidValueException,
    ascom.NotImplementedException,
    ascom.OperationCancelledException,
    ascom.ParkedException,
    ascom.SlavedException,
    ascom.ValueNotSetException,
)


@contextmanager
def _asking(address: Address, what: str) -> Iterator[None]:
    """Turn the library's errors into ours."""
    try:
        yield
    except (ValueError, LookupError, TypeError):  # from parsing its answer
        raise DeviceError(f"{address.server} does not answer as an Alpaca server does") from None
    except requests.RequestException:
        raise LinkError(f"no Alpaca server answers at {address.server}: is it running?") from None
    except ascom.NotConnectedException:
        raise LinkError(f"{address} has been disconnected") from None
    except _REFUSALS as error:
        cause = " ".join(error.message.split())[:200]
        raise DeviceError(f"{address} refused {what}: {cause}") from None


def _connect(kind: Any, address: Address) -> Any:
    device = kind(address.server, int(address.device))
    try:
        with _asking(address, f"to connect as a {device.device_type}"):
            if not device.Connected:
                device.Connected = True
    except DeviceError as error:
        device.rqs.close()
        raise LinkError(str(error)) from None
    return device


class AlpacaMount:
    def __init__(self, address: Address) -> None:
        self._address = address
        self._telescope = _connect(Telescope, address)
        self._pulses: deque[tuple[Any, int]] = deque()
        self._pulsing = False
        self._coords = address.coords or self._stated_coords()

    def position(self) -> Position:
        with _asking(self._address, "to give its position"):
            ra_h, dec_deg = self._telescope.RightAscension, self._telescope.Declination
        return Position.from_vector(sky.radec_to_vector(15 * ra_h, dec_deg), self._coords)

    def goto(self, position: Position) -> None:
        with _asking(self._address, "the slew"):
            if not self._telescope.Tracking:  # ASCOM allows a slew to RA and Dec only when tracking
                self._telescope.Tracking = True
            self._telescope.SlewToCoordinatesAsync(position.ra_deg / 15 % 24, position.dec_deg)

    def guide_rates(self) -> tuple[float, float] | None:
        scope = self._telescope
        with (
            _asking(self._address, "to give its guide rates"),
            suppress(ascom.NotImplementedException),
        ):
            if scope.CanPulseGuide:
                ra, dec = 3600 * scope.GuideRateRightAscension, 3600 * scope.GuideRateDeclination
                return (ra, dec) if ra > 0 and dec > 0 else None
        return None

    def pulse(self, east_s: float, north_s: float) -> None:
        """The pulses run one after another, since not every mount can guide both axes at once."""
        self._queue(GuideDirections.guideEast, GuideDirections.guideWest, east_s)
        self._queue(GuideDirections.guideNorth, GuideDirections.guideSouth, north_s)
        self._next_pulse()

    def is_moving(self) -> bool:
        with _asking(self._address, "to finish the move"):
            if self._pulsing and not self._telescope.IsPulseGuiding:
                self._next_pulse()
            return self._pulsing or bool(self._telescope.Slewing)

    def abort(self) -> None:
        self._pulses.clear()
        with _asking(self._address, "to stop"):
            self._telescope.AbortSlew()

    def is_parked(self) -> bool:
        with _asking(self._address, "to say whether it is parked"):
            return bool(self._telescope.AtPark)

    def is_tracking(self) -> bool:
        with _asking(self._address, "to say whether it tracks"):
            return bool(self._telescope.Tracking)

    def close(self) -> None:
        self._telescope.rqs.close()

    def _stated_coords(self) -> sky.Coords:
        with _asking(self._address, "to name its frame of reference"):
            system = self._telescope.EquatorialSystem
        if system not in _COORDS:
            raise DeviceError(f"{self._address} uses {system.name}: set it to JNow or J2000")
        return _COORDS[system]

    def _queue(self, forward: Any, backward: Any, seconds: float) -> None:
        ms = round(1000 * abs(seconds))
        count = math.ceil(ms / _MAX_PULSE_MS)
        direction = forward if seconds > 0 else backward
        self._pulses.extend((direction, ms // count) for _ in range(count))

    def _next_pulse(self) -> None:
        self._pulsing = bool(self._pulses)
        if self._pulsing:
            with _asking(self._address, "the guide pulse"):
                self._telescope.PulseGuide(*self._pulses.popleft())


class _Camera(Camera):  # type: ignore[misc]
    def _fetch_imagedata_response(self, attribute: str) -> requests.Response:
        """alpyca's own has no timeout, so a link that died during a download would hang us."""
        response: requests.Response = self.rqs.get(
            f"{self.base_url}/{attribute}",
            headers={"Accept": "application/imagebytes"},
            timeout=READOUT_S,
        )
        if not response.ok:
            raise ascom.AlpacaRequestException(response.status_code, response.text)
        if response.content[4:8].strip(b"\0") and "imagebytes" in response.headers["Content-Type"]:
            raise ascom.DriverException(0x500, response.content[44:].decode(errors="replace"))
        return response


class AlpacaCamera:
    def __init__(self, address: Address, binning: int | None) -> None:
        self._address = address
        self._camera = _connect(_Camera, address)
        self._exposing = False
        self._sends_json = False
        if binning:
            self._bin(binning)

    def expose(self, exposure_s: float) -> Exposure:
        with _asking(self._address, f"an exposure of {exposure_s:g} s"):
            binning, start = self._camera.BinX, datetime.now(UTC)
            self._camera.StartExposure(exposure_s, True)
            self._exposing = True
            time.sleep(exposure_s)
            self._await_image()
            self._exposing = False
            pixels = self._download()
        return Exposure(image=pixels, time=start, exposure_s=exposure_s, binning=binning)

    def find_mount(self) -> Address | None:
        telescope = Telescope(self._address.server, 0)
        with telescope.rqs, suppress(DeviceError), _asking(self._address, "to name its mount"):
            return replace(self._address, device="0") if telescope.Name else None
        return None

    def close(self) -> None:
        if self._exposing:
            with suppress(DeviceError), _asking(self._address, "to stop"):
                self._camera.AbortExposure()
        self._camera.rqs.close()

    def _bin(self, binning: int) -> None:
        """The frame's size counts binned pixels, and does not follow by itself."""
        camera = self._camera
        with _asking(self._address, f"a binning of {binning}"):
            camera.BinX = camera.BinY = binning
            camera.StartX = camera.StartY = 0
            camera.NumX, camera.NumY = camera.CameraXSize // binning, camera.CameraYSize // binning

    def _await_image(self) -> None:
        deadline = time.monotonic() + READOUT_S
        while not self._camera.ImageReady:
            if time.monotonic() > deadline or self._camera.CameraState == CameraStates.cameraError:
                raise DeviceError(f"{self._address} delivered no frame: see its log")
            time.sleep(_POLL_S)

    def _download(self) -> NDArray[Any]:
        """Alpaca indexes its array [x][y], or [x][y][colour]."""
        columns = self._columns()
        return (columns.sum(axis=2, dtype=np.float32) if columns.ndim == 3 else columns).T

    def _columns(self) -> NDArray[Any]:
        if not self._sends_json:
            with suppress(ascom.InvalidValueException):
                flat, info = np.asarray(self._camera.ImageArrayRaw), self._camera.ImageArrayInfo
                return flat.reshape(
                    (info.Dimension1, info.Dimension2, info.Dimension3)[: info.Rank]
                )
        self._sends_json = True
        return np.array(self._camera.ImageArray, dtype=np.float32)
