"""Farms that the product has never seen: of any size, ration, timetable and holder, each with its mishaps."""

import random
from typing import Any

from edge import week
from edge.config.substrates import SUBSTRATES
from edge.farm.profile import Profile
from edge.signals import DAY_S
from hil.plant import Digester
from hil.plant.names import GROUPS
from hil.scenario.farm import Farm
from hil.scenario.loading import load_scenario
from hil.scenario.schema import Scenario

HOLDER_OVER_SWING = (0.9, 1.6)  # the swing is what an even production would need for the weekly timetable
LEAST_HOLDER_H = (5.0, 10.0)  # of production
HEALTHY = 0.45  # of the VFA limit: the most that a farm has at its usual ration
BATCH_SD = 0.145
# No controller can keep all gas through an engine's trip, nor should it keep the timetable through a toxin.
CRITERIA = {"min_ph": {"at_least": 6.9}, "flared_percent": {"at_most": 5}, "missed_percent": {"at_most": 10}}


def random_farm(seed: int, fast: bool | None = None) -> Scenario:
    """Unless `fast` says otherwise, a part of the carbohydrate is hydrolysed fast on the odd seeds."""
    draw, known = random.Random(f"farm {seed}"), load_scenario("farm")
    assert known.farm is not None
    kw = round(75 * 2 ** draw.uniform(0, 4))
    farm = Farm.model_validate(
        known.farm.model_dump()
        | {
            "feeds": _feeds(draw),
            "fast_percent": draw.uniform(30, 50) * (seed % 2 if fast is None else fast),
            "engine_kw": kw,
            "efficiency_percent": round(draw.uniform(34, 42), 1),
            "timetable": _timetable(draw, kw),
            "timezone": draw.choice(["Europe/Berlin", "Europe/London", "UTC"]),
            "level_sd_percent": draw.uniform(1, 3),
            "blind_percent": round(draw.uniform(2, 8)),
            "sun_percent": draw.uniform(0, 4),
            "sun_c": draw.uniform(4, 16),
            "wander_percent": draw.uniform(3, 8),
            "stated_holder": draw.uniform(0.92, 1.08),
            "stated_efficiency": draw.uniform(0.96, 1.04),
            "stated_flare": draw.uniform(0.85, 1.15),
        }
    )
    values = known.plant.values()
    factors = {f"k_m_{group}": draw.uniform(0.8, 1.25) for group in GROUPS}
    factors |= {
        name: draw.uniform(0.7, 1.4) for name in ("k_hyd_ch", "k_hyd_pr", "k_hyd_li", "K_S_ac", "K_I_nh3")
    }
    parameters = known.plant.parameters | {name: values[name] * factor for name, factor in factors.items()}

    solids = sum(
        10 * SUBSTRATES[farm.feeds[name].substrate].volatile_solids_percent * share
        for name, share in farm.shares().items()
    )
    feed = min(draw.uniform(2, 5) / solids, 1 / 22)
    plant = values | parameters | farm.usual_influent()
    while (truth := Digester.steady(plant, feed).truth).vfa_mmol_l > HEALTHY * known.vfa_limit_mmol_l:
        feed *= 0.9
    methane_nm3_d, swing_d = needs(farm)
    size, gas_nm3_d = methane_nm3_d / truth.methane_nm3_d, methane_nm3_d / truth.methane_percent * 100
    parameters |= {name: values[name] * size for name in ("V_liq", "V_gas", "k_P")}
    holder_d = max(swing_d * draw.uniform(*HOLDER_OVER_SWING), draw.uniform(*LEAST_HOLDER_H) / 24)
    sizes = {"holder_nm3": holder_d * gas_nm3_d, "flare_nm3_h": draw.uniform(1.2, 2) * gas_nm3_d / 24}
    farm = farm.model_copy(update=sizes)

    metered = ["gas_nm3_d"] * (draw.random() < 0.3)
    scenario = Scenario.model_validate(
        known.model_dump() | {"farm": farm.model_dump(), "events": (), "criteria": CRITERIA}
    )
    return scenario.changed(
        name=f"farm-random-{seed}",
        description="A random farm, with its mishaps",
        seed=seed,
        start=known.start.replace(month=draw.randint(1, 11), day=draw.randint(1, 28)),
        plant={"parameters": parameters, "dilution_per_d": feed},
        pump={"max_per_d": 3 * feed},
        sensors={"fitted": [*metered, *known.sensors.fitted], "gas_sd_nm3_d": 0.03 * gas_nm3_d},
        events=_mishaps(draw, farm, known.days, feed * parameters["V_liq"]),
    )


