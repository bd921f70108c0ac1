"""What a ration's control step adds to the record: alarms, statuses, and its own sentence."""

from edge.alarms.findings import Results
from edge.alarms.sentence import CAUSES, LIMITS
from edge.config import Config
from edge.config.quantities import figure
from edge.decision import Band, Mode, Outlook, Record
from edge.farm import outlook
from edge.farm.rationing import Rationing
from edge.signals import DAY_S


def follows_the_plan(record: Record) -> bool:
    return record.mode in (Mode.AUTO, Mode.ADVISORY) and record.ceiling is None


def explain(config: Config, rationing: Rationing, record: Record, results: Results) -> set[str]:
    """Completes the record. Returns the alarms whose condition holds."""
    now, asked, found, blocked_s = record.time, rationing.asked, record.outlook, results.feed.blocked_s
    changed = any(span.until > now for span in rationing.kept.bookings.timetable)
    timetabled = changed or bool(config.engine and config.engine.timetable)
    if timetabled:
        [record.target_nm3_d] = asked.means([now, now + rationing.planner.horizon_s])
    # Of the recent ration, and not of whichever stream was dosed last.
    value, low, high = record.estimates["feed_strength"]
    factor = rationing.kept.past.strength / value
    record.estimates["feed_strength"] = Band(factor * value, low and factor * low, high and factor * high)
    chosen = timetabled or (results.target_chosen and record.target_nm3_d is not None)
    statuses = outlook.statuses(found, now, blocked_s, rationing.kept.engine.outage_s)
    record.statuses += tuple(each for each in statuses if chosen or each.code != "shortfall")

    if record.mode in (Mode.AUTO, Mode.ADVISORY) and not (results.waiting or results.causes):
        verb = "Feeding" if record.mode is Mode.AUTO else "Advising"
        feed = config.say_feed(record.dilution_per_d, "t_d" if config.feed_unit == "t_d" else "m3_d")
        if record.ceiling:
            record.reason = f"{verb} a steady {feed} and no more, because {CAUSES[record.ceiling.cause]}"
        elif found:
            purpose = _purpose(config, record, found, asked.total(now + DAY_S) / DAY_S, chosen)
            record.reason = f"{verb} {feed} over the next day{purpose}"
    # A guard or a blocked feeder has its own alarm.
    short = (
        found and chosen and follows_the_plan(record) and not blocked_s and outlook.worth_acting(found, asked)
    )
    return {code for code, holds in (("feeder_blocked", blocked_s), ("gas_short", short)) if holds}


def _purpose(config: Config, record: Record, found: Outlook, methane_nm3: float, chosen: bool) -> str:
    engine = config.engine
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
