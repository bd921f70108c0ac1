"""What the controller does and why, in one plain sentence."""

import math

from edge.alarms.findings import Results
from edge.config import Config
from edge.config.quantities import SYMBOLS, figure
from edge.decision import Mode, Record

LIMITS = {
    "vfa": "acids are near the limit",
    "washout": "more feed would wash out the methanogens",
    "max_feed": "the feed is at its upper limit",
    "min_feed": "the feed is at its lower limit",
}
CAUSES = {
    "ph_low": "pH is too low",
    "ph_sagging": "pH has sunk well under its usual level",
    "methane_share_low": "the gas holds too little methane",
    "methane_yield_low": "the feed yields too little methane",
    "temperature": "the temperature is out of range",
    "lab_vfa_high": "the measured acids are over their limit",
    "recovering": "the digester is recovering from a protective cut",
    "feed_reduced": "the feed that was set by hand led to a protective cut",
    "feed_held": "feeding by hand has led to a second protective cut",
}


def sentence(config: Config, record: Record, results: Results) -> str:
    mode, ceiling = record.mode, record.ceiling
    unit = "t_d" if config.feed_unit == "t_d" else "m3_d"
    feed = f"{figure(record.dilution_per_d * config.per_core_unit(unit))} {SYMBOLS[unit]}"
    if results.waiting:
        why = "its mean feed is not known yet" if results.feed.learning else "digesterd cannot take over now"
        return f"The PLC is feeding on its own, because {why}"
    if results.causes and ceiling:
        verb = "Advising to cut the feed" if mode is Mode.ADVISORY else "Feed cut"
        causes = " and ".join(CAUSES[code] for code in results.causes)
        return f"{verb} to {feed} to protect the digester: {causes}"
    if ceiling and record.dilution_per_d >= 0.97 * ceiling.dilution_per_d:
        verb = "Advising" if mode is Mode.ADVISORY else "Feeding"
        return f"{verb} {feed} and no more, because {CAUSES[ceiling.cause]}"
    if mode is Mode.MANUAL:
        return f"Feeding {feed}, as set by hand"
    if mode is Mode.FALLBACK:
        lacks = "there is no plan" if record.plan is None else "the gas reading cannot be trusted"
        return f"Feeding {feed} and no more, because {lacks}"
    if results.feed.stalled and mode is Mode.AUTO:
        return f"Asking for {feed} and no more, because the pump delivers nothing"
    if results.proposal.testing:
        return f"Easing the feed to {feed} for a few hours, to measure the acids from the response"
    aim, asked = figure(record.safe_target_nm3_d), record.target_nm3_d
    if not record.limit and record.safe_target_nm3_d == config.limits.target_max_nm3_d != asked:
        aim += " Nm³/d, the most that is allowed"
    elif asked is None:
        aim += " Nm³/d, as much as is safe"
    else:
        aim += f" of {figure(asked)} Nm³/d" if record.limit else " Nm³/d, as asked"
    why = ""
    if results.proposal.advice.rising:
        why = ": the feed is rising step by step, as the digester shows that it can take it"
    elif results.proposal.advice.doubt:
        why = ": the acids are too uncertain to feed more, and a lab sample would tell"
    elif record.limit:
        why = f": {CAUSES[ceiling.cause] if ceiling and record.limit == 'max_feed' else LIMITS[record.limit]}"
    if mode is Mode.ADVISORY:
        return f"Advising a feed of {feed} for methane at {aim}{why}"
    there = math.isclose(record.estimates["methane_nm3_d"].value, record.safe_target_nm3_d, rel_tol=0.05)
    return f"{'Holding methane at' if there else 'Bringing methane to'} {aim}{why}"
