"""How narrow a field a catalogue serves, found by counting its stars in sample fields."""

import math
from dataclasses import dataclass

import numpy as np

from opmd import sky
from opmd.catalog.file import Catalog

ENOUGH_STARS = 8
ENOUGH_FIELDS = 0.95

_SIDES_ARCMIN = (2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240)
_SAMPLES = 1000


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """The shares of square fields of one size that hold `ENOUGH_STARS`."""

    side_arcmin: int
    anywhere: float
    at_its_stars: float  # much the higher for a catalogue of only part of the sky


def coverage(catalog: Catalog) -> list[Coverage]:
    """From the narrowest field to the widest."""
    rng, stars = np.random.default_rng(0), catalog.tiles.stars
    anywhere = rng.normal(size=(_SAMPLES, 3)).tolist()
    at_stars = stars[rng.integers(len(stars), size=_SAMPLES), :3].tolist() if len(stars) else []
    return [
        Coverage(
            side_arcmin=side,
            anywhere=_share(catalog, anywhere, side, ENOUGH_STARS),
            # The star at the centre is there by construction, so it does not count.
            at_its_stars=_share(catalog, at_stars, side, ENOUGH_STARS + 1),
        )
        for side in _SIDES_ARCMIN
    ]


def _share(catalog: Catalog, centres: list[sky.Vector], side_arcmin: float, needed: int) -> float:
    radius_deg = side_arcmin / 60 / math.sqrt(math.pi)  # a circle of the square's area
    found = (catalog.brightest(*sky.vector_to_radec(at), radius_deg, needed) for at in centres)
    return sum(len(stars) == needed for stars in found) / _SAMPLES
