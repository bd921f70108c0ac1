"""The usual alternative on a farm: a PI on the holder's level, which scales the usual ration."""

import math
from typing import NamedTuple

from edge.signals import DAY_S, HOLDER
from hil.scenario import Scenario
from hil.site import Site

MOST = 2.0  # times the usual ration, as digesterd's streams have it by default


class LevelGains(NamedTuple):
    """In shares of the usual ration, for an error in days of the usual gas. So they suit any holder."""

    kp: float
    ki_per_d: float
    kd_d: float
    filter_d: float  # the time constant of the level's low-pass
    level_percent: float


TUNED = LevelGains(1.0, 0.052, 3.92, 0.6, 43.5)  # by `digester-hil bench farm --tune`


class LevelPI:
    def __init__(self, scenario: Scenario, gains: LevelGains = TUNED) -> None:
        assert scenario.farm is not None
        self._gains, self._tick_d, self._usual = gains, scenario.tick_s / DAY_S, scenario.plant.dilution_per_d
        self._holder_nm3, self._holder_d = scenario.farm.holder_nm3, math.nan
        self._error = self._sum = 0.0

    def __call__(self, site: Site) -> float:
        assert site.yard is not None
        gains = self._gains
        if math.isnan(self._holder_d):
            self._holder_d = self._holder_nm3 / site.digester.truth.gas_nm3_d
        error = (gains.level_percent - site.yard.readings[HOLDER]) / 100 * self._holder_d
        change = -math.expm1(-self._tick_d / gains.filter_d) * (error - self._error)
        self._error += change
        wanted = 1 + self._sum + gains.kp * self._error + gains.kd_d * change / self._tick_d
        if (wanted < MOST or self._error < 0) and (wanted > 0 or self._error > 0):  # so it does not wind up
            self._sum += gains.ki_per_d * self._error * self._tick_d
        return self._usual * min(max(wanted, 0.0), MOST)
