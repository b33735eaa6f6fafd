"""Frames of the real sky, drawn with `astropy.wcs` and with none of opmd's own geometry."""

from opmd_sim.render.exposure import Frame, StarList, render_frame, render_stars
from opmd_sim.render.scene import Conditions, Optics, Pointing, true_wcs

__all__ = [
    "Conditions",
    "Frame",
    "Optics",
    "Pointing",
    "StarList",
    "render_frame",
    "render_stars",
    "true_wcs",
]
