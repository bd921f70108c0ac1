"""Who feeds, this controller or the PLC, and how the feed passes between them without a bump."""

from edge import signals
from edge.config import Config
from edge.control.supervisor import FALLBACK_AFTER_S, within_limits
from edge.decision import Mode
from edge.signals import Quality
from edge.state import Memory, State

HAND_OVER_S = 60.0
SAME_FEED = 0.01  # a feed meter's noise, as a share


def assumed_feed(config: Config, memory: Memory) -> float:
    """The dilution rate to go by when none is measured."""
    if memory.setpoint_per_d is not None:
        return memory.setpoint_per_d
    if memory.measured_per_d is not None and not memory.pump.pulses:
        return within_limits(config, memory.measured_per_d)
    return config.control.usual_dilution_per_d


def take_or_hand_over(
    config: Config, state: State, feed: float | None, quality: dict[str, Quality], elapsed_s: float
) -> bool:
    """Set or withdraw the setpoint. Returns whether control begins with this poll."""
    memory, supervisor = state.memory, state.memory.supervisor
    resumed, state.resumed = state.resumed, False
    gas_failed = quality.get(signals.GAS) is Quality.FAILED
    cut_off = feed is None and (gas_failed or quality.get(signals.FEED) is Quality.FAILED)
    memory.unreachable_s = memory.unreachable_s + (0.0 if resumed else elapsed_s) if cut_off else 0.0
    # Seeing neither gas nor feed, it knows no more than the PLC does. A cut or a manual feed still stands.
    blind = cut_off and gas_failed and supervisor.mode in (Mode.AUTO, Mode.FALLBACK)

    if supervisor.requested == "advisory" or (blind and memory.unreachable_s >= HAND_OVER_S):
        memory.setpoint_per_d, memory.pump.buckets = None, []
        return False
    if memory.setpoint_per_d is not None and not resumed:
        return False
    if supervisor.protecting:
        memory.setpoint_per_d = config.limits.dilution_min_per_d
    elif cut_off and memory.unreachable_s < FALLBACK_AFTER_S:
        memory.setpoint_per_d = None  # give the meter time to tell where the pump stands
    elif feed is None or memory.pump.pulses:
        memory.setpoint_per_d = assumed_feed(config, memory)
    elif not _as_it_was_left(memory, feed):
        memory.setpoint_per_d = within_limits(config, feed)
    return True


def _as_it_was_left(memory: Memory, feed: float) -> bool:
    """After a restart: does the PLC still hold the stored setpoint? A weak pump shows it by its old flow."""
    if memory.setpoint_per_d is None:
        return False
    expected = [memory.setpoint_per_d]
    if memory.measured_per_d is not None and "pump_mismatch" in memory.alarms.since:
        expected.append(memory.measured_per_d)
    return any(abs(feed - each) <= SAME_FEED * each for each in expected)
