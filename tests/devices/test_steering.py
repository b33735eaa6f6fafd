import itertools
import time
from datetime import UTC, datetime

import pytest

from opmd.control import Centred, Failed, Move, Settings, Wait
from opmd.devices import LinkError, Pilot
from opmd.devices.rehearsal import DryMount, rehearse
from opmd.devices.safety import SafeMount
from opmd.devices.steering import narrate, steer
from tests.control.rig import TARGET, FaultyMount, look


class Sky:
    """Stands where the daemon's feed does."""

    camera, silent = "main", False

    def __init__(self, mount):
        self.mount, self.weather = mount, {}

    def receive(self, _):
        time.sleep(0.002)
        return None if self.silent else look(self.mount, TARGET, datetime.now(UTC), **self.weather)


def start(*, hold=False, timeout_s=30, wrap=lambda mount: mount):
    sky = Sky(FaultyMount(600, -300))
    pilot = Pilot(wrap(sky.mount), TARGET, Settings(settle_s=0, hold=hold))
    return sky, pilot, steer(pilot, sky, timeout_s)


def test_it_tells_each_move_and_ends_when_centred():
    said = []
    assert isinstance(narrate(start()[2], said.append), Centred)
    assert [line for line in said if "correction" in line] == ["correction: 10.0′ west, 5.0′ north"]


def test_cloud_before_centring_times_out_with_its_reason():
    sky, _, actions = start(timeout_s=0.05)
    sky.weather = {"status": "no_stars", "reason": "cloud"}
    assert list(actions)[-1] == Failed("no usable frame in 0.05 s: cloud")


def test_a_silent_daemon_is_named():
    sky, _, actions = start(timeout_s=0.05)
    sky.silent = True
    assert "the daemon is silent" in list(actions)[-1].reason


@pytest.mark.parametrize("dry", [False, True])
def test_a_mount_out_of_reach_is_not_said_to_be_moving(dry):
    def unplugged():
        raise LinkError("no answer")

    def wrap(mount):
        mount.is_parked, mount.close = unplugged, lambda: None
        safe = SafeMount(lambda: mount, print)
        return DryMount(safe, print) if dry else safe

    *waits, verdict = start(timeout_s=0.5, wrap=wrap)[2]
    assert set(waits) <= {Wait("the link to the mount is down")}
    assert verdict == Failed("no usable frame in 0.5 s: the link to the mount is down")


def test_cloud_never_ends_a_hold():
    sky, pilot, actions = start(hold=True)
    next(action for action in actions if isinstance(action, Centred))
    sky.weather = {"status": "no_stars", "reason": "cloud"}
    assert set(itertools.islice(steer(pilot, sky, 1e-6), 20)) == {Wait("cloud")}


def test_a_dry_hold_tells_the_same_move_again_and_again():
    said = []
    sky, pilot, actions = start(hold=True, wrap=lambda mount: DryMount(mount, said.append))
    actions = list(itertools.islice(rehearse(pilot, actions), 15))
    assert all(isinstance(action, Move) for action in actions[1:])
    assert len(set(said)) == 1
    assert not sky.mount.moves
