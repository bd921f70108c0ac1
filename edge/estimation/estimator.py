"""The estimator as a stage: from samples and late lab results to a belief with its bands."""

import json
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from pydantic import ConfigDict, TypeAdapter

from edge import signals
from edge.config import Config
from edge.decision import Z99, Band, ReportCard
from edge.estimation.ekf.tuning import noise_factor
from edge.estimation.ensemble import Ensemble
from edge.estimation.lab_anchor import FAR_APART, FRESH_D, TAILS, LabAnchor, Said, Trial, staleness
from edge.estimation.lab_journal import with_labs
from edge.estimation.protocol import Belief, Sample
from edge.signals import DAY_S, LabResult

MAX_WAITING_LABS = 50
WEEK_D = 7.0
# Behind solids, the level of the acids rests on the model's kinetics until something measures it. Those are
# good to about a factor of two, and no amount of gas and pH readings makes them better.
UNMEASURED_LOG_SD = math.log(2)
# The acids' errors have a long tail upward: an inhibition can creep faster than the filter supposes, and an
# estimate that is too low draws more feed. So their band reaches this much further up, in logarithms. The
# plan's margin ends before that tail.
UPPER_TAIL = 1.4
# Nor can the filter tell lost buffer from a change in the feed or the probe. So the band also has room for as
# many acids as a fall of the pH would take, and for those that this much of its everyday wander can hide.
HIDDEN_PH = 0.12
# No digester holds more. Where the acids are a mere trace, the doubt in their logarithm would reach past it.
MOST_ACIDS_MMOL_L = 1000.0
PART, ANCHOR_PART = "estimator", "lab_anchor"


class Estimate(NamedTuple):
    belief: Belief
    bands: dict[str, Band]
    outcomes: dict[str, str]
    labs: list[tuple[LabResult, str]]
    reset: bool  # the filter failed, and began afresh
    sighted: bool  # it had a gas reading
    believed: bool  # and used it
    methane_nm3_d: float  # without the ripple of doses
    acids_measured: bool  # by a probe, or by a lab often enough for this plant to show a washout in time
    model_share: float  # how far the lab has found the filter worth hearing, from 0 to 1
    report_card: ReportCard | None
    sampled_s: float | None  # the steady time of the last lab VFA
    usual_activity: float = 1.0  # what an inhibition is measured from
    metered_nm3_d: float | None = None  # this step's methane, from the readings where they were believed


@dataclass(slots=True)
class Notes:
    """What the stage keeps beside the filter's own state."""

    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    labs: list[tuple[float, LabResult]] = field(default_factory=list)  # waiting, by steady time of the draw
    withdrawn: list[LabResult] = field(default_factory=list)  # since the last step
    ratio_s: float | None = None  # the steady time of the last FOS/TAC
    activity: float = 1.0  # its mean over about a retention time
    probed_s: float | None = None  # the steady time of a VFA probe's last reading


_NOTES, _ANCHOR = TypeAdapter(Notes), TypeAdapter(LabAnchor)


