"""What the core calls on a farm plant, and what is stored of it."""

import math
from dataclasses import dataclass, field

from pydantic import ConfigDict, TypeAdapter

from edge import signals
from edge.alarms.findings import Results
from edge.alarms.rules import SENSOR_CODES
from edge.config import Config
from edge.config.gas_side import Response
from edge.control.planner import Planner
from edge.decision import Z99, Band, Record
from edge.estimation.protocol import Sample
from edge.farm import findings
from edge.farm.bookings import Bookings
from edge.farm.gas.balance import Balance
from edge.farm.gas.filter import Answer, GasFilter, Kept
from edge.farm.rationing import Rationing, Rations
from edge.farm.streams import streams_of
from edge.sensing.poll import Poll
from edge.signals import GAS, HOLDER

VERSION = 1
SHARE_MEMORY_D = 0.25  # the holder evens out the gas's make-up
FADES_S = 3 * 3600.0  # without a word from the engine for so long, the balance is a guess


@dataclass(slots=True)
class Stored:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    filter: Kept
    methane_share: float
    balance: Balance = field(default_factory=Balance)
    engine_unseen_s: float = 0.0
    rations: Rations = field(default_factory=Rations)
    v: int = VERSION


_STORED = TypeAdapter(Stored)


class Farm:
    gas: Answer  # of the last control step

    def __init__(self, config: Config, planner: Planner) -> None:
        self._config, self._usual_nm3_d, streams = config, planner.usual_gas_nm3_d, streams_of(config)
        self._filter = GasFilter(config, streams, self._usual_nm3_d)
        self.rationing = Rationing(config, planner, streams) if config.controlled else None
        share = (config.sensors.assumed_methane_percent or 0.0) / 100
        self._kept = Stored(self._filter.kept, share or planner.usual_methane_nm3_d / self._usual_nm3_d)
        self._usual_per_d = [each.usual_per_d for each in streams]

    @property
    def methane_share(self) -> float:
        return self._kept.methane_share

    @property
    def level_lost(self) -> bool:
        return self._config.holder is not None and not self._filter.sees_level

    @property
    def setpoints(self) -> dict[str, float]:
        return self.rationing.kept.dosing.setpoints if self.rationing else {}

    @property
    def bookings(self) -> Bookings | None:
        return self.rationing.kept.bookings if self.rationing else None

    def poll(self, poll: Poll) -> None:
        expected = self.rationing.kept.engine.expected_nm3_d if self.rationing else self._usual_nm3_d
        self._kept.balance.poll(self._config, poll, self.methane_share, expected, self._usual_nm3_d)

    def complete(self, time: float, sample: Sample) -> Sample:
        """At each control step. Where no meter has shown the production, the holder's balance gives it."""
        kept, values, config = self._kept, sample.values, self._config
        balance, kept.balance = kept.balance, Balance()
        if not sample.span_d:  # the first step has only the poll that ends it
            balance = Balance(polls=balance.polls, level=balance.level)
        if share := values.get(signals.SHARE):
            fading = -math.expm1(-sample.span_d / SHARE_MEMORY_D) if sample.span_d else 1.0
            kept.methane_share += fading * (max(share / 100, 0.2) - kept.methane_share)
        shares = sample.shares or [each / sum(self._usual_per_d) for each in self._usual_per_d]
        meter = (
            (values[GAS], config.sensors.gas_sd_nm3_d / math.sqrt(sample.counts[GAS]))
            if GAS in values
            else None
        )
        self.gas = self._filter.step(time, [sample.dilution_per_d * each for each in shares], balance, meter)
        if self.rationing and config.holder:
            self.rationing.kept.engine.step(balance, self.gas.level)
        unseen = balance.engine_seen_s < balance.span_s / 2
        kept.engine_unseen_s = kept.engine_unseen_s + min(balance.span_s, FADES_S / 2) if unseen else 0.0
        if meter or not self._filter.sees_level or kept.engine_unseen_s >= FADES_S:
            return sample
        return sample._replace(
            values=values | {GAS: self.gas.flow * self._usual_nm3_d}, counts=sample.counts | {GAS: 1}
        )

    def explain(self, record: Record, results: Results) -> set[str]:
        """Completes the record. Returns the alarms whose condition holds."""
        record.estimates |= self._bands()
        holding = {SENSOR_CODES[HOLDER]} if self.level_lost and HOLDER not in results.serviced else set()
        if rationing := self.rationing:
            steady = not findings.follows_the_plan(record)
            record.outlook = rationing.outlook(
                record.time, self.gas, self.methane_share, record.dilution_per_d, steady
            )
            holding |= findings.explain(self._config, rationing, record, results)
        return holding

    def _bands(self) -> dict[str, Band]:
        def band(value: float, sd: float, scale: float, most: float = math.inf) -> Band:
            return Band(*(scale * min(max(value + z * sd, 0.0), most) for z in (0.0, -Z99, Z99)))

        gas = self.gas
        found = {GAS: band(gas.flow, gas.flow_sd, self._usual_nm3_d)}
        found["fast_percent"] = band(gas.fast_share, gas.fast_share_sd, 100.0, 1.0)
        return found | ({HOLDER: band(gas.level, gas.level_sd, 100.0, 1.0)} if self._config.holder else {})

    def learned(self) -> Response:
        return self._filter.learned(self.gas)

    def dump(self) -> str:
        self._kept.filter = self._filter.kept
        if self.rationing:
            self._kept.rations = self.rationing.kept
        return _STORED.dump_json(self._kept).decode()

    def load(self, text: str, estimates: bool, same_volume: bool) -> None:
        """Raises ValueError if it is damaged. What people have announced is kept without `estimates` too."""
        kept = _STORED.validate_json(text)
        if kept.v > VERSION:
            raise ValueError(f"its farm part has version {kept.v}, and this release reads up to {VERSION}")
        if estimates:
            self._filter.load(kept.filter)
            self._kept = kept
        if self.rationing:
            self.rationing.kept = kept.rations if same_volume else Rations(kept.rations.bookings)
