"""Scenarios: what happens to a simulated plant, and what counts as passing."""

from hil.scenario.loading import BUILT_IN, UPSETS, load_scenario
from hil.scenario.random_upsets import random_upset
from hil.scenario.schema import Scenario

__all__ = ["BUILT_IN", "UPSETS", "Scenario", "load_scenario", "random_upset"]
