"""Rendered frames saved as files, and the command run on them."""

import json
from functools import cache

import numpy as np
from astropy.io import fits
from typer.testing import CliRunner

from opmd.cli import app
from opmd_sim.render import Conditions, Optics, Pointing, render_frame

RA, DEC, SCALE = 83.8, -5.4, 20.626
CARDS = {"RA": RA + 0.2, "DEC": DEC - 0.1, "FOCALLEN": 90.0, "XPIXSZ": 9.0}
FLAGS = "--ra", RA + 0.2, "--dec", DEC - 0.1, "--scale", SCALE


@cache
def orion(distortion=0.0):
    optics = Optics(shape=(480, 700), scale_arcsec_px=SCALE, distortion=distortion)
    pointing = Pointing(ra_deg=RA, dec_deg=DEC, rotation_deg=25)
    return render_frame(np.random.default_rng(0), pointing, optics, Conditions(faintest_mag=11))


def save_fits(path, pixels=None, **cards):
    fits.writeto(path, orion().pixels if pixels is None else pixels, fits.Header(CARDS | cards))
    return path


def save_list(path):
    rows = (f"{x},{y},{flux}" for x, y, flux in orion().truth[["x", "y", "flux"]].tolist())
    path.write_text("\n".join(["x,y,flux", *rows]))
    return path


def opmd(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def results(run):
    return [json.loads(line) for line in run.stdout.splitlines()]


def error_px(wcs, truth):
    """The worst at the corners."""
    corners = [0, 699, 0, 699], [0, 0, 479, 479]
    apart = wcs.pixel_to_world(*corners).separation(truth.pixel_to_world(*corners))
    return apart.arcsec.max() / SCALE
