"""What engine and flare have taken from the holder in one control step, and what its sensor showed."""

from dataclasses import dataclass

from edge import signals
from edge.config import Config
from edge.sensing.poll import Poll
from edge.signals import DAY_S

# Standard deviations, as shares: of a measured draw, a flare's stated flow, and one that is a guess.
METERED, STATED, GUESSED = 0.02, 0.15, 0.5
FLARE_OF_USUAL = 1.5  # a flare is built to burn all of the gas, and more


@dataclass(slots=True)
class Balance:
    """Gas is in Nm³. Each reading stands for the time since the poll before."""

    span_s: float = 0.0
    burned: float = 0.0  # by the engine
    flared: float = 0.0
    doubt: float = 0.0  # of those two together
    engine_seen_s: float = 0.0
    # Sums over the polls that had a level: their number, the level, and the time and the draw until each.
    polls: int = 0
    level: float = 0.0
    seen_at_s: float = 0.0
    drawn_by_then: float = 0.0

    @property
    def drawn(self) -> float:
        return self.burned + self.flared

    def poll(
        self, config: Config, poll: Poll, methane_share: float, expected_nm3_d: float, usual_nm3_d: float
    ) -> None:
        """`expected_nm3_d` is what the engine should be burning, for when nothing tells."""
        values, days = poll.values, poll.watched_s / DAY_S
        if poll.watched_s < poll.elapsed_s:
            self.polls, self.level, self.seen_at_s, self.drawn_by_then = 0, 0.0, 0.0, 0.0
            unseen = usual_nm3_d * (poll.elapsed_s - poll.watched_s) / DAY_S
            self.burned, self.doubt = self.burned + unseen, self.doubt + unseen
        engine = values.get(signals.ENGINE_GAS)
        if engine is None and config.engine and signals.POWER in values:
            engine = values[signals.POWER] * config.engine.methane_nm3_d_per_kw / methane_share
        self.engine_seen_s += poll.watched_s * (engine is not None)
        self.burned += days * max(expected_nm3_d if engine is None else engine, 0.0)
        self.doubt += days * (
            GUESSED * max(expected_nm3_d, usual_nm3_d) if engine is None else METERED * abs(engine)
        )

        stated = config.holder and config.holder.flare_nm3_h
        flare, doubt = values.get(signals.FLARE_GAS), METERED
        if flare is None:
            flow = 24 * stated if stated else FLARE_OF_USUAL * usual_nm3_d
            flare, doubt = values.get(signals.FLARE, 0.0) * flow, STATED if stated else GUESSED
        self.flared += days * max(flare, 0.0)
        self.doubt += days * doubt * abs(flare)

        self.span_s += poll.elapsed_s
        if (level := values.get(signals.HOLDER)) is not None:
            self.polls, self.level = self.polls + 1, self.level + level / 100
            self.seen_at_s, self.drawn_by_then = self.seen_at_s + self.span_s, self.drawn_by_then + self.drawn
