"""Frame messages built with json, numpy and astropy alone, as another project's client would."""

import io
import itertools
import json

import numpy as np
from astropy.io import fits

from opmd_sim.render import Conditions, Optics, Pointing, render_frame, render_stars

ORION = Pointing(ra_deg=83.8, dec_deg=-5.4, rotation_deg=31)
SMALL = Optics(shape=(510, 764))
CLEAR = Conditions(faintest_mag=10.5)

_ids = itertools.count(1)


def image(pointing=ORION, optics=SMALL, conditions=CLEAR):
    return render_frame(np.random.default_rng(1), pointing, optics, conditions)


def star_list(pointing=ORION, optics=SMALL):
    return render_stars(np.random.default_rng(1), pointing, optics, CLEAR)


def random_stars(count=60, shape=SMALL.shape):
    return np.random.default_rng(2).uniform((0, 0, 1), (shape[1], shape[0], 1e4), (count, 3))


def header(encoding, **fields):
    """A field that is None is left out."""
    base = {"v": 1, "camera": "main", "frame_id": f"f{next(_ids)}", "ra_deg": 83.9, "dec_deg": -5.2}
    given = base | {"encoding": encoding} | fields
    return {key: value for key, value in given.items() if value is not None}


def raw(pixels, **fields):
    layout = {"width": pixels.shape[1], "height": pixels.shape[0], "dtype": pixels.dtype.name}
    return header("raw", **layout | fields), pixels.tobytes()


def stars(rows, shape=SMALL.shape, **fields):
    layout = {"width": shape[1], "height": shape[0]}
    return header("stars", **layout | fields), json.dumps(np.asarray(rows).tolist()).encode()


def fits_file(pixels, cards=(), kind=fits.PrimaryHDU, **fields):
    kind(pixels, fits.Header(cards)).writeto(file := io.BytesIO())
    return header("fits", **{"ra_deg": None, "dec_deg": None} | fields), file.getvalue()
