"""The feed ledger: the one owner of what each stream has delivered, in every mode."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

from edge.ledger.account import Account
from edge.ledger.doses import Doses
from edge.ledger.feeder import Feeder
from edge.ledger.gas_rhythm import GasRhythm
from edge.ledger.stream import LONGEST_CYCLE_S, MAIN, Stream
from edge.sensing.poll import Poll
from edge.signals import DAY_S

UNTIMED_DOUBT = 3.0  # the scatter of a step's feed about the mean, if the pump runs for a tenth of the time


class Delivery(NamedTuple):
    """Of one control step, as mean dilution rates."""

    per_d: float
    doubt_per_d: float  # a standard deviation
    metered: bool
    shares: tuple[float, ...]  # of each configured part; empty if none of them fed


class Feed(NamedTuple):
    """How the whole feed stands."""

    mean_per_d: float  # the best figure for the recent mean
    known: bool  # a meter has shown that mean
    learning: bool  # it has not, but it may soon
    own_per_d: float  # what the PLC gives when it is left alone
    cycle_s: float  # of the doses; 0 for a smooth feed
    phase: float  # the time since the last dose began, in cycles
    mismatch: float  # between the delivered and the asked volume, as a share
    overruns: bool  # the pump gives far more than it is asked for
    stalled: bool  # it gives nothing
    meter_failed: bool
    meter_high: bool  # the meter reads more than can be true, unless the pump has run away
    overdosed: bool  # the last dose was too large
    untimed: bool = False  # the pump may dose, but no cycle has been seen yet
    unseen: bool = False  # no meter shows the flow
    # Where streams are controlled, by name:
    means_per_d: Mapping[str, float] = MappingProxyType({})
    blocked_s: Mapping[str, float] = MappingProxyType({})  # for how long these have not delivered


@dataclass(slots=True)
class Ledger:
    accounts: dict[str, Account] = field(default_factory=dict)
    span_s: float = 0.0  # of the present control step
    digesting_per_d: float = 0.0  # all the feed, smoothed as the gas follows it
    feeders: dict[str, Feeder] = field(default_factory=dict)  # in place of the accounts, for a ration
    rhythm: GasRhythm = field(default_factory=GasRhythm)

    def poll(
        self,
        streams: Sequence[Stream],
        poll: Poll,
        asked_per_d: float | None,
        each_asked_per_d: Mapping[str, float] = MappingProxyType({}),
    ) -> None:
        """The setpoints are those that the PLC has followed since the poll before."""
        self.span_s += poll.elapsed_s
        *parts, whole = streams
        if feeders := self._feeders(streams):
            for part, (name, feeder) in zip(parts, feeders.items(), strict=True):
                feeder.poll(part, poll, None if asked_per_d is None else each_asked_per_d.get(name))
            return
        flows = [self._account(part).poll(part, poll, None) for part in parts]
        if parts and None not in flows and not poll.values.keys() & {whole.flow, whole.counter}:
            poll.values[whole.flow] = whole.volume_m3 * sum(filter(None, flows))
        self._account(whole).poll(whole, poll, asked_per_d, self.rhythm.pumped_within_s)

    def close_step(self, streams: Sequence[Stream], first: bool) -> Delivery:
        """The first step has no length, so it gets the recent mean."""
        span_s, self.span_s = 0.0 if first else self.span_s, 0.0
        if feeders := self._feeders(streams):
            parts = [feeder.close_step(span_s) for feeder in feeders.values()]
            flows, doubts, seen = zip(*parts, strict=True)
            total, doubt, metered = sum(flows), math.hypot(*doubts), any(seen)
        else:
            *parts, (total, doubt, metered) = [
                self._account(each).close_step(each, span_s) for each in streams
            ]
        in_parts = sum(flow for flow, _, _ in parts)
        shares = tuple(flow / in_parts for flow, _, _ in parts) if in_parts else ()
        # Gas trails the feed by a part of the retention time.
        memory_s = DAY_S * max(0.25, 0.05 / streams[-1].usual_per_d)
        self.digesting_per_d += (-math.expm1(-span_s / memory_s) if span_s else 1.0) * (
            total - self.digesting_per_d
        )
        return Delivery(total, doubt, metered, shares)

    def timed_by_gas(
        self, fed: Delivery, gas_nm3_d: float | None, sd_nm3_d: float, span_s: float
    ) -> Delivery:
        """Where no meter sees the doses, a step's guessed feed is gathered into those that the gas shows."""
        self.rhythm.follow(gas_nm3_d, sd_nm3_d, span_s)
        account = self.accounts.get(MAIN)
        if account is None or not span_s or (fed.metered and not fed.doubt_per_d):
            return fed
        if account.out_of_sight and (share := self.rhythm.share(span_s)) is not None:
            return fed._replace(per_d=share * fed.per_d, doubt_per_d=share * fed.doubt_per_d)
        # Otherwise, nobody knows whether a dose fell into the time that was guessed.
        cycle_s = LONGEST_CYCLE_S if self._untimed(account) else self._doses(account).cycle_s
        doubt = min(math.sqrt(cycle_s / span_s), UNTIMED_DOUBT) * fed.per_d
        return fed._replace(doubt_per_d=max(fed.doubt_per_d, doubt))

    def _doses(self, account: Account) -> Doses | GasRhythm:
        return self.rhythm if account.out_of_sight and self.rhythm.cycle_s else account.doses

    def _untimed(self, account: Account) -> bool:
        meter = account.meter
        return not self._doses(account).cycle_s and (meter.may_be_dose if meter.fitted else self.rhythm.young)

    def _account(self, stream: Stream) -> Account:
        return self.accounts.get(stream.name) or self.accounts.setdefault(stream.name, Account())

    def _feeders(self, streams: Sequence[Stream]) -> dict[str, Feeder]:
        """By the streams' own names. Empty unless the plant has controlled streams."""
        found = {}
        for stream in streams[:-1]:
            if stream.ration_per_d is not None:
                name = stream.name.removeprefix(f"{MAIN}.")
                found[name] = self.feeders.get(name) or self.feeders.setdefault(
                    name, Feeder(stream.ration_per_d)
                )
        return found

    def feed(self, streams: Sequence[Stream]) -> Feed:
        if feeders := self._feeders(streams):
            return _of_a_ration(feeders, streams[-1].usual_per_d)
        stream, account = streams[-1], self._account(streams[-1])
        doses = self._doses(account)
        return Feed(
            account.recent_per_d(stream),
            account.known,
            account.expecting and not account.known,
            account.plc_per_d(stream),
            doses.cycle_s,
            doses.age_s / (doses.cycle_s or math.inf),
            0.0 if account.dead else account.pump.mismatch(stream.usual_per_d, account.doses),
            account.pump.overruns,
            account.stalled and not account.dead,
            any(self._account(each).meter_failed for each in streams),
            account.meter.reads_high,
            account.pump.overdosed,
            self._untimed(account),
            account.out_of_sight,
        )


def _of_a_ration(feeders: dict[str, Feeder], usual_per_d: float) -> Feed:
    """A plan gives doses of any size at any time. So they have no rhythm, and a rest is no stall."""
    every, means = feeders.values(), {name: each.mean_per_d for name, each in feeders.items()}
    known = all(each.known for each in every)
    return Feed(
        mean_per_d=sum(means.values()),
        known=known,
        learning=not known and all(each.known or each.expecting for each in every),
        own_per_d=usual_per_d,
        cycle_s=0.0,
        phase=0.0,
        mismatch=max(each.mismatch for each in every),
        overruns=any(each.overruns for each in every),
        stalled=False,
        meter_failed=any(each.meter_failed for each in every),
        meter_high=any(each.meter.reads_high for each in every),
        overdosed=False,
        unseen=not all(each.meter.fitted and each.expecting for each in every),
        means_per_d=means,
        blocked_s={name: each.waited_s for name, each in feeders.items() if each.blocked},
    )
