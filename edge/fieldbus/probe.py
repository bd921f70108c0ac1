"""Read each point once, and when it looks wrong, look for the mistake. Nothing here writes."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from edge import signals
from edge.config import Config
from edge.config.points import CLOCK_ACK, PLANT_TIME, Flag, Point, numbering_hint, owner_of, role_of
from edge.fieldbus import codec, hints
from edge.fieldbus.device_client import DeviceClient, make_clients
from edge.fieldbus.errors import BusError, NoReply, Refused, RequestError
from edge.fieldbus.order_guard import OrderGuard
from edge.fieldbus.polling import ALIVE
from edge.fieldbus.pumps import pumps_of
from edge.fieldbus.sensors import places


@dataclass
class Finding:
    name: str
    point: Point | Flag
    data: bytes | None = None
    # In the core's unit; None if the device says "not available". A flag's is 0 or 1.
    value: float | None = None
    problem: str | None = None
    hints: list[str] = field(default_factory=list)
    orders: dict[str, float | None] = field(default_factory=dict)  # the value in each byte order


@dataclass
class DeviceReport:
    client: DeviceClient
    findings: list[Finding]
    problems: list[str]  # of the device as a whole

    @property
    def ok(self) -> bool:
        return not self.problems and not any(finding.problem for finding in self.findings)


def probe(config: Config) -> Iterator[DeviceReport]:
    wiring = config.wiring()
    clients, links = make_clients(config.devices)
    try:
        for client in clients.values():
            polled = places(wiring, client.name)
            points = polled | {name: point for name, point in wiring.items() if point.device == client.name}
            if points and (alive := client.device.alive):
                points[ALIVE] = Point(**alive.model_dump() | {"order": alive.order or client.device.order})
            if points:
                report = _probe_device(client, points, config)
                report.problems += _block_problems(
                    client, [f for f in report.findings if f.name in (*polled, ALIVE)]
                )
                if client.undeclared_echo and report.findings:
                    report.problems.append("the adapter echoes each request; set echo = true")
                yield report
    finally:
        for link in links:
            link.close()


def _probe_device(client: DeviceClient, points: dict[str, Point | Flag], config: Config) -> DeviceReport:
    findings = []
    for name, point in points.items():
        finding = Finding(name, point)
        try:
            finding.data = client.read(point.table, point.address, point.count)
        except (NoReply, Refused) as error:
            # Some devices meet a wrong address with silence, so their other points are tried too.
            finding.problem = str(error)
        except BusError as error:
            return DeviceReport(client, [], [str(error)])
        findings.append(finding)
    if client.fault and all(finding.problem == client.fault for finding in findings):
        return DeviceReport(client, [], [client.fault])
    for finding in findings:
        if isinstance(finding.point, Flag):
            _judge_flag(finding, finding.point)
        else:
            _judge(finding, finding.point, client, config)
        if finding.problem and finding.name in (PLANT_TIME, CLOCK_ACK) and config.clock.source != "plant":
            finding.problem, finding.hints = None, ["it is used in lockstep only, so this does no harm"]
    guards = [OrderGuard(config, pump) for pump in pumps_of(config)]
    for guard, finding in itertools.product(guards, findings):
        if finding.data and finding.name in guard.witnesses:
            guard.see(finding.name, finding.data)
    doubts = [f"the service would not take over the feed: {guard.doubt}" for guard in guards if guard.doubt]
    return DeviceReport(client, findings, doubts)


def _judge_flag(finding: Finding, flag: Flag) -> None:
    if finding.data is None:
        finding.hints = list(filter(None, [numbering_hint(flag.address, flag.table)]))
        return
    finding.value = codec.raised(flag, finding.data)
    if finding.value:
        finding.problem = f"while it is raised, {owner_of(finding.name)} is not believed"
        finding.hints = ["if the sensor is measuring normally, check `bit`, and `when` for the flag's sense"]


def _judge(finding: Finding, point: Point, client: DeviceClient, config: Config) -> None:
    name, data = finding.name, finding.data
    if data is None:
        finding.hints = list(hints.elsewhere(name, point, client, config))
        return
    finding.value = value = hints.value_of(name, point, data, config)
    if name in hints.ANY_VALUE:
        return
    for order in codec.ORDERS if point.count > 1 else ():
        finding.orders[order] = hints.value_of(name, point.model_copy(update={"order": order}), data, config)
    if value is None:
        return
    number = codec.unpack(point, data)
    if failure := codec.out_of_range(point, number):
        finding.problem = f"{failure}; check the sensor and its wires"
    elif role_of(name) in signals.COUNTERS and point.rollover and number > point.rollover:
        finding.problem = f"it has counted past rollover = {point.rollover:.15g}"
    elif not hints.likely(name, value, config):
        finding.problem = "an unlikely value"
        finding.hints = [
            *hints.recoded(name, point, data, config),
            *hints.elsewhere(name, point, client, config),
        ]
    if code := hints.failure_code(name, point, data):
        finding.problem = finding.problem or "the number is at an end of its type's range"
        finding.hints += [
            f'{code} often means "not available": if so, set missing = [{code}]',
            "an input card also goes there when a wire breaks: give the point a `valid` range, or `namur`",
        ]
    if not finding.problem:
        finding.hints += hints.advice(name, point, data, config)


def _block_problems(client: DeviceClient, polled: list[Finding]) -> Iterator[str]:
    """The service reads neighbours in one request, which a device may refuse though it gives each alone."""
    for block in client.plan({finding.name: finding.point for finding in polled if finding.data}):
        count = block.end - block.address
        try:
            if len(block.places) > 1:
                client.read(block.table, block.address, count)
        except RequestError:
            gaps = ", or max_gap = 0" * bool(client.device.max_gap)
            yield (
                f"it gives each point alone, but not {count} {block.table} registers from {block.address} "
                f"at once; set max_block below {count}{gaps}"
            )
