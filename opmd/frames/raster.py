"""PNG, JPEG and TIFF, through Pillow. Rows come in the order that it returns them."""

import io
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from PIL.ImageFile import ImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile

from opmd.formats.streams import FormatError
from opmd.formats.tables import decoding
from opmd.frames.colour import add_planes
from opmd.frames.frame import Frame, Limits

_DECODERS: dict[bytes, type[ImageFile]] = {
    b"\x89PN": PngImageFile,
    b"\xff\xd8\xff": JpegImageFile,
    b"II*": TiffImageFile,
    b"II+": TiffImageFile,
    b"MM\0": TiffImageFile,
}
_PLAIN_MODES = frozenset(["L", "I", "F", "I;16", "I;16L", "I;16B", "RGB", "RGBA", "RGBX"])
_SUBFILE_TYPE = 254
_CANON_RAW = b"CR\x02"
_OTHER_BYTE_ORDER = {";16B": ";16L", ";16L": ";16B", ";16N": ";16B"}


def is_raster(data: bytes | memoryview) -> bool:
    return bytes(data[:3]) in _DECODERS


def read_raster(data: bytes, limits: Limits) -> Frame:
    decoder = _DECODERS[data[:3]]
    what = f"{decoder.format} image"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        with decoding(what):
            image = decoder(io.BytesIO(data))
            _refuse_raw(image, data)
        limits.check_shape(image.height, image.width)
        limits.check_bytes(4 * image.height * image.width)  # Pillow's widest pixel
        _allow(image.height * image.width)
        with decoding(what):
            pixels = _one_plane(image, data)
    return Frame(shape=(pixels.shape[0], pixels.shape[1]), pixels=pixels)


def _refuse_raw(image: ImageFile, data: bytes) -> None:
    """These are TIFFs whose first image is a small preview, which would solve at a false scale."""
    is_preview = isinstance(image, TiffImageFile) and image.tag_v2.get(_SUBFILE_TYPE, 0) & 1
    if is_preview or data[8:11] == _CANON_RAW:
        raise FormatError("this is a camera's raw file: convert it to FITS or 16-bit TIFF")


def _allow(pixels: int) -> None:
    """Pillow's own guard, for the whole process, starts below the largest sensors."""
    if Image.MAX_IMAGE_PIXELS is not None and pixels > Image.MAX_IMAGE_PIXELS:
        Image.MAX_IMAGE_PIXELS = pixels


def _one_plane(image: ImageFile, data: bytes) -> NDArray[Any]:
    has_deep_colour = image.mode.startswith("RGB") and _raw_mode(image.tile[0].args)[-4:-1] == ";16"
    plane = _decode(image)
    if not has_deep_colour:
        return plane
    # Pillow keeps only the high byte of 16-bit colour, and faint stars are in the low one.
    # Decoding again with the byte order reversed brings that out.
    again = type(image)(io.BytesIO(data))
    again.tile = [tile._replace(args=_reverse_byte_order(tile.args)) for tile in again.tile]
    return np.asarray(plane * np.float32(256) + _decode(again))


def _decode(image: ImageFile) -> NDArray[Any]:
    pixels = np.asarray(image if image.mode in _PLAIN_MODES else image.convert("RGB"))
    return pixels if pixels.ndim == 2 else add_planes(np.moveaxis(pixels, 2, 0)[:3])


def _raw_mode(arguments: Any) -> str:
    return arguments if isinstance(arguments, str) else str(arguments[0])


def _reverse_byte_order(arguments: Any) -> Any:
    mode = _raw_mode(arguments)
    reverse = mode[:-4] + _OTHER_BYTE_ORDER[mode[-4:]]
    return reverse if isinstance(arguments, str) else (reverse, *arguments[1:])
