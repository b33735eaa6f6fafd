"""A star to aim at, and a measure of where it lies in a frame that owes nothing to opmd."""

import itertools
from functools import cache

import numpy as np

from opmd_sim.render.stars import catalogue_stars
from tests.control.rig import plane_about

_BOX = 6


@cache
def stars():
    """RA, Dec and magnitude of a patch of Cygnus, brightest first. The first is the target."""
    patch = catalogue_stars(297.0, 38.0, 1.5, seed=0)
    ra, dec = patch[patch[:, 2].argmin(), :2]
    patch = catalogue_stars(ra, dec, 4.0, seed=0)[:, :3]
    distance = np.hypot(*plane_about(ra, dec).world_to_pixel_values(*patch[:, :2].T))
    return patch[np.lexsort((patch[:, 2], distance > 1))]


def target():
    return "{:.6f} {:+.6f}".format(*stars()[0, :2])


def error_px(pixels, scale_arcsec_px):
    """The target's x and y from the centre, by a linear fit to the stars around it."""
    image = pixels - np.median(pixels)
    centre = (np.array(image.shape[::-1]) - 1) / 2
    plane = np.array(plane_about(*stars()[0, :2]).world_to_pixel_values(*stars()[:, :2].T)).T
    near = plane[np.hypot(*plane.T) < 0.6 * centre.min() * scale_arcsec_px][:15] / scale_arcsec_px
    anchor = _brightest_near(image, centre)
    guesses = [
        anchor + near[:, order] * signs
        for order in ([0, 1], [1, 0])
        for signs in itertools.product([1, -1], repeat=2)
    ]
    guess = max(guesses, key=lambda xy: np.median([_box(image, at)[0].max() for at in xy]))
    found = np.array([_centroid(image, at) for at in guess])
    design = np.column_stack([np.ones(len(near)), near])
    good = np.ones(len(near), bool)
    for _ in range(3):  # drops blends
        fit = np.linalg.lstsq(design[good], found[good])[0]
        residual = np.hypot(*(design @ fit - found).T)
        good[np.argmax(residual * good)] = False
    assert np.median(residual) < 0.6, "this is not the target's field"
    return fit[0] - centre


def _brightest_near(image, centre):
    x, y = (centre - 200).astype(int)
    blocks = image[y : y + 400, x : x + 400].reshape(100, 4, 100, 4).sum(axis=(1, 3))
    row, column = np.unravel_index(blocks.argmax(), blocks.shape)
    return _centroid(image, (x + 4 * column + 1.5, y + 4 * row + 1.5))


def _box(image, at):
    x, y = np.round(at).astype(int)
    ys, xs = np.mgrid[y - _BOX : y + _BOX + 1, x - _BOX : x + _BOX + 1]
    return image[ys, xs], xs, ys


def _centroid(image, at):
    values, xs, ys = _box(image, at)
    weights = np.clip(values - 0.2 * values.max(), 0, None)
    return np.array([np.average(xs, weights=weights), np.average(ys, weights=weights)])
