"""An EKF on the holder's balance and the gas meter, whichever of them the plant has."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.codegen.native import build
from edge.config import Config
from edge.config.gas_side import Response
from edge.estimation.ekf import storage
from edge.farm.gas import tuning
from edge.farm.gas.balance import Balance
from edge.farm.streams import Stream
from edge.signals import DAY_S

LONGEST_STEP_D = 0.25
# A level this many deviations from what was expected is set aside, until it has stood there for so long.
WILD, PATIENCE_D = 6.0, 0.1
EDGE = 0.015  # a mean this near the blind end may have been cut off in part
# A level is stuck if it has not changed at all in so many steps, in which it should have moved this far.
FROZEN_STEPS, FROZEN_MOVE = 3, 0.05
STUCK_DRAW = 0.6  # so is one that stays at an end while this much of the holder is burned
LEVEL_SD, METER_SD = 0.003, 0.01  # what no number of polls averages away


class Answer(NamedTuple):
    """How the gas stands, and how it will answer the feed. Gas is in days of the usual flow."""

    flow: float
    flow_sd: float
    level: float
    level_sd: float
    holder_d: float
    sun: float  # how far it moves the level
    pools: list[float]
    missed: float
    yields: list[float]  # the flow that a dilution rate of 1 would give in the end, by stream
    fast_share: float
    fast_share_sd: float
    slow_per_d: float
    acids_per_d: float


@dataclass(slots=True)
class Kept:
    """The filter as it is stored. Its states count from `response`."""

    response: Response
    names: list[str] = field(default_factory=list)
    mean: list[float] = field(default_factory=list)
    covariance: list[float] = field(default_factory=list)
    lean: float = 0.0
    wild_d: float = 0.0  # for how long the level has been set aside
    reading: float = -1.0  # the level's last
    unmoved: float = 0.0  # how near it is to counting as stuck, which it does at 1


class GasFilter:
    def __init__(self, config: Config, streams: Sequence[Stream], usual_gas_nm3_d: float) -> None:
        self._config, self._streams, self._usual_nm3_d = config, streams, usual_gas_nm3_d
        self._doubts = tuning.doubts([each.name for each in streams])
        compiled = build("edge.farm.gas.kernel:gas_filter", len(streams))
        self._settle, self._predict, self._expect, self._correct = map(
            compiled.call, ("settle", "predict", "expect", "correct")
        )
        self._stated_d = config.holder.volume_nm3 / usual_gas_nm3_d if config.holder else 1.0
        self._given: list[float] = []
        self._feeds: list[float] = []
        self.kept = Kept(config.response)
        self.sees_level = False

    def load(self, kept: Kept) -> None:
        """Streams may have come or gone since. Raises ValueError if it is damaged."""
        n, names = len(kept.names), list(self._doubts)
        if (len(kept.mean), len(kept.covariance)) != (n, n * n):
            raise ValueError("the gas filter's state has the wrong size")
        if n and kept.names != names:
            old = kept.names, kept.mean, [kept.covariance[row * n : (row + 1) * n] for row in range(n)]
            variances = [each.start**2 for each in self._doubts.values()]
            kept.mean, rows = storage.embedded(old, (names, [0.0] * len(names), variances))
            kept.names, kept.covariance = names, [each for row in rows for each in row]
        self.kept = kept

    def step(
        self, time: float, fed_per_d: Sequence[float], balance: Balance, meter: tuple[float, float] | None
    ) -> Answer:
        """`meter` is the step's metered production and its standard deviation, in Nm³/d."""
        kept, usual = self.kept, self._usual_nm3_d
        days, polls = balance.span_s / DAY_S, balance.polls or math.inf
        age_d = days - balance.seen_at_s / polls / DAY_S
        steps = max(math.ceil(min(days, 100.0) / LONGEST_STEP_D), 1)
        self._given = [
            *(max(min(days, 100.0) / steps, 1e-6), balance.drawn / usual / steps),
            self._stated_d / kept.response.holder_gain,
            *(
                age_d,
                (balance.drawn - balance.drawn_by_then / polls) / usual,
                math.tau * (time / DAY_S - age_d),
            ),
            *(kept.response.fast_percent / 100, kept.response.slow_per_d, kept.response.acids_per_d),
        ]
        self._feeds = [
            number
            for stream, flow, gas in zip(self._streams, fed_per_d, self._stated_yields(), strict=True)
            for number in (flow * gas, *stream.sources)
        ]
        if not kept.names:
            self._start()
        before = kept.mean[0]
        for _ in range(steps if days else 0):
            self._pass(balance.doubt / usual / self._stated_d / math.sqrt(steps))
        surprises = [self._see_level(days, balance, kept.mean[0] - before)]
        if meter:
            (_, expected, _), (_, variance, _) = self._views()
            r, apart = (meter[1] / usual) ** 2 + METER_SD**2, meter[0] / usual - expected
            surprises.append(self._fuse(1, apart, variance, r))
        # Scaled so that, in a filter that is right, the lean has a deviation of 1.
        share = -math.expm1(-days / tuning.LEAN_D)
        surprise = sum(surprises) / math.sqrt(sum(map(bool, surprises)) or 1)
        kept.lean = (1 - share) * kept.lean + math.sqrt(share * (2 - share)) * surprise
        if not math.isfinite(sum(kept.mean) + sum(kept.covariance) + kept.lean):
            self.kept, self.sees_level = Kept(self._config.response), False
            self._start()
        self._confine()
        return self._answer()

    def learned(self, answer: Answer) -> Response:
        def within(low: float, value: float, high: float) -> float:
            return min(max(value, low), high)

        usual = self._config.control.usual_dilution_per_d
        pairs = zip(self._streams, answer.yields, strict=True)
        return Response(
            fast_percent=within(0.0, 100 * answer.fast_share, 100.0),
            slow_per_d=within(0.02, answer.slow_per_d, 2.0),
            acids_per_d=within(0.3, answer.acids_per_d, 50.0),
            holder_gain=within(0.3, self._stated_d / answer.holder_d, 3.0),
            yields={each.name: within(0.05, gas * usual / each.strength, 20.0) for each, gas in pairs},
        )

    def _stated_yields(self) -> list[float]:
        usual, factors = self._config.control.usual_dilution_per_d, self.kept.response.yields
        return [each.strength * factors.get(each.name, 1.0) / usual for each in self._streams]

    def _start(self) -> None:
        """At the steady state of the present feed."""
        kept, n = self.kept, len(self._doubts)
        variances = [each.start**2 for each in self._doubts.values()]
        covariance = [variances[i] * (i == j) for i in range(n) for j in range(n)]
        noise = [
            variance * (name in tuning.POOLS) for name, variance in zip(self._doubts, variances, strict=True)
        ]
        kept.names = list(self._doubts)
        kept.mean, kept.covariance = self._settle(
            [0.5] + [0.0] * (n - 1), covariance, self._given, self._feeds, noise
        )

    def _pass(self, draw_sd: float) -> None:
        kept, h = self.kept, self._given[0]
        hurry = min(1 + tuning.HURRY * max(kept.lean**2 - tuning.LEAN_FROM**2, 0.0), tuning.MOST_HURRY)
        fading = [math.exp(-h / each.memory_d) for each in self._doubts.values()]
        noise = [
            each.spread**2 * (1 - factor**2) * (hurry if name.startswith(("str", "missed")) else 1.0)
            for (name, each), factor in zip(self._doubts.items(), fading, strict=True)
        ]
        # A full holder lets gas off that nobody counts.
        noise[0] = draw_sd**2 + (h / self._stated_d / 2) ** 2 * (kept.mean[0] > 0.99)
        kept.mean, kept.covariance = self._predict(
            kept.mean, kept.covariance, self._given, self._feeds, fading, noise
        )

    def _see_level(self, days: float, balance: Balance, moved: float) -> float:
        kept, holder = self.kept, self._config.holder
        self.sees_level = False
        if holder is None or not balance.polls:
            return 0.0
        reading, edge = balance.level / balance.polls, holder.blind_percent / 100 + EDGE
        end = (reading >= 1 - edge) - (reading <= edge)
        if end and abs(reading - kept.reading) < 0.1:
            kept.unmoved = kept.unmoved + balance.burned / holder.volume_nm3 / STUCK_DRAW
            kept.unmoved *= not (end > 0 and balance.flared)
        else:
            kept.unmoved = (
                kept.unmoved + min(abs(moved) / FROZEN_MOVE, 1 / FROZEN_STEPS)
                if abs(reading - kept.reading) < 1e-12
                else 0.0
            )
        kept.reading = reading
        if kept.unmoved > 0.999:
            return 0.0
        self.sees_level = True
        (expected, *_), (variance, *_) = self._views()
        apart, r = reading - expected, (holder.sd_percent / 100) ** 2 / balance.polls + LEVEL_SD**2
        if end * apart < 0:  # it is somewhere past the point at which the sensor goes blind, as was expected
            return 0.0
        if abs(apart) < WILD * math.sqrt(variance + r):
            kept.wild_d = 0.0
            return self._fuse(0, apart, variance, r)
        kept.wild_d += days
        if end and kept.wild_d >= PATIENCE_D:  # no holder empties or fills at once, but a rope breaks
            kept.unmoved, kept.wild_d = 1.0, 0.0
        elif kept.wild_d >= PATIENCE_D:  # the level has jumped, which says nothing of the production
            kept.covariance[0] += apart**2
            kept.wild_d = 0.0
            self._fuse(0, apart, variance + apart**2, r)
        return math.copysign(3.0 * (not end), apart)

    def _views(self) -> list[list[float]]:
        """The level's reading, the meter's and the production; and their variances."""
        return self._expect(self.kept.mean, self.kept.covariance, self._given, self._feeds)

    def _fuse(self, channel: int, apart: float, variance: float, r: float) -> float:
        """Returns the surprise in deviations. It moves the state by no more than four would."""
        kept, sd = self.kept, math.sqrt(variance + r)
        surprise, chosen = min(max(apart / sd, -4.0), 4.0), [float(channel == i) for i in range(2)]
        known = kept.mean, kept.covariance, self._given, self._feeds
        kept.mean, kept.covariance = self._correct(*known, chosen, [surprise * sd], [r])
        return surprise

    def _confine(self) -> None:
        kept, n = self.kept, len(self._doubts)
        share = kept.names.index("fast_share")
        kept.mean[share] += kept.response.fast_percent / 100
        bounds = (each.bounds for each in self._doubts.values())
        kept.mean = [min(max(value, low), high) for value, (low, high) in zip(kept.mean, bounds, strict=True)]
        kept.mean[share] -= kept.response.fast_percent / 100
        if kept.covariance[0] > 1:  # a level that nobody sees is still somewhere in the holder
            kept.covariance[:n] = kept.covariance[::n] = [1.0] + [0.0] * (n - 1)

    def _answer(self) -> Answer:
        kept, exp = self.kept, math.exp
        z, response, (views, variances) = (
            dict(zip(kept.names, kept.mean, strict=True)),
            kept.response,
            self._views(),
        )
        sds = dict(zip(kept.names, kept.covariance[:: len(z) + 1], strict=True))
        return Answer(
            flow=max(views[2], 0.0),
            flow_sd=math.sqrt(max(variances[2], 0.0)),
            level=z["level"],
            level_sd=math.sqrt(max(sds["level"], 0.0)),
            holder_d=self._stated_d / response.holder_gain / exp(z["holder_gain"]),
            sun=math.hypot(z["sun_sine"], z["sun_cosine"]),
            pools=kept.mean[1:4],
            missed=z["missed"],
            yields=[
                gas * exp(z["strength"] + z[f"stream.{each.name}"])
                for each, gas in zip(self._streams, self._stated_yields(), strict=True)
            ],
            fast_share=response.fast_percent / 100 + z["fast_share"],
            fast_share_sd=math.sqrt(max(sds["fast_share"], 0.0)),
            slow_per_d=response.slow_per_d * exp(z["slow_rate"]),
            acids_per_d=response.acids_per_d * exp(z["acids_rate"]),
        )
