"""Find a frame's stars: one quick pass, and slower ones for frames that fail it."""

from typing import NamedTuple

import numpy as np

from opmd.detect.binning import binned
from opmd.detect.extract import ZONES, extract
from opmd.detect.image import Image, as_image
from opmd.detect.lists import as_list, brightest
from opmd.detect.scan import BLOCK
from opmd.jit import Floats

__all__ = [
    "DEEP",
    "QUICK",
    "SOFT",
    "VERY_SOFT",
    "Image",
    "Pass",
    "as_image",
    "as_list",
    "find_stars",
    "pick_stars",
]


class Pass(NamedTuple):
    """`contrast` is how far a source must stand above the grain of the sky around it."""

    stars: int
    contrast: float
    binning: int = 1
    even: bool = True


QUICK = Pass(stars=56, contrast=2.5, even=False)
DEEP = Pass(stars=160, contrast=1.8)
SOFT = Pass(stars=120, contrast=1.8, binning=2)
VERY_SOFT = Pass(stars=120, contrast=1.8, binning=6)


def find_stars(image: Image, how: Pass, deadline: float) -> Floats:
    """Rows of x, y and flux, the most likely to be catalogue stars first."""
    if min(image.height, image.width) < BLOCK * how.binning:
        return np.empty((0, 3))
    if how.binning > 1:
        smaller = as_image(binned(image, how.binning, deadline))
        stars = find_stars(smaller, how._replace(binning=1), deadline)
        stars[:, :2] = (stars[:, :2] + 0.5) * how.binning - 0.5
        return stars
    if not how.even:
        return extract(image, how.stars, how.stars, how.contrast, deadline)
    stars = extract(image, how.stars, 2 * how.stars // ZONES**2, how.contrast, deadline)
    return _spread(stars, (image.height, image.width))


def pick_stars(stars: Floats, shape: tuple[int, int], how: Pass) -> Floats:
    """What `find_stars` is to pixels, for a read-only list. A list has no softer passes."""
    if how.binning > 1:
        return np.empty((0, 3))
    if not how.even:
        return brightest(stars, how.stars, shape[0], shape[1])
    return _spread(brightest(stars, 3 * how.stars, shape[0], shape[1]), shape)[: how.stars]


def _spread(stars: Floats, shape: tuple[int, int]) -> Floats:
    """Reorder a brightest-first list so that no cluster, tree or caption fills its top.

    A star's rank is worsened by the number of brighter ones in its zone.
    """
    column, row = np.clip(stars[:, :2] * ZONES // shape[::-1], 0, ZONES - 1).T
    zone = row * ZONES + column
    brighter = np.tril(zone[:, None] == zone, -1).sum(axis=1)
    return stars[np.argsort(np.arange(len(stars)) / 4 + brighter * ZONES**2, kind="stable")]
