"""The plate of a verified match: pair, fit and move the tangent point, until nothing changes."""

import math
from typing import NamedTuple

import numpy as np

from opmd.jit import Floats, Indices, Points, kernel, norm
from opmd.match.plane import deproject, nearest, project, turn_between
from opmd.match.regress import Regression, leverage, regress
from opmd.match.terms import TERMS, evaluate, terms_at
from opmd.match.trial import Match
from opmd.sky import Vector

_ROUNDS = 8
_FREEDOM = 5.0  # of the Student's t that residuals are taken to follow
_CAPTURE = 6.0  # sigmas within which stars are paired, or
_CAPTURE_PX = 0.5  # pixels, if that is more


class Fit(NamedTuple):
    """The plate about `centre`. `variance` is that of one star, per axis, as the fit feels it."""

    regression: Regression
    centre: Vector
    sky: Points
    partners: Indices
    variance: float
    rms: float


@kernel
def fit_plate(image: Points, match: Match, radius: float, pixel: float, most: int) -> Fit:
    """`most` limits the number of terms."""
    partners, centre = np.full(len(image), -1), match.centre
    weights, targets = np.zeros(len(image)), np.zeros(len(image), np.complex128)
    squares = np.empty(len(image))
    for i, partner in enumerate(match.partners):
        partners[i], weights[i] = partner, partner >= 0
    settled = 0
    for _ in range(_ROUNDS):
        sky = project(match.references, centre, radius)
        for i in range(len(image)):
            targets[i] = sky[partners[i]]
        regression = regress(image, targets, weights, most)
        terms = len(regression.plate)
        for i in range(len(image)):
            squares[i] = norm(evaluate(regression.plate, image[i]) - targets[i])
        scatter = _scatter(squares, partners, terms, 1e-4 * pixel)
        changes = _pair_up(image, sky, regression, scatter, pixel, partners, squares)
        for i in range(len(image)):
            weights[i] = (partners[i] >= 0) / (1 + squares[i] / (_FREEDOM * scatter))
        centre = _recentre(regression.plate, centre, radius)
        settled = 0 if changes else settled + 1
        if settled == 2:
            break
    variance, rms = _errors(squares, weights, terms, scatter)
    return Fit(
        regression, centre, project(match.references, centre, radius), partners, variance, rms
    )


@kernel
def _scatter(squares: Floats, partners: Indices, terms: int, floor: float) -> float:
    """The variance per axis, from the median residual, which outliers do not move."""
    paired, count = np.empty(len(squares)), 0
    for i in range(len(squares)):
        paired[count] = squares[i]
        count += partners[i] >= 0
    median = np.inf
    for i in range(count):
        below = 0
        for j in range(count):
            below += paired[j] <= paired[i]
        median = min(median, paired[i] if 2 * below > count else np.inf)
    return max(median / (2 * math.log(2)) * count / max(count - terms, 1), floor**2)


@kernel
def _pair_up(
    image: Points,
    sky: Points,
    regression: Regression,
    scatter: float,
    pixel: float,
    partners: Indices,
    squares: Floats,
) -> int:
    """Pair stars one to one, the closer claim winning; return how many changed partner."""
    owners, before = np.full(len(sky), -1), partners.copy()
    work = np.empty(TERMS, np.complex128)
    capture = max(_CAPTURE**2 * scatter, (_CAPTURE_PX * pixel) ** 2)
    for i in range(len(image)):
        j, limit = partners[i], capture
        if j < 0 or squares[i] > capture:
            j, squares[i] = nearest(sky, evaluate(regression.plate, image[i]))
            limit *= 1 + min(leverage(regression, terms_at(image[i]), work), 4.0)
        rival, partners[i] = owners[j], -1
        if squares[i] <= limit and (rival < 0 or squares[i] < squares[rival]):
            partners[i], owners[j] = j, i
            if rival >= 0:
                partners[rival] = -1
    changes = 0
    for i in range(len(image)):
        changes += partners[i] != before[i]
    return changes


@kernel
def _recentre(plate: Points, centre: Vector, radius: float) -> Vector:
    """Move the tangent point to where the plate puts the frame's centre, and the plate with it."""
    moved = deproject(plate[0], centre, radius)
    turn = turn_between(centre, moved)
    plate[0] = 0
    for k in range(len(plate)):
        plate[k] *= turn
    return moved


@kernel
def _errors(squares: Floats, weights: Floats, terms: int, scatter: float) -> tuple[float, float]:
    """Huber's variance of an M-estimate, scaled for use with weighted leverages; and the rms."""
    count = total = pull = slope = plain = 0.0
    for square, weight in zip(squares, weights):  # noqa: B905
        if weight > 0:
            count, total, plain = count + 1, total + weight, plain + square
            pull += weight**2 * square / 2
            slope += weight - weight**2 * square / (_FREEDOM * scatter)
    return pull / max(count - terms, 1) * count * total / slope**2, math.sqrt(plain / count)
