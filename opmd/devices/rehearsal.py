"""A dry run: the moves are worked out and told, and never made."""

from collections.abc import Iterator
from datetime import UTC, datetime

from opmd.control import Action, Move, Position, State
from opmd.devices.interfaces import Mount, Say
from opmd.devices.pilot import Pilot
from opmd.devices.targets import format_target


class DryMount:
    """Reads a mount, and says what it is asked to do instead of doing it."""

    def __init__(self, mount: Mount, say: Say) -> None:
        self.real, self._say = mount, say

    def position(self) -> Position:
        return self.real.position()

    def goto(self, position: Position) -> None:
        self._say(f"would go to {format_target(position)}")

    def guide_rates(self) -> tuple[float, float] | None:
        return self.real.guide_rates()

    def pulse(self, east_s: float, north_s: float) -> None:
        self._say(f"would pulse {east_s:+.3f} s east and {north_s:+.3f} s north")

    def is_moving(self) -> bool:
        return self.real.is_moving()

    def abort(self) -> None:
        """Nothing was started."""


def rehearse(pilot: Pilot, actions: Iterator[Action]) -> Iterator[Action]:
    """`actions` up to the first move; or, if the pilot holds, with each move forgotten."""
    for action in actions:
        yield action
        if isinstance(action, Move):
            if not pilot.settings.hold:
                return
            pilot.state = State(target=pilot.state.target, ready_at=datetime.now(UTC))


def is_near(pilot: Pilot) -> bool:
    """Whether frames taken without the first slew still say what the corrections would be."""
    away = pilot.mount.position().arcsec_to(pilot.state.target, datetime.now(UTC))
    return away <= pilot.settings.max_step_arcsec
