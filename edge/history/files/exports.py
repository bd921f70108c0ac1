"""What `digesterd export` wrote: the service's own polls, to be replayed as they were."""

from typing import NamedTuple

import numpy as np

from edge.errors import UserError
from edge.history.files.labs import LAB_NAMES
from edge.history.files.tables import Table
from edge.history.files.tags import tidy
from edge.history.files.words import key
from edge.history.series import Array, Series
from edge.signals import Command, LabResult, Quality, WithdrawLab
from edge.store.polls import decode_commands


class Export(NamedTuple):
    """A row a poll, in the order polled. The dictionaries of rows hold only those that have something."""

    time: Array
    elapsed_s: Array
    values: dict[str, Array]
    quality: dict[int, dict[str, Quality]]
    start: dict[int, str]
    commands: dict[int, list[Command]]
    unwritable: frozenset[int] = frozenset()  # the rows at which no setpoint could be written

    def in_order(self) -> bool:
        """False if a spreadsheet has sorted the rows. The clock itself may jump, but seldom."""
        whole = np.isfinite(self.time).all() and (self.elapsed_s >= 0).all()
        return bool(whole and np.sum(np.diff(self.time) < 0) <= 0.1 * len(self.time))

    def labs(self) -> list[tuple[str, Series]]:
        """As they stand at the end: a sample's result may have been corrected, completed or withdrawn."""
        results: list[LabResult] = []
        for command in (each for row in self.commands.values() for each in row):
            if isinstance(command, LabResult | WithdrawLab):
                earlier = next((each for each in results if each.is_of(command.drawn_at)), None)
                if earlier:
                    results.remove(earlier)
                if isinstance(command, LabResult):
                    results.append(earlier.corrected(command) if earlier else command)
        time = np.array([each.drawn_at for each in results])
        return [
            (lab_name, tidy(time, np.array([getattr(each, name) for each in results], float)))
            for name, lab_name in LAB_NAMES.items()
        ]


def _signal(text: str) -> str:
    """A stream's name keeps its case."""
    name, dot, stream = text.partition(".")
    return name.lower() + dot + stream


def read_export(table: Table, time: Array, elapsed_s: Array, values: dict[str, Array]) -> Export:
    flags = [column for column in table.named("spare") if key(column.heading) == "writable"]
    unwritable = (row for each in flags for row, cell in enumerate(each) if key(cell) in ("false", "0"))
    export = Export(time, elapsed_s, values, {}, {}, {}, frozenset(unwritable))
    for name in ("quality", "start", "commands"):
        for row, cell in enumerate(table.named(name)[0]):
            if not (text := cell.strip()):
                continue
            try:
                if name == "commands":
                    export.commands[row] = decode_commands(text)
                elif name == "quality":
                    pairs = (word.split("=") for word in text.split())
                    export.quality[row] = {_signal(name): Quality(word.lower()) for name, word in pairs}
                elif text.lower() in ("fresh", "resumed", "settings", "unknown"):
                    export.start[row] = text.lower()
                else:
                    raise ValueError
            except ValueError:
                raise UserError(
                    f"{table.place(row)}: {text[:40]!r} under {name!r} is not as an export has it. "
                    "Export it again, or empty the cell"
                ) from None
    return export
