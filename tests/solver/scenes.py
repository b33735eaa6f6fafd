"""Rendered frames, hints for them, and errors measured against astropy's WCS."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord

import opmd
from opmd_sim.render import Conditions, Optics, Pointing, render_frame, render_stars

ORION = Pointing(ra_deg=83.8, dec_deg=-5.4, rotation_deg=31.0)
LENS = Optics()


def frame_of(pointing=ORION, optics=LENS, seed=0, **conditions):
    conditions = Conditions(**{"faintest_mag": 12, **conditions})
    return render_frame(np.random.default_rng(seed), pointing, optics, conditions)


def list_of(pointing=ORION, optics=LENS, seed=0, **conditions):
    conditions = Conditions(**{"faintest_mag": 11, **conditions})
    return render_stars(np.random.default_rng(seed), pointing, optics, conditions)


def hint_for(pointing=ORION, optics=LENS, off_deg=0.2, scale=1.01, **fields):
    centre = SkyCoord(pointing.ra_deg * u.deg, pointing.dec_deg * u.deg)
    place = centre.directional_offset_by(55 * u.deg, off_deg * u.deg)
    scale_arcsec_px = scale and optics.scale_arcsec_px * scale
    return opmd.Hint(
        ra_deg=place.ra.deg, dec_deg=place.dec.deg, scale_arcsec_px=scale_arcsec_px, **fields
    )


def worst_error_px(solution, truth, optics=LENS):
    """Over the corners, the middles of the edges and the centre."""
    assert solution, solution.reason
    height, width = optics.shape
    x, y = np.meshgrid(np.linspace(0, width - 1, 3), np.linspace(0, height - 1, 3))
    error = solution.wcs.pixel_to_world(x, y).separation(truth.pixel_to_world(x, y))
    return error.arcsec.max() / optics.scale_arcsec_px


def random_list(rng, count=50, optics=LENS):
    return rng.uniform(0, 1, (count, 3)) * (*optics.shape[::-1], 1e4)
