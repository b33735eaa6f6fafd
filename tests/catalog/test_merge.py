import numpy as np
import pytest
from astropy.coordinates import angular_separation, offset_by

from opmd.catalog.merge import merge
from opmd.catalog.sources import DATED_STAR

PLACES = [(100.0, 20.0), (0.00001, -45.0), (359.99999, 0.0), (40.0, 89.99999), (0.0, -90.0)]


def star(place, arcsec=0.0, bearing_deg=70.0, *, mag=9.0, year=2016, motion=0.0):
    ra, dec = offset_by(*np.radians([*place, bearing_deg, arcsec / 3600]))
    return ra.deg, dec.deg, mag, motion, 0.0, year


def merged(*stars):
    return sorted(merge(np.array(list(stars), DATED_STAR))["mag"].tolist())


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("bearing_deg", [0, 90, 200, 270])
def test_twins_merge_and_neighbours_do_not(place, bearing_deg):
    assert merged(star(place), star(place, 0.9, bearing_deg, mag=9.5)) == [9]
    assert merged(star(place), star(place, 1.1, bearing_deg, mag=9.5)) == [9, 9.5]
    assert merged(star(place), star(place, 166, bearing_deg, mag=9.5, year=2000)) == [9]


def test_the_twin_with_a_proper_motion_is_kept():
    assert merged(star(PLACES[0]), star(PLACES[0], mag=9.5, motion=3)) == [9.5]


@pytest.mark.parametrize(
    ("arcsec", "mag", "motion", "kept"),
    [
        (1.5, 15, 0, 1),  # in place, whatever its brightness
        (8, 12.5, 0, 1),
        (8, 15, 0, 2),  # too faint to be the same
        (60, 12.5, 0, 2),  # a chance neighbour is likelier
        (60, 12.5, 4000, 1),  # unless the star is known to move so fast
        (8, 12.5, 10, 2),  # or known not to
    ],
)
def test_a_star_from_another_epoch_is_a_twin_where_that_is_likely(arcsec, mag, motion, kept):
    stars = star(PLACES[0], mag=12, motion=motion), star(PLACES[0], arcsec, mag=mag, year=2000)
    assert len(merged(*stars)) == kept


def test_a_star_has_one_twin_so_its_companion_survives():
    old = star(PLACES[0], 0.3, mag=9.25, year=2000), star(PLACES[0], 9, mag=9.5, year=2000)
    assert merged(star(PLACES[0]), *old) == [9, 9.5]


def test_a_double_star_that_moved_together_merges_with_itself():
    new = star(PLACES[0], mag=5), star(PLACES[0], 30, mag=6)
    old = star(PLACES[0], 84, mag=5.5, year=2000), star(PLACES[0], 114, mag=6.5, year=2000)
    assert merged(*new, *old) == [5, 6]


@pytest.mark.parametrize("place", PLACES)
def test_a_crowd_merges_as_a_comparison_of_every_pair_says(place):
    rng = np.random.default_rng(3)
    stars = np.zeros(600, DATED_STAR)
    angles = rng.uniform(0, 2 * np.pi, 600), np.radians(40 / 3600) * np.sqrt(rng.random(600))
    ra, dec = (angle.rad for angle in offset_by(*np.radians(place), *angles))
    stars["ra_deg"], stars["dec_deg"] = np.degrees([ra, dec])
    stars["mag"] = np.linspace(10, 16, 600)
    close = np.degrees(angular_separation(ra, dec, ra[:, None], dec[:, None])) * 3600 < 1
    expected = stars["mag"][~np.tril(close, -1).any(axis=1)]
    assert 400 < len(expected) < 590
    assert merged(*stars.tolist()) == expected.tolist()
