from datetime import UTC, datetime

import pytest
from astropy import units as u
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from astropy.utils import iers

from opmd.control import Position
from opmd_sim import astrometry

WHEN = datetime(2024, 9, 20, 20, tzinfo=UTC)
PLACES = [(83.8, -5.4), (359.9, 40.0), (200.0, 89.99), (10.0, -89.9)]


def sky(position):
    return SkyCoord(position.ra_deg, position.dec_deg, unit="deg")


@pytest.mark.filterwarnings("ignore:.*leap.second")
@pytest.mark.parametrize(("ra_deg", "dec_deg"), PLACES)
def test_jnow_is_astropys_true_equator_and_equinox(ra_deg, dec_deg):
    icrs = Position(ra_deg=ra_deg, dec_deg=dec_deg)
    with iers.conf.set_temp("auto_download", False):
        true = sky(icrs).transform_to(TETE(obstime=Time(WHEN)))
    jnow = astrometry.in_frame(icrs, "jnow", WHEN)
    assert sky(jnow).separation(SkyCoord(true.ra, true.dec)).arcsec < 0.01
    assert sky(astrometry.in_frame(jnow, "icrs", WHEN)).separation(sky(icrs)).arcsec < 0.001


@pytest.mark.parametrize(("ra_deg", "dec_deg"), PLACES)
def test_an_offset_is_east_and_north(ra_deg, dec_deg):
    origin = Position(ra_deg=ra_deg, dec_deg=dec_deg)
    true = sky(origin).spherical_offsets_by(300 * u.arcsec, -100 * u.arcsec)
    assert sky(astrometry.offset_position(origin, 300, -100)).separation(true).arcsec < 0.01


def test_a_position_is_carried_along_with_its_neighbours():
    start, end = Position(ra_deg=359, dec_deg=0), Position(ra_deg=2, dec_deg=0)
    carried = astrometry.carried(Position(ra_deg=358, dec_deg=40), start, end)
    assert (carried.ra_deg, carried.dec_deg) == pytest.approx((1, 40))
