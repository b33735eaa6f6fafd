"""From light to counts: hot pixels, blooming, noise and saturation."""

import numpy as np
from numpy.typing import NDArray

from opmd_sim.render.scene import Conditions, Image

_BLOCK_PIXELS = 1 << 16  # noise is added a block at a time, to stay in the processor's cache


def read_out(rng: np.random.Generator, charge: Image, conditions: Conditions) -> NDArray[np.uint16]:
    """Digitise the expected electrons in `charge`, which is used up.

    Photon noise is drawn as a Gaussian, which read noise makes indistinguishable from Poisson's.
    """
    _add_hot_pixels(charge, conditions)
    if conditions.blooming:
        _bloom(charge, conditions.full_well_electrons)
    ceiling = min(conditions.full_well_electrons + conditions.bias, np.iinfo(np.uint16).max)
    pixels = np.empty(charge.size, np.uint16)
    for start in range(0, charge.size, _BLOCK_PIXELS):
        block = charge.reshape(-1)[start : start + _BLOCK_PIXELS]
        noise = _normal(rng, block.size)
        noise *= np.sqrt(block + conditions.read_noise_electrons**2)
        block += noise
        block += conditions.bias + 0.5
        pixels[start : start + _BLOCK_PIXELS] = block.clip(0, ceiling, out=block)
    return pixels.reshape(charge.shape)


def _normal(rng: np.random.Generator, count: int) -> Image:
    """Box and Muller's method, which vectorises: twice as fast as `standard_normal`."""
    radius, angle = rng.random((2, (count + 1) // 2), np.float32)
    radius = np.sqrt(-2 * np.log(1 - radius))
    angle *= 2 * np.pi
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:count]


def _add_hot_pixels(charge: Image, conditions: Conditions) -> None:
    sensor = np.random.default_rng(conditions.sky_seed)
    places = sensor.integers(charge.size, size=conditions.hot_pixels)
    levels = conditions.full_well_electrons * 10 ** sensor.uniform(-2.5, 0, conditions.hot_pixels)
    charge.reshape(-1)[places] += levels


def _bloom(charge: Image, full_well: float) -> None:
    """What a pixel cannot hold flows along its column, half each way, and fills the next ones."""
    columns = np.flatnonzero(charge.max(axis=0) > full_well)
    strip = charge[:, columns].astype(np.float64)
    half_excess = np.maximum(strip - full_well, 0) / 2
    strip = np.minimum(strip, full_well)
    for way in (slice(None), slice(None, None, -1)):
        # The overflow is a queue: a running sum that is never allowed below zero.
        balance = np.cumsum((half_excess + strip - full_well)[way], axis=0)
        overflow = balance - np.minimum(np.minimum.accumulate(balance), 0)
        strip[way][1:] = np.minimum(strip[way][1:] + overflow[:-1], full_well)
    charge[:, columns] = strip
