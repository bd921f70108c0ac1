"""Modbus devices and points."""

from edge.config.base import Port, Section


class Device(Section):
    host: str = "127.0.0.1"
    port: Port = 5020


class FieldbusSettings(Section):
    """The top-level keys of the configuration that describe the wiring."""

    devices: dict[str, Device] = {"plc": Device()}
