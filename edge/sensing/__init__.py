"""The first stage: which readings to believe, and their means over a control step."""

import math
from dataclasses import dataclass, field

from edge import signals
from edge.config import Config
from edge.config.points import FEED_POINTS
from edge.estimation.protocol import Sample
from edge.sensing.gas_counter import GasCounter
from edge.sensing.poll import Poll
from edge.sensing.sampling import Window
from edge.sensing.screening import Screen, checks
from edge.signals import DAY_S, GAS, GAS_TOTAL, Quality, Reading, Readings

MAX_GAP_S = 366 * DAY_S
LEAST_GAP_S = 300.0
# A device that flags its own calibration for longer than this has a fault that someone must look at.
LONGEST_SELF_SERVICE_S = 6 * 3600.0


class SensingSetup:
    """What the configuration fixes."""

    def __init__(self, config: Config, usual_gas_nm3_d: float) -> None:
        sensors = config.sensors
        self.poll_s, self.step_s = config.clock.poll_s, config.step_s
        self.lockstep = config.clock.source == "plant"
        self.stale_s = max(3 * self.poll_s, LEAST_GAP_S)
        self.checks = checks(config, usual_gas_nm3_d)
        self.usual_per_d = config.control.usual_dilution_per_d
        self.gas_per_feed = usual_gas_nm3_d / self.usual_per_d
        self.gas_rollover_nm3 = config.rollovers().get(GAS_TOTAL)
        self.noise = {
            GAS: sensors.gas_sd_nm3_d,
            signals.SHARE: sensors.methane_sd_percent,
            signals.PH: sensors.ph_sd,
            signals.TEMPERATURE: 0.2,
        }


