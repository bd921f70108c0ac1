"""The yardstick for methane: a controller that sees the true plant, and tries each feed on a copy of it."""

import functools

from scipy.optimize import brentq

from edge.signals import DAY_S
from hil.scenario import Scenario
from hil.site import Site


class Oracle:
    """Picks the largest feed that keeps methane at or under target, and VFA at or under the limit.

    It knows the plant as it is now, with a weak pump's gain, but no event that is still to come.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._every = max(round(scenario.oracle.every_d * DAY_S / scenario.tick_s), 1)
        self._ahead_d = max(scenario.oracle.ahead_d, scenario.tick_s / DAY_S)
        self._setpoint_per_d = 0.0

    def __call__(self, site: Site) -> float:
        if site.tick % self._every == 0:
            self._setpoint_per_d = self._largest_feed(site)
        return self._setpoint_per_d

    def _largest_feed(self, site: Site) -> float:
        scenario, gain = site.scenario, site.pump.gain(site.day)
        target = max(scenario.target_on(site.day), 1e-9)

        @functools.cache
        def excess(feed: float) -> float:
            then = site.digester.copy().advance(feed * gain, self._ahead_d)
            return max(then.methane_nm3_d / target, then.vfa_mmol_l / scenario.vfa_limit_mmol_l) - 1

        low, high = scenario.pump.min_per_d, scenario.pump.max_per_d
        if excess(low) >= 0:
            return low
        return high if excess(high) <= 0 else float(brentq(excess, low, high, xtol=1e-5 * high))
