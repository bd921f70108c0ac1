"""The estimates as CSV, a row a control step."""

import csv
from collections.abc import Iterable
from typing import TextIO

from edge import signals
from edge.config import Config
from edge.decision import Band, Record
from edge.history.replay.feeding_plan import amounts_m3
from edge.history.replay.running import Step
from edge.history.series import History

_ADVICE = ("dilution_per_d", "advised_feed_m3_d", "measured_feed_m3_d", "target_nm3_d", "safe_target_nm3_d")
_IMBALANCES = ("shortfall_methane_nm3", "surplus_methane_nm3")
_NO_BAND = (None, None, None)


def write_steps(steps: Iterable[Step], out: TextIO, history: History, config: Config) -> None:
    volume_m3, streams = config.unit.volume_m3, config.controlled
    ration = [*(f"advised_feed_m3_d.{name}" for name in streams), *_IMBALANCES] if streams else []
    writer, names = csv.writer(out, lineterminator="\n"), list[str]()
    for record, alarms in steps:
        bands = _bands(record)
        if not names:
            names = sorted(bands, key=lambda name: name != signals.VFA)
            estimates = [f"{name}{end}" for name in names for end in ("", "_low", "_high")]
            writer.writerow(
                ["time", *estimates, *_ADVICE, *ration, "mode", "limit", "alarms", "reason", "statuses"]
            )
        numbers = [number for name in names for number in bands.get(name, _NO_BAND)]
        numbers += record.dilution_per_d, record.dilution_per_d * volume_m3, record.measured.get(signals.FEED)
        numbers += record.target_nm3_d, record.safe_target_nm3_d
        if outlook := record.outlook:
            numbers += amounts_m3(outlook, streams)
            numbers += [each.methane_nm3 if each else 0.0 for each in (outlook.short, outlook.surplus)]
        else:
            numbers += [None] * len(ration)
        texts = ["" if number is None or number != number else f"{number:.9g}" for number in numbers]
        codes = " ".join(alarm.code for alarm in alarms)
        words = (
            record.mode,
            record.limit,
            codes,
            record.reason,
            " ".join(each.code for each in record.statuses),
        )
        writer.writerow([history.label(record.time), *texts, *words])


def _bands(record: Record) -> dict[str, Band]:
    # The prefix also keeps a name from the configuration from starting a spreadsheet's formula.
    companions = record.companions.items()
    return record.estimates | {
        f"companion.{who}.{name}": band for who, each in companions for name, band in each.items()
    }
