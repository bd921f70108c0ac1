"""From the estimate and the targets to a plan for the feed."""

import math
from collections.abc import Callable
from typing import NamedTuple

from edge.codegen.native import build
from edge.config import Config
from edge.control.nmpc.solver import NO_TANK, Bounds, Nmpc, first_solved, stage_lengths
from edge.control.proven_load import HEALTHY, LOAD_SLACK, ProvenLoad
from edge.decision import Z99, Band, Limit, Plan
from edge.estimation.protocol import Belief
from edge.signals import DAY_S

# Near its limit a digester answers more feed with hardly more methane, which looks just like a weaker feed.
# So the load may pass its recent level only by a power of the room left for the acids. A little room may be
# the estimate's error, and much of it is not, so that power grows with the room's logarithm.
RISE_GAIN, RISE_GAIN_WITH_ROOM, FALL_GAIN = 0.2, 0.8, 0.3
# The plan's bound leaves this share of the margin. So does the load, while the point of washout holds the
# feed back too. A model without ammonia reads too low at a high pH, and earns that only by a lab's record.
LESSER_CAUTION = 0.8
MOST_RISE = 2.0  # however low the estimate, since one that is near zero may simply be wrong
EVIDENCE = 4  # how steeply the proven load falls once the acids are estimated over their healthy level
DRAINING = 0.75
SMALL_DOUBT = 0.5
RISING_ROOM = 1.2
PUSH = 1.2  # a target out of reach is set this far over the most, so that the plan keeps to its bounds
CHECKED_ALLOWANCE = 1.1  # a weak spell passes before a feed this far past washout has done harm
MEASURED_ALLOWANCE = 1.3  # the point of washout is the model's guess, and measurements show one in time
CAPACITY_SD = 0.03  # of the methane that a given feed yields


class Advice(NamedTuple):
    plan: Plan | None  # None if the solver failed
    safe_target_nm3_d: float
    limit: Limit | None
    capacity_nm3_d: Band
    doubt: bool = False  # the estimate itself would allow clearly more, and only its margin does not
    rising: bool = False  # there is room for more, and the feed is on its way up
    draining_per_d: float = 0.0  # a feed at which the acids fall fast enough
    vouched: bool = True  # the margin allows the proven load


class Room(NamedTuple):
    """What the plant can take now."""

    vfa_bound: float  # on the model's acids
    ceiling_per_d: float  # of a lasting feed
    washout_per_d: float
    advice: Advice  # as yet without a plan
    most_nm3_d: float


def _margin(doubt: float) -> float:
    """The estimate, as a share of the worst that the acids may be.

    A small doubt is a factor. A large one is a few mmol/L beside an estimate near zero, and so it adds.
    """
    return 1 / (math.exp(min(doubt, SMALL_DOUBT)) + max(doubt - SMALL_DOUBT, 0.0))


def _rise(spare: float) -> float:
    """The most load, over its recent level. `spare` is the logarithm of the room for the acids."""
    gain = RISE_GAIN + RISE_GAIN_WITH_ROOM * spare if spare > 0 else FALL_GAIN
    return math.exp(min(gain * spare, math.log(MOST_RISE)))


