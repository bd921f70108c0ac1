"""The load that the plant has borne in health. Doubt may stop a rise past it; only evidence cuts it.

A load is a dilution rate times the feed's strength, so that a weaker feed may be made up for.
"""

import math
from dataclasses import dataclass

HEALTHY = 0.6  # of the limit: an estimate up to here is no evidence of harm
HIGHEST_HEALTHY = 0.9  # nor up to here, on a plant that ran there before digesterd fed it
ACIDS_SLACK, LOAD_SLACK = 1.2, 1.04
# In retention times: how far back the recent load and the borne one look, and how long a proof lasts.
RECENT, BORNE, FADES_IN = 0.45, 1.0, 20.0
STRONGER, WEAKER = 0.8, 0.4
STRENGTH_LASTS = 2.0
SETBACK = 0.9
REGAINED = 0.1  # of the usual feed, in a retention time
PROVEN_IN_AUTO = 0.8  # a load that was held at the edge under close watch is not safe without it


@dataclass(slots=True)
class ProvenLoad:
    load: float = 0.0
    vfa_share: float = 0.0  # of the limit, while the feed was someone else's choice
    recent: float = 0.0
    borne: float = 0.0
    strength: float = 1.0  # of late
    usual_share: float = 1.0  # how much of the usual feed still counts as proven
    harmed: bool = False

    def felt(self, strength: float) -> float:
        """A stronger feed counts in full.

        A weaker one counts in part: it may be a digester that is falling behind.
        """
        change = strength / self.strength
        return self.strength * change ** (STRONGER if change > 1 else WEAKER)

    @property
    def healthy(self) -> float:
        """The share of the limit over which an estimate is evidence of harm."""
        return min(max(HEALTHY, ACIDS_SLACK * self.vfa_share), HIGHEST_HEALTHY)

    def regain(self, retentions: float) -> None:
        """Win back the usual feed, on a plant where nothing but its raw readings can vouch for a load."""
        self.usual_share = min(self.usual_share + REGAINED * retentions, 1.0)

    def update(
        self,
        retentions: float,
        feed_per_d: float,
        usual_per_d: float,
        strength: float,
        vfa_share: float,
        steering: bool,
        vouched: bool,
        harmed: bool,
    ) -> None:
        """`vouched`: the estimate, with all its doubt, allows this load.

        Without that, auto proves nothing.
        """
        if not self.borne:
            self.strength = strength
            self.load = self.recent = self.borne = feed_per_d * strength
            if steering:
                self.load = PROVEN_IN_AUTO * self.load
            self.vfa_share = min(vfa_share, 1.0)
        share = -math.expm1(-retentions / BORNE)
        self.borne += share * (feed_per_d * strength - self.borne)
        lately, before = -math.expm1(-retentions / RECENT), self.felt(strength)
        self.recent += lately * (feed_per_d * before - self.recent)
        self.strength += share / STRENGTH_LASTS * (strength - self.strength)
        if not steering:
            self.vfa_share += share * (min(vfa_share, 1.0) - self.vfa_share)
        if harmed and not self.harmed:
            self.load = min(self.load, SETBACK * self.borne)
            self.usual_share = min(self.usual_share, self.load / (usual_per_d * self.strength))
        self.harmed = harmed
        if harmed:
            return
        if self.borne < self.load:
            self.load += -math.expm1(-retentions / FADES_IN) * (self.borne - self.load)
        elif vfa_share <= self.healthy and (vouched or not steering):
            self.load = max(self.load, (PROVEN_IN_AUTO if steering else 1.0) * self.borne)
        usual = usual_per_d * self.strength
        self.load = max(self.load, self.usual_share * usual)
        self.usual_share = min(max(self.usual_share, self.load / usual * (vouched or not steering)), 1.0)