def needs(farm: Farm) -> tuple[float, float]:
    """The timetable's mean methane in Nm³/d, and the holder that an even production needs for it, in days."""
    spans = week.spans(
        week.shifts_of(farm.timetable), week.zone_of("UTC"), 7 * DAY_S, 14 * DAY_S, farm.engine_kw
    )

    use = Profile(7 * DAY_S, 0.0, (span._replace(value=farm.methane_nm3_d(span.value)) for span in spans))
    mean = use.total(14 * DAY_S) / (7 * DAY_S)
    ahead = [use.total(time) / mean - (time - 7 * DAY_S) for time in use.times if time <= 14 * DAY_S]
    return mean, (max(ahead) - min(ahead)) / DAY_S


def _feeds(draw: random.Random) -> dict[str, Any]:
    """Slurry and maize, and up to two more."""
    solids = {"grass": "grass_silage", "beet": "sugar_beet", "manure": "cattle_manure"}
    chosen = {"maize": "maize_silage"} | dict(draw.sample(sorted(solids.items()), draw.randint(0, 2)))
    hours = draw.choice([[], [], ["6-22"], ["5-20"]])
    feeds: dict[str, Any] = {
        name: {
            "substrate": substrate,
            "parts": 1.0 if name == "maize" else draw.uniform(0.1, 0.5),
            "hours": hours,
        }
        for name, substrate in chosen.items()
    }
    slurry = draw.choice(["cattle_slurry", "cattle_slurry", "pig_slurry"])
    feeds["slurry"] = {
        "substrate": slurry,
        "parts": draw.uniform(0.6, 2.5),
        "controlled": draw.random() < 0.5,
    }
    if feeds["slurry"]["controlled"]:  # the herd sets how much there is
        feeds["slurry"]["settings"] = {"share_min_percent": 20}
    for feed in feeds.values():
        feed |= {"batch": draw.lognormvariate(0, BATCH_SD), "meter_gain": draw.gauss(1, 0.02)}
    return feeds


def _timetable(draw: random.Random, kw: int) -> list[str]:
    morning, evening = draw.randint(5, 8), draw.randint(15, 18)
    peaks = f"{morning}-{morning + draw.randint(4, 7)}, {evening}-{evening + draw.randint(4, 6)}"
    return draw.choice(
        [
            [peaks],
            [f"Mon-Fri {peaks}", f"Sat-Sun {evening}-{evening + draw.randint(4, 6)}"],
            [f"Mon-Sat {morning}-{evening + 4}", f"Sun {morning + 3}-{evening + 2}"],
            [
                f"{morning}-{evening + 4}",
                f"{evening + 4}-{morning} at {round(kw * draw.uniform(0.5, 0.7))} kW",
            ],
            ["Mon-Fri 0-24", f"Sat-Sun 0-24 at {round(kw * draw.uniform(0.55, 0.8))} kW"],
        ]
    )


def _mishaps(draw: random.Random, farm: Farm, days: float, feed_m3_d: float) -> list[dict[str, Any]]:
    def spell(shortest_h: int, longest_h: int) -> dict[str, float]:
        day = round(24 * draw.uniform(farm.settle_d, days - 2)) / 24
        return {"day": day, "until_day": day + draw.randint(shortest_h, longest_h) / 24}

    def some(most: int) -> range:
        return range(draw.randint(0, most))

    solids = [name for name in farm.feeds if name != "slurry"]
    events: list[dict[str, Any]] = [{"kind": "engine_trip", **spell(1, 8)} for _ in some(2)]
    events += [{"kind": "blocked_feeder", "stream": draw.choice(solids), **spell(3, 24)} for _ in some(1)]
    events += [
        {
            "kind": "new_silo",
            "stream": draw.choice(solids),
            "day": spell(1, 1)["day"],
            "factor": draw.lognormvariate(0, BATCH_SD),
        }
        for _ in some(2)
    ]
    events += [
        {
            "kind": "timetable",
            "kw": draw.choice([0, farm.engine_kw]),
            "notice_d": draw.uniform(2, 24) / 24,
            **spell(1, 4),
        }
        for _ in some(4)
    ]
    events += [
        {
            "kind": "delivery",
            "stream": "slurry",
            "amount_m3": feed_m3_d * draw.uniform(0.3, 1.5),
            "notice_d": 1.0,
            **spell(6, 48),
        }
        for _ in some(2)
    ]
    if draw.random() < 0.25:  # a mouldy silo, or a disinfectant in the slurry
        slowed = {"kind": "parameter", "name": "k_m_ac", "factor": draw.uniform(0.3, 0.7), "ramp_d": 1.0}
        events.append(slowed | spell(72, 336))
    return sorted(events, key=lambda event: event["day"])
