"""A scenario on real parts: the plant over Modbus TCP, a broker, and the `digesterd run` process."""

from hil.live.rig import Rig, run_live

__all__ = ["Rig", "run_live"]
