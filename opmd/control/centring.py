"""The transitions: from a state and an event to the next state and one action."""

import math
from datetime import datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from opmd.control.moves import Action, Centred, Failed, Move, Position, Wait, format_angle
from opmd.control.settings import Axis, Settings
from opmd.control.sighting import Attempt, Outcome, Sighting, read_sighting
from opmd.protocol import Result

SAME_TARGET_ARCSEC = 1.0

_CLOCK_SLACK = timedelta(seconds=1)
# Backlash and wind can spoil a shorter move; when a longer one goes wrong, the mount is at fault.
_DECISIVE_ARCSEC = 300.0
_MAX_STRIKES = 3
_TOO_NEAR_POLE = Failed(
    "the target is too near the pole for an off-centre reference pixel, since each correction "
    "turns the field: centre it on the middle of the frame"
)


class State(Struct, frozen=True, kw_only=True):
    """Start one for each target, giving only `target` and `ready_at`."""

    target: Position
    ready_at: datetime | None
    """Frames begun before this are ignored. None while the mount moves."""
    last: Sighting | None = None
    attempt: Attempt | None = None
    """The last move, until a frame has shown what it did."""
    doubted: Sighting | None = None
    """A frame that waits for a second one to agree."""
    attempts: int = 0
    travelled_arcsec: float = 0.0
    stalls: int = 0
    growths: int = 0
    holding: bool = False
    failure: Failed | None = None


def move_ended(state: State, now: datetime, settings: Settings) -> State:
    """The mount has stopped: frames count again once it has settled."""
    return replace(state, ready_at=now + timedelta(seconds=settings.settle_s), doubted=None)


def decide(state: State, result: Result, now: datetime, settings: Settings) -> tuple[State, Action]:
    """What to do about one result. `now` is on the clock that stamps the frames."""
    if state.failure:
        return state, state.failure
    seen = read_sighting(result, settings)
    if seen is None:
        return state, Wait(result.reason or "no offset: the daemon has no target within 90°")
    if objection := _objection(state, result, seen, now):
        return state, Wait(objection)
    state = replace(state, ready_at=seen.time + timedelta.resolution, last=seen)
    if doubt := _doubt(state, seen, settings):
        return replace(state, doubted=seen), Wait(f"{doubt}: waiting for a second frame to agree")
    return _act(_review(state, seen, settings), seen, settings)


def _objection(state: State, result: Result, seen: Sighting, now: datetime) -> str | None:
    """Why this frame says nothing about where the telescope points now, relative to the target."""
    if state.ready_at is None:
        return "the mount is still moving"
    if state.last and seen.repeats(state.last):
        return "this frame has been used already"
    if seen.time < state.ready_at:
        return "the frame began before the mount had settled, or before the last frame used"
    if seen.time > now + _CLOCK_SLACK:
        return "the frame is dated in the future: check the camera's clock and time zone"
    if result.target_source == "mount":
        return "the offset is to the mount's own position, since the daemon has no target"
    if seen.target.arcsec_to(state.target, seen.time) > SAME_TARGET_ARCSEC:
        return "the offset is to another target"
    return None


def _doubt(state: State, seen: Sighting, settings: Settings) -> str | None:
    """Why one frame is not enough to act on."""
    attempt = state.attempt
    if state.doubted and seen.agrees_with(state.doubted.solved):
        return None
    if attempt and seen.agrees_with(attempt.move.end):
        return None
    if attempt and not attempt.move.small and attempt.outcome(seen) is Outcome.STALLED:
        return "the frame does not show the last move, and may be from the camera's buffer"
    if seen.error_arcsec > settings.confirm_above_arcsec:
        return f"the offset of {format_angle(seen.error_arcsec)} is large"
    return None


