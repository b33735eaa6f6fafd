"""The simulated world: a clock, a mount, and the weather that a scenario gives them."""

from opmd_sim.camera import View
from opmd_sim.clock import Clock
from opmd_sim.mount import SimulatedMount
from opmd_sim.scenario import Event, Scenario


class Observatory:
    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self.scenario, self.clock = scenario, clock
        self.mount = SimulatedMount(scenario.mount, clock)
        self._sky, self._dusk = scenario.sky, clock.now()

    @property
    def elapsed_s(self) -> float:
        return (self.clock.now() - self._dusk).total_seconds()

    def undergo(self, event: Event) -> None:
        if event.sky:
            self._sky = self.scenario.sky_with(event.sky)
        if event.mount:
            self.mount.fault = event.mount
        if event.knock_deg:
            self.mount.knock(*event.knock_deg)

    def recover(self) -> None:
        """Bring back the night's own sky and a sound mount. A knock stays."""
        self._sky, self.mount.fault = self.scenario.sky, "none"

    def watch(self, exposure_s: float) -> View:
        """Wait out one exposure and its read-out."""
        time, first, reported = self.clock.now(), self.mount.true_pointing(), self.mount.position()
        self.clock.sleep(exposure_s)
        last = self.mount.true_pointing()
        self.clock.sleep(self.scenario.camera.readout_s)
        cooling_c = self.scenario.cooling_c_h * self.elapsed_s / 3600
        return View(
            time=time,
            first=first,
            last=last,
            reported=reported,
            temperature_c=self.scenario.temperature_c - cooling_c,
            sky=self._sky,
        )
