"""The `digester-hil` command."""

import signal
import sys
from collections.abc import Sequence

from edge.cli import dispatch

COMMANDS = {
    "demo": "run plant, broker and service through an upset, and write a report",
    "plant": "serve the simulated plant alone, over Modbus TCP",
    "run": "run a scenario, and judge it by its criteria",
    "bench": "run a benchmark or a campaign",
}


def main(argv: Sequence[str] | None = None) -> int:
    # So that these end a run as tidily as Ctrl-C does. Under nohup, SIGHUP stays ignored.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
    return dispatch("digester-hil", __name__, COMMANDS, argv)
