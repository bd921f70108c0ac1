"""The `status` message: the unit's settings, what it has been asked to do, and who is feeding."""

from edge import __version__
from edge.config import Config
from edge.config.points import SETPOINT
from edge.service.box_alarms import Devices
from edge.service.cycle import Cycle
from edge.store.disk_thread import DiskThread
from edge.telemetry import encoding, messages

PUMP_ALARMS = ("pump_stuck", "pump_mismatch")


def who_feeds(cycle: Cycle, devices: Devices) -> tuple[messages.Feeding, str]:
    """As far as the box can tell. It takes on trust that the PLC falls back when the heartbeat stops."""
    decision, fault = cycle.decision, devices.affected.get(SETPOINT)
    if fault == "device_down":
        return "plc", "digesterd cannot reach the PLC, which is left to feed alone."
    if fault == "device_stale":
        return "unknown", "The PLC answers, but its program does not seem to run."
    if cycle.failure:
        return "plc", "digesterd has a fault and writes nothing, so the PLC feeds alone."
    if decision is None:
        return "unknown", "digesterd has not yet read the plant."
    if decision.setpoint_per_d is None:
        return "plc", "digesterd writes nothing, so the PLC feeds alone."
    if "setpoint_write" in devices.problems:
        return "plc", "digesterd cannot write its setpoint, so the PLC feeds alone."
    if "setpoint_readback" in devices.problems:
        return "unknown", "The PLC holds another setpoint than the one that digesterd writes."
    if any(alarm.code in PUMP_ALARMS for alarm in decision.alarms):
        pump = "A feeder" if decision.streams_per_d else "The pump"
        return "unknown", f"{pump} does not follow the setpoint that digesterd writes."
    if any(alarm.code == "feeder_blocked" for alarm in decision.alarms):
        return "digesterd", "digesterd sets the feed, but one feeder delivers nothing."
    return "digesterd", "digesterd sets the feed."


def online(config: Config, cycle: Cycle, devices: Devices, disk: DiskThread, now: float) -> messages.Status:
    schedule, orders = cycle.schedule(), cycle.orders()
    feeding, feeding_reason = who_feeds(cycle, devices)
    status = messages.Status(
        state="online",
        time=encoding.moment(now),
        version=__version__,
        mode=cycle.decision.mode if cycle.decision else None,
        commands=config.mqtt.commands,
        clock=config.clock.source,
        poll_s=config.clock.poll_s,
        step_s=config.step_s,
        readings_s=config.mqtt.readings_s,
        volume_m3=config.unit.volume_m3,
        limits=messages.Limits.model_validate(config.limits, from_attributes=True),
        schedule=None if schedule is None else encoding.schedule(schedule),
        backlog=disk.backlog(),
        dropped=disk.writer.dropped,
        feeding=feeding,
        feeding_reason=feeding_reason,
        protect=messages.Protection.model_validate(config.protect, from_attributes=True),
        feed_density_t_m3=config.unit.feed_density_t_m3,
        timezone=config.timezone,
        seq=disk.writer.seq,
        resend=True,
    )
    if orders:
        status.requested_mode, status.manual_dilution_per_d = orders.mode, orders.manual_per_d
        status.target_nm3_d = orders.target_nm3_d
        status.in_service = {
            name: encoding.moment(now + left_s) for name, left_s in orders.in_service_s.items()
        }
    if config.feeds or config.holder or config.engine:
        from edge.telemetry.farm import describe  # other plants are spared its memory

        describe(status, config, orders)
    return status
