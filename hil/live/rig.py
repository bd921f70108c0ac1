"""Start plant, broker and service together, move the plant's clock, and gather the trace."""

import contextlib
import dataclasses
import math
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from edge.decision import Alarm, Band, Status
from edge.signals import DAY_S, AnnounceDelivery, Command, SetTimetable
from hil.broker import Broker
from hil.farm_commissioning import commissioned
from hil.live.console import Console, Message
from hil.plc import Plc
from hil.process import LOOPBACK, HarnessError, Process, digesterd, wait_for
from hil.scenario import Scenario
from hil.scenario.events import StuckPump
from hil.scenario.product_config import as_overrides, config_overrides, config_path, product_config
from hil.site import Site
from hil.trace import Recorder, Step, Trace

_COMMANDS_PER_MINUTE = 600
_ECHO_S = 600.0  # enough for a first compile on a slow, busy machine


class Rig:
    """Use it in a `with`: that starts broker and plant, and on leaving ends everything.

    The plant is in lockstep and stands still until `run`, `play` or `coast`. `overrides` go to the service
    as `--set`, after all others. `folder` takes the logs and the service's state.
    """

    broker: Broker
    plc: Plc
    mqtt: Console
    service: Process

    def __init__(
        self, scenario: Scenario, folder: Path, overrides: Sequence[str] = (), embedded_broker: bool = False
    ) -> None:
        scenario = commissioned(scenario)
        self.scenario, self.folder, self.site = scenario, folder.absolute(), Site(scenario)
        self.unit_id = product_config(scenario, overrides).unit.id
        self.on_progress: Callable[[Site], object] = lambda _: None
        self._overrides, self._embedded = list(overrides), embedded_broker
        self._recorder = Recorder(self.site.scenario)
        self._pausing = threading.Event()
        self._playing: Future[None] | None = None
        self._next_command_at = 0.0

    def __enter__(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            self.broker = stack.enter_context(Broker(self.folder, self._embedded))
            self.plc = stack.enter_context(Plc(self.site, on_tick=self._recorder.tick))
            self.mqtt = stack.enter_context(Console(self.broker.port, self.unit_id))
            self.service = Process(
                "digesterd", digesterd("run", *self.arguments()), self.folder / "service.log"
            )
            stack.callback(self.service.stop)
            self._background = stack.enter_context(ThreadPoolExecutor(1))
            stack.callback(self._pausing.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def arguments(self, *more: str) -> list[str]:
        """The `--config` and `--set` that point any `digesterd` command at this rig."""
        wiring = {
            "clock.source": "plant",
            # A busy machine must not look like a dead device, or the run would depend on the load.
            "devices.plc": {"host": LOOPBACK, "port": self.plc.port, "timeout_s": 10},
            "mqtt": {"enabled": True, "host": LOOPBACK, "port": self.broker.port, "commands": True},
            "mqtt.commands_per_minute": _COMMANDS_PER_MINUTE,
            "storage.dir": str(self.folder / "state"),
        }
        overrides = [*config_overrides(self.scenario), *as_overrides(wiring), *self._overrides, *more]
        return [f"--config={config_path(self.scenario)}", *(f"--set={each}" for each in overrides)]

    def run(self, until_day: float | None = None, days_per_s: float = math.inf) -> None:
        """Return once the service has finished its cycle on that day; by default the scenario's last."""
        last = self.scenario.ticks if until_day is None else round(until_day * DAY_S / self.scenario.tick_s)
        if math.isinf(days_per_s):
            self._reach(last)
            return
        due = time.monotonic()
        while self.site.tick < last and not self._pausing.wait(due - time.monotonic()):
            self._reach(self.site.tick + 1)
            due = max(due + self.scenario.tick_s / DAY_S / days_per_s, time.monotonic() - 0.1)

    def play(self, until_day: float | None = None, days_per_s: float = math.inf) -> None:
        """As `run`, but in the background until `pause`."""
        self.pause()
        self._playing = self._background.submit(self.run, until_day, days_per_s)

    def pause(self) -> None:
        self._pausing.set()
        try:
            if playing := self._playing:
                self._playing = None
                playing.result()
        finally:
            self.plc.allow(0)
            self._pausing.clear()

    def coast(self, ticks: int) -> None:
        """Let time pass without waiting for the service, as in an outage. Lab results in it are lost."""
        for _ in range(ticks):
            self.plc.step()
            self.plc.show()

    def finish(self) -> Trace:
        """Wait for the last estimates, and stop the service."""
        self.pause()
        self._catch_up()
        if status := self.service.stop():
            raise HarnessError(f"digesterd stopped with status {status}:\n{self.service.log[-2000:]}")
        wait_for(lambda: self.mqtt.latest("status")["state"] == "offline", "the service to sign off")
        self._recorder.steps = [_step(message) for message in self.mqtt.messages("estimate")]
        for message in self.mqtt.messages("alarms"):
            self._recorder.alarms(_seconds(message["time"]), map(_alarm, message["alarms"]))
        return self._recorder.trace()

    def _check(self) -> None:
        self.service.check()
        self.broker.process.check()
        if self.plc.failure:
            raise self.plc.failure

    def _catch_up(self) -> None:
        def caught_up() -> bool:
            self._check()
            status, estimate = self.mqtt.latest("status"), self.mqtt.latest("estimate")
            slack_s = status.get("step_s", math.nan) + self.scenario.tick_s
            return bool(estimate) and _seconds(estimate["time"]) > self.site.time - slack_s

        if self.site.box.listening:
            wait_for(caught_up, "the service's last estimate")

    def _reach(self, tick: int) -> None:
        """While the pump is stuck the plant waits for MQTT now and then, so that no alarm is heard late."""
        site, operator = self.site, self.scenario.operator
        if operator:
            per_d = DAY_S / self.scenario.tick_s
            stride = max(int(operator.delay_s / 2 / self.scenario.tick_s), 1)
            for stuck in sorted(self.scenario.events, key=lambda event: event.day):
                if isinstance(stuck, StuckPump):
                    last = min(tick, math.ceil((stuck.until_day or self.scenario.days) * per_d))
                    for stop in range(max(math.ceil(stuck.day * per_d), site.tick), last, stride):
                        self._go_to(stop)
                        if self._pausing.is_set():
                            return
                        self._catch_up()
                        for message in self.mqtt.messages("alarms"):
                            site.operator.hear(map(_alarm, message["alarms"]))
        self._go_to(tick)

    def _go_to(self, tick: int) -> None:
        plc, site = self.plc, self.site

        def arrived() -> bool:
            return site.tick >= tick and plc.acknowledged

        plc.allow(tick)
        seen, seen_at = site.tick, time.monotonic()
        while not self._pausing.is_set():
            with plc.changed:
                plc.changed.wait_for(lambda: arrived() or plc.withheld, 0.1)
            self.on_progress(site)
            if arrived():
                return
            self._check()
            if plc.withheld:
                self._attend()
            if site.tick != seen:
                seen, seen_at = site.tick, time.monotonic()
            elif time.monotonic() - seen_at > _ECHO_S:
                raise HarnessError(f"digesterd has not echoed the plant's time:\n{self.service.log[-2000:]}")

    def _attend(self) -> None:
        """Do what the scenario has for the box in this tick, and then let the box see the tick."""
        plc, site, box = self.plc, self.site, self.site.box
        if not box.listening:
            self.service.kill() if box.power_cut else self.service.stop()
        for result in site.labs:
            drawn_at = datetime.fromtimestamp(result.drawn_at, UTC)
            self._deliver("cmd/lab", dataclasses.asdict(result) | {"drawn_at": drawn_at})
        for command in site.commands:
            self._deliver(*_as_message(command))
        on, starting = box.on, box.starting
        plc.show()
        if starting:
            self.service.start()
        elif not on:
            plc.pass_unseen()

    def _deliver(self, name: str, fields: dict[str, Any]) -> None:
        """Return once the service holds the command, so that it counts in this very tick in every run.

        It answers a good command only in its next cycle, which waits for this. But it refuses a repeated
        one at once, and MQTT keeps the order: the refusal of the second copy proves that the first is in.
        """

        def online() -> bool:
            self._check()
            return self.mqtt.latest("status").get("state") == "online"

        wait_for(online, "the service to connect to the broker")
        time.sleep(max(self._next_command_at - time.monotonic(), 0))
        self._next_command_at = time.monotonic() + 2 * 60 / _COMMANDS_PER_MINUTE
        fields = {key: value for key, value in fields.items() if value is not None}
        sent = self.mqtt.send(name, **fields)
        self.mqtt.send(name, id=sent, **fields)
        answer = wait_for(lambda: self.mqtt.ack(sent), f"the service to take a command on {name}")
        if not answer.get("repeated"):
            raise HarnessError(f"digesterd refused a command on {name}: {answer['reason']}")


def run_live(
    scenario: Scenario,
    overrides: Sequence[str] = (),
    on_progress: Callable[[Site], object] = lambda _: None,
    folder: Path | None = None,
) -> Trace:
    """The whole scenario over Modbus TCP, as fast as it goes. State and logs stay only in a given folder."""
    with (
        tempfile.TemporaryDirectory(prefix="digester-hil-") as scratch,
        Rig(scenario, folder or Path(scratch), overrides) as rig,
    ):
        rig.on_progress = on_progress
        rig.service.start()
        rig.run()
        return rig.finish()


def _as_message(command: Command) -> tuple[str, dict[str, Any]]:
    def times(start: float, until: float) -> dict[str, datetime]:
        return {"from": datetime.fromtimestamp(start, UTC), "until": datetime.fromtimestamp(until, UTC)}

    match command:
        case SetTimetable(spans):
            return "cmd/timetable", {
                "entries": [times(start, until) | {"kw": kw} for start, until, kw in spans]
            }
        case AnnounceDelivery(stream, start, until, amount_m3):
            return "cmd/delivery", {"stream": stream, "amount_m3": amount_m3} | times(start, until)
    return "cmd/mode", dataclasses.asdict(command)


def _seconds(moment: str) -> float:
    return datetime.fromisoformat(moment).timestamp()


def _step(message: Message) -> Step:
    bands = message["estimates"].items()
    estimates = {name: Band(band["value"], band.get("low"), band.get("high")) for name, band in bands}
    pursued = message.get("limit"), message.get("safe_target_nm3_d", math.nan)
    return Step(
        *(_seconds(message["time"]), message["mode"], *pursued, message["step_ms"], estimates),
        advice_per_d=message["dilution_per_d"],
        fed_per_d=message.get("fed_per_d"),
        ceiling_per_d=(message.get("ceiling") or {}).get("dilution_per_d"),
        statuses=tuple(Status(each["code"], each["message"]) for each in message.get("statuses", ())),
    )


def _alarm(alarm: Message) -> Alarm:
    return Alarm(alarm["code"], alarm["severity"], alarm["message"], _seconds(alarm["since"]))
