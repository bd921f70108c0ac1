"""The planner for controlled streams: from the estimates and the timetable to a feed for each of them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from edge.config import Config
from edge.control.nmpc.solver import NO_TANK, first_solved
from edge.control.planner import Planner, Room
from edge.control.planning import WELL_FED, Planning, Situation
from edge.estimation.estimator import Estimate
from edge.farm import dosing
from edge.farm.bookings import Bookings
from edge.farm.demand import OUTAGE_S
from edge.farm.gas import tuning
from edge.farm.gas.filter import Answer
from edge.farm.grid import Grid, grid_for
from edge.farm.nmpc.layout import STAGES
from edge.farm.nmpc.solver import Course, RationNmpc, Task
from edge.farm.profile import Profile
from edge.farm.streams import Stream
from edge.ledger import Feed
from edge.signals import DAY_S, Span

HORIZON_D = (2.0, 6.0)  # the least and the most: slow solids have to be fed days before their gas is wanted
# The margin grows with the forecast's doubt for as long as a new plan would take to mend an error.
MENDS_IN_D = 0.5
DRIFT = 0.04  # how far the production may stray within a day, as a share of the usual
NARROWEST = 0.2  # of the holder's range: what the margins leave of it
CENTRE = 0.45  # of that range: an engine trips more often than it starts unasked
WITHOUT_HOLDER_D = 2.0  # a target is followed as if a holder this large had to stay half full
# The load of three days may be this far over the lasting one that the plant can bear, as long as the load of
# a week stays under that.
SWING, WEEK_D, SWING_GAIN = 1.3, 7.0, 7.0
# Solids show their acids days after they were fed, and then cannot be taken back. So the lasting load passes
# that of the last weeks by this factor at most, however much room the estimate sees.
GROWTH = 1.2
# Less gas must not be answered with more feed while the acids pile up. Once they are this many times their
# recent level, and this share of their limit, the load stays at that of the last weeks.
RISEN, MATERIAL, ACIDS_D = 1.6, 0.2, 14.0
STRENGTH_D = 3.0


class Scheme(NamedTuple):
    """A plan, and all that is needed to tell of it."""

    grid: Grid
    feeds: list[list[float]]  # by stream and stage
    course: Course
    task: Task


@dataclass(slots=True)
class Past:
    edges: list[float] = field(default_factory=list)  # of the last plan
    feeds: dict[str, list[float]] = field(default_factory=dict)
    # Running means: the last week's load as a feed of the usual mix, and what the estimator has found.
    load_per_d: float = 0.0
    strength: float = 0.0
    acids: float = 0.0
    unannounced: dict[str, float] = field(default_factory=dict)  # a measured stream's mean between deliveries


class Allowance(NamedTuple):
    """Loads are feeds of the usual mix."""

    room: Room
    lasting_per_d: float
    briefly_per_d: float  # over about three days
    well: bool  # the readings look well, and nothing speaks of harm


def level_sd(gas: Answer, ahead_d: float) -> float:
    """Of the forecast, as a share of the holder."""
    strayed = math.hypot(gas.flow_sd * ahead_d, DRIFT * ahead_d**1.5 / math.sqrt(3))
    return math.hypot(gas.level_sd, strayed / gas.holder_d)


class RationPlanner:
    def __init__(self, config: Config, planner: Planner, streams: Sequence[Stream]) -> None:
        self._config, self._planner, self._streams = config, planner, streams
        self.nmpc = RationNmpc(config, streams)
        self.horizon_s = DAY_S * min(max(config.control.horizon_d, HORIZON_D[0]), HORIZON_D[1])
        usual = [each.usual_per_d for each in streams]
        self._usual_per_d = sum(usual)
        self._usual_strength = self._weighed(usual) / sum(usual)

    def allowance(
        self,
        planning: Planning,
        past: Past,
        estimate: Estimate,
        feed: Feed,
        now: Situation,
        asked_nm3_d: float,
    ) -> Allowance:
        """What the plant can take. Any ration counts as the feed of the usual mix that has its load."""
        belief, means = estimate.belief, [feed.means_per_d[each.name] + 1e-9 for each in self._streams]
        tank, load_per_d = belief.tank or NO_TANK, self._weighed(means) / self._usual_strength

        def follow(mean: float, value: float, memory_d: float) -> float:
            return mean - math.expm1(-now.span_s / DAY_S / memory_d) * (value - mean) if mean else value

        past.load_per_d = follow(past.load_per_d, load_per_d, WEEK_D)
        past.strength = follow(
            past.strength, sum(map(math.prod, zip(tank.streams, means, strict=True))) / load_per_d, STRENGTH_D
        )
        past.acids = follow(past.acids, belief.x[3], ACIDS_D)
        # A model that overstates a few mmol/L may still be right about acids that pile up.
        belief = belief._replace(strength=past.strength, tank=tank._replace(vfa_gain=max(tank.vfa_gain, 1.0)))
        if estimate.sighted:
            planning.prove(
                self._config, estimate._replace(belief=belief), now._replace(present_per_d=load_per_d)
            )
        proof = planning.proven if planning.proven.borne else None
        room = self._planner.room(belief, asked_nm3_d, math.inf, proof, estimate.acids_measured)
        planning.vouched = room.advice.vouched

        lasting = room.ceiling_per_d
        rising = belief.x[3] > max(RISEN * past.acids, MATERIAL * self._config.limits.vfa_mmol_l)
        if proof:
            borne = max(proof.recent, proof.load * (not proof.harmed)) / proof.felt(belief.strength)
            lasting = min(lasting, borne * (1.0 if rising else GROWTH))
        # The model alone cannot starve a plant whose readings look well.
        well = now.looks_well and not planning.proven.harmed
        lasting = max(lasting, WELL_FED * self._usual_per_d * well)
        spare = min(max(SWING_GAIN * (lasting - past.load_per_d), 0.0), (SWING - 1) * lasting)
        return Allowance(room, lasting, lasting + spare * (not rising and now.ceiling is None), well)

    def plan(
        self,
        past: Past,
        bookings: Bookings,
        estimate: Estimate,
        gas: Answer,
        feed: Feed,
        now: Situation,
        allowed: Allowance,
        use: Profile,
    ) -> Scheme | None:
        """`use` is in shares of the usual gas."""
        grid = grid_for(use, now.step_s, self.horizon_s, STAGES)
        edges, streams = grid.edges, self._streams
        ahead_d = [(edge - now.time) / DAY_S for edge in edges]
        lengths_d = [end - begin for begin, end in itertools.pairwise(ahead_d)]
        least, most, excused = zip(
            *(self._flows(each, past, bookings, feed, edges, now) for each in streams), strict=True
        )
        memory_d = tuning.DOUBTS["missed"].memory_d
        missed = (
            gas.missed * math.exp(-(begin + end) / 2 / memory_d) for begin, end in itertools.pairwise(ahead_d)
        )

        # What must be taken washes out no less, but the silage cannot make up for its volume.
        forced = sum(excused) + sum(
            max(feed.means_per_d[each.name] - each.usual_per_d, 0.0)
            for each in streams
            if not each.controlled
        )
        volume_per_d = max(allowed.room.washout_per_d, allowed.briefly_per_d) + forced
        means = [feed.means_per_d[each.name] for each in streams]
        # The present ration keeps its load, but a stream that gives more gas than was stated counts for more.
        made = sum(map(math.prod, zip(gas.yields, means, strict=True)))
        per_gas = self._weighed(means) / self._usual_strength / made if made else self._usual_per_d
        task = Task(
            lengths_d,
            [drawn - more for drawn, more in zip(use.means(edges), missed, strict=True)],
            *self._holder(gas, ahead_d[1:], grid.unevenness),
            means=means,
            least=list(least),
            most=list(most),
            guess=[self._guess(past, each, feed, edges) for each in streams],
            bearable=[WELL_FED * each.usual_per_d * allowed.well for each in streams],
            vfa_bound=allowed.room.vfa_bound,
            loads=[per_gas * each for each in gas.yields],
            load_per_d=allowed.briefly_per_d,
            volume_per_d=min(volume_per_d, self._config.limits.dilution_max_per_d),
            excused=list(excused),
        )
        feeds = first_solved(
            lambda guess: self.nmpc.solve(estimate.belief, gas, task._replace(guess=guess)),
            task.guess,
            [[each.usual_per_d] * STAGES for each in streams],
        )
        if feeds is None:
            past.edges, past.feeds = [], {}
            return None
        past.edges, past.feeds = edges, {each.name: flows for each, flows in zip(streams, feeds, strict=True)}
        return Scheme(grid, feeds, self.nmpc.course(), task)

    def _weighed(self, flows: Sequence[float]) -> float:
        return sum(each.strength * flow for each, flow in zip(self._streams, flows, strict=True))

    def _holder(
        self, gas: Answer, ahead_d: list[float], unevenness: list[float]
    ) -> tuple[float, float, float, list[float], list[float]]:
        """What it holds, its size, where it is best kept, and its bounds at each stage's end."""
        holder, size = self._config.holder, gas.holder_d
        if holder is None:
            half = [WITHOUT_HOLDER_D / 2] * STAGES
            return half[0], WITHOUT_HOLDER_D, half[0], half, half
        low, high = size * holder.low_percent / 100, size * holder.high_percent / 100
        widest, caution = (1 - NARROWEST) / 2 * (high - low), self._config.limits.caution
        near = [level_sd(gas, days) for days in ahead_d if days < MENDS_IN_D]
        doubts = near + [level_sd(gas, MENDS_IN_D)] * (STAGES - len(near))
        hidden = map(max, unevenness, [*unevenness[1:], 0.0])
        margins = [
            min(size * (gas.sun + caution * sd) + more / 2, widest)
            for sd, more in zip(doubts, hidden, strict=True)
        ]
        return (
            size * gas.level,
            size,
            low + CENTRE * (high - low),
            [low + each for each in margins],
            [high - each for each in margins],
        )

    def _flows(
        self, stream: Stream, past: Past, bookings: Bookings, feed: Feed, edges: list[float], now: Situation
    ) -> tuple[list[float], list[float], float]:
        """The least and the most in each stage, and the largest flow of a delivery over days."""
        name, delivered = stream.name, bookings.delivered(stream.name, edges)
        if not stream.controlled:
            recent = any(
                span.start < now.time
                for span in bookings.deliveries.get(name, ())
                if span.until > now.time - WEEK_D * DAY_S
            )
            mean = feed.means_per_d[name]
            usual = past.unannounced[name] = min(past.unannounced.get(name, mean), mean) if recent else mean
            flows = [usual + flow for flow in delivered]
            return flows, flows, max(bookings.delivered(name, [now.time, now.time + 3 * DAY_S]))
        shares = dosing.opening(self._config, stream, edges[0], edges[-1]).means(edges)
        if blocked_s := feed.blocked_s.get(name):
            until = now.time + min(max(blocked_s, 4 * OUTAGE_S[0]), OUTAGE_S[1])
            free = Profile(now.time, 1.0, [Span(now.time, until, 0.0)]).means(edges)
            shares = list(map(min, shares, free))
        most = [stream.largest_per_d * share for share in shares]
        if not any(delivered):
            return delivered, most, 0.0
        least = [
            min(flow * share / stream.open_share, top)
            for flow, share, top in zip(delivered, shares, most, strict=True)
        ]
        return least, most, max(bookings.delivered(name, [now.time, now.time + 3 * DAY_S]))

    def _guess(self, past: Past, stream: Stream, feed: Feed, edges: list[float]) -> list[float]:
        feeds, mean = past.feeds.get(stream.name), feed.means_per_d[stream.name]
        return Profile.of(past.edges, [*feeds, mean]).means(edges) if feeds else [mean] * STAGES
