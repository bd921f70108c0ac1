"""Tells the broker, the log and systemd how things stand, whenever that changes."""

import logging
import math

from edge.config import Config
from edge.decision import Mode
from edge.service import saved_parts, status
from edge.service.box_alarms import BoxAlarms, Devices
from edge.service.clock import steady
from edge.service.cycle import Cycle
from edge.service.systemd import Notifier
from edge.signals import Readings
from edge.store.batch import Batch
from edge.store.disk_thread import DiskThread
from edge.store.outbox import Message
from edge.telemetry import encoding, home_assistant, messages
from edge.telemetry.broker_thread import BrokerThread

STATUS_S = 60.0
DISCOVERY_S = 600.0  # Home Assistant's messages are repeated this often where the broker retains nothing

log = logging.getLogger(__name__)


class Reporter:
    def __init__(
        self, config: Config, cycle: Cycle, disk: DiskThread, broker: BrokerThread, systemd: Notifier
    ) -> None:
        self._config, self._cycle, self._disk = config, cycle, disk
        self._broker, self._systemd = broker, systemd
        self._box_alarms = BoxAlarms(config, cycle, disk)
        self._alarms: list[messages.Alarm] | None = None
        self._mode: Mode | None = None
        self._readings: Readings | None = None
        self._status: object = None
        self._has_failed = False
        self._status_due = self._readings_due = self._alarms_due = -math.inf
        self._discovery_due = -math.inf if config.mqtt.home_assistant else math.inf
        for alarm in cycle.alarms.alarms():
            if not (alarm.cleared_at or alarm.hidden_by):
                log.info("alarm %s was %s before the restart: %s", alarm.code, alarm.state, alarm.message)

    def report(self, devices: Devices, batch: Batch) -> None:
        """Before `batch` goes to the disk: so a command's effect is published ahead of its answer."""
        try:
            self._report(devices, batch)
        except Exception:  # a defect in the telling must not end control
            if not self._has_failed:
                log.exception("status, alarms or readings could not be reported")
            self._has_failed = True

    def _report(self, devices: Devices, batch: Batch) -> None:
        decision, steady_s = self._cycle.decision, steady()
        if decision and decision.mode != self._mode:
            self._mode = decision.mode
            log.info("mode: %s", decision.mode)
        self._report_alarms(devices, steady_s, batch)
        self._report_status(devices, steady_s)
        readings = self._cycle.readings
        if decision and readings and readings is not self._readings and steady_s >= self._readings_due:
            # A little early, or a poll of the same period would miss every other turn.
            self._readings, self._readings_due = readings, steady_s + 0.9 * self._config.mqtt.readings_s
            payload = encoding.readings(readings, decision.quality, self._cycle.time_doubtful)
            self._post("readings", payload, retain=False)
        if steady_s >= self._discovery_due:
            self._discovery_due = self._again(steady_s + DISCOVERY_S)
            for topic, text in home_assistant.messages(self._config).items():
                self._broker.post(topic, text.encode())
        shown = [alarm.code for alarm in self._alarms or () if not (alarm.cleared_at or alarm.hidden_by)]
        summary = [self._mode or "waiting for the plant", *shown]
        self._systemd.status(", ".join(summary + ["no broker"] * bool(self._broker.failure)))

    def _report_alarms(self, devices: Devices, steady_s: float, batch: Batch) -> None:
        cycle, book, now = self._cycle, self._cycle.alarms, self._cycle.now
        book.update(now, cycle.age_s, self._box_alarms.findings(now, devices))
        events = book.take_events()
        for event in events:
            _log(event)
            batch.messages.append(Message("alarm_event", encoding.dump(event), seq=event.seq))
            batch.event_seq = event.seq
        if events or cycle.notices.changed:
            batch.service[saved_parts.ALARMS] = saved_parts.dump_alarms(book, cycle.notices)
        if (alarms := book.alarms()) != self._alarms or events or steady_s >= self._alarms_due:
            self._alarms, self._alarms_due = alarms, self._again(steady_s + STATUS_S)
            self._post("alarms", encoding.alarms(alarms, now, book.event_seq))

    def _report_status(self, devices: Devices, steady_s: float) -> None:
        cycle = self._cycle
        schedule, orders = cycle.schedule(), cycle.orders()
        asked = orders and orders._replace(in_service_s=dict.fromkeys(orders.in_service_s, 0.0))
        feeding = status.who_feeds(cycle, devices)
        key = self._mode, self._broker.connected, schedule, asked, feeding, cycle.commands.accepted
        if key == self._status and steady_s < self._status_due:
            return
        # A long schedule is repeated less often, if the broker retains it: the line may be metered.
        entries = len(schedule or ()) + (min(len(orders.timetable), messages.TOLD_CHANGES) if orders else 0)
        periods = max(1, entries / 20) if self._config.mqtt.retain else 1
        self._status, self._status_due = key, steady_s + STATUS_S * periods
        self._post(
            "status", encoding.dump(status.online(self._config, cycle, devices, self._disk, cycle.now))
        )

    def _again(self, steady_s: float) -> float:
        """Without retained messages, a new subscriber learns only what is repeated."""
        return math.inf if self._config.mqtt.retain else steady_s

    def _post(self, name: str, payload: bytes, retain: bool = True) -> None:
        self._broker.post(self._broker.topic(name), payload, retain)


def _log(event: messages.AlarmEvent) -> None:
    alarm = event.alarm
    if event.event == "raised":
        level = logging.ERROR if alarm.severity == "critical" else logging.WARNING
        log.log(level, "alarm %s: %s", alarm.code, alarm.message)
    elif event.event == "hidden":
        log.info("alarm %s is hidden, since it follows from %s", alarm.code, alarm.hidden_by)
    elif event.event == "cleared":
        log.info("alarm %s has cleared", alarm.code)
    else:
        log.info("alarm %s was %s%s", alarm.code, event.event, f" by {event.by}" if event.by else "")
