"""An INDI CCD."""

import zlib
from contextlib import suppress
from datetime import UTC, datetime

from msgspec.structs import replace

from opmd.devices.address import Address
from opmd.devices.indi.link import Link
from opmd.devices.interfaces import READOUT_S, DeviceError, Exposure

_EXPOSURE = "CCD_EXPOSURE"


class IndiCamera:
    def __init__(self, address: Address, binning: int | None) -> None:
        self._link = Link(address)
        self._exposing = False
        try:
            self._prepare(binning)
        except DeviceError:
            self._link.close()
            raise

    def expose(self, exposure_s: float) -> Exposure:
        link = self._link
        if not link.wait(lambda: link.state(_EXPOSURE) != "Busy"):
            raise DeviceError(f"{link.address} is busy with another program's exposure")
        binning = self._binning()
        link.take_blob()  # one that is here already is another program's
        start, self._exposing = datetime.now(UTC), True
        link.send(_EXPOSURE, {"CCD_EXPOSURE_VALUE": exposure_s})
        link.wait(
            lambda: link.has_blob() or link.answered(_EXPOSURE, "Alert"), exposure_s + READOUT_S
        )
        if (blob := link.take_blob()) is None:
            raise link.refusal(f"an exposure of {exposure_s:g} s")
        self._exposing = False
        return Exposure(image=self._fits(*blob), time=start, exposure_s=exposure_s, binning=binning)

    def find_mount(self) -> Address | None:
        name = self._link.text("ACTIVE_DEVICES", "ACTIVE_TELESCOPE")
        return replace(self._link.address, device=name) if name in self._link.devices() else None

    def close(self) -> None:
        if self._exposing:
            with suppress(DeviceError):
                self._link.send("CCD_ABORT_EXPOSURE", {"ABORT": "On"})
        self._link.close()

    def _prepare(self, binning: int | None) -> None:
        link = self._link
        if not link.wait(lambda: link.has(_EXPOSURE) and link.has("CCD1")):
            raise DeviceError(f"{link.address} is not a camera: it takes no exposures")
        if link.is_on("UPLOAD_MODE", "UPLOAD_LOCAL"):
            link.choose("UPLOAD_MODE", "UPLOAD_CLIENT")
        link.choose("CCD_TRANSFER_FORMAT", "FORMAT_FITS")
        link.choose("CCD_FRAME_TYPE", "FRAME_LIGHT")
        link.receive_blobs("CCD1")
        if binning and binning != self._binning():
            link.send("CCD_BINNING", {"HOR_BIN": binning, "VER_BIN": binning})
            link.wait(lambda: link.answered("CCD_BINNING", "Ok", "Alert"))
            if binning != self._binning():
                raise link.refusal(f"a binning of {binning}")

    def _binning(self) -> int:
        has_binning = self._link.has("CCD_BINNING")
        return round(self._link.numbers("CCD_BINNING", "HOR_BIN")[0]) if has_binning else 1

    def _fits(self, data: bytes, suffix: str) -> bytes:
        if not suffix.startswith(".fit"):
            raise DeviceError(f"{self._link.address} sends {suffix} files: set it to send FITS")
        try:
            return zlib.decompress(data) if suffix.endswith(".z") else data
        except zlib.error as error:
            raise DeviceError(f"{self._link.address} sent a damaged frame: {error}") from None
