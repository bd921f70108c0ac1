"""The settings for a farm: its streams, gas holder and engine, from what its operator knows."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from edge.config.feeds import AMOUNTS, PER_AMOUNT
from edge.config.gas_side import Engine, Holder
from edge.config.quantities import FEED_RATE, MOST_FEED
from edge.config.substrates import SUBSTRATES, SubstrateName
from edge.history.files.hints import quoted
from edge.history.first_config import Plant
from edge.history.settings import rounded

STEP_S, HORIZON_D = 3600, 6
# As multiples of the usual. The last two bound the whole feed's mean over a day, and not its doses.
MOST_OF_A_STREAM, MOST_IN_ALL, RATE_PER_D = 2, 3, 6
MOST_OF_AN_IDLE_STREAM = 0.1  # of the whole ration


class Stream(NamedTuple):
    name: str
    substrate: SubstrateName | None  # of the catalogue; else it has an analysis of its own
    methane_nm3_m3: float
    usual_m3_d: float | None  # None until it is known
    weighed: bool  # its amounts are written in tonnes
    controlled: bool


@dataclass(frozen=True)
class Farm:
    streams: tuple[Stream, ...] = ()
    holder: Holder | None = None
    engine: Engine | None = None
    timezone: str | None = None
    density_t_m3: float = 1.0

    @property
    def controlled(self) -> bool:
        return any(each.controlled for each in self.streams)

    @property
    def lacking(self) -> list[Stream]:
        return [each for each in self.streams if each.usual_m3_d is None]

    @property
    def feed_m3_d(self) -> float:
        return sum(each.usual_m3_d or 0.0 for each in self.streams)

    @property
    def methane_nm3_d(self) -> float:
        """By the catalogue, or the streams' own analyses."""
        return sum((each.usual_m3_d or 0.0) * each.methane_nm3_m3 for each in self.streams)

    def fed(self, m3_d: Mapping[str, float]) -> "Farm":
        """With these usual amounts, rounded as the file will have them."""

        def amount(stream: Stream) -> float | None:
            per_m3 = self.density_t_m3 if stream.weighed else 1.0
            return (
                rounded(m3_d[stream.name] * per_m3, 3) / per_m3 if stream.name in m3_d else stream.usual_m3_d
            )

        return replace(self, streams=tuple(each._replace(usual_m3_d=amount(each)) for each in self.streams))


def settings_for(farm: Farm, plant: Plant) -> dict[str, Any]:
    """Those that differ from a plant with one feed, keyed as `--set` is."""
    found: dict[str, Any] = {"unit.timezone": farm.timezone} if farm.timezone else {}
    if not farm.controlled:
        return found
    usual = plant.feed_m3_d * (farm.density_t_m3 if plant.feed_unit == "t_d" else 1.0)
    if plant.max_feed_m3_d is None:
        found[f"limits.{MOST_FEED.keys[plant.feed_unit]}"] = rounded(MOST_IN_ALL * usual)
    found[f"limits.{FEED_RATE.keys[plant.feed_unit]}"] = rounded(RATE_PER_D * usual)
    return found | {"control.step_s": STEP_S, "control.horizon_d": HORIZON_D}


def with_tables(text: str, farm: Farm) -> str:
    """The example's text with the farm's own tables, and its points as a comment to fill in."""
    tables = [_feed(farm, each) for each in farm.streams]
    tables += [_RATION] * farm.controlled
    tables += [_holder(farm.holder)] if farm.holder else []
    tables += [_engine(farm.engine)] if farm.engine else []
    before, after = re.split(r"(?m)^# With no \[points\] listed.*\n", text, maxsplit=1)
    wiring = (
        "# With no [points] listed, the default register map is used. docs/modbus.md covers other wiring.\n"
    )
    if farm.streams or farm.holder:
        wiring = ""
        after = after.replace("\n[clock]", "\n" + "".join(_points(farm)) + "\n[clock]", 1)
    return before + "".join(f"{''.join(map(_aligned, table))}\n" for table in tables) + wiring + after


def other_units(overrides: Mapping[str, Any]) -> dict[str, None]:
    """The keys to remove, where `--set` gives a stream's quantity in the unit that it was not written in."""
    twins = {
        key.format(one): key.format(other)
        for key in (*AMOUNTS, *PER_AMOUNT)
        for one, other in (("t", "m3"), ("m3", "t"))
    }
    parts = (key.rpartition(".") for key in overrides if key.startswith("feeds."))
    found = (f"{table}.{twins[name]}" for table, _, name in parts if name in twins)
    return {key: None for key in found if key not in overrides}


def _aligned(line: str) -> str:
    setting, bar, about = line.partition(" | ")
    return f"{setting:<30} # {about}\n" if bar else f"{line}\n"


