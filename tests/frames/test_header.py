import json
from datetime import UTC, datetime

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK4, FK5, SkyCoord
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

from opmd.frames import read_frame
from opmd.frames.hints import Overrides, gaps, second_opinion, to_hint
from tests.frames.files import image_with


def header(*images, **values):
    cards = (f"{key.replace('_OBS', '-OBS'):8}= {value!r}" for key, value in values.items())
    return read_frame(image_with(*images, *cards)).header


def position(found):
    return found.ra_deg, found.dec_deg


def test_every_capture_programs_header_gives_what_it_states(test_data):
    expected = json.loads((test_data / "headers/expected.json").read_text())
    assert len(expected) == len(list((test_data / "headers").glob("*.hdr"))) > 0
    for name, truth in expected.items():
        found = header(*(test_data / "headers" / name).read_text().splitlines())
        assert position(found) == pytest.approx((truth["ra_deg"], truth["dec_deg"]), abs=1e-5), name
        assert found.coords == truth["coords"], name
        assert found.scale_arcsec_px == pytest.approx(truth["scale_arcsec_px"], abs=1e-4), name
        assert f"{found.time:%Y-%m-%dT%H:%M:%S}" == truth["start_utc_to_the_second"], name


@pytest.mark.parametrize(
    "cards",
    [
        ("RA      = 187.5", "DEC     = -0.5"),
        ("RA      = '187.5'", "DEC     = '-0,5'"),
        ("RA      = -172.5", "DEC     = -.5"),
        ("RA      = 12.5 / [hours]", "DEC     = -0.5"),
        ("RA      = '12:30:00'", "DEC     = '-00:30:00'"),
        ("RA      = '12h30m00s'", "DEC     = '-00\xb030'' 00\"'"),
        ("OBJCTRA = '12 30'", "OBJCTDEC= '-0 30.0'"),
        ("RA-MNT  = 187.5", "DEC-MNT = -0.5"),
        ("TELRA   = 187.5", "TELDEC  = -0.5"),
        ("CRVAL1  = 187.5", "CRVAL2  = -0.5"),
        ("RA      = 0.0", "DEC     = 0.0", "OBJCTRA = '12 30 00'", "OBJCTDEC= '-00 30 00'"),
        ("RA      = 12.5", "DEC     = -0.5", "OBJCTRA = '12 30 09'", "OBJCTDEC= '-00 30 00'"),
    ],
)
def test_a_position_is_read_in_every_dialect(cards):
    assert position(header(*cards)) == pytest.approx((187.5, -0.5))


def test_the_target_is_kept_apart_from_the_mount():
    found = header(RA=10.0, DEC=20.0, OBJCTRA="00 44 00", OBJCTDEC="21 00 00")
    assert (position(found), found.target) == ((10, 20), pytest.approx((11, 21)))


@pytest.mark.parametrize(
    ("equinox", "frame"),
    [(1950, FK4()), ("B1950", FK4()), (2025.5, FK5(equinox="J2025.5")), (2000, FK5())],
)
def test_another_equinox_is_converted(equinox, frame):
    found = header(RA=80.0, DEC=60.0, EQUINOX=equinox)
    truth = SkyCoord(80, 60, unit="deg", frame=frame).icrs
    assert truth.separation(SkyCoord(*position(found), unit="deg")) < 0.1 * units.arcsec


def test_a_jnow_position_is_hinted_in_icrs():
    found = header("RA      = 80.0 / Epoch : JNOW", DEC=60.0, DATE_OBS="2025-01-01T00:00:00")
    hint = to_hint(found, datetime.now(UTC), 10, None)
    truth = SkyCoord(80, 60, unit="deg", frame=FK5(equinox="J2025")).icrs
    assert found.coords == "jnow"
    assert truth.separation(SkyCoord(*position(hint), unit="deg")) < 30 * units.arcsec
    assert hint.epoch_year == pytest.approx(2025, abs=0.01)


@pytest.mark.parametrize(
    "matrix",
    [
        {"CD1_1": -0.0006, "CD1_2": 0.0008, "CD2_1": 0.0008, "CD2_2": 0.0006},
        {"CDELT1": -0.001, "CDELT2": 0.001, "CROTA2": 30.0},
        {"CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": 0.0, "PC1_2": 0.001, "PC2_1": 0.001, "PC2_2": 0.0},
    ],
)
def test_a_wcs_gives_the_centre_and_the_scale(matrix):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 359.9, "CRVAL2": 70.0}
    cards |= {"CRPIX1": 900.0, "CRPIX2": -500.0, **matrix}
    found = header(**cards)
    np.testing.assert_allclose(position(found), WCS(cards).pixel_to_world_values(19.5, 11.5))
    assert found.scale_arcsec_px == pytest.approx(3.6)


