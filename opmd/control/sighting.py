"""One solved frame as the state machine sees it, and what two of them say about a move."""

import math
from datetime import datetime
from enum import Enum, auto

from msgspec import Struct

from opmd.control.moves import Move, Position, offset_angle_arcsec
from opmd.control.settings import Settings, default_tolerance_arcsec
from opmd.protocol import Result

_NOISE_SIGMAS = 4.0
_IDENTICAL_ARCSEC = 0.001
# A mount that covered less than this share of a move did not make it.
_STALLED_SHARE = 0.2
# Two frames of one large offset differ by drift, which is far below this share of it.
_AGREEMENT_SHARE = 0.05
# In units of the reference pixel's distance from the optical axis.
_POLAR_REACH = 3.0


class Sighting(Struct, frozen=True, kw_only=True):
    frame_id: str
    time: datetime
    solved: Position
    east_arcsec: float
    north_arcsec: float
    tolerance_arcsec: float
    noise_arcsec: float
    """A change smaller than this says nothing about the mount."""
    optical_axis: Position
    """Where the frame's centre points; `solved` is the reference pixel."""

    @property
    def error_arcsec(self) -> float:
        return offset_angle_arcsec(self.east_arcsec, self.north_arcsec)

    @property
    def target(self) -> Position:
        return self.solved.shifted(self.east_arcsec, self.north_arcsec)

    @property
    def circles_pole(self) -> bool:
        """Whether a move in RA turns the field enough to swing the reference pixel off course."""
        from_pole = (90 - abs(self.target.to("jnow", self.time).dec_deg)) * 3600
        return from_pole < _POLAR_REACH * self.solved.arcsec_to(self.optical_axis, self.time)

    def repeats(self, other: "Sighting") -> bool:
        """The id alone would not do: some cameras give every frame the same one."""
        same_id = self.frame_id == other.frame_id
        return same_id and self.solved.arcsec_to(other.solved, self.time) < _IDENTICAL_ARCSEC

    def agrees_with(self, position: Position) -> bool:
        allowed = max(_AGREEMENT_SHARE * self.error_arcsec, 2 * self.noise_arcsec)
        return self.solved.arcsec_to(position, self.time) <= allowed


def read_sighting(result: Result, settings: Settings) -> Sighting | None:
    """None unless the result is solved and carries a finite offset."""
    ra_deg, dec_deg = result.ra_deg, result.dec_deg
    east, north = result.offset_east_arcsec, result.offset_north_arcsec
    if result.status != "solved" or ra_deg is None or dec_deg is None:
        return None
    if east is None or north is None or not math.isfinite(ra_deg + dec_deg + east + north):
        return None
    tolerance = settings.tolerance_arcsec or default_tolerance_arcsec(result.scale_arcsec_px or 0)
    solved = Position(ra_deg=ra_deg, dec_deg=dec_deg, coords=result.coords)
    return Sighting(
        frame_id=result.frame_id,
        time=result.start,
        solved=solved,
        east_arcsec=east,
        north_arcsec=north,
        tolerance_arcsec=tolerance,
        noise_arcsec=max(tolerance, _NOISE_SIGMAS * (result.offset_sigma_arcsec or 0)),
        optical_axis=_centre_of(result) or solved,
    )


def _centre_of(result: Result) -> Position | None:
    match result.wcs:
        case {"CRVAL1": float(ra_deg), "CRVAL2": float(dec_deg)}:
            return Position(ra_deg=ra_deg, dec_deg=dec_deg)
    return None


class Outcome(Enum):
    MADE = auto()
    STALLED = auto()
    GREW = auto()


class Attempt(Struct, frozen=True):
    """A move, and the frame that asked for it."""

    before: Sighting
    move: Move

    def outcome(self, after: Sighting) -> Outcome:
        size, noise = self.move.size_arcsec, after.noise_arcsec
        if after.error_arcsec - self.before.error_arcsec > max(noise, _STALLED_SHARE * size):
            return Outcome.GREW
        covered = self.before.solved.arcsec_to(after.solved, after.time)
        return Outcome.STALLED if size > noise and covered < _STALLED_SHARE * size else Outcome.MADE

    def worse_axis(self, after: Sighting) -> str:
        east = abs(after.east_arcsec) - abs(self.before.east_arcsec)
        north = abs(after.north_arcsec) - abs(self.before.north_arcsec)
        return "east-west (RA)" if east > north else "north-south (Dec)"
