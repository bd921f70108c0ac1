"""What a digester can show: the checks that catch a logger's codes and a wrong unit."""

from typing import NamedTuple

import numpy as np

from edge import signals, units
from edge.config import Config
from edge.errors import UserError
from edge.history.files.tags import Tag
from edge.history.files.units import TOTALS
from edge.history.series import Array


class Range(NamedTuple):
    """A single value may lie between `low` and `high`; the usual one between the other two."""

    low: float
    usual_low: float
    usual_high: float
    high: float


# Flows are for each m³ of digester. A gas meter's noise may take it below zero.
RANGES = {
    units.DILUTION: Range(-0.05, 0, 12, 100),
    signals.FEED: Range(-0.05, 0, 12, 100),
    signals.GAS: Range(-0.5, 0, 30, 100),
    units.METHANE: Range(-0.5, 0, 20, 100),
    signals.SHARE: Range(0.001, 5, 100, 100),
    signals.PH: Range(2, 3, 10, 12),
    signals.TEMPERATURE: Range(0.001, 5, 70, 80),
    signals.VFA: Range(0, 0, 250, 1000),
    units.ALKALINITY: Range(0.001, 2, 600, 1000),
    signals.COD: Range(0, 0, 100, 300),
    signals.FEED_COD: Range(0.001, 0.1, 500, 1500),
    units.FOS: Range(0, 20, 15_000, 60_000),
    units.TAC: Range(0.05, 100, 30_000, 50_000),
    units.FOS_TAC: Range(0.001, 0.005, 3, 10),
    units.VOLATILE_SOLIDS: Range(0.001, 0.2, 50, 100),
    signals.HOLDER: Range(-10, 2, 100, 110),
    signals.POWER: Range(-0.1, 0, 10, 30),
    signals.ENGINE_GAS: Range(-0.5, 0, 100, 300),
    signals.FLARE: Range(0, 0, 1, 1),
    signals.FLARE_GAS: Range(-0.5, 0, 100, 300),
}
# The least that a working digester has in the mean, for each m³ and day.
_LEAST_FLOW = {signals.FEED: 1 / 400, signals.GAS: 0.01, units.METHANE: 0.005}
_LEAST_FLOW |= {signals.POWER: 0.001, signals.ENGINE_GAS: 0.01, signals.FLARE_GAS: 0.0}
# Where a heading tells no unit: the usual values that no other unit in common use would give.
_UNMISTAKABLE = {
    signals.SHARE: (40, 80),
    signals.HOLDER: (15, 95),
    signals.TEMPERATURE: (15, 60),
    units.FOS: (300, 15_000),
    units.TAC: (1000, 30_000),
}


def plausible(tag: Tag, config: Config) -> Array:
    """In the product's unit, with NaN in place of impossible values such as -9999."""
    name, values = tag.meaning.name, tag.in_own_unit(config)
    sized, limits = values / config.unit.volume_m3 if name in TOTALS else values, RANGES[name]
    kept = np.where((sized >= limits.low) & (sized <= limits.high), values, np.nan)
    # A logger's codes for "no value" say nothing about the unit, however many there are.
    telling = (sized > 0) & ~np.isin(tag.value, (999, 9999, 99999, 32767, 65535)) & np.isfinite(values)
    if telling.any():
        check_usual(tag, float(np.median(values[telling])), config)
    note_impossible(tag, np.isnan(kept) & np.isfinite(values))
    return kept


def note_impossible(tag: Tag, rows: np.ndarray) -> None:
    if rows.any():
        tag.notes.append(
            f"{tag.title}: left out {rows.sum()} impossible values, first in line {tag.line[rows.argmax()]}"
        )


def check_usual(tag: Tag, usual: float, config: Config) -> None:
    name, volume_m3 = tag.meaning.name, config.unit.volume_m3
    if not RANGES[name].usual_low <= usual / (volume_m3 if name in TOTALS else 1) <= RANGES[name].usual_high:
        volume = f", and unit.volume_m3 ({volume_m3:g})" if name in TOTALS else ""
        cure = (
            "Check the column and --decimal" if name == signals.PH else f"Check its unit (--unit {name}=UNIT)"
        )
        raise UserError(
            f"{tag.where} is usually {usual:.4g} as {name}, which no digester shows. {cure}{volume}"
        )


def is_working_flow(name: str, mean_per_d: float, config: Config) -> bool:
    return _LEAST_FLOW[name] <= mean_per_d / config.unit.volume_m3 <= RANGES[name].usual_high


def fits_plant(name: str, usual: float, config: Config | None) -> bool:
    """Whether a column without a unit can only be in the product's own. A flow must be the plant's own."""
    if name == signals.POWER:
        return bool(config and config.engine and 0.2 <= usual / config.engine.power_kw <= 1.1)
    if name not in (signals.FEED, signals.GAS):
        low, high = _UNMISTAKABLE.get(name, (np.inf, np.inf))
        return low <= usual <= high
    if config is None:
        return False
    dilution, volume_m3 = config.control.usual_dilution_per_d, config.unit.volume_m3
    if name == signals.FEED:
        return 0.5 <= usual / (dilution * volume_m3) <= 2
    from edge.history.first_config import steady  # which loads CasADi

    return 0.5 <= usual / steady(config.model.parameters.model_dump(), dilution, volume_m3)[signals.GAS] <= 2
