"""The runs that host and guest both make. As a program: the host's, saved for the guest to compare."""

import json
import platform
from pathlib import Path

from hil.live import run_live
from hil.scenario import load_scenario

RESULT = Path("reference.json")


def scenarios():
    """Tracking, and an upset with its first days of recovery."""
    return {"thesis": load_scenario("thesis"), "toxic": load_scenario("toxic").changed(days=14)}


if __name__ == "__main__":
    setpoints = {name: run_live(scenario).setpoint_per_d.tolist() for name, scenario in scenarios().items()}
    RESULT.write_text(json.dumps({"machine": platform.machine(), "setpoints": setpoints}))
