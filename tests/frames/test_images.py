import bz2
import gzip
import lzma
import struct
import zlib

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from opmd.frames import FrameError, read_frame, read_mask
from tests.frames.files import PIXELS, fits_bytes, image_with, raster_bytes

COLOUR = np.stack([PIXELS, PIXELS[::-1], PIXELS // 3])


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f4", "f8"])
def test_fits_pixels_keep_their_values(dtype):
    pixels = PIXELS.astype(dtype)
    frame = read_frame(fits_bytes(fits.PrimaryHDU(pixels)))
    assert frame.shape == (24, 40)
    np.testing.assert_array_equal(frame.pixels, pixels)


def test_a_sensors_integers_stay_integers():
    assert read_frame(image_with()).pixels.dtype == np.uint16


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_an_image_in_an_extension_is_found_and_inherits_cards(kind, pack):
    primary = fits.PrimaryHDU(header=fits.Header({"RA": 10.0, "DEC": 5.0, "EXPTIME": 1.0}))
    table = fits.BinTableHDU(np.zeros(3, [("x", "f4"), ("y", "f4")]))
    frame = read_frame(pack(fits_bytes(primary, table, kind(PIXELS, fits.Header({"EXPTIME": 2})))))
    np.testing.assert_array_equal(frame.pixels, PIXELS)
    assert (frame.header.ra_deg, frame.header.exposure_s) == (10.0, 2.0)


def test_a_message_is_read_where_it_lies():
    message = memoryview(bytearray(fits_bytes(fits.PrimaryHDU(PIXELS.astype("f4")))))
    pixels = read_frame(message).pixels
    np.testing.assert_array_equal(pixels, PIXELS)
    assert np.shares_memory(pixels, np.asarray(message))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_a_message_may_be_compressed(pack):
    message = memoryview(bytearray(pack(fits_bytes(fits.PrimaryHDU(), fits.CompImageHDU(PIXELS)))))
    np.testing.assert_array_equal(read_frame(message).pixels, PIXELS)


def test_compressed_floats_keep_their_nans():
    pixels = np.where(PIXELS < 3000, np.nan, PIXELS).astype("f4")
    packed = fits.CompImageHDU(pixels, quantize_level=-0.1)
    read = read_frame(fits_bytes(fits.PrimaryHDU(), packed)).pixels
    np.testing.assert_allclose(read, pixels, atol=0.1)


def test_scaling_and_blanks_are_applied():
    stored = np.array([[1, 2, 3], [4, -99, 6]], np.int16)
    data = image_with("BSCALE  = 0.5", "BZERO   = 1.0D2", "BLANK   = -99", pixels=stored)
    np.testing.assert_array_equal(
        read_frame(data).pixels, [[100.5, 101, 101.5], [102, np.nan, 103]]
    )


@pytest.mark.parametrize("cube", [COLOUR, np.moveaxis(COLOUR, 0, 2), COLOUR[None]])
def test_a_colour_cube_is_added_up_even_if_it_names_a_bayer_pattern(cube):
    frame = read_frame(image_with("BAYERPAT= 'GRBG'", pixels=cube))
    np.testing.assert_array_equal(frame.pixels, COLOUR.sum(axis=0))


def test_a_cube_of_many_planes_is_refused():
    with pytest.raises(FrameError, match="cube of 9 planes"):
        read_frame(image_with(pixels=np.zeros((9, 20, 30), "u1")))


def test_bad_cards_and_missing_padding_do_not_spoil_a_frame():
    cards = "OBSERVER= 'Ren\xe9e \xb0", "no card at all", "EXPTIME = 2,5 / \xb5s"
    data = image_with(*cards)[: 2880 + PIXELS.nbytes]
    frame = read_frame(data)
    np.testing.assert_array_equal(frame.pixels, PIXELS)
    assert frame.header.exposure_s == 2.5


@pytest.mark.parametrize(
    ("kind", "dtype"), [("PNG", "u1"), ("PNG", "u2"), ("TIFF", "u2"), ("TIFF", "f4")]
)
def test_grey_rasters_keep_their_values(kind, dtype):
    pixels = PIXELS.astype(dtype)
    np.testing.assert_array_equal(read_frame(raster_bytes(pixels, kind)).pixels, pixels)


def test_colours_are_added_and_transparency_is_dropped():
    rgba = np.dstack([*COLOUR, PIXELS]).astype("u1")
    expected = rgba[..., :3].sum(axis=2)
    np.testing.assert_array_equal(read_frame(raster_bytes(rgba, "PNG")).pixels, expected)


def test_a_jpegs_exif_orientation_is_not_applied():
    exif, pixels = Image.Exif(), np.zeros((24, 40), "u1")
    exif[274], pixels[5, 30] = 6, 255
    read = read_frame(raster_bytes(pixels, "JPEG", exif=exif)).pixels
    assert np.unravel_index(read.argmax(), read.shape) == (5, 30)


def deep_png(rgb):
    def chunk(name, data):
        return (
            struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        )

    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in rgb)
    head = chunk(b"IHDR", struct.pack(">IIBBBBB", 40, 24, 16, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def deep_tiff(rgb, order, deflate):
    data = rgb.astype(f"{order}u2").tobytes()
    data = zlib.compress(data) if deflate else data
    tags = {256: 40, 257: 24, 258: 16, 259: 8 if deflate else 1, 262: 2, 273: 200, 277: 3}
    tags |= {278: 24, 279: len(data)}
    entries = b"".join(struct.pack(f"{order}HHII", tag, 4, 1, value) for tag, value in tags.items())
    head = (b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIH", 42, 8, len(tags))
    return (head + entries).ljust(200, b"\0") + data


@pytest.mark.parametrize(
    "write",
    [
        deep_png,
        lambda rgb: deep_tiff(rgb, "<", deflate=False),
        lambda rgb: deep_tiff(rgb, ">", deflate=False),
        lambda rgb: deep_tiff(rgb, ">", deflate=True),
    ],
)
def test_sixteen_bit_colour_keeps_every_bit(write):
    np.testing.assert_array_equal(read_frame(write(np.dstack(COLOUR))).pixels, COLOUR.sum(axis=0))


def test_a_mask_is_true_where_it_is_not_zero(tmp_path):
    (tmp_path / "mask.png").write_bytes(raster_bytes(PIXELS > 60000, "PNG"))
    np.testing.assert_array_equal(read_mask(tmp_path / "mask.png"), PIXELS > 60000)
