"""Ease the feed for a few hours to measure the acids.

At a steady feed, gas and pH cannot tell more acid from less buffer, so the estimate's band grows, and the
safety margin with it. The time that methane takes to follow a change of feed does tell, because the acids are
the store that it drains. A test runs only when the margin already costs methane, and it only feeds less.
"""

from dataclasses import dataclass

from edge.config import Config
from edge.decision import Limit
from edge.signals import DAY_S

# Of the feed. Without a lab the tests alone hold the estimate to the truth, and need a clearer answer.
EASED_TO, EASED_TO_UNCHECKED = 0.65, 0.45
DOUBTFUL_LOG_SD = 0.22
# As parts of the usual retention time: five hours, and three days, for one of five days.
LASTS, RESTS = 0.04, 0.6


def worth_testing(limit: Limit | None, vfa_log_sd: float) -> bool:
    return limit in ("vfa", "washout") and vfa_log_sd > DOUBTFUL_LOG_SD


@dataclass(slots=True)
class FeedTest:
    ceiling_per_d: float | None = None  # while one runs
    since_s: float = 0.0  # since the last one began or ended

    def update(
        self,
        config: Config,
        span_s: float,
        feed_per_d: float,
        cycle_s: float,
        auto: bool,
        worth_it: bool,
        checked: bool = False,
    ) -> None:
        """`checked`: a recent lab result anchors the estimate."""
        retention_s = DAY_S / config.control.usual_dilution_per_d
        self.since_s += span_s
        allowed = auto and config.control.feed_tests and config.control.design == "guarded"
        # Behind hydrolysis, or between rare doses, the methane's answer does not show the acids.
        allowed = allowed and not config.acids_hidden and cycle_s < LASTS * retention_s
        running = self.ceiling_per_d is not None
        if running:
            switch = not allowed or self.since_s >= LASTS * retention_s
        else:
            switch = allowed and worth_it and self.since_s >= RESTS * retention_s
        if switch:
            eased_per_d = (EASED_TO if checked else EASED_TO_UNCHECKED) * feed_per_d
            self.ceiling_per_d, self.since_s = None if running else eased_per_d, 0.0
