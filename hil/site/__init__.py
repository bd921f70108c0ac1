"""A digester with its pump, sensors and lab, living through a scenario one tick at a time."""

from collections.abc import Mapping

from edge.signals import DAY_S, FEED, GAS, Command, LabResult
from hil.plant import Digester, Truth
from hil.scenario import Scenario
from hil.scenario.random_life import lived
from hil.site.box import Box
from hil.site.counters import Counters
from hil.site.lab import Lab
from hil.site.operator import Operator
from hil.site.pump import Pump
from hil.site.remedies import Remedies
from hil.site.sensors import Sensors, float32
from hil.site.upsets import Upsets
from hil.site.weather import Weather
from hil.site.yard import Yard


class Site:
    """It holds the truth too. hil.own.view has the part that a fair controller may see."""

    readings: dict[str, float]  # NaN where a sensor is not fitted or has dropped out
    counts: dict[str, int | None]  # what each counter shows; digesterd gets that in place of the flow
    in_service: frozenset[str]  # the sensors whose status bit is set
    was_in_service: frozenset[str]  # the same, a tick before
    labs: list[LabResult]  # the results that arrived in this tick
    commands: list[Command]  # those that arrived in this tick

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario = lived(scenario)
        self.tick = 0
        self.time = scenario.start_s
        self.day = 0.0
        weather = Weather(scenario, scenario.life) if scenario.life else None
        self._upsets = Upsets(scenario, weather)
        farm, values = scenario.farm, self._upsets.at_the_start()
        self.digester = Digester.steady(
            values | (farm.usual_influent() if farm else {}), scenario.plant.dilution_per_d
        )
        self.yard = Yard(scenario, farm, self.digester) if farm else None
        self._remedies = Remedies(scenario, self.digester)
        self.pump, self.box, self.operator = Pump(scenario), Box(scenario), Operator(scenario)
        self.dilution_per_d = self.pump.dilution_per_d  # the mean over the digester's last step
        self._sensors, self._lab = Sensors(scenario, weather), Lab(scenario)
        self._tick_s, self._ticks_per_step, self._pumped = scenario.tick_s, scenario.ticks_per_step, 0.0
        self._momentary = scenario.sensors.feed_meter == "momentary"
        self.counters, self._counts_gas = Counters(scenario), scenario.sensors.gas_meter == "counter"
        self._gas_nm3_d = self.digester.truth.gas_nm3_d
        self.counts, self.in_service, self.was_in_service = {}, frozenset(), frozenset()
        self._change_plant()
        self._observe()

    @property
    def target_nm3_d(self) -> float:
        """The methane that is asked for now; infinite for as much as is safe."""
        return self.scenario.target_on(self.day)

    def advance(self, setpoint_per_d: float | None, streams: Mapping[str, float] | None = None) -> None:
        """Pass one tick. None means that no heartbeat came in it.

        A farm's PLC takes a setpoint for each stream. Without them, it scales its usual ration to the whole.
        """
        tick_s, box = self._tick_s, self.box
        if self.operator.arrives(self.time):
            self.pump.switch_off(self.day)
        heard, now_s = setpoint_per_d if box.on and box.linked else None, self.tick * tick_s
        self._pumped += self.pump.run(heard, now_s)
        self.tick += 1
        self.time += tick_s
        self.day = self.tick * tick_s / DAY_S
        if self.tick % self._ticks_per_step == 0:
            self.dilution_per_d, self._pumped = self._pumped / self._ticks_per_step, 0.0
            if self.yard:
                holds = heard is None and self.pump.remote
                each = (
                    None
                    if holds
                    else {name: float32(flow) for name, flow in (streams or {}).items() if self.pump.remote}
                )
                self.dilution_per_d = self.yard.advance(self.digester, now_s, self.dilution_per_d, each)
            else:
                self.digester.advance(self.dilution_per_d, self._ticks_per_step * tick_s / DAY_S)
            self._change_plant()
        self._observe()

    def _change_plant(self) -> None:
        self._upsets.apply(self.digester, self.day)
        if self._remedies.planned:
            self._remedies.apply(self.digester, self.day)
        self._true = dict(zip(Truth._fields, self.digester.truth, strict=False))
        if self._counts_gas:  # a counter gives the step's mean
            self._true[GAS] = (self._gas_nm3_d + self._true[GAS]) / 2
            self._gas_nm3_d = self.digester.truth.gas_nm3_d

    def _observe(self) -> None:
        pump, day = self.pump, self.day
        flow_per_d = pump.momentary_per_d if self._momentary else pump.dilution_per_d
        self._true[FEED] = flow_per_d * self.digester.parameters["V_liq"]
        self.readings = self._sensors.read(self._true, day)
        if self.counters.fitted:
            self.counts = self.counters.count(self.readings)
        if self._sensors.flagging:
            self.was_in_service, self.in_service = self.in_service, self._sensors.in_service(day)
        self.commands = [*self.box.attend(day, pump.asked_per_d)]
        if self.yard:
            self.yard.observe(self.time, day)
            self.commands += self.yard.news(day) if self.box.listening and day else []
        self.labs = self._lab.attend(self.digester.truth, day, self.time, self.box.listening)
