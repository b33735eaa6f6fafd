"""The preliminary verification (section 2.2.5): does the rest of a shape land on reference stars?

The paper finds points C, D, ... by separation and position angle from A. The same test is one
multiplication and one look into a map of the references, which is what is done here.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmd.jit import Points, kernel, norm
from opmd.match.plane import divide
from opmd.match.trial import Field

MOST_REFERENCES = 255  # so that a byte names one
_CELLS = 128  # the map wraps around, which can only add hits that the exact test removes
_CHANCE_RATE = 1e-3


class Chart(NamedTuple):
    """Each cell of `cells` holds 1 + the index of a reference within `tolerance` of it, or 0."""

    sky: Points
    cells: NDArray[np.uint8]
    tolerance: float
    needed: int  # the paper's m, less A and B


@kernel
def chart_of(field: Field) -> Chart:
    tolerance = max(field.effort.tolerance, 1.5 / field.sensor.radius_px)
    cells = np.zeros(_CELLS * _CELLS, np.uint8)
    for j in range(len(field.sky) - 1, -1, -1):  # the brightest are drawn last, and stay
        for corner in (-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j):
            cells[_cell((field.sky[j] + tolerance * corner) * (0.5 / tolerance))] = j + 1
    probes = min(field.effort.probes, len(field.image)) - 2
    hit_rate = len(field.sky) * (tolerance / field.effort.reach) ** 2
    return Chart(field.sky, cells, tolerance, _hits_needed(probes, hit_rate))


@kernel
def shape_of(field: Field, a: int, b: int, mirrored: bool, shape: Points) -> int:
    """Fill `shape` with the other probes in the frame where A is 0 and B is 1; return how many."""
    image, count = field.image, 0
    for c in range(min(field.effort.probes, len(image))):
        if c != a and c != b:
            point = divide(image[c] - image[a], image[b] - image[a])
            shape[count] = point if mirrored else point.conjugate()
            count += 1
    return count


@kernel
def lands(chart: Chart, shape: Points, count: int, p: int, q: int) -> bool:
    """Whether enough of a shape falls on references when A is put on `p` and B on `q`."""
    sky, cells, to_cells = chart.sky, chart.cells, 0.5 / chart.tolerance
    origin, side = sky[np.uintp(p)] * to_cells, (sky[np.uintp(q)] - sky[np.uintp(p)]) * to_cells
    hits = 0
    for k in range(count):
        hits += cells[_cell(origin + side * shape[k])] != 0
    if hits < chart.needed:
        return False
    hits = 0
    for k in range(count):
        place = origin + side * shape[k]
        j = np.int64(cells[_cell(place)]) - 1
        hits += (j >= 0) & (j != p) & (j != q) & (norm(sky[j] * to_cells - place) < 0.25)
    return hits >= chart.needed


@kernel
def _cell(place: complex) -> np.uintp:
    column, row = np.int32(place.real + 2**20), np.int32(place.imag + 2**20)
    return np.uintp((row & _CELLS - 1) * _CELLS + (column & _CELLS - 1))


@kernel
def _hits_needed(probes: int, hit_rate: float) -> int:
    """The fewest hits that few wrong candidates reach, so that verification stays rare."""
    needed, chance = 1, probes * hit_rate
    while chance > _CHANCE_RATE and needed < math.ceil(probes / 2):
        chance *= (probes - needed) * hit_rate / (needed + 1)
        needed += 1
    return needed
