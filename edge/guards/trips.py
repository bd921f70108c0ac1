"""What is remembered of a protective cut, so that the feed does not go straight back to what caused it."""

from dataclasses import dataclass

from edge.signals import DAY_S

RESUME_AT = 0.8  # of the feed that tripped
HOLD_AT = 0.5  # of that feed or the usual one, whichever is less
# The ceiling climbs by a tenth of that feed in a fifth of the retention time, and in two days at most.
CLIMB, CLIMB_RETENTIONS, CLIMB_MOST_D = 0.1, 0.2, 2.0
FORGOTTEN_AT = 1.2
# After a cut, the feed may be this many times what the methane shows that the plant digests.
AHEAD_OF_METHANE = 1.5
# A yield that has not come back within a retention time may be the feed's own, and would starve the plant for
# good. So the feed may then run further ahead, and less counts as keeping up. A collapsed plant gives no
# more methane for more feed, so its yield falls to the inverse of the first figure, and fails the second.
LATER_AHEAD, LATER_KEEPS_UP = 2.3, 0.5


@dataclass(slots=True)
class Trip:
    at_s: float  # by the steady clock
    feed_per_d: float  # the highest of those that have tripped since the plant was last clear
    ceiling_per_d: float
    count: int = 1
    by_hand: bool = False  # the feed was a person's choice, so the ceiling stays until a person acts
    digesting: bool = False  # the methane or the lab has shown that the plant takes its feed again
    kept_up_s: float = 0.0  # for how long the methane has kept up with the feed
    waited: float = 0.0  # for the methane, in retention times

    @property
    def ahead_of_methane(self) -> float:
        return AHEAD_OF_METHANE if self.waited < 1 else LATER_AHEAD

    @property
    def held(self) -> bool:
        return self.by_hand and self.count > 1

    def follow_methane(
        self, digested_per_d: float, fed_per_d: float, watched_s: float, usual_per_d: float
    ) -> None:
        """Gas that is left from before the cut keeps up with any small feed, but not for a retention time."""
        self.waited += watched_s / DAY_S * usual_per_d
        keeps_up = digested_per_d >= (RESUME_AT if self.waited < 1 else LATER_KEEPS_UP) * fed_per_d
        self.kept_up_s = self.kept_up_s + watched_s if keeps_up else 0.0
        enough = RESUME_AT * min(self.feed_per_d, self.ceiling_per_d) / AHEAD_OF_METHANE
        if keeps_up and (digested_per_d >= enough or self.kept_up_s >= DAY_S / usual_per_d):
            self.digesting = True

    def climb(self, watched_s: float, usual_per_d: float) -> bool:
        """Whether the trip is now forgotten."""
        if not self.by_hand:
            pace_s = DAY_S * min(CLIMB_RETENTIONS / usual_per_d, CLIMB_MOST_D)
            self.ceiling_per_d += CLIMB * max(self.feed_per_d, usual_per_d / 2) * watched_s / pace_s
        return self.digesting and self.ceiling_per_d >= FORGOTTEN_AT * self.feed_per_d


def tripped(before: Trip | None, at_s: float, feed_per_d: float, usual_per_d: float, manual: bool) -> Trip:
    trip = Trip(at_s, feed_per_d, RESUME_AT * feed_per_d, by_hand=manual)
    if before:
        trip.feed_per_d, trip.count = max(feed_per_d, before.feed_per_d), before.count + 1
        trip.ceiling_per_d = RESUME_AT * min(feed_per_d, before.ceiling_per_d)
    if trip.held:
        trip.ceiling_per_d = min(trip.ceiling_per_d, HOLD_AT * min(trip.feed_per_d, usual_per_d))
    return trip
