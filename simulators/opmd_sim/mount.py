"""A German equatorial mount that reports its encoders and hides where it truly points."""

import math
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from msgspec import Meta

from opmd.control import Position
from opmd_sim import astrometry
from opmd_sim.clock import Clock
from opmd_sim.render import Pointing
from opmd_sim.render.scene import Finite, Floats, NotNegative, Positive

Fault = Literal["none", "ignores_moves", "reversed_ra", "reversed_dec"]
PierSide = Literal["east", "west"]

_SIDEREAL_DEG_S = 360 / 86164.0905
_FLIP_PAST_DEG = 3.0  # how far past the meridian a goto may stay on the same side of the pier
_AXES_OBEY: dict[Fault, tuple[int, int]] = {"reversed_ra": (-1, 1), "reversed_dec": (1, -1)}
_X, _Y, _Z = np.eye(3)


class MountModel(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A decent mount, roughly aligned. Pairs are RA and Dec unless they say otherwise."""

    coords: Literal["icrs", "jnow"] = "icrs"
    sidereal_time_h: Annotated[float, Meta(ge=0, le=24)] = 6.0  # when the night starts
    polar_error_arcmin: tuple[Finite, Finite] = (6.0, -4.0)  # to the meridian, to the east
    index_error_arcmin: tuple[Finite, Finite] = (18.0, 9.0)
    periodic_error_arcsec: NotNegative = 4.0  # the amplitude, in RA
    worm_period_s: Positive = 480.0
    drift_arcsec_min: Finite = 1.0  # in RA; the polar error gives the drift in Dec
    backlash_arcsec: NotNegative = 1.5  # in Dec; tracking keeps the RA gears in contact
    slew_deg_s: Positive = 4.0
    guide_arcsec_s: Positive = 7.5
    north_pulse_reverses: bool = False  # on the west of the pier, as with an ST-4 cable


class _Motion(NamedTuple):
    """Each row is an RA axis and a Dec axis: the encoders', then the telescope's own."""

    start: Floats
    end: Floats
    start_s: float = 0.0
    duration_s: float = 0.0


class SimulatedMount:
    """An `opmd.devices.Mount`. On the west of the pier its Dec axis reads past the pole."""

    def __init__(self, model: MountModel, clock: Clock) -> None:
        self.fault: Fault = "none"
        self.commands = 0
        self.pier_side: PierSide = "east"
        self._model, self._clock, self._epoch = model, clock, clock.now()
        home = np.array([model.sidereal_time_h * 15, 0.0])
        axes = np.array([home, home + np.divide(model.index_error_arcmin, 60)])
        self._motion = _Motion(axes, axes)
        self._slack_deg = 0.0

    def position(self) -> Position:
        encoded = astrometry.to_position(_orientation(*self._axes()[0]) @ _X, jnow=True)
        return astrometry.in_frame(encoded, self._model.coords, self._clock.now())

    def goto(self, position: Position) -> None:
        if not self._accepts_command():
            return
        numbers = msgspec.structs.replace(position, coords=self._model.coords)
        goal = astrometry.in_frame(numbers, "jnow", self._clock.now())
        self.pier_side = self._side_for(goal.ra_deg)
        east = self.pier_side == "east"
        axes = (goal.ra_deg, goal.dec_deg) if east else (goal.ra_deg + 180, 180 - goal.dec_deg)
        turn = np.subtract(axes, self._axes()[0])
        turn[0] = _signed_deg(turn[0])
        self._turn(turn, abs(turn).max() / self._model.slew_deg_s)

    def guide_rates(self) -> tuple[float, float]:
        return self._model.guide_arcsec_s, self._model.guide_arcsec_s

    def pulse(self, east_s: float, north_s: float) -> None:
        if not self._accepts_command():
            return
        if self.pier_side == "west" and not self._model.north_pulse_reverses:
            north_s = -north_s
        turn = np.array([east_s, north_s]) * self._model.guide_arcsec_s / 3600
        self._turn(turn, max(abs(east_s), abs(north_s)))

    def is_moving(self) -> bool:
        return self._elapsed_s() < self._motion.start_s + self._motion.duration_s

    def abort(self) -> None:
        axes = self._axes()
        self._motion = _Motion(axes, axes)

    def knock(self, ra_deg: float, dec_deg: float) -> None:
        """Slip the clutches: the telescope moves and the encoders do not."""
        slip = np.array([[0, 0], [ra_deg, dec_deg]])
        self._motion = self._motion._replace(
            start=self._motion.start + slip, end=self._motion.end + slip
        )

    def true_pointing(self) -> Pointing:
        """The hidden truth: the optical axis, and the position angle of the tube's north side."""
        ra_axis, dec_axis = self._axes()[1]
        tube = self._polar_tilt() @ _orientation(ra_axis + self._tracking_error_deg(), dec_axis)
        axis, above = (
            astrometry.in_frame(astrometry.to_position(way, jnow=True), "icrs", self._clock.now())
            for way in (tube @ _X, tube @ (_X + 1e-3 * _Z))
        )
        angle_deg = astrometry.position_angle_deg(axis, above)
        return Pointing(ra_deg=axis.ra_deg, dec_deg=axis.dec_deg, rotation_deg=angle_deg)

    def _accepts_command(self) -> bool:
        self.commands += 1
        return self.fault != "ignores_moves"

    def _side_for(self, ra_deg: float) -> PierSide:
        hour_angle_deg = _signed_deg(self._sidereal_deg() - ra_deg)
        if not _FLIP_PAST_DEG < abs(hour_angle_deg) < 180 - _FLIP_PAST_DEG:
            return self.pier_side
        return "east" if hour_angle_deg > 0 else "west"

    def _turn(self, encoders_deg: Floats, duration_s: float) -> None:
        tube_deg = encoders_deg * _AXES_OBEY.get(self.fault, (1, 1))
        play_deg = self._model.backlash_arcsec / 3600
        slack_deg = min(max(self._slack_deg + tube_deg[1], 0), play_deg)
        tube_deg[1] -= slack_deg - self._slack_deg
        self._slack_deg, start = slack_deg, self._axes()
        end = start + np.array([encoders_deg, tube_deg])
        self._motion = _Motion(start, end, self._elapsed_s(), duration_s)

    def _axes(self) -> Floats:
        start, end, start_s, duration_s = self._motion
        share = (self._elapsed_s() - start_s) / duration_s if duration_s else 1
        return start + (end - start) * min(share, 1)

    def _tracking_error_deg(self) -> float:
        model, elapsed_s = self._model, self._elapsed_s()
        worm = math.sin(2 * math.pi * elapsed_s / model.worm_period_s)
        return (model.periodic_error_arcsec * worm + model.drift_arcsec_min * elapsed_s / 60) / 3600

    def _polar_tilt(self) -> Floats:
        """The error is fixed to the ground, so it turns against the sky."""
        meridian, east = self._model.polar_error_arcmin
        ground = astrometry.rotation(_Z, self._sidereal_deg())
        tilt = astrometry.rotation(_Y, meridian / 60) @ astrometry.rotation(_X, -east / 60)
        return ground @ tilt @ ground.T

    def _sidereal_deg(self) -> float:
        return self._model.sidereal_time_h * 15 + self._elapsed_s() * _SIDEREAL_DEG_S

    def _elapsed_s(self) -> float:
        return (self._clock.now() - self._epoch).total_seconds()


def _orientation(ra_axis_deg: float, dec_axis_deg: float) -> Floats:
    """Takes the tube's frame, which looks along x with z up, to the equator of date."""
    return astrometry.rotation(_Z, ra_axis_deg) @ astrometry.rotation(_Y, -dec_axis_deg)


def _signed_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
