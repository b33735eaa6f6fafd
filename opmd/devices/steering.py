"""Runs a `Pilot` in real time, on the daemon's results."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from opmd.client import ControlClient, DaemonUnreachable, OffsetSubscriber
from opmd.control import Action, Centred, Failed, Move, Position, Wait, format_angle
from opmd.devices.interfaces import Mount, Say
from opmd.devices.pilot import Pilot
from opmd.devices.rehearsal import DryMount
from opmd.devices.safety import SafeMount
from opmd.protocol import Result

_POLL_S = 0.2
_SILENCE_S = 5.0  # five heartbeats


class Feed:
    """One camera's offsets to one target, which it gives the daemon again after each restart."""

    def __init__(
        self, camera: str, target: Position, offsets: OffsetSubscriber, control: ControlClient
    ) -> None:
        self.camera, self._target = camera, target
        self._offsets, self._control = offsets, control
        self._heartbeat = offsets.wait_ready()
        self._heard = time.monotonic()
        self._aim()

    def receive(self, timeout_s: float) -> Result | None:
        result = self._offsets.receive(timeout_s)
        if (heartbeat := self._offsets.status) and heartbeat is not self._heartbeat:
            self._heartbeat, self._heard = heartbeat, time.monotonic()
            if heartbeat.run_id != self._run_id:
                with suppress(DaemonUnreachable):  # the next heartbeat brings another try
                    self._aim()
        return result

    @property
    def silent(self) -> bool:
        return time.monotonic() - self._heard > _SILENCE_S

    def _aim(self) -> None:
        target = self._target
        self._control.set_target(self.camera, target.ra_deg, target.dec_deg, target.coords)
        self._run_id = self._heartbeat.run_id


@contextmanager
def target_restored(control: ControlClient, camera: str) -> Iterator[None]:
    """Leave the daemon with the target that it has now."""
    known = control.status().cameras.get(camera)
    old = known.target if known else None
    try:
        yield
    finally:
        if old and old.ra_deg is not None and old.dec_deg is not None:
            control.set_target(camera, old.ra_deg, old.dec_deg, old.coords or "icrs")
        elif known:
            control.clear_target(camera)


def steer(pilot: Pilot, feed: Feed, timeout_s: float) -> Iterator[Action]:
    """Yield each action as it is taken, up to `Failed`, or `Centred` unless the pilot holds.

    `timeout_s` without a frame to act on is a failure, except while holding: cloud passes.
    """
    nothing = Wait(f"no frame has come from the camera {feed.camera!r}: is it being sent?")
    obstacle, deadline = nothing, time.monotonic() + timeout_s
    while True:
        action = _step(pilot, feed)
        if isinstance(action, Move | Centred):
            obstacle, deadline = nothing, time.monotonic() + timeout_s
        elif isinstance(action, Wait):
            obstacle = action
        if time.monotonic() > deadline and not (pilot.state.holding or isinstance(action, Failed)):
            action = Failed(f"no usable frame in {timeout_s:g} s: {obstacle.reason}")
        if action:
            yield action
        if isinstance(action, Failed) or (isinstance(action, Centred) and not pilot.settings.hold):
            return


def _step(pilot: Pilot, feed: Feed) -> Action | None:
    result = feed.receive(_POLL_S)
    pilot.poll(datetime.now(UTC))
    if _is_reconnecting(pilot.mount):
        return Wait("the link to the mount is down")
    if result:
        return pilot.handle(result, datetime.now(UTC))
    return Wait("the daemon is silent: is it running?") if feed.silent else None


def _is_reconnecting(mount: Mount) -> bool:
    real = mount.real if isinstance(mount, DryMount) else mount
    return isinstance(real, SafeMount) and real.reconnecting


def narrate(actions: Iterator[Action], say: Say) -> Action | None:
    """Tell each action but a failure, a repeated wait only once, and return the last."""
    last = None
    for action in actions:
        if action != last and not isinstance(action, Failed):
            say(describe_action(action))
        last = action
    return last


def describe_action(action: Move | Wait | Centred) -> str:
    if isinstance(action, Wait):
        return f"waiting: {action.reason}"
    if isinstance(action, Centred):
        return f"centred to {format_angle(action.error_arcsec)}"
    east, north = action.east_arcsec, action.north_arcsec
    return (
        f"correction: {format_angle(abs(east))} {'west' if east < 0 else 'east'}, "
        f"{format_angle(abs(north))} {'south' if north < 0 else 'north'}"
    )
