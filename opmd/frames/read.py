"""The one door for files: tell the type from the content, then call its reader."""

import io
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from opmd.formats import fits
from opmd.formats.streams import FormatError, decompressed, explained, stream_of
from opmd.frames.fits_image import holds_image, read_fits_image
from opmd.frames.frame import Frame, FrameError, Limits
from opmd.frames.header import start_time
from opmd.frames.raster import is_raster, read_raster
from opmd.frames.star_list import read_star_list

_PIECE_BYTES = 1 << 20


def read_frame(
    source: str | Path | bytes | memoryview,
    *,
    limits: Limits = Limits(),  # noqa: B008 (frozen)
    shape: tuple[int, int] | None = None,
) -> Frame:
    """Read a file, given by its path or its content, or raise `FrameError`.

    Rows stay in the order of the file, a Bayer mosaic stays as it is, and colours are added into
    one plane. `shape` is the height and width of the frame that a star list was measured on.
    The pixels may share the memory of `source`.
    """
    try:
        data = load(source, limits)
        if is_raster(data):
            return read_raster(bytes(data), limits)
        image = read_fits_image(data, limits) if fits.is_fits(stream_of(data)) else None
        return image or read_star_list(bytes(data), limits, shape)
    except FormatError as error:
        raise FrameError(str(error)) from None


def read_mask(path: str | Path) -> NDArray[np.bool_]:
    """A bad-pixel mask from an image in which every pixel that is not zero is bad."""
    pixels = read_frame(path).pixels
    if pixels is None:
        raise FrameError("a mask must be an image, with zero at good pixels, not a star list")
    return np.asarray(pixels != 0)


def read_start_time(path: Path) -> datetime | None:
    """When a FITS file's exposure began, without reading its pixels."""
    text = ""
    with suppress(FormatError), explained(), path.open("rb") as file, decompressed(file) as stream:
        for unit in fits.units(stream) if fits.is_fits(stream) else ():
            text = unit.cards.text + text
            if holds_image(unit):
                break
    return start_time(fits.Cards(text), problems=[])


def load(source: str | Path | bytes | memoryview, limits: Limits) -> bytes | memoryview:
    """A file's content, decompressed."""
    with explained():
        if isinstance(source, str | os.PathLike):
            source = _read_file(Path(source), limits)
        limits.check_bytes(len(source))
        return _decompress(source, limits)


def _read_file(path: Path, limits: Limits) -> bytes:
    limits.check_bytes(path.stat().st_size)
    if not path.is_file():
        raise FrameError("this is a folder or a device: name a file")
    return path.read_bytes()


def _decompress(data: bytes | memoryview, limits: Limits) -> bytes | memoryview:
    packed, unpacked = stream_of(data), io.BytesIO()
    with decompressed(packed) as stream:
        if stream is packed:
            return data
        while piece := stream.read(_PIECE_BYTES):
            limits.check_bytes(unpacked.tell() + len(piece))
            unpacked.write(piece)
    return unpacked.getvalue()
