"""Which readings can be believed: their age, their range, and whether they still move."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from edge import signals
from edge.config import Config
from edge.estimation.protocol import Sample
from edge.signals import DAY_S, Quality, Readings

NOISY = 0.55  # a sensor that flips between two levels changes on at most half of its polls
NOISY_FROZEN_AFTER = (12, 3600.0)  # polls and seconds
LIVELINESS_POLLS = 100
GAS_DEAD, GAS_ALIVE = 0.1, 0.2  # of what the feed should give
GAS_MEMORY_D = 0.1
GAS_ENDS, GAS_RETURNS = 0.01, 0.05  # in retention times, after the pump has stopped and started again


class Check(NamedTuple):
    lowest: float
    highest: float
    least_change: float = math.inf  # what counts as noise; without it there is no flat-line check
    # A quiet sensor is frozen if it stands this long while the feed moves by this share.
    quiet_s: float = math.inf
    quiet_feed_change: float = 0.4


def checks(config: Config, usual_gas_nm3_d: float) -> dict[str, Check]:
    sensors = config.sensors
    parts = [f"{signal}.{name}" for signal in (signals.FEED, signals.FEED_TOTAL) for name in config.feeds]
    gas_sd = sensors.gas_sd_nm3_d
    burners = {
        signals.FLARE: Check(0.0, 1.0),
        **dict.fromkeys(
            (signals.ENGINE_GAS, signals.FLARE_GAS), Check(-usual_gas_nm3_d, 50 * usual_gas_nm3_d)
        ),
    }
    if config.engine:
        burners[signals.POWER] = Check(-0.1 * config.engine.power_kw, 1.5 * config.engine.power_kw)
    return {
        # A level rests at its ends, so the gas filter judges whether it is stuck.
        **({signals.HOLDER: Check(-10.0, 110.0), **burners} if config.holder else {}),
        signals.GAS: Check(-5 * gas_sd, 50 * usual_gas_nm3_d, 0.2 * gas_sd, DAY_S / 4, 0.2),
        # An analyser that is switched off reads exactly zero.
        signals.SHARE: Check(1e-9, 100.0, 0.2 * sensors.methane_sd_percent, 3 * DAY_S),
        signals.PH: Check(2.0, 12.0, 0.2 * sensors.ph_sd, DAY_S),
        signals.TEMPERATURE: Check(1.0, 80.0),
        # Whether a number can be a true feed depends on what has been fed, which the ledger knows.
        **dict.fromkeys((signals.FEED, *signals.COUNTERS, *parts), Check(-1e15, 1e15)),
        signals.VFA: Check(-2.0, 1000.0, 0.02, DAY_S),
        signals.FEED_COD: Check(1e-9, 1000.0),
        signals.COD: Check(1e-9, 1000.0),
    }


@dataclass(slots=True)
class Flatline:
    value: float
    feed_per_d: float  # when the value last changed
    still_s: float = 0.0
    still_polls: int = 0
    polls: int = 0
    liveliness: float = 0.0  # the share of polls on which it changed, up to the last change

    def frozen(self, value: float, elapsed_s: float, feed_per_d: float, check: Check) -> bool:
        if value != self.value:
            # The still polls count against it, unless they were a freeze that has now ended.
            still = (
                self.still_polls if self.still_polls < NOISY_FROZEN_AFTER[0] or self.liveliness < NOISY else 0
            )
            self.polls = min(self.polls + still + 1, max(LIVELINESS_POLLS, still + 1))
            changed = abs(value - self.value) > check.least_change
            self.liveliness += (changed - (still + 1) * self.liveliness) / self.polls
            self.value, self.feed_per_d, self.still_s, self.still_polls = value, feed_per_d, 0.0, 0
            return False
        self.still_s += elapsed_s
        self.still_polls += 1
        polls, seconds = NOISY_FROZEN_AFTER
        if self.liveliness >= NOISY and self.polls >= polls:
            return self.still_polls >= polls and self.still_s >= seconds
        if abs(feed_per_d - self.feed_per_d) > check.quiet_feed_change * max(feed_per_d, self.feed_per_d):
            self.feed_per_d = -1.0  # it has failed to answer, even if the feed now comes back
        return self.feed_per_d < 0 and self.still_s >= check.quiet_s


@dataclass(slots=True)
class Screen:
    flatlines: dict[str, Flatline] = field(default_factory=dict)
    fitted: list[str] = field(default_factory=lambda: [signals.GAS])  # those that ever gave a value
    gas_nm3_d: float = 0.0  # smoothed
    dead_gas_nm3_d: float = 0.0  # the flow under which the meter counts as dead
    low_s: float = 0.0  # for how long it has been under that
    gas_dead: bool = False
    owed: float = 1.0  # the share of the expected gas that a stop of the pump has left

    def poll(
        self,
        readings: Readings,
        elapsed_s: float,
        checks: dict[str, Check],
        stale_s: float,
        feed_per_d: float,
    ) -> tuple[dict[str, float], dict[str, Quality]]:
        """The values that can be used, and the quality of each reading."""
        values, qualities = {}, dict.fromkeys(self.fitted, Quality.MISSING)
        for name, (value, time, quality) in readings.values.items():
            check = checks.get(name)
            if check is None:
                continue
            if quality is not Quality.GOOD:
                qualities[name] = quality
                continue
            if value is None or value != value:
                qualities[name] = Quality.MISSING
                continue
            if name not in qualities:
                self.fitted.append(name)
            if readings.time - time > stale_s:
                quality = Quality.STALE
            elif not check.lowest <= value <= check.highest:
                quality = Quality.IMPLAUSIBLE
            elif check.least_change < math.inf and self._frozen(name, value, elapsed_s, feed_per_d, check):
                quality = Quality.FROZEN
            else:
                values[name] = value
            qualities[name] = quality
        return values, qualities

    def _frozen(self, name: str, value: float, elapsed_s: float, feed_per_d: float, check: Check) -> bool:
        if name not in self.flatlines:
            self.flatlines[name] = Flatline(value, feed_per_d)
        line = self.flatlines[name]
        if line.feed_per_d == 0:  # the first poll comes before the feed is known
            line.feed_per_d = feed_per_d
        return line.frozen(value, elapsed_s, feed_per_d, check)

    def follow_pump(self, retentions: float, stalled: bool) -> None:
        """A fast digester's gas ends within hours of its feed, and that is no fault of the meter."""
        share = -math.expm1(-retentions / (GAS_ENDS if stalled else GAS_RETURNS))
        self.owed += share * ((not stalled) - self.owed)

    def judge_gas(self, sample: Sample, expected_nm3_d: float, sd_nm3_d: float, cycle_s: float) -> None:
        """Judge a step's mean gas flow against the feed. Single polls of a flow in bursts may be zero."""
        self.dead_gas_nm3_d = GAS_DEAD * self.owed * expected_nm3_d
        if (gas := sample.values.get(signals.GAS)) is None:
            return
        share = -math.expm1(-sample.span_d / GAS_MEMORY_D) if sample.span_d and self.gas_nm3_d else 1.0
        self.gas_nm3_d += share * (gas - self.gas_nm3_d)
        # A small flow is lost in the meter's noise, and the gas all but stops between doses far apart.
        audible = self.owed * expected_nm3_d > 4 * sd_nm3_d / math.sqrt(sample.counts[signals.GAS])
        low = audible and gas <= self.dead_gas_nm3_d
        self.low_s = self.low_s + sample.span_d * DAY_S if low else 0.0
        # A dead meter's noise may pass for a small flow, so it has to come back on average.
        recovering = self.gas_dead and self.gas_nm3_d < GAS_ALIVE * expected_nm3_d
        self.gas_dead = recovering or (low and self.low_s >= 0.7 * cycle_s)