class Estimator(Ensemble):
    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._config, self._notes, self._anchor = config, Notes(), LabAnchor(lab_sd=_lab_sd(config))
        self._card: ReportCard | None = None

    def refuses_lab(self, drawn_s: float) -> str | None:
        if not self.journal.reaches(drawn_s):
            return "the sample was drawn before the estimator started"
        if len(self._notes.labs) >= MAX_WAITING_LABS:
            return "too many lab results are waiting; send it after the next control step"
        return None

    def take_lab(self, drawn_s: float, lab: LabResult) -> None:
        self._notes.labs = [*self._notes.labs[-MAX_WAITING_LABS:], (drawn_s, lab)]

    def withdraw_lab(self, drawn_at: float, known: LabResult | None) -> bool:
        """Whether there was such a result. `known` is the result, where another stage still has it."""
        notes = self._notes
        waiting = next((lab for _, lab in notes.labs if lab.is_of(drawn_at)), None)
        notes.labs = [each for each in notes.labs if not each[1].is_of(drawn_at)]
        if lab := self.journal.withdraw(drawn_at) or waiting or known:
            self._anchor.withdraw(drawn_at)
            notes.withdrawn = [*notes.withdrawn[-MAX_WAITING_LABS:], lab]
        return lab is not None

    def step(self, clock_s: float, sample: Sample, ph_fall: float | None = None) -> Estimate:
        """`ph_fall` is how far the pH reads under its usual level, where that is known."""
        notes, reset = self._notes, False
        try:
            self.journal.step(clock_s, sample)
        except ArithmeticError:
            reset = True
        if signals.VFA in sample.values:
            notes.probed_s = clock_s
        belief, bands, said = self._anchored(clock_s, sample.cycle_d)
        self.journal.note(said)
        labs = [(lab, "withdrawn") for lab in notes.withdrawn]
        labs += [(lab, self._file(drawn_s, lab)) for drawn_s, lab in notes.labs]
        if labs:
            notes.labs, notes.withdrawn = [], []
            belief, bands, _ = self._anchored(clock_s, sample.cycle_d)
            self._card = self._anchor.report_card(self._config.limits.vfa_mmol_l)
        if ph_fall is not None and belief.tank:
            lost = _lost_buffer(self._config, belief.tank.Z, ph_fall) * self._unmeasured(clock_s)
            bands |= _with_room_for(bands, lost)
        outcomes = dict(getattr(self.driver, "outcomes", {}))
        sighted, trials = signals.GAS in sample.values and not reset, self._anchor.trials
        measured = signals.VFA in sample.values or self._lab_watches(clock_s)
        return Estimate(
            *(belief, bands, outcomes, labs, reset, sighted),
            sighted and outcomes.get(signals.GAS, "used") == "used",
            belief.tank.methane_nm3_d if belief.tank else bands["methane_nm3_d"].value,
            measured,
            *(self._anchor.model_share(clock_s), self._card, trials[-1].drawn_s if trials else None),
            self._usual_activity(bands, sample.span_d, measured),
            _metered(sample, outcomes) or bands["methane_nm3_d"].value,
        )

    def _usual_activity(self, bands: dict[str, Band], span_d: float, acids_measured: bool) -> float:
        """As calibrated, unless solids hide the acids and nothing measures them.

        Slow methanogens then look just like slow hydrolysis, and the estimate settles wherever the model's
        errors take it. Only a fall from that level is news.
        """
        if not self._config.acids_hidden or "activity" not in bands:
            return 1.0
        notes, retentions = self._notes, span_d * self._config.control.usual_dilution_per_d
        notes.activity -= math.expm1(-retentions) * (bands["activity"].value - notes.activity)
        return 1.0 if acids_measured else min(notes.activity, 1.0)

    def _lab_watches(self, clock_s: float) -> bool:
        age_d = (clock_s - self._sampled_s()) / DAY_S
        return age_d < FRESH_D and (
            self._config.acids_hidden or WEEK_D * self._config.control.usual_dilution_per_d < 0.7
        )

    def _sampled_s(self) -> float:
        trials = self._anchor.trials
        return _latest(trials[-1].drawn_s if trials else None, self._notes.ratio_s)

    def _unwatched(self, stale: float) -> float:
        """From 0 to 1. Washout takes a retention time, so in a slow plant weekly results show it in time."""
        return min(max(WEEK_D * self._config.control.usual_dilution_per_d, stale), 1.0)

    def _file(self, drawn_s: float, lab: LabResult) -> str:
        if lab.vfa_mmol_l is not None and (said := self.journal.said_at(drawn_s)):
            self._anchor.file(Trial(lab.drawn_at, drawn_s, lab.vfa_mmol_l, said))
        if lab.fos_tac is not None:
            self._notes.ratio_s = _latest(drawn_s, self._notes.ratio_s)
        return self.journal.file(drawn_s, lab)

    def _anchored(self, clock_s: float, cycle_d: float) -> tuple[Belief, dict[str, Band], Said]:
        """The driver's belief and bands, with the acids moved to where the lab's record puts them."""
        belief, bands = self.driver.belief(), self.driver.estimates()
        vfa, _, high = bands["vfa_mmol_l"]
        ripple = math.log(belief.tank.ripple) if belief.tank else 0.0
        model = math.log(max(vfa, 1e-9)) - ripple
        model_sd, shift, wider = math.log(high / vfa) / Z99 if high and vfa > 0 else 0.0, 1.0, 1.0
        if belief.tank and model_sd and self._anchor.verdict.weight:
            blend, sd = self._anchor.blend(clock_s, model, model_sd)
            shift, half = math.exp(blend - model), math.exp(min(Z99 * sd, 20.0))
            for name in ("vfa_mmol_l", "fos_tac"):
                value = shift * bands[name].value
                bands[name] = Band(value, value / half, value * half)
            wider = sd / model_sd / math.sqrt(TAILS)  # the plan's margin ends before those tails
            stale = self._anchor.staleness(clock_s)
            activity_sd = belief.activity_log_sd * self._unwatched(stale)
            belief = belief._replace(activity_log_sd=activity_sd, checked=not stale)
        if belief.tank:
            belief = _with_acids(self._config, belief, shift, wider)
            level_sd = UNMEASURED_LOG_SD * self._unmeasured(clock_s)
            most_up = math.log(max(MOST_ACIDS_MMOL_L / max(bands["vfa_mmol_l"].value, 1e-30), 1.0))
            bands |= {name: _widened(bands[name], level_sd, most_up) for name in ("vfa_mmol_l", "fos_tac")}
        dosed = cycle_d * self._config.control.usual_dilution_per_d > FAR_APART
        return belief, bands, Said(model, model_sd, ripple, bands["vfa_mmol_l"], dosed)

    def _unmeasured(self, clock_s: float) -> float:
        """From 0 to 1. The plan needs none of this doubt, since it then keeps to the proven load."""
        if not self._config.acids_hidden:
            return 0.0
        return staleness(clock_s - _latest(self._sampled_s(), self._notes.probed_s))

    def accompany(self, sample: Sample, estimate: Estimate) -> dict[str, dict[str, Band]]:
        """Step the companions, which take a lab result when it comes."""
        return self.step_companions(
            with_labs(sample, [lab for lab, fate in estimate.labs if fate != "withdrawn"])
        )

    def dump(self) -> dict[str, str]:
        own = {
            PART: _NOTES.dump_json(self._notes).decode(),
            ANCHOR_PART: _ANCHOR.dump_json(self._anchor).decode(),
        }
        return super().dump() | own

    def load(self, parts: dict[str, str]) -> list[str]:
        if not (json.loads(parts[PART]) and json.loads(parts[ANCHOR_PART])):
            raise ValueError("the estimator's notes are empty")
        self._notes, self._anchor = (
            _NOTES.validate_json(parts[PART]),
            _ANCHOR.validate_json(parts[ANCHOR_PART]),
        )
        self._anchor.lab_sd = _lab_sd(self._config)
        self._card = self._anchor.report_card(self._config.limits.vfa_mmol_l)
        return super().load(parts)