class Planner:
    def __init__(self, config: Config) -> None:
        self._control, self._limits = config.control, config.limits
        self._acids_hidden, self._knows_ammonia = config.acids_hidden, config.model.parameters.kA > 0
        self._to_nm3_d = config.unit.to_nm3_d
        model = build("edge.control.capacity_model:capacity")
        numbers = config.model.parameters.vector()
        [methane], [co2] = model.call("usual")(numbers, [config.control.usual_dilution_per_d])
        self.usual_methane_nm3_d = methane * self._to_nm3_d
        self.usual_gas_nm3_d = (methane + co2) * self._to_nm3_d
        self._capacity = model.call("capacity")
        self._capacity.inputs[0][:] = numbers
        self._capacity.inputs[3][0] = config.control.usual_dilution_per_d
        self._caution = config.limits.caution * (config.control.design == "guarded")
        if not config.controlled:  # a ration has a solver of its own
            self.nmpc = Nmpc(config, self.usual_methane_nm3_d)

    def advise(
        self,
        belief: Belief,
        dilution_per_d: float,
        step_s: float,
        targets: Callable[[tuple[float, ...]], list[float]],
        guess: list[float] | None,
        cycle_d: float = 0.0,
        ceiling_per_d: float = math.inf,
        proof: ProvenLoad | None = None,
        acids_measured: bool = False,
        ph_lost: bool = False,
    ) -> Advice:
        """`targets` gives the target now, then at the end of each stage; infinity for as much as is safe."""
        control, highest = self._control, min(self._limits.dilution_max_per_d, ceiling_per_d)
        lengths = stage_lengths(step_s / DAY_S, control.horizon_d, control.stages)
        now, *ahead = targets(lengths)
        if not control.preview:
            ahead = [now] * len(ahead)
        room = self.room(belief, now, ceiling_per_d, proof, acids_measured, ph_lost)
        if control.design == "guarded":
            pushed = PUSH * room.most_nm3_d
            ahead = [pushed if pushed < target else target for target in ahead]
            highest = min(highest, room.ceiling_per_d)
        else:
            ahead = [room.most_nm3_d if math.isinf(target) else target for target in ahead]
        bounds = Bounds(room.vfa_bound, highest, highest)
        plan = first_solved(
            lambda start: self.nmpc.solve(belief, dilution_per_d, lengths, ahead, bounds, start, cycle_d),
            *((guess, None) if guess else (None,)),
        )
        return room.advice._replace(plan=plan)

    def _outgrowth(self, belief: Belief, acids_measured: bool) -> float:
        """A factor on the methanogens' speed. Measured acids tell of a washout better than the model does."""
        if acids_measured:
            return MEASURED_ALLOWANCE
        cautious = math.exp(-self._caution * belief.activity_log_sd)
        if belief.checked:
            return CHECKED_ALLOWANCE * cautious
        # The gas shows how fast acetate goes. Those that take propionate are no faster for it, and they wash
        # out unseen. So only a lab can vouch for microbes that are faster than the model's.
        return cautious / max(belief.activity, 1.0)

    def room(
        self,
        belief: Belief,
        now: float,
        ceiling_per_d: float,
        proof: ProvenLoad | None,
        acids_measured: bool,
        ph_lost: bool = False,
    ) -> Room:
        """`now` is the target."""
        control, limits = self._control, self._limits
        guarded, highest = control.design == "guarded", min(limits.dilution_max_per_d, ceiling_per_d)
        tank = belief.tank or NO_TANK
        # The limit holds for the acids at their peak, and the plan sees those under a smooth feed.
        allowed = limits.vfa_mmol_l / (tank.vfa_gain * tank.peak)
        margin = _margin(self._caution * belief.vfa_log_sd)
        vfa_bound = allowed * max(margin**LESSER_CAUTION, proof.healthy if proof else HEALTHY)
        if proof and proof.harmed:  # once there is evidence, the doubt counts in full
            vfa_bound = allowed * margin
        room, probe, proven = allowed / belief.x[3], limits.dilution_max_per_d, 0.0
        # Where nothing could see the acids rise, the load stays at what is proven.
        blind = (self._acids_hidden or ph_lost) and not acids_measured
        if proof:
            eased = (belief.checked or self._knows_ammonia) and not acids_measured
            spare = math.log(room * margin ** (LESSER_CAUTION if eased else 1.0))
            probe = proof.recent / proof.felt(belief.strength) * _rise(spare)
            proven = LOAD_SLACK * proof.load / belief.strength * min(room * proof.healthy, 1.0) ** EVIDENCE
            if blind:
                proven *= belief.strength / proof.felt(belief.strength)
                probe = min(probe, proven)
            proven *= not proof.harmed
        self._capacity.inputs[1][:] = (
            *(*belief.x[1:], belief.strength, belief.activity * tank.ammonia, belief.bypass),
            *(tank.warmth_c, belief.activity_log_sd, belief.vfa_log_sd),
        )
        feeds = limits.dilution_min_per_d, highest
        self._capacity.inputs[2][:] = (
            allowed,
            vfa_bound,
            probe,
            proven,
            self._outgrowth(belief, acids_measured),
            self._acids_hidden and not acids_measured,
            Z99,
            *feeds,
        )
        self._capacity.run()
        holding_feed, vfa_feed, washout_feed, ceiling, *flows = self._capacity.outputs[0][:]
        most, least, capacity, low, high = (flow * self._to_nm3_d * belief.methane_gain for flow in flows)
        spread = math.exp(Z99 * CAPACITY_SD)
        band = Band(capacity, min(low, capacity) / spread, max(high, capacity) * spread)

        limit: Limit | None = None
        if guarded or math.isinf(now):
            if now > most:
                limit = "washout" if ceiling == washout_feed < vfa_feed else "vfa"
                limit = "max_feed" if highest <= min(vfa_feed, ceiling) else limit
            elif now < least:
                limit = "min_feed"
            now = max(min(now, most), least)
        held = limit in ("vfa", "washout") and ceiling < vfa_feed
        rising = held and ceiling == probe and room * margin > RISING_ROOM and not blind
        doubt = held and not rising and room * HEALTHY > 1
        # The plan would stop the feed to be under its bound a little sooner, and starve the methanogens.
        draining = (
            min(DRAINING * holding_feed * min(room, 1.0), ceiling)
            if limit in ("vfa", "washout") and guarded
            else 0.0
        )
        vouched = min(probe, washout_feed) >= proven and not blind
        advice = Advice(None, now, limit, band, doubt, rising, draining, vouched)
        return Room(vfa_bound, ceiling, washout_feed, advice, most)
