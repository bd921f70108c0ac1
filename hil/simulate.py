"""Run a scenario in process: the same plant and the same core as over Modbus, without the sockets."""

from collections.abc import Callable

from edge.decision import Decision
from hil.scenario import Scenario
from hil.site import Site
from hil.site.sensors import float32
from hil.trace import Recorder, Step, Trace

# Called once a tick, and for one run only. It gives a setpoint, None for no heartbeat, or a Decision.
Controller = Callable[[Site], float | Decision | None]


def simulate(
    scenario: Scenario, controller: Controller, on_progress: Callable[[Site], object] | None = None
) -> Trace:
    site, recorder = Site(scenario), Recorder(scenario)
    ticks = scenario.ticks
    while True:
        answer = controller(site)
        if isinstance(answer, Decision):
            recorder.alarms(site.time, answer.alarms)
            if r := answer.record:
                recorder.steps.append(
                    Step(r.time, r.mode, r.limit, r.safe_target_nm3_d, r.step_ms, r.estimates)
                )
            answer = answer.setpoint_per_d
        recorder.tick(site, None if answer is None else float32(answer))
        if site.tick == ticks:
            return recorder.trace()
        site.advance(answer)
        if on_progress:
            on_progress(site)
