"""From any command bytes and any readings, through the real gate and core, to what is written."""

import functools
import json
import math
from datetime import UTC, datetime, timedelta

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from edge.config import load_config
from edge.core import Core
from edge.service.clock import Stamp, Tick
from edge.service.cycle import Cycle
from edge.signals import SENSORS, Quality, Reading
from edge.store.batch import Batch
from edge.store.writer import Loaded
from edge.telemetry import encoding
from edge.telemetry.command_gate import Incoming

START = 1767225600.0
STEP_S, LOW, HIGH, RATE_PER_D2 = 864.0, 0.05, 0.5, 1.0
HEALTHY = {"gas_nm3_d": 190.0, "methane_percent": 62.0, "ph": 7.1, "temperature_c": 35.0, "feed_m3_d": 20.0}

edges = st.sampled_from([math.nan, math.inf, -math.inf, 0.0, -1.0, 5e-324, 3.4e38, 1.7e308, 1e9, 65535.0])
numbers = edges | st.floats(0, 1) | st.floats(0, 15) | st.floats(0, 400) | st.floats()
junk = st.recursive(
    numbers | st.none() | st.booleans() | st.integers() | st.text(max_size=5), st.lists, max_leaves=3
)
times = st.floats(-1e5, 1e5).map(lambda s: datetime.fromtimestamp(START + s, UTC).isoformat())
methane = numbers | st.just("max")
modes = st.sampled_from(["auto", "manual", "advisory"])
entries = st.lists(st.fixed_dictionaries({"at": times, "methane_nm3_d": methane}), max_size=3)
results = dict.fromkeys(("vfa_mmol_l", "alkalinity_mmol_l", "cod_g_l"), numbers)
commands = st.one_of(
    st.tuples(st.just("target"), st.fixed_dictionaries({"methane_nm3_d": methane | junk})),
    st.tuples(st.just("target"), st.fixed_dictionaries({"schedule": entries | junk})),
    st.tuples(st.just("mode"), st.fixed_dictionaries({"mode": modes})),
    st.tuples(st.just("mode"), st.fixed_dictionaries({"mode": st.just("manual"), "dilution_per_d": numbers})),
    st.tuples(st.just("lab"), st.fixed_dictionaries({"drawn_at": times}, optional=results)),
    st.tuples(st.sampled_from(["target", "mode", "lab", "x"]), st.binary(max_size=20) | junk),
)
faults = st.dictionaries(
    st.sampled_from(SENSORS), st.tuples(numbers | st.none(), st.sampled_from([Quality.GOOD] * 8 + [*Quality]))
)
spells = st.fixed_dictionaries(
    {
        "polls": st.integers(1, 6),
        "faults": faults | st.just(dict.fromkeys(SENSORS, (None, Quality.FAILED))),
        "commands": st.lists(commands, max_size=2),
        "elapsed_s": st.sampled_from([STEP_S] * 5 + [0.5, 300.0, 86400.0]),
        "jump_s": st.sampled_from([0.0] * 6 + [3.2e7, -3.2e7]),
        "restart": st.sampled_from([False] * 5 + [True]),
    }
)


class Wires:
    """In the fieldbus's place, since no register could carry some of these values. `write` is its only way
    to the setpoint and the heartbeat."""

    writable = True

    def __init__(self):
        self.values, self.written = {}, []

    def read(self, now):
        return {name: Reading(value, now, quality) for name, (value, quality) in self.values.items()}

    def write(self, setpoint_per_d, streams_per_d):
        self.written.append(setpoint_per_d)


@functools.cache
def core_for(mode):
    limits = (
        f"limits={{dilution_min_per_d={LOW}, dilution_max_per_d={HIGH}, dilution_rate_per_d2={RATE_PER_D2}}}"
    )
    talk = "mqtt={commands=true, commands_per_minute=600}"
    return Core(load_config(None, [limits, talk, f"control.mode={mode}", f"clock.poll_s={STEP_S}"]))


def payload(body, name):
    if isinstance(body, dict):
        body = {"id": name, "expires": (datetime.now(UTC) + timedelta(hours=1)).isoformat()} | body
    return body if isinstance(body, bytes) else json.dumps(body).encode()


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} in {text}")

    return json.loads(text, parse_constant=refuse)


@settings(max_examples=100, suppress_health_check=list(HealthCheck), phases=[Phase.generate])
@given(modes, st.lists(spells, min_size=2, max_size=8))
def test_what_is_written_is_always_safe(mode, spells):
    core, wires, saved = core_for(mode), Wires(), Batch()
    cycle = Cycle(core.config, core, wires, Loaded({}, {}))
    steady_s, now, last, allowance_s = 0.0, START, None, 0.0
    for index, spell in enumerate(spells):
        if spell["restart"]:
            cycle.finish(saved)
            cycle, last = Cycle(core.config, core, wires, Loaded(saved.state or {}, saved.service)), None
        now += spell["jump_s"]
        for poll in range(spell["polls"]):
            batch, wires.written = Batch(), []
            sent = {f"{index}.{n}": each for n, each in enumerate(spell["commands"]) if poll == 0}
            for name, (topic, body) in sent.items():
                cycle.commands.receive(Incoming(topic, payload(body, name)), now, batch)
            healthy = HEALTHY | {"feed_m3_d": 100 * (last or 0.2)}
            wires.values = {name: (value, Quality.GOOD) for name, value in healthy.items()} | spell["faults"]
            steady_s, now = steady_s + spell["elapsed_s"], now + spell["elapsed_s"]
            allowance_s += spell["elapsed_s"]
            cycle.run(Tick(Stamp(now, steady_s, "boot"), spell["elapsed_s"]), batch)
            saved.add(batch)

            assert cycle.failure is None
            strict_json(encoding.readings(cycle.readings, cycle.decision.quality, False))
            published = [(each.name, strict_json(each.payload)) for each in batch.messages]
            acks = [fields for name, fields in published if name == "ack"]
            assert len(acks) == len(sent)
            for ack in acks:
                if ack["accepted"] and ack["command"] == "mode":
                    mode = sent[ack["id"]][1]["mode"]
            if mode == "advisory":
                assert not wires.written
            if not wires.written:
                last = None
                continue
            [setpoint] = wires.written
            assert LOW <= setpoint <= HIGH or (setpoint == 0 and mode == "manual")
            ceiling = cycle.decision.ceiling
            assert ceiling is None or setpoint <= ceiling.dilution_per_d
            # After a gap or a lost link it takes over anew, and that may be at a lower feed.
            resumed = poll == 0 and index and (spells[index - 1]["faults"] or spell["elapsed_s"] > STEP_S)
            if last is not None:
                reach = RATE_PER_D2 * allowance_s / 86400 + 1e-12
                assert setpoint <= max(last, LOW) + reach
                assert setpoint >= last - reach or setpoint == 0 or ceiling or resumed
            if cycle.decision.record:
                allowance_s = 0.0
            last = setpoint
