from datetime import UTC, datetime

import numpy as np
import pytest

from opmd.control import Position
from opmd_sim.camera import CameraModel, SimulatedCamera, View
from opmd_sim.render import Conditions, Pointing

MODEL = CameraModel(width=300, height=200, rotation_deg=0, focal_length_error=0)
ALNILAM = Pointing(ra_deg=84.0534, dec_deg=-1.2019)
ONE_STAR = Conditions(faintest_mag=2, mag10_electrons=100, hot_pixels=0)


def view(north_arcsec=0.0, temperature_c=10.0):
    return View(
        time=datetime(2025, 3, 1, tzinfo=UTC),
        first=ALNILAM,
        last=Pointing(ra_deg=ALNILAM.ra_deg, dec_deg=ALNILAM.dec_deg + north_arcsec / 3600),
        reported=Position(ra_deg=80, dec_deg=0),
        temperature_c=temperature_c,
        sky=ONE_STAR,
    )


def lit_pixels(seen):
    return np.argwhere(SimulatedCamera(MODEL, lambda _: seen, seed=1).expose(1).image > 3000)


def test_the_camera_shows_the_truth_and_not_what_the_mount_reports():
    assert lit_pixels(view()).mean(axis=0) == pytest.approx((99.5, 149.5), abs=0.5)


def test_a_move_trails_the_stars_and_a_slew_wipes_them_out():
    rows, columns = lit_pixels(view(north_arcsec=206)).T
    assert (rows.min(), rows.max()) == pytest.approx((79.5, 99.5), abs=1.5)
    assert np.ptp(columns) <= 4
    assert len(lit_pixels(view(north_arcsec=3600))) == 0


def test_a_cooling_tube_shortens_and_widens_the_pixels():
    warm, cold = (MODEL.optics(view(temperature_c=c)).scale_arcsec_px for c in (10, 0))
    assert warm == pytest.approx(10.3132, abs=1e-4)
    assert 1e6 * (cold / warm - 1) == pytest.approx(230, abs=1)
