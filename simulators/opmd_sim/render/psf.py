"""The image of one star, integrated over each pixel, and the drawing of many."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from opmd_sim.render.scene import Conditions, Floats, Image

_PHASES = 8  # sub-pixel positions tabulated along each axis
_MOFFAT_BETA = 3.5
_OBSTRUCTION = 0.45  # the hole in a defocused ring, as a fraction of its radius
_WINGS_FWHM = 7.0
_CORE_FWHM = 1.5
_FAINT_PEAK = 30.0  # in units of the sky's noise: such a star's wings are lost in it
_INVISIBLE_PEAK = 0.3


class Psf(NamedTuple):
    """`stamps[j, i]` is a star of unit flux, i/8 and j/8 of a pixel past the middle pixel."""

    stamps: Image
    core_px: int

    @property
    def peak(self) -> float:
        return float(self.stamps[0, 0].max())

    @property
    def noise_area_px(self) -> float:
        """How many pixels' noise the best possible measurement of a star takes in."""
        return 1 / float(np.square(self.stamps[0, 0]).sum())

    def core(self) -> Image:
        trim = self.stamps.shape[-1] // 2 - self.core_px
        return np.ascontiguousarray(self.stamps[:, :, trim:-trim, trim:-trim])


def psf_for(conditions: Conditions) -> Psf:
    return _tabulate(
        conditions.fwhm_px, conditions.defocus_px, conditions.trail_px, conditions.trail_angle_deg
    )


def draw_stars(image: Image, stars: Floats, psf: Psf, sky_noise: float) -> None:
    """Add rows of x, y and flux to `image`.

    Bright stars have wings and exact positions. Faint ones have only a core, at the nearest
    eighth of a pixel, which is finer than the noise lets anyone measure them.
    """
    peaks = stars[:, 2] * psf.peak / sky_noise
    bright = stars[peaks > _FAINT_PEAK]
    faint = stars[(peaks <= _FAINT_PEAK) & (peaks > _INVISIBLE_PEAK)]
    _add_stamps(image, bright, _interpolated(psf.stamps, bright))
    column, row = np.rint(faint[:, :2] % 1 * _PHASES).astype(np.intp).T
    _add_stamps(image, faint, psf.core()[row, column] * faint[:, 2, None, None].astype(np.float32))


def _interpolated(stamps: Image, stars: Floats) -> Image:
    """Linear interpolation between tabulated positions leaves a centroid exact."""
    phases = stars[:, :2] % 1 * _PHASES
    column, row = np.minimum(phases.astype(np.intp), _PHASES - 1).T
    right, up = phases[:, 0] - column, phases[:, 1] - row
    total = np.zeros((len(stars), *stamps.shape[2:]), np.float32)
    for j, along_y in enumerate((1 - up, up)):
        for i, along_x in enumerate((1 - right, right)):
            weight = (stars[:, 2] * along_x * along_y).astype(np.float32)
            total += stamps[row + j, column + i] * weight[:, None, None]
    return total


def _add_stamps(image: Image, stars: Floats, stamps: Image) -> None:
    height, width = image.shape
    steps = np.arange(stamps.shape[-1]) - stamps.shape[-1] // 2
    columns, rows = np.floor(stars[:, :2].T).astype(np.intp)[:, :, None] + steps
    stamps[(rows < 0) | (rows >= height)] = 0
    stamps.transpose(0, 2, 1)[(columns < 0) | (columns >= width)] = 0
    places = rows.clip(0, height - 1)[:, :, None] * width + columns.clip(0, width - 1)[:, None, :]
    np.add.at(image.reshape(-1), places.reshape(-1), stamps.reshape(-1))


@lru_cache(maxsize=8)
def _tabulate(fwhm_px: float, defocus_px: float, trail_px: float, trail_angle_deg: float) -> Psf:
    """Seeing, convolved with the defocused pupil, the trail and the square of a pixel."""
    blur_px = defocus_px + trail_px / 2
    half = math.ceil(blur_px + _WINGS_FWHM * fwhm_px) + 2
    size = 2 * (half + 1) * _PHASES
    offsets_px = np.fft.fftfreq(size, _PHASES / size)
    radius_px = np.hypot(offsets_px, offsets_px[:, None])
    along_x, along_y = np.fft.rfftfreq(size, 1 / _PHASES), np.fft.fftfreq(size, 1 / _PHASES)
    angle = math.radians(trail_angle_deg)
    spectrum = np.fft.rfft2(_seeing(radius_px, fwhm_px))
    spectrum *= np.sinc(along_x) * np.sinc(along_y)[:, None]
    spectrum *= np.sinc(trail_px * (along_x * math.cos(angle) + along_y[:, None] * math.sin(angle)))
    if defocus_px * _PHASES >= 1:
        spectrum *= np.fft.rfft2(
            (radius_px <= defocus_px) & (radius_px >= _OBSTRUCTION * defocus_px)
        )
    fine = np.fft.irfft2(spectrum).clip(0)
    fine *= _PHASES**2 / fine.sum()
    samples = np.arange(-half, half + 1) * _PHASES - np.arange(_PHASES + 1)[:, None]
    stamps = fine.astype(np.float32)[samples[:, None, :, None], samples[None, :, None, :]]
    return Psf(stamps, math.ceil(blur_px + _CORE_FWHM * fwhm_px))


def _seeing(radius_px: Floats, fwhm_px: float) -> Floats:
    """Moffat's profile, lowered to reach zero where the stamp ends."""
    alpha_px = fwhm_px / 2 / math.sqrt(2 ** (1 / _MOFFAT_BETA) - 1)
    profile: Floats = (1 + (radius_px / alpha_px) ** 2) ** -_MOFFAT_BETA
    edge = (1 + (_WINGS_FWHM * fwhm_px / alpha_px) ** 2) ** -_MOFFAT_BETA
    return np.maximum(profile - float(edge), 0)
