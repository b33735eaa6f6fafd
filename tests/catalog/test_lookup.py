import numpy as np
import pytest
from astropy.coordinates import angular_separation
from hypothesis import example, given, settings
from hypothesis import strategies as st

from opmd.catalog.embedded import embedded_catalog, embedded_stars


@pytest.fixture(scope="module")
def sky():
    return embedded_catalog(), embedded_stars()


@settings(max_examples=40)
@given(
    ra=st.floats(0, 360),
    dec=st.floats(-90, 90),
    radius=st.floats(0.2, 30),
    count=st.integers(1, 300),
)
@example(ra=0.0, dec=90.0, radius=2.0, count=50)
@example(ra=123.0, dec=-90.0, radius=2.0, count=50)
@example(ra=200.0, dec=88.1, radius=1.8, count=300)
@example(ra=359.9, dec=10.0, radius=3.0, count=80)
@example(ra=0.1, dec=-40.0, radius=3.0, count=80)
@example(ra=180.0, dec=0.0, radius=170.0, count=20)
def test_a_cone_holds_the_brightest_stars_that_a_full_scan_finds(sky, ra, dec, radius, count):
    catalog, stars = sky
    distance = angular_separation(
        *np.radians([stars["ra_deg"], stars["dec_deg"]]), *np.radians([ra, dec])
    )
    expected = np.sort(stars["mag"][np.degrees(distance) <= radius])[:count]

    found = catalog.brightest(ra, dec, radius, count)

    assert found[:, 2] == pytest.approx(expected, abs=1e-3)
    inside = angular_separation(*np.radians(found[:, :2].T), *np.radians([ra, dec]))
    assert (np.degrees(inside) <= radius + 1e-6).all()


def test_sirius_is_where_the_almanac_has_it(sky):
    ((ra, dec, mag),) = sky[0].brightest(100.0, -15.0, 10.0, 1)
    assert (ra, dec) == pytest.approx((101.285, -16.721), abs=0.01)
    assert mag < -1
