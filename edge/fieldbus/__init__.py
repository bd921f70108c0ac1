"""Modbus: from configured points to readings, and from a setpoint to registers."""

from edge.fieldbus.bus import Fieldbus

__all__ = ["Fieldbus"]
