"""Offsets through a bare pyzmq client, against astropy."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import ICRS, TETE, SkyCoord
from astropy.coordinates.matrix_utilities import rotation_matrix
from astropy.io import fits
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS

from opmd_sim.render import Optics, Pointing
from tests.service import messages
from tests.service.messages import ORION, SMALL

TOLERANCE_ARCSEC = 0.5
TIME = "2024-03-01T21:04:05.25"
BINNED = Optics(shape=(510, 764), scale_arcsec_px=2 * SMALL.scale_arcsec_px)

PLACES = {
    "equator": (ORION, SMALL, {}),
    "north pole": (Pointing(ra_deg=40, dec_deg=89.95, rotation_deg=200), SMALL, {}),
    "south pole": (Pointing(ra_deg=300, dec_deg=-89.97, rotation_deg=77), SMALL, {}),
    "across 0h": (Pointing(ra_deg=359.95, dec_deg=58, rotation_deg=340), SMALL, {}),
    "mirrored": (Pointing(ra_deg=291, dec_deg=22, rotation_deg=115, mirrored=True), SMALL, {}),
    "binned": (Pointing(ra_deg=160, dec_deg=-60, rotation_deg=5), BINNED, {"binning": 2}),
    "off centre": (ORION, SMALL, {"reference_pixel": [120.5, 401]}),
}


@pytest.fixture(autouse=True)
def _offline():
    with iers.conf.set_temp("auto_download", False):
        yield


def in_frame(position, coords):
    """The same numbers as a plain direction, so that astropy converts nothing further."""
    seen = position.transform_to(TETE(obstime=Time(TIME)) if coords == "jnow" else ICRS())
    return SkyCoord(seen.ra, seen.dec)


def standard_coordinates(point, tangent):
    plane = WCS(naxis=2)
    plane.wcs.ctype, plane.wcs.lonpole = ["RA---TAN", "DEC--TAN"], 180
    plane.wcs.crval, plane.wcs.cdelt = [tangent.ra.deg, tangent.dec.deg], [1 / 3600, 1 / 3600]
    return plane.wcs_world2pix([[point.ra.deg, point.dec.deg]], 1)[0]


def carried(point, start, end):
    axis = np.cross(start.cartesian.xyz, end.cartesian.xyz).value
    turn = rotation_matrix(-start.separation(end), axis)
    return SkyCoord(ICRS(point.cartesian.transform(turn)))


def miss_arcsec(result, prefix, truth):
    found = SkyCoord(result[f"{prefix}ra_deg"], result[f"{prefix}dec_deg"], unit="deg")
    return found.separation(truth).arcsec


def offset(result):
    return [result["offset_east_arcsec"], result["offset_north_arcsec"]]


@pytest.mark.parametrize("coords", ["icrs", "jnow"])
@pytest.mark.parametrize("place", PLACES)
def test_offset_and_goto_agree_with_astropy(daemon, place, coords):
    pointing, optics, fields = PLACES[place]
    frame = messages.image(pointing, optics)
    pixel = fields.get("reference_pixel", (381.5, 254.5))
    truth = frame.wcs.pixel_to_world(*pixel)
    solved = in_frame(truth, coords)
    target = solved.directional_offset_by(65 * u.deg, 11 * u.arcmin)
    mount = solved.directional_offset_by(200 * u.deg, 17 * u.arcmin)
    positions = {
        "ra_deg": mount.ra.deg,
        "dec_deg": mount.dec.deg,
        "target_ra_deg": target.ra.deg,
        "target_dec_deg": target.dec.deg,
    }

    result = daemon.ask(
        *messages.raw(frame.pixels, coords=coords, time=TIME, **positions, **fields)
    )

    assert result["status"] == "solved", result["reason"]
    assert (result["coords"], result["time"], result["target_source"]) == (coords, TIME, "frame")
    assert miss_arcsec(result, "", solved) < TOLERANCE_ARCSEC
    assert miss_arcsec(result, "goto_", carried(mount, solved, target)) < TOLERANCE_ARCSEC
    assert offset(result) == pytest.approx(
        standard_coordinates(target, solved), abs=TOLERANCE_ARCSEC
    )
    assert WCS(result["wcs"]).pixel_to_world(*pixel).separation(truth).arcsec < TOLERANCE_ARCSEC
    assert result["mirrored"] is pointing.mirrored
    assert result["focal_length_mm"] == pytest.approx(180, rel=2e-4)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16", "int32", "uint32", "float32"])
def test_every_pixel_type_solves(daemon, dtype):
    pixels = messages.image().pixels
    fitted = {"uint8": np.clip(pixels // 8, 0, 255), "int16": pixels // 2}.get(dtype, pixels)
    result = daemon.ask(*messages.raw(fitted.astype(dtype)))
    assert miss_arcsec(result, "", SkyCoord(83.8, -5.4, unit="deg")) < 1


def test_a_star_list_solves_with_either_algorithm(daemon):
    for camera in ("main", "main2"):
        result = daemon.ask(*messages.stars(messages.star_list().stars, camera=camera))
        assert result["topic"] == f"pointing/{camera}/"
        assert miss_arcsec(result, "", SkyCoord(83.8, -5.4, unit="deg")) < TOLERANCE_ARCSEC


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.CompImageHDU])
def test_a_fits_file_supplies_the_missing_fields(daemon, kind):
    cards = {"RA": 83.8, "DEC": -5.3, "DATE-OBS": TIME, "EXPTIME": 2.5, "XBINNING": 2}
    result = daemon.ask(*messages.fits_file(messages.image(ORION, BINNED).pixels, cards, kind))
    assert offset(result) == pytest.approx([0, 360], abs=TOLERANCE_ARCSEC)
    assert (result["time"], result["exposure_s"]) == ("2024-03-01T21:04:05.250000Z", 2.5)
    assert result["focal_length_mm"] == pytest.approx(180, rel=2e-4)


def test_the_message_overrides_the_file(daemon):
    cards = {"RA": 200.0, "DEC": 40.0}
    message = messages.fits_file(messages.image().pixels, cards, ra_deg=83.8, dec_deg=-5.5)
    assert offset(daemon.ask(*message)) == pytest.approx([0, -360], abs=TOLERANCE_ARCSEC)


def test_a_jnow_file_beside_an_icrs_target_is_converted(daemon):
    mount = in_frame(SkyCoord(83.8, -5.4, unit="deg"), "jnow")
    cards = [("RA", mount.ra.deg, "JNOW"), ("DEC", mount.dec.deg, "JNOW"), ("DATE-OBS", TIME)]
    target = {"target_ra_deg": 83.8, "target_dec_deg": -5.3}
    result = daemon.ask(*messages.fits_file(messages.image().pixels, cards, **target))
    assert result["coords"] == "icrs"
    assert miss_arcsec(result, "goto_", SkyCoord(83.8, -5.3, unit="deg")) < TOLERANCE_ARCSEC


def test_the_target_is_the_frames_then_controls_then_the_mount(daemon):
    rows = messages.star_list().stars
    target = in_frame(SkyCoord(83.8, -5.35, unit="deg"), "jnow")
    place = {"ra_deg": target.ra.deg, "dec_deg": target.dec.deg, "coords": "jnow"}
    assert daemon.command("target", camera="main", **place) == {"ok": True}
    own = daemon.ask(*messages.stars(rows, target_ra_deg=83.8, target_dec_deg=-5.45))
    standing = daemon.ask(*messages.stars(rows, time=TIME))
    assert daemon.command("target", camera="main", ra_deg=None, dec_deg=None) == {"ok": True}
    mount = daemon.ask(*messages.stars(rows, ra_deg=83.8, dec_deg=-5.3))

    for result, source, north in (
        (own, "frame", -180),
        (standing, "control", 180),
        (mount, "mount", 360),
    ):
        assert result["target_source"] == source
        assert offset(result) == pytest.approx([0, north], abs=TOLERANCE_ARCSEC)


def test_a_whole_sky_camera_needs_no_position(daemon):
    wide = Optics(shape=(1020, 1530))
    rows = messages.star_list(ORION, wide).stars
    result = daemon.ask(
        *messages.stars(rows, wide.shape, camera="blind", ra_deg=None, dec_deg=None)
    )
    assert miss_arcsec(result, "", SkyCoord(83.8, -5.4, unit="deg")) < TOLERANCE_ARCSEC
    assert not result.keys() & {"offset_east_arcsec", "goto_ra_deg", "focal_length_mm"}


def test_the_search_radius_is_each_cameras_own(daemon):
    rows, far = messages.star_list().stars, {"ra_deg": 83.8, "dec_deg": -0.4}
    assert daemon.ask(*messages.stars(rows, camera="narrow", **far))["status"] == "no_match"
    assert daemon.ask(*messages.stars(rows, camera="main", **far))["status"] == "solved"
