"""What cameras do to solvers in the field, with the simulator's truth to judge by."""

import numpy as np
import pytest

import opmd
from opmd_sim.render import Conditions, Optics, Pointing, render_frame

HINT = opmd.Hint(ra_deg=120.2, dec_deg=-30.1, scale_arcsec_px=10.3)
SHALLOW = Conditions(faintest_mag=12)


@pytest.fixture(scope="module")
def solver():
    return opmd.Solver()


def frame(optics=None, conditions=SHALLOW, **orientation):
    pointing = Pointing(ra_deg=120, dec_deg=-30, **orientation)
    return render_frame(np.random.default_rng(1), pointing, optics or Optics(), conditions)


def worst_corner_px(solution, drawn):
    height, width = drawn.pixels.shape
    x, y = np.array([0, 0, width, width]), np.array([0, height, 0, height])
    found_x, found_y = solution.wcs.world_to_pixel(drawn.wcs.pixel_to_world(x, y))
    return np.hypot(found_x - x, found_y - y).max()


def test_a_learned_orientation_gives_way_to_a_flip_a_turn_and_a_mirror(solver):
    memory = opmd.Memory()
    for rotation_deg, mirrored in [(20, False), (200, False), (95, False), (95, True)]:
        drawn = frame(rotation_deg=rotation_deg, mirrored=mirrored)
        solution = solver.solve_image(drawn.pixels, HINT, memory=memory)
        assert worst_corner_px(solution, drawn) < 0.1
        assert memory.optics.rotation_deg == pytest.approx(rotation_deg, abs=0.01)
        assert memory.optics.mirrored == mirrored


@pytest.mark.parametrize(
    ("shape", "factor"), [((510, 765), 2.0), ((2040, 3060), 0.5)], ids=["binned", "enlarged"]
)
def test_a_scale_wrong_by_a_factor_of_two_is_solved_and_pointed_out(solver, shape, factor):
    drawn = frame(Optics(shape=shape, scale_arcsec_px=10.3 * factor))
    solution = solver.solve_image(drawn.pixels, HINT)
    assert worst_corner_px(solution, drawn) < 0.2
    assert f"{factor:.2f} times" in solution.note


@pytest.mark.parametrize("fwhm_px", [1.0, 2.5])
def test_hot_pixels_are_passed_over_and_undersampled_stars_kept(solver, fwhm_px):
    drawn = frame(conditions=Conditions(faintest_mag=12, hot_pixels=5000, fwhm_px=fwhm_px))
    solution = solver.solve_image(drawn.pixels, HINT)
    assert worst_corner_px(solution, drawn) < 0.2
    x, y = solution.stars[:, :2].T[:, :, None]
    nearest_star_px = np.hypot(x - drawn.truth["x"], y - drawn.truth["y"]).min(axis=1)
    assert (nearest_star_px < 1).mean() > 0.9


def test_hot_pixels_under_cloud_are_refused(solver):
    drawn = frame(conditions=Conditions(cloud_mag=60, hot_pixels=5000))
    assert not solver.solve_image(drawn.pixels, HINT)
