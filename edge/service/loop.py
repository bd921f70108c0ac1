"""The control thread, from start to stop. The disk and the broker each have a thread of their own."""

import logging
import time

from edge import __version__
from edge.bell import Bell
from edge.config import Config
from edge.core import Core
from edge.fieldbus import Fieldbus
from edge.service.clock import PlantClock, SystemClock
from edge.service.cycle import Cycle
from edge.service.notify import Notifier
from edge.service.reporter import Reporter
from edge.store.keeper import Batch
from edge.store.recorder import Recorder
from edge.telemetry import discovery
from edge.telemetry.link import Link

# The most that a stop waits for each.
FLUSH_S = 5.0
DISK_S = 3.0
GOODBYE_S = 2.0

log = logging.getLogger(__name__)


class Service:
    def __init__(self, config: Config) -> None:
        """All that can be refused is refused here, before anything is written to the plant."""
        self._config, self._bell, self._systemd = config, Bell(), Notifier()
        self._stopping = False
        self._recorder = Recorder(config.storage, self._bell.ring)
        self._link = Link(config.mqtt, config.unit.id, self._recorder.outbox, self._bell.ring)
        parts = self._recorder.keeper.load()
        self._systemd.starting()
        core = Core(config)
        self._bus = Fieldbus(config)
        self._cycle = Cycle(config, core, self._bus, parts, self._recorder.keeper.seq)
        self._reporter = Reporter(config, self._cycle, self._recorder, self._link, self._systemd)
        lockstep = config.clock.source == "plant"
        self._clock = PlantClock(config.clock, self._bus) if lockstep else SystemClock(config.clock)

    def stop(self) -> None:
        """After the present cycle. Safe in a signal handler."""
        self._stopping = True
        self._bell.ring()

    def run(self) -> None:
        config = self._config
        log.info(
            "digesterd %s runs %s, with its state in %s", __version__, config.unit.id, config.storage.dir
        )
        self._recorder.start()
        try:
            self._turn()
            self._systemd.ready(config.clock.poll_s)
            if config.mqtt.home_assistant:
                for topic, text in discovery.messages(config).items():
                    self._link.post(topic, text.encode())
            self._link.start()
            while not self._stopping:
                self._bell.wait(self._clock.wait_s(hurry=bool(self._cycle.desk.waiting)))
                if not self._stopping:
                    self._turn()
        finally:
            self._shut_down()

    def _turn(self) -> None:
        cycle, batch = self._cycle, Batch()
        for _ in range(len(self._link.inbox)):
            cycle.desk.receive(self._link.inbox.popleft(), self._reporter.now, batch)
        if tick := self._clock.tick(hurry=bool(cycle.desk.waiting)):
            cycle.run(tick, batch)
            self._clock.done()
        self._submit(batch)
        self._reporter.report(self._bus.problems())
        # A dead link completes its cycle too: a restart would not mend it. In lockstep, so does a look at
        # a clock that stands still.
        if not cycle.failure and (tick or isinstance(self._clock, PlantClock)):
            self._systemd.alive()

    def _submit(self, batch: Batch) -> None:
        if not self._config.mqtt.enabled:
            batch.messages.clear()
        if batch:
            self._recorder.submit(batch)

    def _shut_down(self) -> None:
        """The setpoint stays as it is. The heartbeat ends, and the PLC decides what follows."""
        self._systemd.stopping()
        self._bus.close()
        self._cycle.finish(self._reporter.now, batch := Batch())
        self._submit(batch)
        self._recorder.hurry()
        give_up_at = time.monotonic() + FLUSH_S
        while self._recorder.backlog() and self._link.hopeful() and time.monotonic() < give_up_at:
            time.sleep(0.01)
        self._link.stop(GOODBYE_S)
        self._recorder.stop(DISK_S)
        if failure := self._recorder.failure():
            log.warning("stopped, without storing the latest state: %s", failure)
        else:
            log.info("stopped; %d messages wait in the outbox", self._recorder.backlog())
