"""Play a scenario through the real daemon, on a virtual clock."""

from collections.abc import Generator

from opmd.client import ControlClient, FrameSender, OffsetSubscriber
from opmd_sim.camera import SimulatedCamera
from opmd_sim.clock import VirtualClock
from opmd_sim.link import Link
from opmd_sim.observatory import Observatory
from opmd_sim.observer import Observer
from opmd_sim.processes import Daemon
from opmd_sim.scenario import Scenario
from opmd_sim.steps import Step

_TIMEOUT_S = 30.0


def play_night(scenario: Scenario, daemon: Daemon) -> Generator[Step]:
    observatory = Observatory(scenario, VirtualClock(scenario.start))
    camera = SimulatedCamera(scenario.camera, observatory.watch, scenario.seed)
    endpoints = daemon.settings.endpoints
    with (
        FrameSender(scenario.camera.name, endpoints.frames, timeout_s=_TIMEOUT_S) as sender,
        OffsetSubscriber(None, endpoints.offsets) as subscriber,
        ControlClient(endpoints.control, timeout_s=_TIMEOUT_S) as control,
    ):
        link = Link(camera, daemon, sender, subscriber)
        yield from Observer(observatory, link, control).steps()
