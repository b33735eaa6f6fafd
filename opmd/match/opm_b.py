"""OPM_B (section 2.3): a table of reference pairs, image shapes just in time, and an early exit.

The table is sorted by separation within tiers of brightness, and the search works outwards from the
brightest stars of both lists. A longer list then adds work only for frames that need it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmd.jit import Points, kernel, norm, now
from opmd.match.shapes import Chart, chart_of, lands, shape_of
from opmd.match.trial import CONSTRUCT, TRIES, Field, Match, fits_orientation, no_match, verify

_BINS = 128
_REFERENCE_TIERS = (0, 10, 20, 40, 80, 160, 256)
_ANCHOR_TIERS = (0, 3, 5, 8, 12, 16, 256)
_TIERS = len(_REFERENCE_TIERS) - 1
_SHORTEST_BASE = 0.05


class Pairs(NamedTuple):
    """`ends[starts[k]:starts[k + 1]]` are the pairs whose `k` is tier * bins + separation bin."""

    ends: NDArray[np.uint8]
    starts: NDArray[np.int32]
    bins_per_unit: float


@kernel
def opm_b(field: Field) -> Match:
    started = now()
    pairs, chart = _pair_table(field.sky, field.effort.reach), chart_of(field)
    field.tally[CONSTRUCT] += now() - started
    anchors = min(field.effort.anchors, len(field.image))
    shape = np.empty(field.effort.probes, np.complex128)
    for tier in range(_TIERS):
        for b in range(1, min(_ANCHOR_TIERS[tier + 1], anchors)):
            # Anchors that an earlier round has tried meet only the new references.
            tiers = (0 if b >= _ANCHOR_TIERS[tier] else tier), tier + 1
            if _REFERENCE_TIERS[tiers[0]] >= len(field.sky):
                continue
            for a in range(b):
                for parity in (-1, 1):
                    if field.pose.parity == -parity:
                        continue
                    match = _try_base(field, pairs, chart, (a, b), parity > 0, tiers, shape)
                    if len(match.partners) or now() > field.deadline:
                        return match
    return no_match()


@kernel
def _try_base(
    field: Field,
    pairs: Pairs,
    chart: Chart,
    base: tuple[int, int],
    mirrored: bool,
    tiers: tuple[int, int],
    shape: Points,
) -> Match:
    """Put image stars A and B on every pair of references as far apart, either way round."""
    side = field.image[base[1]] - field.image[base[0]]
    side, length = side if mirrored else side.conjugate(), math.sqrt(norm(side))
    if length < _SHORTEST_BASE:
        return no_match()
    slack = 1 + field.effort.scale_tolerance + chart.tolerance / 2 / length
    first = min(int(length / slack * pairs.bins_per_unit), _BINS)
    end = min(int(length * slack * pairs.bins_per_unit) + 1, _BINS)
    count = shape_of(field, base[0], base[1], mirrored, shape)
    for tier in range(tiers[0], tiers[1]):
        for k in range(pairs.starts[tier * _BINS + first], pairs.starts[tier * _BINS + end]):
            p, q = np.int64(pairs.ends[k, 0]), np.int64(pairs.ends[k, 1])
            if not fits_orientation(
                field.pose.turn, (chart.sky[q] - chart.sky[p]) * side.conjugate()
            ):
                continue
            for ends in ((p, q), (q, p)):
                field.tally[TRIES] += 1
                if lands(chart, shape, count, ends[0], ends[1]):
                    match = verify(field, base, ends, mirrored)
                    if len(match.partners) or now() > field.deadline:
                        return match
    return no_match()


@kernel
def _pair_table(sky: Points, reach: float) -> Pairs:
    """All n (n - 1) / 2 pairs (equation 9), by a counting sort."""
    bins_per_unit = _BINS / (2 * reach)
    keys = np.empty(len(sky) * (len(sky) - 1) // 2, np.uint16)
    starts = np.zeros(_TIERS * _BINS + 2, np.int32)
    tier = k = 0
    for q in range(len(sky)):
        tier += q == _REFERENCE_TIERS[tier + 1]
        for p in range(q):
            separation = int(math.sqrt(norm(sky[q] - sky[p])) * bins_per_unit)
            keys[np.uintp(k + p)] = tier * _BINS + min(max(separation, 0), _BINS - 1)
        k += q
    for key in keys:
        starts[key + 2] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    ends, k = np.empty((len(keys), 2), np.uint8), 0
    for q in range(len(sky)):
        for p in range(q):
            place = starts[keys[k] + 1]
            starts[keys[k] + 1], ends[place, 0], ends[place, 1] = place + 1, p, q
            k += 1
    return Pairs(ends, starts, bins_per_unit)
