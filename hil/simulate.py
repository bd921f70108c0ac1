"""Run a scenario in process: the same plant and the same core as over Modbus, without the sockets."""

from collections.abc import Callable, Collection

from edge.decision import Alarm, Decision
from hil.scenario import Scenario
from hil.site import Site
from hil.site.sensors import float32
from hil.trace import Recorder, Trace

# Called once a tick, and for one run only. It gives a setpoint, None for no heartbeat, or a Decision.
# Only a Decision has heeded the mode: a plain setpoint is held to what the mode allows.
Controller = Callable[[Site], float | Decision | None]


def simulate(
    scenario: Scenario,
    controller: Controller,
    on_progress: Callable[[Site], object] | None = None,
    estimates: Collection[str] | None = None,
) -> Trace:
    """`estimates` names those that the trace keeps; by default all."""
    site = Site(scenario)
    recorder = Recorder(site.scenario, estimates)
    ticks = scenario.ticks
    alarms: tuple[Alarm, ...] = ()
    while True:
        answer = controller(site)
        if isinstance(answer, Decision):
            if answer.alarms != alarms:
                alarms = answer.alarms
                recorder.alarms(site.time, alarms)
                site.operator.hear(alarms)
            if answer.record:
                recorder.record(answer.record)
            setpoint = answer.setpoint_per_d if site.box.linked else None
        else:
            setpoint = site.box.allowed(answer)
        recorder.tick(site, None if setpoint is None else float32(setpoint))
        if site.tick == ticks:
            return recorder.trace()
        site.advance(setpoint, answer.streams_per_d if isinstance(answer, Decision) else None)
        if on_progress:
            on_progress(site)
