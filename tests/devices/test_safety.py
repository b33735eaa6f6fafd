import pytest

from opmd.devices import DeviceError, LinkError, safety
from opmd.devices.safety import SafeMount
from tests.control.rig import TARGET, FaultyMount

ELSEWHERE = TARGET.shifted(9000, 0)


class Remote(FaultyMount):
    parked, tracking, reachable = False, True, True

    def connect(self):
        if not self.reachable:
            raise LinkError("no answer")
        return self

    def is_parked(self):
        return self.connect().parked

    def is_tracking(self):
        return self.tracking

    def abort(self):
        FaultyMount.abort(self.connect())

    def close(self):
        pass


@pytest.fixture
def remote(monkeypatch):
    monkeypatch.setattr(safety, "_RETRY_S", 0)
    return Remote(0, 0)


@pytest.fixture
def said():
    return []


@pytest.fixture
def mount(remote, said):
    return SafeMount(remote.connect, said.append)


def test_a_parked_mount_gets_no_command(remote, mount):
    remote.parked = True
    for move in (lambda: mount.goto(ELSEWHERE), lambda: mount.pulse(1, 1)):
        with pytest.raises(DeviceError, match="parked"), mount:
            move()
    assert not remote.moves
    assert not remote.aborted


def test_parking_that_takes_over_from_our_move_is_not_aborted(remote, mount):
    mount.goto(ELSEWHERE)
    remote.parked = remote.busy = True
    with pytest.raises(DeviceError, match="parked"), mount:
        mount.is_moving()
    assert not remote.aborted


@pytest.mark.parametrize("ours", [True, False])
def test_only_our_own_move_is_aborted_on_leaving(remote, mount, ours):
    with mount:
        mount.goto(ELSEWHERE)
        if not ours:
            assert not mount.is_moving()
        remote.busy = True
        assert mount.is_moving()
    assert remote.aborted == ours


def test_a_mount_that_somebody_slewed_away_is_not_pulled_back(remote, mount):
    remote.reported = ELSEWHERE
    with pytest.raises(DeviceError, match=r"something else moved the mount by 2\.50°"):
        mount.is_moving()


def test_tracking_that_a_limit_stopped_is_not_started_again(remote, mount):
    mount.goto(ELSEWHERE)
    remote.tracking = False
    with pytest.raises(DeviceError, match="stopped tracking"):
        mount.goto(TARGET)
    assert len(remote.moves) == 1


def test_a_move_that_never_ends_is_aborted(remote, mount, monkeypatch):
    monkeypatch.setattr(safety, "_LONGEST_MOVE_S", -1)
    mount.goto(ELSEWHERE)
    remote.busy = True
    with pytest.raises(DeviceError, match="has not ended"), mount:
        mount.is_moving()
    assert remote.aborted


def test_a_link_lost_at_rest_is_waited_out(remote, mount, said):
    remote.reachable = False
    assert all(mount.is_moving() for _ in range(3))
    remote.reachable = True
    assert not mount.is_moving()
    assert said == ["holding still and reconnecting: no answer", "the mount is back"]


def test_a_mount_that_comes_back_pointing_elsewhere_is_left_alone(remote, mount):
    remote.reachable = False
    mount.is_moving()
    remote.reachable, remote.reported = True, ELSEWHERE
    with pytest.raises(DeviceError, match="giving way"):
        mount.is_moving()


def test_a_link_lost_in_a_move_is_final_and_the_move_is_aborted_if_it_can_be(remote, mount):
    with mount:
        mount.goto(ELSEWHERE)
        remote.reachable = False
        with pytest.raises(LinkError, match="vanished during a move"):
            mount.is_moving()
        remote.reachable = True
    assert remote.aborted
