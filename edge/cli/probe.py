"""`digesterd probe`: show each point raw and decoded. Exits 1 if one cannot be read or looks wrong."""

import argparse
from collections.abc import Iterator
from datetime import UTC, datetime

from edge import signals, units
from edge.config import Config, load_config
from edge.config.points import (
    CLOCK_ACK,
    GAS_CONDITIONS,
    PLANT_TIME,
    READBACK,
    SETPOINT,
    WRITTEN,
    Flag,
    quantity_of,
    role_of,
)
from edge.fieldbus import checks, codec
from edge.fieldbus.hints import COUNTS
from edge.fieldbus.normal_gas import NormalGas
from edge.fieldbus.probe import DeviceReport, Finding, probe
from edge.fieldbus.pumps import pump_of
from edge.signals import Quality, Reading

_ROW = "  {:<{names}} {:<13} {:<12} {:<{raw}} {:>12}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--orders",
        action="store_true",
        help="show every 32-bit and 64-bit point in all four byte orders, not only the doubtful",
    )


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.set)
    checks.require_sensors(config)
    ok, findings = True, []
    for report in probe(config):
        print(*_device_lines(report, config, args.orders), "", sep="\n", flush=True)
        ok &= report.ok
        findings += report.findings
    for problem in checks.gaps(config):
        print(f"! {problem}.")
        ok = False
    if share := _normal_share(config, findings):
        print(f"One actual m³ of gas counts as {share:.4g} Nm³.")
    for warning in checks.warnings(config):
        print(f"Note: {warning}.")
    written = [name for name in config.wiring() if role_of(name) in WRITTEN and name != CLOCK_ACK]
    if written:
        print(f"In auto and manual mode the service writes: {', '.join(written)}.")
    verdict = "Compare each value with the instrument's own display." if ok else "Mend what is marked with !."
    print(f"Nothing was written. Addresses count from 0. {verdict}")
    return 0 if ok else 1


def _normal_share(config: Config, findings: list[Finding]) -> float | None:
    measured = {
        each.name: Reading(each.value, 0.0, Quality.FAILED if each.data is None else Quality.GOOD)
        for each in findings
        if each.name in GAS_CONDITIONS
    }
    return NormalGas(config).factor(measured)


def _device_lines(report: DeviceReport, config: Config, all_orders: bool) -> Iterator[str]:
    yield f"Device {report.client}"
    widths = {
        "names": max([17, *(len(finding.name) for finding in report.findings)]),
        "raw": max([9, *(5 * finding.point.count - 1 for finding in report.findings)]),
    }
    if report.findings:
        yield _ROW.format("point", "register", "type", "raw", "number", "value", **widths)
    for finding in report.findings:
        yield _ROW.format(*_cells(finding, config), **widths).rstrip()
        if finding.problem:
            yield f"    ! {finding.problem}"
        if finding.orders and (all_orders or finding.problem):
            yield "      " + "   ".join(
                f"{order} {_number(value)}" for order, value in finding.orders.items()
            )
        yield from (f"      hint: {hint}" for hint in finding.hints)
    yield from (f"  ! {problem}" for problem in report.problems)


def _cells(finding: Finding, config: Config) -> list[str]:
    point, data = finding.point, finding.data
    if isinstance(point, Flag):
        kind = "flag" if point.bit is None else f"flag, bit {point.bit}"
    elif point.is_bit:
        kind = "bit" if point.bit is None else f"bit {point.bit}"
    else:
        kind = f"{point.type} {point.order}"
    cells = [finding.name, f"{point.table} {point.address}", kind]
    if data is None:
        return [*cells, "-", "-", "not read"]
    cells.append(data.hex(" ", 2).upper())
    if isinstance(point, Flag):
        return [*cells, str(int.from_bytes(data)), "raised" if finding.value else "not raised"]
    number = codec.unpack(point, data)
    digits = 6 if role_of(finding.name) not in signals.COUNTERS else 10
    return [*cells, f"{number:.{digits}g}" if point.is_float else str(number), _value(finding, config)]


def _value(finding: Finding, config: Config) -> str:
    name, value = finding.name, finding.value
    if value is None:
        return "not available"
    if name in (PLANT_TIME, CLOCK_ACK) and 0 < value < 2**32:
        return f"{datetime.fromtimestamp(value, UTC):%Y-%m-%dT%H:%M:%SZ}"
    if name in COUNTS:
        return ""
    if name == signals.FLARE:
        return "on" if value else "off"
    if role_of(name) in (SETPOINT, READBACK) and (shown := pump_of(config, name).unit) != "per_d":
        return config.say_feed(value, shown)
    unit = units.own_unit(quantity_of(name))
    if name in config.normalised_as_measured():
        unit = f"actual {unit.removeprefix('N')}"
    if role_of(name) not in signals.COUNTERS:
        return f"{_number(value)} {unit}"
    wraps_at = config.wraps_at(name)
    return f"{value:.10g} {unit}" + (f", starts again at {wraps_at:.10g}" if wraps_at else "")


def _number(value: float | None) -> str:
    return "not available" if value is None else f"{value:.6g}"
