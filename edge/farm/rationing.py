"""A plant's controlled streams, from the plan to their setpoints.

The supervisor's feed is here the mean of the coming day. Only in auto, and while no guard has a say, do the
streams follow the plan from hour to hour. At any other time they give that feed as a steady ration.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from edge.config import Config
from edge.control.planner import Planner
from edge.control.planning import Planning, Proposal, Situation
from edge.control.supervisor import Supervisor
from edge.control.targets import Targets
from edge.decision import Ceiling, Dose, Mode, Outlook, Plan
from edge.estimation.estimator import Estimate
from edge.farm import demand, dosing, outlook
from edge.farm.bookings import Bookings
from edge.farm.demand import EngineWatch
from edge.farm.dosing import Dosing
from edge.farm.gas.filter import Answer
from edge.farm.planning import Past, RationPlanner, Scheme
from edge.farm.profile import Profile
from edge.farm.streams import Stream
from edge.ledger import Feed
from edge.signals import DAY_S

OUT_OF_REACH = 3.0  # times the usual methane


@dataclass(slots=True)
class Rations:
    """What is stored."""

    bookings: Bookings = field(default_factory=Bookings)
    engine: EngineWatch = field(default_factory=EngineWatch)
    past: Past = field(default_factory=Past)
    dosing: Dosing = field(default_factory=Dosing)


class Rationing:
    def __init__(self, config: Config, planner: Planner, streams: Sequence[Stream]) -> None:
        self._config, self._streams, self._usual = config, streams, planner
        self.planner, self.kept = RationPlanner(config, planner, streams), Rations()
        # Of the present control step:
        self._scheme: Scheme | None = None
        self.asked = Profile(0.0, 0.0)  # the methane that the last step planned for
        self._planned: dict[str, float] = {}  # each stream's mean over the coming day
        self._heeds_plan = False
        self._hours: dict[str, Profile] = {}

    def propose(
        self,
        planning: Planning,
        targets: Targets,
        estimate: Estimate,
        gas: Answer,
        methane_share: float,
        feed: Feed,
        now: Situation,
    ) -> Proposal:
        config, kept, planner = self._config, self.kept, self.planner
        usual_nm3_d, until = self._usual.usual_gas_nm3_d, now.time + planner.horizon_s
        self.asked = asked = demand.asked(
            config, kept.bookings, targets, now.time, until, OUT_OF_REACH * self._usual.usual_methane_nm3_d
        )
        kept.engine.expected_nm3_d = asked.means([now.time, now.time + now.step_s])[0] / methane_share
        allowed = planner.allowance(
            planning, kept.past, estimate, feed, now, asked.means([now.time, until])[0]
        )
        use = kept.engine.burning(asked, 1 / methane_share / usual_nm3_d)
        self._scheme = scheme = planner.plan(kept.past, kept.bookings, estimate, gas, feed, now, allowed, use)
        if scheme is None:
            self._planned = {}
            return Proposal(allowed.room.advice, None, min(now.present_per_d, feed.mean_per_d), False)

        edges, wholes = scheme.grid.edges, [sum(flows) for flows in zip(*scheme.feeds, strict=True)]
        self._planned = {
            each.name: Profile.of(edges, [*flows, 0.0]).total(now.time + DAY_S) / DAY_S
            for each, flows in zip(self._streams, scheme.feeds, strict=True)
        }
        tank = estimate.belief.tank
        plan = Plan(
            [edge - now.time for edge in edges[1:]],
            wholes,
            [flow * usual_nm3_d * methane_share for flow in scheme.course.flow],
            [vfa * (tank.vfa_gain if tank else 1.0) for vfa in scheme.course.vfa],
        )
        # A plan that cannot see the gas would only wander. What the plant can bear still holds.
        wanted = (
            sum(self._planned.values()) if estimate.sighted else min(allowed.lasting_per_d, now.present_per_d)
        )
        if now.ceiling:
            wanted = min(wanted, now.ceiling.dilution_per_d)
        return Proposal(allowed.room.advice._replace(plan=plan), wanted, wanted, False)

    def deal(
        self, time: float, supervisor: Supervisor, ceiling: Ceiling | None, feed: Feed, stepped: bool
    ) -> None:
        """At each poll: the setpoints. A cut does not wait for the next control step."""
        kept, whole = self.kept.dosing, supervisor.setpoint_per_d
        follows = supervisor.mode is Mode.AUTO and ceiling is None
        self._heeds_plan = supervisor.mode in (Mode.AUTO, Mode.ADVISORY, Mode.PROTECT)
        if stepped and ceiling is None and (follows or whole is None):
            kept.mix = dict(feed.means_per_d)
        if stepped or not self._hours:
            until = time + DAY_S + 2 * self._config.step_s
            self._hours = {
                each.name: dosing.opening(self._config, each, time, until) for each in self._streams
            }
        if whole is None:
            kept.owed, kept.flows, kept.dealt_per_d = {}, {}, None
        elif (
            stepped
            or whole != kept.dealt_per_d
            or (kept.planned and not follows)
            or kept.flows.keys() != set(self._config.controlled)
        ):
            kept.dealt_per_d, kept.planned, kept.flows = (
                whole,
                follows and stepped and self._scheme is not None,
                {},
            )
            if not whole:
                kept.owed = {}
            for stream, (wanted,), (share,) in self._wanted(
                [time, time + self._config.step_s], whole, kept.planned
            ):
                # Only a dose can show that it is free again.
                if kept.planned and stream.name in feed.blocked_s:
                    [wanted] = dosing.steady(stream, stream.usual_per_d or stream.most_per_d / 2, [share])
                kept.give(stream, wanted, share)
        kept.setpoints = {name: flow * self._hours[name].at(time) for name, flow in kept.flows.items()}

    def outlook(
        self, time: float, gas: Answer, methane_share: float, whole_per_d: float, steady: bool
    ) -> Outlook | None:
        """After `deal`. With `steady`, the streams do not follow the plan, and nor does the forecast."""
        if (scheme := self._scheme) is None:
            return None
        config, kept, course = self._config, self.kept.dosing, scheme.course
        steps, doses = dosing.steps_of_a_day(time, config.step_s), []
        to_m3 = config.unit.volume_m3 * config.step_s / DAY_S
        for stream, wanted, shares in self._wanted(steps, whole_per_d, not steady):
            given = [kept.flows[stream.name] * shares[0]] if kept.flows else []
            later = dosing.doses(
                stream, wanted[len(given) :], shares[len(given) :], kept.owed.get(stream.name, 0.0)
            )
            flows = zip(steps, [*given, *(dose for dose, _ in later)], strict=False)
            doses += [Dose(stream.name, self._opens(stream, at), flow * to_m3) for at, flow in flows if flow]
        if steady:
            feeds = [
                [self._steady_per_d(each, whole_per_d)] * len(flows) if each.controlled else flows
                for each, flows in zip(self._streams, scheme.feeds, strict=True)
            ]
            course = self.planner.nmpc.course(feeds)
        doses.sort(key=lambda dose: dose.at)
        methane_nm3_d = self._usual.usual_gas_nm3_d * methane_share
        return outlook.outlook_of(config, scheme.grid.edges, course, gas, self.asked, doses, methane_nm3_d)

    def _steady_per_d(self, stream: Stream, whole_per_d: float) -> float:
        """The whole counts the measured streams, which no cut reaches. So a plan that asks for less holds."""
        most_per_d = self._planned.get(stream.name, math.inf) if self._heeds_plan else math.inf
        return min(whole_per_d * self.kept.dosing.share(stream, self._streams), most_per_d)

    def _opens(self, stream: Stream, at: float) -> float:
        hours = self._hours[stream.name]
        return at if hours.at(at) else next((time for time in hours.times if time > at), at)

    def _wanted(
        self, steps: list[float], whole_per_d: float, planned: bool
    ) -> list[tuple[Stream, list[float], list[float]]]:
        """Each controlled stream, its mean flow in each step, and the share of each step that it may use."""
        found, scheme = [], self._scheme if planned else None
        for index, stream in enumerate(self._streams):
            if not stream.controlled:
                continue
            hours = self._hours[stream.name]
            shares = hours.means(steps)
            if scheme:
                allowed = min(whole_per_d / (sum(self._planned.values()) or math.inf), 1.0)
                flows = [
                    allowed * flow
                    for flow in dosing.spread(scheme.grid.edges, scheme.feeds[index], hours, steps)
                ]
            else:
                flows = dosing.steady(stream, self._steady_per_d(stream, whole_per_d), shares)
            found.append((stream, flows, shares))
        return found
