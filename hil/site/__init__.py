"""A digester with its pump, sensors and lab, living through a scenario one tick at a time."""

from edge.signals import DAY_S, FEED, LabResult
from hil.plant import Digester
from hil.scenario import Scenario
from hil.site.lab import Lab
from hil.site.pump import Pump
from hil.site.sensors import Sensors
from hil.site.upsets import Upsets


class Site:
    """A fair controller looks at `readings` and `labs` alone."""

    readings: dict[str, float]  # NaN where a sensor is not fitted or has dropped out
    labs: list[LabResult]  # the results that arrived in this tick

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.tick = 0
        self.time = scenario.start_s
        self.day = 0.0
        self.digester = Digester.steady(scenario.plant.values(), scenario.plant.dilution_per_d)
        self.pump = Pump(scenario)
        self._upsets, self._sensors, self._lab = Upsets(scenario), Sensors(scenario), Lab(scenario)
        self._observe()

    def advance(self, setpoint_per_d: float | None) -> None:
        """Pass one tick. None means that no heartbeat came in it."""
        tick_s = self.scenario.tick_s
        self.digester.advance(self.pump.run(setpoint_per_d, self.tick * tick_s), tick_s / DAY_S)
        self.tick += 1
        self.time += tick_s
        self.day = self.tick * tick_s / DAY_S
        self._observe()

    def _observe(self) -> None:
        self._upsets.apply(self.digester, self.day)
        truth = self.digester.truth
        feed_m3_d = self.pump.dilution_per_d * self.digester.parameters["V_liq"]
        self.readings = self._sensors.read(truth._asdict() | {FEED: feed_m3_d}, self.day)
        self.labs = self._lab.attend(truth, self.day, self.time)
