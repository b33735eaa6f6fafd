"""Drives a mount from results. It never sleeps or reads a clock, so a simulator can share it."""

from datetime import datetime

from msgspec.structs import replace

from opmd.control import Action, Move, Position, Settings, State, decide, move_ended
from opmd.devices.interfaces import Mount
from opmd.protocol import Result

# Near a pole a short way east is a long turn of the RA axis, and a goto is then quicker.
_MAX_PULSE_S = 10.0
# A smaller change in the Dec that a mount reports may be its rounding.
_TELLING_ARCSEC = 0.5


class Pilot:
    """Centres one target: `slew` once, then `poll` often and `handle` each result.

    The caller tells the daemon the target, and gives `now` on the clock that stamps the frames.
    """

    def __init__(self, mount: Mount, target: Position, settings: Settings) -> None:
        self.mount = mount
        self.settings = settings
        self.state = State(target=target, ready_at=None)
        self._north_sign = 1
        self._pulsed: tuple[Position, float] | None = None

    @property
    def moving(self) -> bool:
        """Whether the last `poll` has yet to find the mount at rest."""
        return self.state.ready_at is None

    def slew(self, now: datetime) -> None:
        """Start towards the target. Leave this out to centre from where the mount is."""
        self.mount.goto(self.state.target.to(self.mount.position().coords, now))

    def poll(self, now: datetime) -> None:
        """Notice motion, whoever began it. Only frames begun after it has settled are used."""
        if self.mount.is_moving():
            self.state = replace(self.state, ready_at=None)
        elif self.moving:
            self._learn_north()
            self.state = move_ended(self.state, now, self.settings)

    def handle(self, result: Result, now: datetime) -> Action:
        """Decide on a result, and start the move if it calls for one."""
        self.state, action = decide(self.state, result, now, self.settings)
        if isinstance(action, Move):
            self._start(action, now)
        return action

    def _start(self, move: Move, now: datetime) -> None:
        reported = self.mount.position()
        goal = move.goto(reported, now)
        if move.small and (rates := self.mount.guide_rates()):
            east_s, north_s = _pulse_lengths(reported, goal, rates)
            if max(abs(east_s), abs(north_s)) <= _MAX_PULSE_S:
                self.mount.pulse(east_s, self._north_sign * north_s)
                self._pulsed = reported, north_s * rates[1]
                return
        self.mount.goto(goal)

    def _learn_north(self) -> None:
        """Some mounts' north pulse moves south on one side of the pier, and some misstate the side.

        The mount's own Dec shows which way it went, free of the drift and seeing in a frame.
        """
        if self._pulsed:
            (before, asked), self._pulsed = self._pulsed, None
            went = (self.mount.position().dec_deg - before.dec_deg) * 3600
            if went * asked < 0 and min(abs(went), abs(asked)) > _TELLING_ARCSEC:
                self._north_sign *= -1


def _pulse_lengths(
    start: Position, end: Position, rates: tuple[float, float]
) -> tuple[float, float]:
    """Seconds east and north, to the millisecond that mounts count in."""
    ra_arcsec = ((end.ra_deg - start.ra_deg + 180) % 360 - 180) * 3600
    dec_arcsec = (end.dec_deg - start.dec_deg) * 3600
    return round(ra_arcsec / rates[0], 3), round(dec_arcsec / rates[1], 3)
