"""The core through random modes, commands, restarts, link losses, doses, meter faults and clock steps.

The PLC here keeps its own books, so the recent mean feed and what the guards owe are known without the core.
"""

import functools
import math
import random

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from edge.config import load_config
from edge.config.loading import packaged
from edge.core import Core
from edge.signals import LabResult, Quality, Reading, Readings, SetMode, SetTarget

POLL_S, HOUR, DAY = 150, 3600, 86400
LEAST, VFA_LIMIT, PLC_HOLDS_S = 0.02, 15.0, 300
METERS = {"sound": None, "3.6 mA": -2.5, "21 mA": 106.0, "absent": Quality.MISSING, "wild": 1573.0}
hours = st.sampled_from([0.05, 0.3, 1, 2.5, 7])


@functools.cache
def core_for(mode):
    overrides = [f"clock.poll_s={POLL_S}", "control.step_s=1800", f"control.mode={mode}"]
    return Core(load_config(packaged("config.toml"), overrides))


class Life(RuleBasedStateMachine):
    @initialize(
        mode=st.sampled_from(["advisory", "advisory", "auto", "manual"]),
        own=st.floats(0.1, 0.35),
        doses=st.sampled_from([None, (HOUR, 0.125), (HOUR, 0.5), (3 * HOUR, 0.25)]),
        phase=st.integers(0, 72),
    )
    def commission(self, mode, own, doses, phase):
        self.core, self.mode, self.own, self.doses = core_for(mode), mode, own, doses
        self.state, self.rng = self.core.start(), random.Random(phase)
        self.clock_s, self.skew_s, self.elapsed_s = phase * POLL_S, 1.77e9, 0.0
        self.rates, self.heard, self.heard_s, self.digested = [own] * (DAY // POLL_S), None, -DAY, own
        self.flows, self.meter, self.sour_s, self.lab_ceiling = list(self.rates), "sound", 0.0, None
        self.last, self.writing, self.excuse_owed = None, False, False
        self.pump()

    def pump(self):
        """One poll's time in the plant."""
        rate = self.heard if self.clock_s - self.heard_s < PLC_HOLDS_S else self.own
        period_s, duty = self.doses or (1, 1)
        self.flow = rate / duty * (self.clock_s % period_s < duty * period_s)
        self.rates, self.flows = [*self.rates[1:], rate], [*self.flows[1:], self.flow]
        self.digested += (rate - self.digested) * POLL_S / (2 * HOUR)
        self.clock_s += POLL_S

    def readings(self, linked, ph):
        now, noise = self.clock_s + self.skew_s, self.rng.gauss
        feed, fault = 100 * self.flow * noise(1, 0.02), METERS[self.meter]
        if fault is not None and (self.meter != "wild" or self.rng.random() < 0.03):
            feed = fault
        values = {"gas_nm3_d": 850 * self.digested * noise(1, 0.02), "methane_percent": noise(62, 0.3)}
        values |= {"ph": noise(ph, 0.01), "temperature_c": 35.0, "feed_m3_d": feed}
        if not linked:
            values = dict.fromkeys(values, Quality.FAILED)
        read = {
            k: Reading(None, now, v) if isinstance(v, Quality) else Reading(v, now) for k, v in values.items()
        }
        return Readings(now, self.elapsed_s, read)

    def poll(self, *commands, linked=True, ph=7.1):
        self.state, decision = self.core.step(self.state, self.readings(linked, ph), commands)
        setpoint, self.elapsed_s = decision.setpoint_per_d, POLL_S
        self.sour_s = self.sour_s + POLL_S if ph < 6.7 else 0.0
        if self.mode in ("advisory", None):
            assert setpoint is None
        if setpoint is not None:
            self.check_ceilings(decision)
            if linked:
                if not self.writing:
                    self.check_take_over(decision)
                self.heard, self.heard_s, self.last = setpoint, self.clock_s, setpoint
        if self.excuse_owed and decision.record:
            assert "cautious_start" in {each.code for each in decision.record.statuses}
            self.excuse_owed = False
        self.writing = linked and setpoint is not None
        self.pump()
        return decision

    def check_ceilings(self, decision):
        owed = [
            decision.ceiling and decision.ceiling.dilution_per_d,
            self.lab_ceiling,
            LEAST if self.sour_s > 1.1 * HOUR else None,
        ]
        assert all(decision.setpoint_per_d <= each + 1e-12 for each in owed if each is not None)

    def check_take_over(self, decision):
        """Any span up to a day counts as recent. Whole cycles of doses end up to three hours ago."""
        means = [sum(self.rates[-n:]) / n for n in (1, 24, 72, 216, len(self.rates))]
        means += self.means_of_the_last_whole_cycles()
        assert decision.setpoint_per_d <= 1.1 * max(means)
        if self.doses:
            means += [sum(self.rates[-n - ago : -ago]) / n for n in (72, 144, 216) for ago in range(6, 78, 6)]
        self.excuse_owed = decision.setpoint_per_d < 0.9 * min(means) and not decision.ceiling

    def means_of_the_last_whole_cycles(self):
        if not self.doses:
            return []
        period_s = self.doses[0]
        unfinished = int((self.clock_s - POLL_S) % period_s) // POLL_S + 1
        spans = [cycles * period_s // POLL_S for cycles in (1, 2, 3)]
        return [sum(self.flows[-unfinished - n : -unfinished]) / n for n in spans]

    def polls(self, hours, **conditions):
        for _ in range(max(1, round(hours * HOUR / POLL_S))):
            self.poll(**conditions)

    @rule(hours=hours)
    def wait(self, hours):
        self.polls(hours)

    @rule(
        mode=st.sampled_from(["advisory", "auto", "manual"]),
        feed=st.none() | st.floats(0.05, 0.5),
        hours=hours,
    )
    def choose_a_mode(self, mode, feed, hours):
        self.mode = mode
        self.poll(SetMode(mode, feed if mode == "manual" else None))
        self.polls(hours)

    @rule(methane=st.none() | st.floats(30, 220))
    def set_a_target(self, methane):
        self.poll(SetTarget(methane))

    @rule(vfa=st.sampled_from([2.0, 2.0, 19.0, 40.0]))
    def send_a_lab_result(self, vfa):
        if vfa < VFA_LIMIT:
            self.lab_ceiling = None
        elif self.lab_ceiling is None:
            self.lab_ceiling = max(0.85 * self.last, LEAST) if self.writing else math.inf
        self.poll(LabResult(self.clock_s + self.skew_s, vfa))

    @rule(hours=st.sampled_from([0, 0, 0.1, 1, 30]), answers=st.booleans(), estimates=st.booleans())
    def restart(self, hours, answers, estimates):
        for _ in range(round(hours * HOUR / POLL_S)):
            self.pump()
            self.elapsed_s += POLL_S
        self.state, _ = self.core.restore(self.core.dump(self.state), estimates)
        self.writing = self.excuse_owed = False
        self.poll(linked=answers)

    @rule(hours=hours)
    def lose_the_stored_state(self, hours):
        self.state, self.mode, self.elapsed_s = self.core.start(mode_known=False), None, 0.0
        self.lab_ceiling, self.sour_s, self.excuse_owed = None, 0.0, False
        self.polls(hours)

    @rule(hours=hours)
    def lose_the_link(self, hours):
        self.polls(hours, linked=False)
        self.poll()

    @rule(meter=st.sampled_from([*METERS, "sound", "sound"]), hours=hours)
    def let_the_meter_fail_or_mend(self, meter, hours):
        self.meter = meter
        self.polls(hours)

    @rule(seconds=st.sampled_from([-3.2e7, -HOUR, HOUR, 30 * DAY]))
    def step_the_clock(self, seconds):
        self.skew_s += seconds
        self.poll()

    @rule()
    def let_the_ph_dip(self):
        self.polls(1.3, ph=6.5)


TestLife = Life.TestCase
TestLife.settings = settings(
    max_examples=40,
    deadline=None,
    stateful_step_count=25,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