def _metered(sample: Sample, outcomes: dict[str, str]) -> float | None:
    gas, share = sample.values.get(signals.GAS), sample.values.get(signals.SHARE)
    if gas is None or share is None or outcomes.get(signals.SHARE) == "rejected":
        return None
    return gas * share / 100


def _lab_sd(config: Config) -> float:
    return noise_factor(config, "vfa") * config.sensors.lab_sd_percent / 100


def _latest(*times_s: float | None) -> float:
    """None stands for never."""
    return max((each for each in times_s if each is not None), default=-math.inf)


def _widened(band: Band, log_sd: float, most_up: float) -> Band:
    value, low, high = band
    if not (low and high):
        return band
    down = math.hypot(math.log(value / low), Z99 * log_sd)
    up = math.hypot(UPPER_TAIL * math.log(high / value), Z99 * log_sd)
    return Band(value, value * math.exp(-down), value * math.exp(min(up, most_up)))


def _lost_buffer(config: Config, alkalinity: float, ph_fall: float) -> float:
    """In mmol/L. The filter's `alkalinity` may itself have fallen, to explain the pH."""
    p = config.model.parameters
    usual = max(p.Zin + (p.kN - p.kZ) * p.S1in / p.k1, alkalinity)
    return usual * max(1 - math.pow(10, -ph_fall - HIDDEN_PH), 0.0)


def _with_room_for(bands: dict[str, Band], more_mmol_l: float) -> dict[str, Band]:
    vfa, wider = bands["vfa_mmol_l"].value, {}
    factor = min(vfa + more_mmol_l, MOST_ACIDS_MMOL_L) / max(vfa, 1e-30)
    for name in ("vfa_mmol_l", "fos_tac"):
        value, low, high = bands[name]
        wider[name] = Band(value, low, high and max(high, factor * value))
    return wider


def _with_acids(config: Config, belief: Belief, shift: float, wider: float) -> Belief:
    """The plan knows one pool of acids. Methane is measured, so more acids mean slower methanogens."""
    assert belief.tank is not None
    p, (*others, S2) = config.model.parameters, belief.x
    acids = shift * (S2 + belief.tank.S3)

    def saturation(vfa: float) -> float:
        return vfa / (p.kS2 + vfa + vfa**2 / p.kI2)

    return belief._replace(
        x=(*others, acids),
        vfa_log_sd=belief.vfa_log_sd * wider,
        activity=belief.activity * saturation(S2) / saturation(acids),
        tank=belief.tank._replace(S3=0.0),
    )
