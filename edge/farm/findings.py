"""What a farm plant's control step adds to the record: alarms, statuses, and its own sentence."""

from edge.alarms.findings import Results
from edge.alarms.rules import SENSOR_CODES
from edge.alarms.sentence import LIMITS
from edge.config import Config
from edge.config.quantities import figure
from edge.decision import Mode, Record
from edge.farm import outlook
from edge.farm.rationing import Rationing
from edge.farm.stage import Farm
from edge.signals import DAY_S, HOLDER


def explain(config: Config, farm: Farm, record: Record, results: Results) -> set[str]:
    """Completes the record. Returns the alarms whose condition holds."""
    record.estimates |= farm.bands()
    stuck = {SENSOR_CODES[HOLDER]} if farm.level_lost and HOLDER not in results.serviced else set()
    return stuck | (
        _of_the_ration(config, farm, farm.rationing, record, results) if farm.rationing else set()
    )


def _of_the_ration(
    config: Config, farm: Farm, rationing: Rationing, record: Record, results: Results
) -> set[str]:
    now, asked, blocked_s = record.time, rationing.asked, results.feed.blocked_s
    planning = record.mode in (Mode.AUTO, Mode.ADVISORY) and record.ceiling is None
    record.outlook = found = rationing.outlook(
        now, farm.gas, farm.methane_share, record.dilution_per_d, not planning
    )
    record.statuses += tuple(outlook.statuses(found, now, blocked_s, rationing.kept.engine.outage_s))
    timetabled = bool((config.engine and config.engine.timetable) or rationing.kept.bookings.timetable)
    if timetabled:
        [record.target_nm3_d] = asked.means([now, now + rationing.planner.horizon_s])
    if found is None:
        return {"feeder_blocked"} if blocked_s else set()
    chosen = timetabled or (results.target_chosen and record.target_nm3_d is not None)
    if not chosen:
        record.statuses = tuple(each for each in record.statuses if each.code != "shortfall")
    if planning and not results.waiting:
        feed = config.say_feed(record.dilution_per_d, "t_d" if config.feed_unit == "t_d" else "m3_d")
        record.reason = f"{'Feeding' if record.mode is Mode.AUTO else 'Advising'} {feed} over the next day"
        record.reason += _purpose(config, record, asked.total(now + DAY_S) / DAY_S, chosen)
    short = planning and chosen and not blocked_s and outlook.worth_acting(found, asked)
    return {code for code, holds in (("feeder_blocked", blocked_s), ("gas_short", short)) if holds}


def _purpose(config: Config, record: Record, methane_nm3: float, chosen: bool) -> str:
    found, engine = record.outlook, config.engine
    assert found is not None
    if not chosen and record.target_nm3_d is None:
        return ", for as much methane as is safe"
    aim = f"{figure(methane_nm3)} Nm³ of methane"
    text = f", for {f'{figure(24 * methane_nm3 / engine.methane_nm3_d_per_kw)} kWh' if engine else aim}"
    if found.short and chosen:
        why = f": {LIMITS[record.limit]}" if record.limit in ("vfa", "washout") else ""
        return f"{text}, but the gas will fall short by {outlook.said(found.short, record.time)}{why}"
    if found.surplus:
        return f"{text}, and the flare will burn gas for {outlook.said(found.surplus, record.time)}"
    levels = [
        level
        for ahead_s, level in zip(found.ahead_s, found.holder_percent, strict=False)
        if ahead_s <= outlook.TOLD_AHEAD_S
    ]
    return (
        f"{text}: the holder should stay between {min(levels):.0f} and {max(levels):.0f} %"
        if levels
        else text
    )