@pytest.mark.parametrize(
    ("cards", "scale"),
    [
        ({"XPIXSZ": 10.0, "XBINNING": 2, "FOCALLEN": 206.265}, 10),
        ({"PIXSIZE1": 5.0, "XBINNING": 2, "FOCALLEN": 206.265}, 10),
        ({"XPIXSZ": 10.0, "PIXSIZE1": 5.0, "XBINNING": 2, "FOCALLEN": 206.265}, 10),
        ({"IM_SCALE": 10.0, "FOCALLEN": 0}, 10),
        ({"XPIXSZ": 10.0, "FOCALLEN": 0}, None),
        ({"CRVAL1": 1.0, "CRVAL2": 2.0, "CDELT1": 1.0, "CDELT2": 1.0, "PC1_1": 1.0}, None),
    ],
)
def test_binning_counts_once_and_placeholders_not_at_all(cards, scale):
    assert header(**cards).scale_arcsec_px == (scale and pytest.approx(scale, rel=1e-5))


def test_pixels_may_be_oblong():
    assert header(XPIXSZ=8.6, YPIXSZ=8.3).pixel_aspect == pytest.approx(8.3 / 8.6)
    assert header(PIXSIZE1=5, PIXSIZE2=5, XBINNING=1, YBINNING=2).pixel_aspect == 2


@pytest.mark.parametrize(
    "cards",
    [
        ("DATE-OBS= '1998-02-01T18:00:00.0000000'",),
        ("DATE-OBS= '1998-02-01T20:00:00+02:00'",),
        ("DATE-OBS= '1998-02-01 18:00:00 UTC'",),
        ("DATE-OBS= '01/02/98'", "TIME-OBS= '18:00:00'"),
        ("MJD-OBS = 50845.75",),
        ("MJD-OBS = 0.0", "JD      = 2450846.25"),
    ],
)
def test_a_time_is_read_in_every_dialect(cards):
    assert header(*cards).time == datetime(1998, 2, 1, 18, tzinfo=UTC)


def test_the_cooled_sensor_is_not_the_telescopes_temperature():
    assert header("CCD-TEMP= -20").temperature_c is None
    assert header("CCD-TEMP= -20", FOCTEMP=4.5).temperature_c == 4.5


@pytest.mark.parametrize(
    ("cards", "words"),
    [
        ({"PIXSCALE": 2}, ["OBJCTRA", "--ra and --dec"]),
        ({"PIXSCALE": 2, "RA": "26 21 00", "DEC": 5}, ["RA = '26 21 00'", "--ra and --dec"]),
        ({"PIXSCALE": 2, "RA": 5, "DEC": 95}, ["DEC = '95'", "--ra and --dec"]),
        ({"RA": 1, "DEC": 2, "XPIXSZ": 9}, ["no FOCALLEN", "--focal-length"]),
        ({"RA": 1, "DEC": 2, "FOCALLEN": 90}, ["no XPIXSZ", "--pixel-size"]),
    ],
)
def test_a_missing_hint_names_its_card_and_its_flag(cards, words):
    (gap,) = gaps(header(**cards))
    assert all(word in gap for word in words), gap


def test_a_flag_combines_with_the_cards_it_does_not_override():
    found = header("RA      = 1 / JNOW", DEC=2, XPIXSZ=10.0, FOCALLEN=100.0, PIXSCALE=20.6)
    assert Overrides(focal_length_mm=206.265).apply(found).scale_arcsec_px == pytest.approx(
        10, 1e-5
    )
    moved = Overrides(ra_deg=-10, dec_deg=5).apply(found)
    assert (*position(moved), moved.coords, moved.scale_arcsec_px) == (350, 5, "icrs", 20.6)


def test_a_wcs_is_a_second_opinion_only_where_it_disagrees():
    wcs = {"CRVAL1": 50.0, "CRVAL2": 20.0, "CDELT1": 0.001, "CDELT2": 0.001}
    assert second_opinion(header(RA=50.1, DEC=20.0, **wcs), Overrides()) is None
    other = second_opinion(header(RA=90.0, DEC=20.0, **wcs), Overrides())
    assert position(other) == pytest.approx((50, 20))


KEYS = (
    "RA DEC EQUINOX CRVAL1 CRVAL2 CRPIX1 CD1_1 CD2_2 CDELT1 PC1_1 XPIXSZ YPIXSZ PIXSIZE1 FOCALLEN"
)
VALUES = st.floats() | st.floats(0, 90) | st.text("0123456789 :-+./TZ", max_size=22)


@given(st.fixed_dictionaries(dict.fromkeys([*KEYS.split(), "XBINNING", "DATE_OBS", "JD"], VALUES)))
def test_any_cards_give_a_valid_hint(cards):
    hint = to_hint(header(**cards), datetime.now(UTC), 10, None)
    assert hint.ra_deg is None or 0 <= hint.ra_deg < 360
