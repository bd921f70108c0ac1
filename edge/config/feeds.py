"""The feed's streams, and the bounds on the ration that they make."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from edge import week
from edge.config.base import NonNegative, Positive, Section, Switch
from edge.config.substrates import SUBSTRATES, SubstrateName

Percent = Annotated[NonNegative, Field(le=100)]
Amount = Annotated[NonNegative, Field(le=1e7)]
# Each of these has two keys, with `t` or with `m3` in place of the braces.
AMOUNTS = ("usual_{}_d", "min_{}_d", "max_{}_d", "dose_min_{}", "dose_max_{}")
PER_AMOUNT = ("methane_nm3_{}", "cost_per_{}")
_OF_CONTROLLED = (*(key.format(unit) for key in AMOUNTS[1:] for unit in ("t", "m3")), "hours")


def _readable(lines: tuple[str, ...]) -> tuple[str, ...]:
    week.shifts_of(lines)
    return lines


Hours = Annotated[
    tuple[str, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    AfterValidator(_readable),
]


class Feed(Section):
    """A stream that is metered on its own."""

    strength: Positive = 1.0  # its organics, over those of the model's feed; the filter learns it from there
    controlled: Switch = False  # it has a setpoint of its own; otherwise it is only measured
    substrate: SubstrateName | None = None  # gives the next three, unless they are stated
    methane_nm3_t: Annotated[Positive, Field(le=1100)] | None = None  # from a tonne of fresh matter
    methane_nm3_m3: Annotated[Positive, Field(le=1100)] | None = None
    volatile_solids_percent: Percent | None = None  # of the fresh weight
    cost_per_t: Annotated[float, Field(ge=-1e9, le=1e9, strict=True)] | None = None  # a gate fee is negative
    cost_per_m3: Annotated[float, Field(ge=-1e9, le=1e9, strict=True)] | None = None
    usual_t_d: Amount | None = None
    usual_m3_d: Amount | None = None
    min_t_d: Amount | None = None  # as a mean over about three days
    min_m3_d: Amount | None = None
    max_t_d: Amount | None = None  # likewise; without it, twice the usual
    max_m3_d: Amount | None = None
    dose_min_t: Amount | None = None  # a dose is what one control step gives
    dose_min_m3: Amount | None = None
    dose_max_t: Amount | None = None  # without it, twice the dose that the most feed needs
    dose_max_m3: Amount | None = None
    share_min_percent: Percent = 0.0  # of the whole ration, over about three days
    share_max_percent: Percent = 100.0
    hours: Hours = ()  # in which it may run, in local time; without them, always

    def in_m3(self, key: str, density_t_m3: float) -> float | None:
        """One of AMOUNTS or PER_AMOUNT, by volume."""
        weighed: float | None = getattr(self, key.format("t"))
        by_volume: float | None = getattr(self, key.format("m3"))
        if weighed is None and by_volume is None and key in PER_AMOUNT and self.substrate:
            weighed = getattr(SUBSTRATES[self.substrate], key.format("t"))
        if weighed is None:
            return by_volume
        return weighed * density_t_m3 if key in PER_AMOUNT else weighed / density_t_m3

    @property
    def weighed(self) -> bool:
        """Whether its operator thinks of it in tonnes."""
        return any(getattr(self, key.format("t")) is not None for key in AMOUNTS)

    @property
    def solids_percent(self) -> float | None:
        if self.volatile_solids_percent is None and self.substrate:
            return SUBSTRATES[self.substrate].volatile_solids_percent
        return self.volatile_solids_percent

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in (*AMOUNTS, *PER_AMOUNT):
            if None not in (getattr(self, key.format("t")), getattr(self, key.format("m3"))):
                raise ValueError(f"{key.format('t')} and {key.format('m3')} say the same: keep one of them")
        if not self.controlled and (idle := [key for key in _OF_CONTROLLED if getattr(self, key)]):
            raise ValueError(
                f"{idle[0]} has no effect on a stream that is only measured: set controlled = true"
            )
        if self.share_min_percent > self.share_max_percent:
            raise ValueError("share_min_percent must not be over share_max_percent")
        if any(shift.kw is not None for shift in week.shifts_of(self.hours)):
            raise ValueError("hours: a power belongs in engine.timetable; remove it here")
        return self


class Ration(Section):
    """Bounds on all streams together, as means over about three days."""

    loading_min_kg_m3_d: NonNegative | None = None  # volatile solids, for each m³ of digester
    loading_max_kg_m3_d: Positive | None = None
    retention_min_d: Positive | None = None
    retention_max_d: Positive | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for key in ("loading_{}_kg_m3_d", "retention_{}_d"):
            low, high = (getattr(self, key.format(end)) for end in ("min", "max"))
            if low and high and low >= high:
                raise ValueError(f"{key.format('min')} must be less than {key.format('max')}")
        return self


def stated_strengths(feeds: dict[str, Feed], density_t_m3: float) -> dict[str, float]:
    """Each stream's methane for its volume, over that of the usual ration. Empty if that is not known."""
    known = [
        [feed.in_m3(key, density_t_m3) for key in ("methane_nm3_{}", "usual_{}_d")] for feed in feeds.values()
    ]
    pairs = [(methane, usual) for methane, usual in known if methane is not None and usual is not None]
    if len(pairs) < len(feeds) or not (volume := sum(usual for _, usual in pairs)):
        return {}
    mean = sum(methane * usual for methane, usual in pairs) / volume
    return {name: methane / mean for name, (methane, _) in zip(feeds, pairs, strict=True)}


def check_ration(feeds: dict[str, Feed], ration: Ration, density_t_m3: float, step_s: float) -> None:
    """What must hold once a stream is controlled. Raises ValueError."""
    for name, feed in feeds.items():
        usual, least, most, smallest, largest = (feed.in_m3(key, density_t_m3) for key in AMOUNTS)
        unit = "t" if feed.weighed else "m3"
        keys = [f"feeds.{name}.{key.format(unit)}" for key in AMOUNTS]
        if usual is None:
            raise ValueError(
                f"feeds.{name} needs usual_t_d or usual_m3_d, which may be 0: the plan starts from it"
            )
        if feed.solids_percent is None and (ration.loading_min_kg_m3_d or ration.loading_max_kg_m3_d):
            raise ValueError(
                f"the loading rate is bounded, so feeds.{name} needs substrate or volatile_solids_percent"
            )
        if not feed.controlled:
            continue
        if not (most or usual):
            raise ValueError(f"feeds.{name} is not usually fed, so it needs {keys[2]} above 0")
        if not (least or 0.0) <= usual <= (usual if most is None else most):
            raise ValueError(f"{keys[0]} must lie between {keys[1]} and {keys[2]}")
        doses = (week.mean(week.shifts_of(feed.hours), 1.0) or 1.0) * 86400 / step_s
        if largest is not None and (largest <= (smallest or 0.0) or largest * doses < usual):
            raise ValueError(
                f"{keys[4]} must be over {keys[3]}, and give {keys[0]} in the {doses:.3g} doses of a day. "
                "Raise it, or allow more hours"
            )
    if not sum(feed.in_m3("usual_{}_d", density_t_m3) or 0.0 for feed in feeds.values()):
        raise ValueError("feeds: the usual ration is empty; give at least one stream its usual amount")
    low, high = (
        sum(getattr(each, f"share_{end}_percent") for each in feeds.values()) for end in ("min", "max")
    )
    if not low <= 100 <= high:
        raise ValueError("feeds: no ration has these shares, which must add up to 100 %; widen them")
