"""The camera and the mount as separate processes, in real time.

They share one socket that the daemon never sees, the *light path*. The camera asks it for an
exposure, and the mount answers with what the telescope truly looked at.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import msgspec
import zmq

from opmd.client import ControlClient, FrameSender, Keys, OffsetSubscriber
from opmd.config import addresses
from opmd.devices import LinkError
from opmd.devices.imaging import send_exposure
from opmd.protocol import Endpoints, Result
from opmd_sim.camera import SimulatedCamera, View
from opmd_sim.clock import WallClock
from opmd_sim.observatory import Observatory
from opmd_sim.observer import Observer
from opmd_sim.processes import SimulationError
from opmd_sim.scenario import LinkFault, Scenario
from opmd_sim.steps import Answer, Step

_PATIENCE_S = 60.0


def run_camera(
    scenario: Scenario, light_path: str, endpoints: Endpoints, keys: Keys | None
) -> Iterator[str]:
    """Send frames until the mount has gone, and yield the id of each."""
    model = scenario.camera
    with (
        _light_socket(zmq.REQ, light_path) as socket,
        socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_up,
        FrameSender(model.name, endpoints.frames, keys=keys, timeout_s=_PATIENCE_S) as sender,
    ):
        socket.connect(addresses.for_connecting(light_path))
        camera = SimulatedCamera(
            model, lambda time_s: _look(socket, hang_up, time_s), scenario.seed
        )
        while True:
            try:
                exposure = camera.expose(model.exposure_s)
            except LinkError:
                return
            yield send_exposure(sender, exposure, camera.view.reported, model.reference_pixel)


def run_mount(
    scenario: Scenario, light_path: str, endpoints: Endpoints, keys: Keys | None
) -> Iterator[Step]:
    """Slew to each of the scenario's targets and centre it."""
    if any(event.link for visit in scenario.visits for event in visit.events):
        raise ValueError("this scenario has `link` events, which only `opmd-sim night` can play")
    with (
        _light_socket(zmq.REP, light_path) as socket,
        OffsetSubscriber(scenario.camera.name, endpoints.offsets, keys=keys) as subscriber,
        ControlClient(endpoints.control, keys=keys, timeout_s=_PATIENCE_S) as control,
    ):
        socket.bind(addresses.for_binding(light_path))
        subscriber.wait_ready(_PATIENCE_S)
        observatory = Observatory(scenario, WallClock())
        yield from Observer(
            observatory, _RemoteCamera(observatory, socket, subscriber), control
        ).steps()


class _RemoteCamera:
    """A `Feed` whose frames are taken and sent by `opmd-sim camera`."""

    def __init__(
        self, observatory: Observatory, socket: zmq.Socket[bytes], subscriber: OffsetSubscriber
    ) -> None:
        self._observatory, self._socket, self._subscriber = observatory, socket, subscriber

    def next_answers(self, faults: list[LinkFault]) -> list[Answer]:
        if not self._socket.poll(round(1000 * _PATIENCE_S)):
            raise SimulationError("no camera looks through this mount: start `opmd-sim camera`")
        view = self._observatory.watch(msgspec.json.decode(self._socket.recv(), type=float))
        self._socket.send(msgspec.json.encode(view))
        return [Answer(self._result_for(view), view)]

    def _result_for(self, view: View) -> Result:
        while result := self._subscriber.receive(_PATIENCE_S):
            if result.start == view.time:
                return result
        raise SimulationError("a frame got no result: do camera and mount use the same daemon?")


def _look(socket: zmq.Socket[bytes], hang_up: zmq.Socket[bytes], exposure_s: float) -> View:
    socket.send(msgspec.json.encode(exposure_s))
    readable, _, _ = zmq.select([socket, hang_up], [], [])
    if socket not in readable:
        raise LinkError("the mount has gone")
    return msgspec.json.decode(socket.recv(), type=View)


@contextmanager
def _light_socket(kind: int, light_path: str) -> Iterator[zmq.Socket[bytes]]:
    if not (addresses.is_valid(light_path) and addresses.is_local(light_path)):
        raise ValueError(
            f"the light path is {light_path!r}: use tcp://127.0.0.1:PORT or ipc://PATH"
        )
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.ipv6 = 0, "[" in light_path
        try:
            yield socket
        except zmq.ZMQError as error:
            raise ValueError(f"cannot use the light path {light_path}: {error}") from None
