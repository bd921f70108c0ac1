"""The filter's one table of doubt: how far each state may stray, for how long, and why."""

import math
from typing import NamedTuple

from edge.config import Config
from edge.estimation.ekf.channels import LAB_CHANNELS
from edge.signals import DAY_S

SWING_MEMORY_D = 2.0  # how long a batch of feed lasts
SLOW_ACIDS_PACE = 2.5  # how fast they go once the feed is cut, in usual dilution rates
# A dose is a known input, but AM2 is only roughly right about the hours after it, and errs alike after each.
# A filter that took those errors for news would soon be sure of anything. So where the pump doses, gas, share
# and pH are fused once a cycle, as their sums. One reading may be off by the whole ripple, and a cycle's mean
# by this share of it.
RIPPLE_ERROR = 0.08
RATION_VFA_SD = 0.15  # a ration's acids swing with each day's plan in a way that a weekly sample cannot check
# While lab results come, they would show the slow acids, which then wander at this share of their pace. At
# the full one they would take up each result's surprise, and the rest of the model would never learn from it.
# On solids they always do, because there a probe's everyday drift is worth most of the VFA limit in buffer.
CALM_PACE = 0.35
SPOT_SAMPLE_SD = 0.1  # of the acids in one bottle from those in the tank, however good the lab
NEVER = 1e-6
TROUGH_ERROR = 0.3  # of the acids' fall from their peak after a dose


class Trust(NamedTuple):
    """Standard deviations, in the state's own coordinate: mostly a logarithm, so 0.1 is about 10 %."""

    start: float
    drift: float  # per square root of a day
    ceiling: float
    bounds: tuple[float, float] = (-12.0, 8.0)
    jump: float = 0.0
    jumps_per_d: float = 0.0
    memory_d: float = math.inf  # in which it returns toward normal
    learned: tuple[float, float] | None = None  # the least and the largest drift that a plant may teach
    slide: float = 0.0  # its further drift, in the filter that supposes it has jumped
    heeds: float = 1.0  # the share of its correction that it takes from gas, methane share and pH


def _lasting(
    spread: float, drift: float, bounds: tuple[float, float], jump: float = 0.0, jumps_per_d: float = 0.0
) -> Trust:
    """A disturbance that wanders at this pace, and stays about `spread` from normal."""
    return Trust(spread, drift, math.inf, bounds, jump, jumps_per_d, 2 * (spread / drift) ** 2)


def _passing(spread: float, memory_d: float, least: float, most: float) -> Trust:
    """One that comes and goes within days. The plant teaches its spread, between these two."""
    to_drift = math.sqrt(2 / memory_d)
    learned = to_drift * min(least, spread), to_drift * max(most, spread)
    return Trust(spread, to_drift * spread, math.inf, (-3.0, 3.0), memory_d=memory_d, learned=learned)


def noise_factor(config: Config, channel: str) -> float:
    """On a channel's stated noise, until the plant has taught a better one."""
    spot = channel == "vfa" and config.control.design == "guarded"
    unknown = max(SPOT_SAMPLE_SD / (config.sensors.lab_sd_percent / 100), 1.0) if spot else 1.0
    return config.estimator.noise_factors.get(channel, unknown)


def least_noise_factor(config: Config, channel: str) -> float:
    """Results a week apart cannot show that a lab is better than was thought, only that the model is."""
    return min(noise_factor(config, channel), 2.0) if channel in LAB_CHANNELS else math.sqrt(0.5)


