"""Observers that run beside the EKF."""

import difflib
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from edge.config.base import NonNegative, Number, Positive, Section
from edge.models.catalogue import MODELS

ObserverName = Literal[
    "eiekf",
    "uiekf",
    "kalman",
    "particle",
    "positive",
    "luenberger",
    "asymptotic",
    "interval",
    "improved_interval",
]
Measured = Literal["methane", "vfa", "cod"]


class Fit(NamedTuple):
    models: tuple[str, ...]  # the first is the default
    keys: tuple[str, ...]
    why: str = ""  # the reason that no other model will do


_HILL_FIRST = ("hill", "am2", "one_step", "chemostat")
_ONE_STEP_FIRST = ("one_step", "am2", "hill", "chemostat")
_BOUNDS = (
    "feed_cod_g_l",
    "cod_per_methane_g_l",
    "start_cod_g_l",
    "methane_error_percent",
    "feed_error_percent",
)
_ONE_BALANCE = "its bounds rest on one COD balance that the methane flow closes"
FITS = {
    "eiekf": Fit(_HILL_FIRST, ("start_sd", "state_drift", "feed_drift")),
    "uiekf": Fit(_HILL_FIRST, ("start_sd", "state_drift", "period_d")),
    "kalman": Fit(_ONE_STEP_FIRST, ("start_sd", "state_drift", "forgetting_per_d")),
    "particle": Fit(("am2",), ("particles", "seed"), "it shares the default EKF's states and measurements"),
    "positive": Fit(
        ("chemostat",),
        ("a", "b"),
        "it rests on the symmetry of one reaction whose rate rises with its substrate, in a mixed tank",
    ),
    "luenberger": Fit(("chemostat",), ("g1", "g2"), "its two gains belong to the chemostat's two states"),
    "asymptotic": Fit(_ONE_STEP_FIRST, ("measured",)),
    "interval": Fit(("one_step",), _BOUNDS, _ONE_BALANCE),
    "improved_interval": Fit(
        ("one_step",), (*_BOUNDS, "growth_per_d", "alpha", "start_biomass_g_l"), _ONE_BALANCE
    ),
}
_COMMON = ("observer", "model", "parameters", "parameters_from")
_MAY_BE_ZERO = ("Kd", "Kdc", "k2")


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1] or pair[1] == 0:
        raise ValueError("write it as [lowest, highest], with the highest above zero")
    return pair


Range = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ordered)]
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(_ordered)]
Share = Annotated[NonNegative, Field(le=1)]
Percent = Annotated[NonNegative, Field(lt=100)]
Gain = Annotated[Number, Field(ge=-1e6, le=1e6)]


class Companion(Section):
    """docs/observers.md explains each key. One that is None follows from the plant's AM2 model."""

    observer: ObserverName
    model: Literal["am2", "hill", "chemostat", "one_step"] | None = None
    parameters_from: Literal["am2", "paper"] = "am2"
    parameters: dict[str, Annotated[NonNegative, Field(le=1e6)]] = Field(default_factory=dict)
    # The Kalman filters. Standard deviations as shares of the state; a drift is that after one day.
    start_sd: Annotated[Positive, Field(le=1)] = 0.2
    state_drift: Share = 0.04
    feed_drift: Share = 0.04
    forgetting_per_d: Annotated[NonNegative, Field(le=100)] = 0.1
    period_d: Annotated[Positive, Field(le=30)] = 1.0
    # The particle filter.
    particles: Annotated[int, Field(ge=50, le=20_000, strict=True)] = 1000
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    # The gains of Didi et al., with time in days.
    a: Gain = -5.0
    b: Gain = 50.0
    g1: Gain = 100.0
    g2: Gain = 100.0
    # The asymptotic observer.
    measured: tuple[Measured, ...] | None = None
    # The interval observers.
    feed_cod_g_l: Range | None = None
    cod_per_methane_g_l: PositiveRange | None = None
    start_cod_g_l: Range | None = None
    methane_error_percent: Percent = 3.0
    feed_error_percent: Percent = 2.0
    growth_per_d: PositiveRange | None = None
    alpha: PositiveRange | None = None
    start_biomass_g_l: Range | None = None

    @property
    def model_name(self) -> str:
        return self.model or FITS[self.observer].models[0]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        fit = FITS[self.observer]
        if self.model_name not in fit.models:
            raise ValueError(
                f"the {self.observer} observer does not fit the model {self.model}: {fit.why}. "
                f'Set model = "{fit.models[0]}", or choose another observer'
            )
        for key, field in type(self).model_fields.items():
            if key not in (*_COMMON, *fit.keys) and getattr(self, key) != field.default:
                raise ValueError(
                    f"the {self.observer} observer has no use for {key}; its keys are {', '.join(fit.keys)}"
                )
        if self.parameters_from == "paper" and self.model_name != "hill":
            raise ValueError(
                'parameters_from = "paper" is for the model hill: no other has a plant\'s values'
            )
        if self.alpha and self.alpha[1] > 1:
            raise ValueError("alpha is the share of the biomass that leaves with the liquid: at most 1")
        if self.observer == "kalman" and not (self.state_drift or self.forgetting_per_d):
            raise ValueError("with state_drift and forgetting_per_d both 0 it would stop learning; raise one")
        self._check_parameters()
        return self

    def _check_parameters(self) -> None:
        entry = MODELS[self.model_name]
        known = (*entry.parameters, entry.feed or "")
        for name, value in self.parameters.items():
            if self.model_name == "am2":
                raise ValueError(f"the model am2 is the plant's own: set {name} under [model.parameters]")
            if name not in known:
                close = difflib.get_close_matches(name, known, n=1)
                cure = f"did you mean {close[0]}?" if close else f"it has {', '.join(known)}"
                raise ValueError(f"the model {self.model_name} has no parameter {name}; {cure}")
            if value == 0 and name not in _MAY_BE_ZERO:
                raise ValueError(f"parameters.{name} must be above zero")
            if name == "alpha" and value > 1:
                raise ValueError("parameters.alpha is a share: at most 1")
