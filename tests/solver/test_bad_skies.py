import numpy as np
import pytest
from PIL import Image, ImageDraw

from tests.solver.scenes import LENS, frame_of, hint_for, worst_error_px


@pytest.mark.parametrize(
    "conditions",
    [
        {"gradient": 0.9, "vignetting": 0.7, "sky_electrons": 8000},
        {"hot_pixels": 20_000},
        {"hot_pixels": 100_000},
        {"blooming": True, "mag10_electrons": 3e5},
        {"satellites": 8},
        {"fwhm_px": 0.8},
        {"fwhm_px": 9},
        {"defocus_px": 12},
        {"defocus_px": 25, "mag10_electrons": 1e5},
        {"trail_px": 25, "trail_angle_deg": 30},
        {"cloud_mag": 2},
        {"mag10_electrons": 60},
        {"faintest_mag": 17},
    ],
    ids=str,
)
def test_a_spoilt_frame_solves_with_no_setting_changed(solver, conditions):
    frame = frame_of(**conditions)
    assert worst_error_px(solver.solve_image(frame.pixels, hint_for()), frame.wcs) < 1.5


def bayer(pixels, rng):
    return (pixels - 500) * np.tile([[0.45, 1], [1, 0.6]], (510, 765)) + 500


def banding(pixels, rng):
    return pixels + rng.normal(0, 60, (1020, 1)) + rng.normal(0, 30, 1530)


def overscan_and_bad_columns(pixels, rng):
    pixels[:, :40], pixels[:, 700], pixels[:600, 911], pixels[333] = 0, 60000, 30000, 40000
    return pixels


def holes(pixels, rng):
    pixels[rng.random(pixels.shape) < 0.01], pixels[:200, :300] = np.nan, np.nan
    return pixels


def caption(pixels, rng):
    text = Image.new("L", pixels.shape[::-1])
    for y in (10, 50, 980):
        ImageDraw.Draw(text).text(
            (20, y), "2026-03-19 22:51:59 exp 30.0 s; gain: 100. " * 2, 255, font_size=30
        )
    return np.maximum(pixels, np.asarray(text) * 250.0)


def foliage(pixels, rng):
    pixels[:500, 900:] = np.kron(rng.random((125, 210)) < 0.15, np.ones((4, 3))) * 50000
    return pixels


def moon(pixels, rng):
    y, x = np.indices(pixels.shape)
    return np.minimum(pixels + 6e4 * (150 / (1 + np.hypot(x - 500, y - 400))) ** 2, 65535)


@pytest.mark.parametrize(
    "spoil", [bayer, banding, overscan_and_bad_columns, holes, caption, foliage, moon]
)
def test_clutter_does_not_hide_the_stars(solver, spoil):
    frame = frame_of()
    pixels = spoil(frame.pixels.astype(np.float32), np.random.default_rng(0))
    assert worst_error_px(solver.solve_image(pixels, hint_for()), frame.wcs) < 1


def test_a_mask_hides_defects_that_look_like_stars(solver):
    frame, rng, mask = frame_of(), np.random.default_rng(0), np.zeros(LENS.shape, bool)
    for x, y in rng.integers(10, 1000, (400, 2)):
        mask[y : y + 4, x : x + 4] = True

    solution = solver.solve_image(np.where(mask, 65535, frame.pixels), hint_for(), mask=mask)

    assert worst_error_px(solution, frame.wcs) < 0.2
    assert solution.n_matched > 0.8 * solution.n_detected
