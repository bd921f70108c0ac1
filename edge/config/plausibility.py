"""Settings that are valid but unlikely, most often because they are in another unit than their key's.

The service logs these at its start, so nothing here may load numpy or CasADi.
"""

from collections.abc import Iterator

from edge.config import Config, quantities
from edge.config.quantities import figure

# Digesters keep their liquid for between 2 hours and 400 days.
SLOWEST_PER_D, FASTEST_PER_D = 1 / 400, 12.0
# Manure plants run at up to 150 mmol/L of VFA; under 2 mmol/L, even a sludge plant could not be fed.
_LOWEST_VFA_MMOL_L, _HIGHEST_VFA_MMOL_L = 2.0, 250.0


def warnings(config: Config) -> list[str]:
    """Each names the key, the likely mistake and the cure."""
    found = [*_feeds(config), *_acids(config), *_targets(config), *_others(config), *_choices(config)]
    if config.holder or config.controlled:
        from edge.config import farm_plausibility  # other plants are spared its memory

        found += farm_plausibility.warnings(
            config, _methane_per_feed(config) * config.control.usual_dilution_per_d
        )
    return found


def _methane_per_feed(config: Config) -> float:
    """In Nm³/d at a dilution rate of 1, if all is digested. No rate or inhibition can exceed that."""
    p = config.model.parameters
    return config.unit.to_nm3_d * (p.k6 / p.k3 * (p.S2in + p.k2 / p.k1 * p.S1in) + p.k7 / p.k1 * p.S1in)


def _feeds(config: Config) -> Iterator[str]:
    usual, limits = config.control.usual_dilution_per_d, config.limits

    def too(large: bool, quantity: quantities.Quantity, why: str) -> str:
        unit = config.unit_given(quantity)
        if quantity.keys[unit] not in getattr(config, quantity.table).model_fields_set:
            cure = "set it for your plant"
        elif unit == "per_d" and large:
            cure = f"if it is in m³/d or t/d, use {quantity.keys['m3_d']} or {quantity.keys['t_d']}"
        elif large:
            cure = f"if it is in {'L' if unit == 'm3_d' else 'kg'}/d, divide it by 1000"
        else:
            cure = "if it is per hour, multiply it by 24"
        return f"{config.say_setting(quantity.core_key)} {why}: {cure}"

    retention = (
        f"is a retention time of {figure(1 / usual)} days in unit.volume_m3 ({config.unit.volume_m3:g})"
    )
    if not SLOWEST_PER_D <= usual <= FASTEST_PER_D:
        yield too(usual > FASTEST_PER_D, quantities.USUAL_FEED, retention)
    elif config.model.parameters.alpha * usual > config.model.parameters.mu2max:
        yield too(True, quantities.USUAL_FEED, f"{retention}, which washes out the model's methanogens")
    times = limits.dilution_max_per_d / usual
    if times > 10:
        yield too(True, quantities.MOST_FEED, f"is {figure(times)} times the usual feed")
    elif limits.dilution_max_per_d > 2 * FASTEST_PER_D:
        yield too(True, quantities.MOST_FEED, "would replace the digester's contents within an hour")
    days = usual / limits.dilution_rate_per_d2
    if days > 50:
        yield too(False, quantities.FEED_RATE, f"needs {figure(days)} days to take back the usual feed")
    elif days < 0.005:
        yield too(True, quantities.FEED_RATE, "lets the feed double within minutes")


def _acids(config: Config) -> Iterator[str]:
    limits, given = config.limits, config.say_setting("vfa_mmol_l")
    if limits.fos_tac and limits.fos_tac > 2:
        yield (
            f"limits.fos_tac ({limits.fos_tac:g}) is a ratio, usually 0.3 to 0.6: if it is in percent, "
            "divide it by 100; if it is the acids in mg/L, use vfa_mg_l"
        )
    if limits.by_fos_tac:
        return
    if limits.vfa_mmol_l > _HIGHEST_VFA_MMOL_L:
        cure = "check its digits" if limits.vfa_mg_l else "if it is in mg/L, use vfa_mg_l"
        yield f"{given} is more acid than any digester bears, so it protects nothing: {cure}"
    elif limits.vfa_mmol_l < _LOWEST_VFA_MMOL_L:
        cure = "if it is in mmol/L, use vfa_mmol_l" if limits.vfa_mg_l else "if it is FOS/TAC, use fos_tac"
        yield f"{given} is less acid than a healthy digester has: {cure}; if it is in g/L, give it in mg/L"


def _targets(config: Config) -> Iterator[str]:
    control, limits, per_feed = config.control, config.limits, _methane_per_feed(config)
    usual, most = per_feed * control.usual_dilution_per_d, per_feed * limits.dilution_max_per_d
    asked = {"control.methane_nm3_d": control.methane_nm3_d}
    asked |= {
        f"control.schedule[{at}].methane_nm3_d": each.methane_nm3_d
        for at, each in enumerate(control.schedule)
    }
    cap = limits.target_max_nm3_d
    faults: dict[tuple[str, str], str] = {}
    for key, target in (asked | {"limits.target_max_nm3_d": cap}).items():
        if not target or target == "max":
            continue
        if target > 2 * most:
            fault = f"is far over the {figure(most)} Nm³/d of the largest feed: is it in NL/d or kWh/d?"
        elif target < usual / 15:
            fault = f"is far under the {figure(usual)} Nm³/d of the usual feed: is it in Nm³/h?"
        elif cap and target > cap:
            fault = f"is over limits.target_max_nm3_d ({cap:g}): lower the one, or raise the other"
        else:
            continue
        # Once for a whole schedule.
        faults.setdefault((key.partition("[")[0], fault), f"{key} ({target:g}) {fault}")
    yield from faults.values()


def _others(config: Config) -> Iterator[str]:
    protect, density = config.protect, config.unit.feed_density_t_m3
    for key, percent in (
        ("protect.methane_percent_min", protect.methane_percent_min),
        ("protect.methane_fall_percent", protect.methane_fall_percent),
        ("protect.yield_min_percent", protect.yield_min_percent),
        ("sensors.assumed_methane_percent", config.sensors.assumed_methane_percent),
    ):
        if percent and percent <= 1:
            yield f"{key} ({percent:g}) is in percent: if it is a fraction, multiply it by 100"
    for key in ("temperature_min_c", "temperature_max_c"):
        if (degrees := getattr(protect, key)) > (60 if key == "temperature_min_c" else 75):
            yield f"protect.{key} ({degrees:g}) is too hot for a digester: if it is in °F or K, give it in °C"
    if not 0.1 <= density <= 2.5:
        yield f"unit.feed_density_t_m3 ({density:g}) is unlike any feed's: water is 1 t/m³, or 1000 kg/m³"


def _choices(config: Config) -> Iterator[str]:
    if not config.model.parameters.model_fields_set:
        yield "model.parameters holds the thesis's values, not yours: run `digesterd init` or `calibrate`"
    if config.control.design == "thesis":
        yield 'control.design = "thesis" can sour a digester in an upset: use "guarded" on a real plant'
    if config.control.integrator == "euler":
        yield 'control.integrator = "euler" is unstable for stiff parameters: use "implicit" on a real plant'
    if not config.protect.enabled:
        yield "protect.enabled is false, so nothing cuts the feed when the model is wrong"