def state_trust(config: Config) -> dict[str, Trust]:
    e, usual = config.estimator, config.control.usual_dilution_per_d
    if config.control.design == "thesis":
        on = float(e.disturbance)
        # The thesis takes its state noise as small, so an error in the model stays an offset.
        trust = dict.fromkeys(("X1", "X2", "S1", "S2"), Trust(0.1, 0.01, 1.0))
        return trust | {
            "offset": Trust(0.25 * usual * on, 0.1 * usual * on, 5 * usual, (-10 * usual, 10 * usual))
        }
    jumps, solids = e.upsets_per_d, config.model.parameters.fp
    # A holder's balance has no calibration to lose. A filter of the bank needs some weight, however small.
    meter_jumps = jumps * (NEVER if config.holder else 0.2)
    # What the model gets wrong builds up at the plant's own pace. The figures are for five days' retention.
    pace = math.sqrt(5 * usual)
    # Methanogens can be slowed without limit, but not sped up. Unbounded, a rise in the feed's alkalinity
    # would pass for falling acids and ever faster methanogens.
    fastest = max(0.6, 2 * e.activity_sd)
    activity = _lasting(
        max(0.75 * e.activity_sd, 0.18), e.activity_drift or 0.028 * pace, (-4.0, fastest), 0.4, jumps
    )
    # What passes within one step is scatter. In daily rows, a passing error is one that the next row shares.
    briefest_d = 2 * config.step_s / DAY_S
    lumping = _lasting(0.5 if config.acids_hidden else 0.2, (0.025 + 0.05 * solids) * pace, (-2.0, 2.0))
    return {
        "X1": Trust(0.1, 0.02 * pace, 1.0),
        "X2": Trust(0.05, 0.01 * pace, 1.0),
        "S1": Trust(0.2, 0.1 * pace, 1.5),
        "S2": Trust(0.1, 0.05 * pace, 1.5),
        "B": Trust(0.02, 0.005 * pace, 1.0),
        "CO2": Trust(0.02, 0.02 * pace, 1.0, (-2.0, 6.0)),
        "H": Trust(0.05, 0.01 * pace, 1.0),
        "S3": Trust(0.01, 0.005 * pace, 1.5, (0.001, 20.0)),
        # The feed: a new supplier or season lasts, and a batch passes.
        "strength": _lasting(0.25, e.strength_drift, (-3.0, 2.0), 0.3, jumps),
        "strength_swing": _passing(e.strength_swing, SWING_MEMORY_D, 0.02, 0.5),
        "alkalinity": _lasting(0.08, e.alkalinity_drift or 0.01 * pace, (-2.0, 1.5)),
        "alkalinity_swing": _passing(e.alkalinity_swing, SWING_MEMORY_D, 0.02, 0.2),
        # Fat makes less CO₂ than sugar does.
        "carbon_swing": _passing(e.carbon_swing, SWING_MEMORY_D, 0.01, 0.25),
        **{f"stream_{i}": _lasting(0.7, 0.04, (-4.0, 4.0)) for i in range(len(config.feeds))},
        # The culture. It is the one to blame first: that error shows when a cut fails to bring the buffer
        # back, whereas blaming the feed or a probe would hide a creeping inhibition.
        # A toxin washes in with the feed, so an inhibition that has begun goes on deepening.
        "activity": activity._replace(start=e.activity_sd, slide=0.3 * pace),
        "bypass": _lasting(0.15, 0.03 * pace, (-0.1, 0.9)),
        # Propionate shows only as lost buffer. So a lasting loss is shared between it and the feed's
        # alkalinity, until a lab result or the answer to a cut tells them apart. As a share of the VFA limit,
        # at the usual feed.
        "slow_acids": _lasting(0.4, 0.1 * pace, (0.0, 10.0))._replace(start=0.05),
        # AM2 lumps four acids and their degraders into one. Only a lab can see the error that this makes.
        # It grows as the load leaves the one that was calibrated.
        # Solids make it larger and quicker. Behind them, only a lab can see the acids' level at all.
        "vfa_error": lumping if config.acids_hidden else lumping._replace(start=0.12),
        # The sensors: a calibration lasts, and the day's heat or moisture passes.
        "gas_gain": _lasting(0.03, 0.008, (-1.0, 1.0), 0.15, meter_jumps)._replace(heeds=0.0),
        "gas_error": _passing(e.gas_error, max(0.4, briefest_d), 0.002, 0.25),
        "share_bias": _lasting(0.015, 0.004, (-0.3, 0.3), 0.04, jumps / 5)._replace(heeds=0.0),
        "share_error": _passing(e.share_error, max(0.4, briefest_d), 0.0005, 0.04),
        "ph_bias": _lasting(0.05, e.ph_drift, (-1.5, 1.5), 0.15, jumps / 5)._replace(heeds=0.3),
        "ph_error": _passing(e.ph_error, max(0.6, briefest_d), 0.002, 0.12),
        **dict.fromkeys(("gas_cos", "gas_sin"), _lasting(0.025, 0.004, (-0.3, 0.3))),
        **dict.fromkeys(("ph_cos", "ph_sin"), _lasting(0.02, 0.003, (-0.3, 0.3))),
        "probe_gain": _lasting(0.08, 0.01, (-1.0, 1.0)),
        **dict.fromkeys(("gas_sum", "share_sum", "ph_sum"), Trust(0.0, 0.0, math.inf, (-1e15, 1e15))),
        # What a percent of volatile solids is worth is not known until a first result comes.
        "solids_gain": Trust(3.0, 0.01, 3.0, (-8.0, 8.0)),
    }
