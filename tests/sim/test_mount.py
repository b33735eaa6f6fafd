from datetime import UTC, datetime

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from msgspec.structs import replace

from opmd.control import Position
from opmd_sim.clock import VirtualClock
from opmd_sim.mount import MountModel, SimulatedMount

PERFECT = MountModel(
    polar_error_arcmin=(0, 0),
    index_error_arcmin=(0, 0),
    periodic_error_arcsec=0,
    drift_arcsec_min=0,
    backlash_arcsec=0,
)
SETTING, RISING = (60.0, 20.0), (120.0, 20.0)  # the night starts with RA 90° on the meridian


class Rig:
    def __init__(self, at=SETTING, **errors):
        self.clock = VirtualClock(datetime(2025, 3, 1, tzinfo=UTC))
        self.mount = SimulatedMount(replace(PERFECT, **errors), self.clock)
        self.goto(*at)

    def goto(self, ra_deg, dec_deg):
        self.mount.goto(Position(ra_deg=ra_deg, dec_deg=dec_deg))
        self.finish()

    def pulse(self, east_s, north_s):
        self.mount.pulse(east_s, north_s)
        self.finish()

    def finish(self):
        while self.mount.is_moving():
            self.clock.sleep(0.5)

    def arcsec_from(self, ra_deg, dec_deg):
        """East and north, from a position to where the tube truly points."""
        true = self.mount.true_pointing()
        offsets = SkyCoord(ra_deg, dec_deg, unit="deg").spherical_offsets_to(
            SkyCoord(true.ra_deg, true.dec_deg, unit="deg")
        )
        return tuple(float(offset.arcsec) for offset in offsets)


@pytest.mark.parametrize("place", [SETTING, RISING, (359.99, -89.0), (270.0, 89.9)])
def test_a_perfect_mount_lands_on_target_and_says_so(place):
    rig = Rig(place)
    assert rig.arcsec_from(*place) == pytest.approx((0, 0), abs=0.02)
    reported = rig.mount.position()
    assert (reported.ra_deg, reported.dec_deg) == pytest.approx(place, abs=0.003)


def test_a_jnow_mount_takes_j2000_numbers_twenty_minutes_wrong():
    assert np.hypot(*Rig(coords="jnow").arcsec_from(*SETTING)) == pytest.approx(1240, abs=60)


def test_an_index_error_is_hidden_from_the_encoders():
    rig = Rig((60, 0), index_error_arcmin=(10, 4))
    assert rig.arcsec_from(60, 0) == pytest.approx((600, 240), abs=2)
    assert rig.mount.position().dec_deg == pytest.approx(0, abs=1e-5)


def test_a_flip_turns_the_field_and_reverses_the_dec_index_error():
    rig = Rig(RISING, index_error_arcmin=(0, 4))
    before, side = rig.mount.true_pointing(), rig.mount.pier_side
    assert rig.arcsec_from(*RISING)[1] == pytest.approx(-240, abs=1)
    rig.clock.sleep(3 * 3600)
    rig.goto(*RISING)
    assert (side, rig.mount.pier_side) == ("west", "east")
    assert rig.arcsec_from(*RISING)[1] == pytest.approx(240, abs=1)
    turn = (rig.mount.true_pointing().rotation_deg - before.rotation_deg) % 360
    assert turn == pytest.approx(180, abs=0.01)


def test_polar_misalignment_drifts_in_dec_at_the_drift_alignment_rate():
    rig = Rig((90, 0), polar_error_arcmin=(0, 10))
    north = rig.arcsec_from(90, 0)[1]
    rig.clock.sleep(60)
    assert abs(rig.arcsec_from(90, 0)[1] - north) == pytest.approx(0.262 * 10, rel=0.02)


def test_periodic_error_returns_and_drift_does_not():
    rig = Rig((90, 0), periodic_error_arcsec=5, worm_period_s=240, drift_arcsec_min=1)
    east = []
    for _ in range(4):
        rig.clock.sleep(60)
        east.append(rig.arcsec_from(90, 0)[0])
    assert east == pytest.approx([6, 2, -2, 4], abs=0.1)


def test_backlash_swallows_a_reversal_once():
    rig, north = Rig(backlash_arcsec=10, guide_arcsec_s=1), []
    start = rig.arcsec_from(*SETTING)[1]
    for seconds in (3, -6, -6, -6, 6):
        rig.pulse(0, seconds)
        north.append(rig.arcsec_from(*SETTING)[1] - start)
    assert north == pytest.approx([3, 3, 1, -5, -5], abs=0.02)


@pytest.mark.parametrize(
    ("place", "reverses", "north"), [(SETTING, True, 15), (RISING, False, 15), (RISING, True, -15)]
)
def test_a_north_pulse_may_reverse_on_the_west_of_the_pier(place, reverses, north):
    rig = Rig(place, north_pulse_reverses=reverses)
    rig.pulse(1, 2)
    assert rig.arcsec_from(*place) == pytest.approx((7.05, north), abs=0.1)


@pytest.mark.parametrize(
    ("fault", "moved"),
    [("ignores_moves", (0, 0)), ("reversed_ra", (-36, 72)), ("reversed_dec", (36, -72))],
)
def test_a_faulty_mount_goes_astray(fault, moved):
    rig = Rig((60, 0))
    rig.mount.fault = fault
    rig.goto(60.01, 0.02)
    assert rig.arcsec_from(60, 0) == pytest.approx(moved, abs=0.5)


def test_a_knock_moves_the_tube_and_not_the_encoders():
    rig = Rig((60, 0))
    rig.mount.knock(0, 0.5)
    assert rig.arcsec_from(60, 0)[1] == pytest.approx(1800, abs=1)
    assert rig.mount.position().dec_deg == pytest.approx(0, abs=1e-5)


def test_an_aborted_slew_stops_part_way():
    rig = Rig(slew_deg_s=2)
    rig.mount.goto(Position(ra_deg=60, dec_deg=40))
    rig.clock.sleep(5)
    rig.mount.abort()
    rig.clock.sleep(5)
    assert not rig.mount.is_moving()
    assert rig.mount.position().dec_deg == pytest.approx(30, abs=0.01)
