"""The truth's own spherical astronomy, from ERFA and astropy.

`Position` serves only as a record here. Its methods are opmd's, so the truth never calls them.
"""

import math
from datetime import datetime

import erfa
import numpy as np

from opmd.control import Position
from opmd_sim.render import Optics, Pointing, true_wcs
from opmd_sim.render.scene import Floats

_UNIX_EPOCH_JD = 2440587.5
# With pixels of one arcsecond about pixel (0, 0), a WCS maps the sky to standard coordinates.
_TANGENT_PLANE = Optics(shape=(1, 1), scale_arcsec_px=1.0)


def to_vector(position: Position) -> Floats:
    vector: Floats = erfa.s2c(math.radians(position.ra_deg), math.radians(position.dec_deg))
    return vector


def to_position(vector: Floats, *, jnow: bool = False) -> Position:
    return _position(*erfa.c2s(vector), jnow=jnow)


def in_frame(position: Position, coords: str, time: datetime) -> Position:
    """The same direction in "icrs" or in "jnow". UTC does for TT, to a milliarcsecond."""
    if position.coords == coords:
        return position
    date = _UNIX_EPOCH_JD, time.timestamp() / 86400
    ra, dec = math.radians(position.ra_deg), math.radians(position.dec_deg)
    if coords == "jnow":
        ra, dec, origins = erfa.atci13(ra, dec, 0, 0, 0, 0, *date)
        return _position(ra - origins, dec, jnow=True)
    return _position(*erfa.atic13(ra + erfa.eo06a(*date), dec, *date)[:2], jnow=False)


def separation_arcsec(a: Position, b: Position) -> float:
    return math.degrees(erfa.sepp(to_vector(a), to_vector(b))) * 3600


def position_angle_deg(origin: Position, towards: Position) -> float:
    return math.degrees(erfa.pap(to_vector(origin), to_vector(towards))) % 360


def offset_position(origin: Position, east_arcsec: float, north_arcsec: float) -> Position:
    """The direction whose standard coordinates about `origin` are given."""
    axes = Pointing(ra_deg=origin.ra_deg, dec_deg=origin.dec_deg, mirrored=True)
    ra, dec = true_wcs(axes, _TANGENT_PLANE).wcs_pix2world(east_arcsec, north_arcsec, 0)
    return Position(ra_deg=float(ra), dec_deg=float(dec), coords=origin.coords)


def carried(position: Position, start: Position, end: Position) -> Position:
    """`position`, turned by the shortest rotation that takes `start` to `end`."""
    axis = erfa.pn(np.cross(to_vector(start), to_vector(end)))[1]
    turned = rotation(axis, separation_arcsec(start, end) / 3600) @ to_vector(position)
    return to_position(turned, jnow=position.coords == "jnow")


def rotation(axis: Floats | tuple[float, float, float], angle_deg: float) -> Floats:
    """The matrix that turns a vector anticlockwise about a unit `axis`."""
    matrix: Floats = erfa.rv2m(np.multiply(axis, -math.radians(angle_deg)))
    return matrix


def _position(ra: float, dec: float, *, jnow: bool) -> Position:
    return Position(
        ra_deg=math.degrees(ra) % 360, dec_deg=math.degrees(dec), coords="jnow" if jnow else "icrs"
    )