def _feed(farm: Farm, stream: Stream) -> list[str]:
    unit, per_m3 = ("t", farm.density_t_m3) if stream.weighed else ("m3", 1.0)
    usual = rounded((stream.usual_m3_d or 0.0) * per_m3, 6)
    lines = [
        f"[feeds.{stream.name if stream.name.isascii() else quoted(stream.name)}]",
        f"controlled = {str(stream.controlled).lower()} | if false, it is only measured",
    ]
    if stream.substrate:
        known = SUBSTRATES[stream.substrate]
        lines += [
            f'substrate = "{stream.substrate}" | gives the next three, unless they are stated',
            f"# methane_nm3_t = {known.methane_nm3_t:g} | from a tonne of fresh matter",
            f"# volatile_solids_percent = {known.volatile_solids_percent:g}",
            f"# cost_per_t = {known.cost_per_t:g}",
        ]
    else:
        lines += [
            f"methane_nm3_{unit} = {rounded(stream.methane_nm3_m3 / per_m3, 6):g} | from fresh matter",
            "# volatile_solids_percent = 20 | of the fresh weight; needed to bound the load",
            f"# cost_per_{unit} = 30 | without it, the plan takes this stream to be free",
        ]
    lines.append(f"usual_{unit}_d = {usual:g}")
    if not stream.controlled:
        return lines
    most = MOST_OF_A_STREAM * usual or rounded(MOST_OF_AN_IDLE_STREAM * farm.feed_m3_d * per_m3, 2)
    return [
        *lines,
        f"min_{unit}_d = 0 | the least and the most, as means over about three days",
        f"max_{unit}_d = {most:g}",
        f"# dose_min_{unit} = {rounded(most / 100, 1):g} | a dose is what one control step gives",
        f"# dose_max_{unit} = {rounded(most / 8, 2):g}",
        "# share_min_percent = 0 | of the whole ration",
        "# share_max_percent = 100",
        '# hours = ["5-22"] | in which it may run, in local time',
    ]


_RATION = [
    "[ration] | bounds on all streams together, as means over about three days",
    "# loading_max_kg_m3_d = 5 | volatile solids, for each m³ of digester",
    "# retention_min_d = 20",
]


def _holder(holder: Holder) -> list[str]:
    return [
        "[holder]",
        f"volume_nm3 = {holder.volume_nm3:.6g} | the dry gas that it holds between empty and full",
        "# low_percent = 5 | the plan keeps the level between these two, with a margin",
        "# high_percent = 95",
        "# blind_percent = 5 | the sensor sees nothing this near either end",
        "# sd_percent = 2 | the noise of one reading",
        "# flare_nm3_h = 200 | what the flare burns while it is on, where no meter tells",
    ]


def _engine(engine: Engine) -> list[str]:
    timetable = f"timetable = [{', '.join(map(quoted, engine.timetable))}]"
    return [
        "[engine]",
        f"power_kw = {engine.power_kw:g} | electrical, at full load",
        f"efficiency_percent = {engine.efficiency_percent:g} | electrical",
        '# Weekly, in local time. A line may end in a part load, as in "Sun 8-20 at 250 kW".',
        timetable if engine.timetable else '# timetable = ["Mon-Fri 7-15, 16-22"]',
    ]


def _points(farm: Farm) -> Iterator[str]:
    yield "# The service needs these; `replay` does not. Put in your PLC's addresses (docs/modbus.md).\n"
    yield "# [points]\n"
    read = [("holder_percent", "")] * bool(farm.holder) + [("engine_kw", "")] * bool(
        farm.holder and farm.engine
    )
    read += [("gas_nm3_d", "Nm3/h")] * (farm.holder is None)
    read += [(name, "") for name in ("methane_percent", "ph", "temperature_c")]
    units = {
        each: (each.name if each.name.isascii() else quoted(each.name), "t" if each.weighed else "m3")
        for each in farm.streams
    }
    read += [(f"feed_total_m3.{name}", unit) for name, unit in units.values()] or [("feed_m3_d", "")]
    written = [(f"setpoint.{name}", f"{unit}/d") for each, (name, unit) in units.items() if each.controlled]
    written = written or [("setpoint", "m3/d")]
    for table, points in (("input", read), ("holding", written)):
        for index, (name, unit) in enumerate(points):
            stated = f', unit = "{unit}"' * bool(unit)
            yield f'# {name} = {{ table = "{table}", address = {2 * index}, type = "float32"{stated} }}\n'
        name, kind = ("flare_on", farm.holder) if table == "input" else ("heartbeat", True)
        if kind:
            yield f'# {name} = {{ table = "{table}", address = {2 * len(points)}, type = "uint16" }}\n'