def _review(state: State, seen: Sighting, settings: Settings) -> State:
    """Learn from what the last move did, and fail if the mount cannot be trusted with another."""
    attempt, state = state.attempt, replace(state, attempt=None, doubted=None)
    if attempt is None:
        return state
    outcome = attempt.outcome(seen)
    state = replace(
        state,
        stalls=state.stalls + 1 if outcome is Outcome.STALLED else 0,
        growths=state.growths + 1 if outcome is Outcome.GREW else 0,
    )
    # A small error also grows for a while under seeing, or a drift that meets backlash.
    strikes = 1 if attempt.move.size_arcsec > _DECISIVE_ARCSEC else _MAX_STRIKES
    if state.growths >= strikes and seen.error_arcsec > settings.small_arcsec:
        return replace(state, failure=_error_grew(attempt, seen))
    # Short moves may vanish into backlash, so only the limit on attempts ends those.
    if state.stalls >= _MAX_STRIKES and not attempt.move.small:
        return replace(state, failure=_not_responding(state, seen))
    return state


def _act(state: State, seen: Sighting, settings: Settings) -> tuple[State, Action]:
    if state.failure:
        return state, state.failure
    move = _plan(state, seen, settings)
    if seen.error_arcsec <= seen.tolerance_arcsec or not move.size_arcsec:
        return replace(_afresh(state), holding=settings.hold), Centred(seen.error_arcsec)
    if state.holding and move.small:
        state = _afresh(state)  # following a drift is no failure to converge
    if failure := _out_of_bounds(state, seen, settings):
        return replace(state, failure=failure), failure
    return replace(
        state,
        ready_at=None,
        attempt=Attempt(seen, move),
        attempts=state.attempts + 1,
        travelled_arcsec=state.travelled_arcsec + move.size_arcsec,
    ), move


def _afresh(state: State) -> State:
    return replace(state, attempts=0, travelled_arcsec=0.0, stalls=0)


def _plan(state: State, seen: Sighting, settings: Settings) -> Move:
    """The move depends on this frame's error alone, so nothing winds up inside backlash."""
    small = seen.error_arcsec <= settings.small_arcsec
    damped = small and state.holding
    east = _correction(seen.east_arcsec, settings.east, damped)
    north = _correction(seen.north_arcsec, settings.north, damped)
    share = settings.max_step_arcsec / max(math.hypot(east, north), settings.max_step_arcsec)
    return Move(
        start=seen.solved, east_arcsec=east * share, north_arcsec=north * share, small=small
    )


def _correction(error_arcsec: float, axis: Axis, damped: bool) -> float:
    if abs(error_arcsec) < axis.dead_band_arcsec:
        return 0.0
    return error_arcsec * axis.gain if damped else error_arcsec


def _out_of_bounds(state: State, seen: Sighting, settings: Settings) -> Failed | None:
    error = format_angle(seen.error_arcsec)
    if state.travelled_arcsec + seen.error_arcsec > settings.max_total_arcsec:
        limit = format_angle(settings.max_total_arcsec)
        return Failed(
            f"the target is {error} away, which would take the corrections past their limit of "
            f"{limit}: check the mount's alignment, site and time"
        )
    if state.attempts < settings.max_attempts:
        return None
    if state.stalls:
        return _not_responding(state, seen)
    if seen.circles_pole:
        return _TOO_NEAR_POLE
    return Failed(
        f"still {error} off after {state.attempts} moves: "
        "check tracking and backlash, or allow a wider tolerance"
    )


def _error_grew(attempt: Attempt, seen: Sighting) -> Failed:
    if seen.circles_pole:
        return _TOO_NEAR_POLE
    before, after = format_angle(attempt.before.error_arcsec), format_angle(seen.error_arcsec)
    return Failed(
        f"the error grew from {before} to {after} along the {attempt.worse_axis(seen)} axis: "
        "check whether it is reversed or slipping"
    )


def _not_responding(state: State, seen: Sighting) -> Failed:
    return Failed(
        f"mount not responding: the field stays {format_angle(seen.error_arcsec)} "
        f"off after {state.attempts} moves; check its clutches, limits and backlash"
    )
