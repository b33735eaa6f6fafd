import math
from datetime import UTC, datetime

import astropy.units as u
import pytest
from astropy.coordinates import TETE, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from astropy.wcs import WCS
from hypothesis import example, given
from hypothesis import strategies as st

from opmd import sky

MAS = 1e-3 / sky.ARCSEC_PER_RADIAN
ras, decs, nearby = st.floats(0, 360), st.floats(-90, 90), st.floats(-0.3, 0.3)


@given(ras, decs, nearby, nearby)
@example(40.0, 90.0, 0.01, -0.02)
@example(300.0, -90.0, 0.01, -0.02)
@example(359.99, 5.0, 0.01, -0.02)
def test_the_projection_is_astropys_tan_both_ways(ra, dec, xi, eta):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.lonpole = ["RA---TAN", "DEC--TAN"], [ra, dec], 180
    expected = sky.radec_to_vector(*wcs.wcs_pix2world(math.degrees(xi), math.degrees(eta), 1))
    tangent = sky.radec_to_vector(ra, dec)

    assert sky.separation(sky.plane_to_sphere(xi, eta, tangent), expected) < 5 * MAS
    assert sky.sphere_to_plane(expected, tangent) == pytest.approx((xi, eta), abs=5 * MAS)


@given(st.floats(-720, 720), decs)
@example(-1e-20, 0.0)
def test_vectors_give_back_their_direction_with_ra_below_360(ra, dec):
    vector = sky.radec_to_vector(ra, dec)
    back = sky.vector_to_radec(vector)
    assert 0 <= back[0] < 360
    assert sky.separation(sky.radec_to_vector(*back), vector) < 1e-3 * MAS


@given(ras, decs, nearby, nearby, ras, decs)
def test_carrying_takes_start_to_end_and_keeps_distances(ra, dec, xi, eta, other_ra, other_dec):
    start, other = sky.radec_to_vector(ra, dec), sky.radec_to_vector(other_ra, other_dec)
    end = sky.plane_to_sphere(xi, eta, start)
    assert sky.separation(sky.carry(start, start, end), end) < MAS
    carried = sky.carry(other, start, end)
    assert sky.separation(carried, end) == pytest.approx(sky.separation(other, start), abs=MAS)


def test_the_far_side_of_the_sky_has_no_projection():
    with pytest.raises(ValueError, match="90 degrees"):
        sky.sphere_to_plane(sky.radec_to_vector(200, 0), sky.radec_to_vector(10, 0))


@pytest.mark.parametrize(("ra", "dec"), [(83.8, -5.4), (0.01, 89.9), (359.99, -60.0)])
def test_jnow_is_astropys_apparent_place(ra, dec):
    time = datetime(2024, 3, 19, 22, 51, tzinfo=UTC)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        apparent = SkyCoord(ra * u.deg, dec * u.deg).transform_to(TETE(obstime=Time(time)))
    icrs, jnow = (
        sky.radec_to_vector(ra, dec),
        sky.radec_to_vector(apparent.ra.deg, apparent.dec.deg),
    )

    assert sky.separation(sky.convert(icrs, "icrs", "jnow", time), jnow) < MAS
    assert sky.separation(sky.convert(jnow, "jnow", "icrs", time), icrs) < MAS
    assert sky.julian_year(time) == pytest.approx(Time(time).jyear, abs=1e-5)
