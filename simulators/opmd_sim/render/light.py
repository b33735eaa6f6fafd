"""Light that is not a star's, and what dims the stars: sky, cloud, vignetting and satellites."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opmd_sim.render.scene import Conditions, Floats, Image

_NODES = 33
_CLOUD_WAVES = 12
_CLOUD_CONTRAST = 0.5  # the standard deviation of the logarithm of a cloud's depth
_CLOUD_GLOW = 1.5  # the sky light that an opaque cloud adds, as a fraction of the clear sky's


class Illumination(NamedTuple):
    """Two smooth maps, on a mesh that spans the frame."""

    throughput: Floats
    sky_electrons: Floats

    def throughput_at(self, x: Floats, y: Floats, shape: tuple[int, int]) -> Floats:
        (row, up), (column, right) = _cell(y, shape[0]), _cell(x, shape[1])
        mesh = self.throughput
        below = mesh[row, column] * (1 - right) + mesh[row, column + 1] * right
        above = mesh[row + 1, column] * (1 - right) + mesh[row + 1, column + 1] * right
        throughput: Floats = below * (1 - up) + above * up
        return throughput

    def sky_image(self, shape: tuple[int, int]) -> Image:
        row, up = _cell(np.arange(shape[0], dtype=float), shape[0])
        column, right = _cell(np.arange(shape[1], dtype=float), shape[1])
        mesh = self.sky_electrons
        lines = (mesh[:, column] * (1 - right) + mesh[:, column + 1] * right).astype(np.float32)
        lines = np.ascontiguousarray(lines)
        image = np.empty(shape, np.float32)
        for node, rise in enumerate(np.diff(lines, axis=0)):
            band = slice(*np.searchsorted(row, [node, node + 1]))
            image[band] = lines[node] + rise * up[band, None].astype(np.float32)
        return image


def illuminate(
    rng: np.random.Generator, shape: tuple[int, int], conditions: Conditions
) -> Illumination:
    nodes = np.linspace(-1, 1, _NODES) / math.hypot(*shape)
    x, y = np.meshgrid(nodes * shape[1], nodes * shape[0])  # a corner is at distance 1
    lens = 1 - conditions.vignetting * (x**2 + y**2)
    clear = 10 ** (-0.4 * conditions.cloud_mag * _cloud_depth(rng, x, y))
    towards = rng.uniform(0, 2 * math.pi)
    slope = np.maximum(1 + conditions.gradient * (x * math.cos(towards) + y * math.sin(towards)), 0)
    sky = conditions.sky_electrons * slope * (1 + _CLOUD_GLOW * (1 - clear))
    return Illumination(lens * clear, lens * sky)


def draw_satellite(rng: np.random.Generator, image: Image, conditions: Conditions) -> None:
    """A straight, slowly glinting trail through a random point, as wide as a star."""
    if rng.random() < 0.5:
        image = image.T
    height, width = image.shape
    sigma_px = conditions.fwhm_px / 2.355 + conditions.defocus_px / 2
    x, slope = np.arange(width)[:, None], rng.uniform(-1, 1)
    centre = rng.uniform(0, height) + slope * (x - rng.uniform(0, width))
    rows = np.rint(centre).astype(np.intp) + np.arange(-int(6 * sigma_px), int(6 * sigma_px) + 1)
    across = (rows - centre) / math.hypot(1, slope) / sigma_px
    per_px = conditions.mag10_electrons * 10 ** rng.uniform(-2, 0)
    glint = 1 + 0.4 * np.sin(x / rng.uniform(5, 100))
    light = per_px * glint * np.exp(-(across**2) / 2) / (sigma_px * math.sqrt(2 * math.pi))
    inside = (rows >= 0) & (rows < height)
    image[rows[inside], np.broadcast_to(x, rows.shape)[inside]] += light[inside]


def _cloud_depth(rng: np.random.Generator, x: Floats, y: Floats) -> Floats:
    """A log-normal field of mean 1, made of waves that are stronger the longer they are."""
    waves = rng.normal(0, 4, (2, _CLOUD_WAVES))
    amplitudes = 1 / np.sqrt(1 + np.hypot(*waves))
    phases = np.stack([x, y], axis=-1) @ waves + rng.uniform(0, 2 * math.pi, _CLOUD_WAVES)
    field = np.cos(phases) @ amplitudes / math.sqrt(amplitudes @ amplitudes / 2)
    depth: Floats = np.exp(_CLOUD_CONTRAST * field - _CLOUD_CONTRAST**2 / 2)
    return depth


def _cell(position_px: Floats, size: int) -> tuple[NDArray[np.intp], Floats]:
    """The mesh node before each position, and the fraction of the way to the next."""
    place = ((position_px + 0.5) / size).clip(0, 1 - 1e-9) * (_NODES - 1)
    return place.astype(np.intp), place % 1
