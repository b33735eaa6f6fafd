"""True matches that hold wrong pairs, or are true in part, must not give a wrong plate."""

import numpy as np
import pytest

import opmd
from opmd_sim.render import Pointing
from tests.solver.scenes import LENS, hint_for, list_of, random_list, worst_error_px

MILKY_WAY = Pointing(ra_deg=161.0, dec_deg=-60.0, rotation_deg=10.0)


@pytest.mark.parametrize("algorithm", ["opm-b", "opm-a"])
def test_misplaced_bright_stars_do_not_bend_the_plate(algorithm):
    solver, scene, hint = opmd.Solver(algorithm=algorithm), list_of(MILKY_WAY), hint_for(MILKY_WAY)
    for seed in range(40):
        rng, stars = np.random.default_rng(seed), scene.stars[np.argsort(-scene.stars[:, 2])]
        stars[rng.choice(12, 5, replace=False), :2] += rng.normal(0, 4, (5, 2))
        assert worst_error_px(solver.solve_stars(stars, LENS.shape, hint), scene.wcs) < 0.2, seed


def test_stars_that_match_in_one_corner_only_are_refused():
    stars = list_of(MILKY_WAY).stars
    stars = stars[np.argsort(-stars[:, 2])][:150]
    elsewhere = (stars[:, 0] > 600) | (stars[:, 1] > 450)
    stars[elsewhere, :2] = random_list(np.random.default_rng(0), elsewhere.sum())[:, :2]

    refusal = opmd.Solver().solve_stars(stars, LENS.shape, hint_for(MILKY_WAY))

    assert not refusal
    assert "one part of the frame" in refusal.reason


def test_cloud_over_all_but_one_side_still_solves():
    scene = list_of(MILKY_WAY)
    visible = scene.stars[scene.stars[:, 0] < 450]
    solution = opmd.Solver().solve_stars(visible, LENS.shape, hint_for(MILKY_WAY))
    assert worst_error_px(solution, scene.wcs) < 0.3