@dataclass(slots=True)
class Sensing:
    started: bool = False  # a control step has run
    clock_s: float = 0.0  # steady time
    time: float = 0.0  # Unix time of the last poll
    pace_s: float = 0.0  # the time between the last two polls of one run
    screen: Screen = field(default_factory=Screen)
    window: Window = field(default_factory=Window)
    gas_counter: GasCounter = field(default_factory=GasCounter)
    in_service: dict[str, float] = field(default_factory=dict)  # by command, until this steady time
    self_service_s: dict[str, float] = field(default_factory=dict)  # for how long a device has said so

    def poll(self, setup: SensingSetup, readings: Readings, resumed: bool, feed_per_d: float) -> Poll:
        """`feed_per_d` is the feed that the gas should be showing by now."""
        elapsed_s = min(readings.elapsed_s, MAX_GAP_S) if readings.elapsed_s > 0 else 0.0
        watched_s = self._watched(setup, elapsed_s, resumed)
        self.clock_s += elapsed_s
        before, self.time = self.time, readings.time if math.isfinite(readings.time) else self.time
        jumped = self.started and abs(self.time - before - elapsed_s) >= setup.stale_s

        if watched_s < elapsed_s:
            self.screen.gas_nm3_d = 0.0
        if self.in_service:
            readings = self._without_those_in_service(readings)
        values, quality = self.screen.poll(readings, watched_s, setup.checks, setup.stale_s, feed_per_d)
        if GAS_TOTAL in quality:
            self._count_gas(setup, elapsed_s, watched_s < elapsed_s, values, quality)
        if self.screen.gas_dead and GAS in values:
            quality[GAS] = Quality.IMPLAUSIBLE
        if self.self_service_s or Quality.SERVICE in quality.values():
            self.self_service_s = {
                name: self.self_service_s.get(name, 0.0) + watched_s
                for name, each in quality.items()
                if each is Quality.SERVICE and name not in self.in_service
            }
        if self.started:
            self.window.add(elapsed_s, watched_s, values)
        elif values:
            self.window.add(0.0, 0.0, values)
        gas = self.screen.gas_nm3_d or values.get(GAS) if quality.get(GAS) is Quality.GOOD else None
        shown = gas and gas / setup.gas_per_feed
        return Poll(
            self.time,
            self.clock_s,
            elapsed_s,
            watched_s,
            resumed,
            jumped,
            readings.writable,
            values,
            quality,
            shown,
        )

    def step_due(self, setup: SensingSetup) -> bool:
        if not self.started:
            return self.window.polls > 0
        return self.window.span_s >= setup.step_s - setup.poll_s / 2

    def close_step(
        self, setup: SensingSetup, poll: Poll, feed_per_d: float, cycle_s: float, stalled: bool
    ) -> tuple[Sample, float]:
        """The step's means, as yet without its feed, and for how many of its seconds someone watched."""
        window, self.window, self.started = self.window, Window(), True
        sample = window.sample(setup.noise)
        self.screen.follow_pump(sample.span_d * setup.usual_per_d, stalled)
        self.screen.judge_gas(sample, setup.gas_per_feed * feed_per_d, setup.noise[GAS], cycle_s)
        if GAS in poll.values:
            poll.quality[GAS] = Quality.IMPLAUSIBLE if self.screen.gas_dead else Quality.GOOD
        return sample, window.watched_s

    def believed(self, sample: Sample) -> Sample:
        """Without a gas flow so low that the meter may be dead. The guards still look at that flow."""
        if not self.screen.gas_dead:
            return sample
        return sample._replace(values={name: value for name, value in sample.values.items() if name != GAS})

    def put_in_service(self, sensor: str, for_s: float) -> None:
        self.in_service[sensor] = self.clock_s + for_s

    def being_serviced(self) -> list[str]:
        briefly = [name for name, for_s in self.self_service_s.items() if for_s < LONGEST_SELF_SERVICE_S]
        return sorted({signals.COUNTERS.get(name, name) for name in (*self.in_service, *briefly)})

    def lost(self, sample: Sample) -> list[str]:
        """The sensors that should have a value in this sample, and have none. The feed is the ledger's."""
        absent = [
            signals.COUNTERS.get(name, name)
            for name in self.screen.fitted
            if not name.startswith(FEED_POINTS)
        ]
        absent = [name for name in absent if name not in sample.values]
        return sorted(set(absent).difference(self.being_serviced())) if absent else []

    def _watched(self, setup: SensingSetup, elapsed_s: float, resumed: bool) -> float:
        """One poll's worth, if this poll ends a gap. A plant in lockstep and a log set their own pace."""
        pace_s = max(setup.poll_s, self.pace_s)
        if not resumed:
            self.pace_s = elapsed_s
        longest_s = 1.5 * pace_s if resumed else math.inf if setup.lockstep else 3 * pace_s
        return pace_s if elapsed_s > max(longest_s, LEAST_GAP_S) else elapsed_s

    def _without_those_in_service(self, readings: Readings) -> Readings:
        self.in_service = {name: until for name, until in self.in_service.items() if until > self.clock_s}
        aside = {
            name: Reading(None, readings.time, Quality.SERVICE)
            for name in readings.values
            if signals.COUNTERS.get(whole := name.partition(".")[0], whole) in self.in_service
        }
        return readings._replace(values=readings.values | aside)

    def _count_gas(
        self,
        setup: SensingSetup,
        elapsed_s: float,
        gap: bool,
        values: dict[str, float],
        quality: dict[str, Quality],
    ) -> None:
        """A counter misses nothing between the polls, so it goes before a flow meter."""
        total, most = None if gap else values.get(GAS_TOTAL), setup.checks[GAS].highest
        values.pop(GAS_TOTAL, None)
        flow = self.gas_counter.flow(total, elapsed_s, setup.gas_rollover_nm3, most)
        if flow is not None:
            values[GAS], quality[GAS] = flow, Quality.GOOD
        elif GAS not in values and quality[GAS_TOTAL] is not Quality.GOOD:
            quality[GAS] = quality[GAS_TOTAL]
