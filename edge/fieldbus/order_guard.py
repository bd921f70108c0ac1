"""A setpoint in the wrong byte order reads back as it was written, so its order is checked beforehand.

The evidence is the number that the PLC, or a person, has left in the register.
"""

import math

from edge.config import Config
from edge.config.points import BYTE_SWAPS, Point
from edge.fieldbus import codec
from edge.fieldbus.pumps import Pump

_IN_LIMITS, _POSSIBLE, _NONSENSE = range(3)


def inherits_swap(config: Config, name: str) -> bool:
    """Whether this 16-bit point has its bytes swapped only because its device's `order` says so."""
    point, listed = config.wiring().get(name), config.points.get(name)
    return bool(point and point.count == 1 and point.order in BYTE_SWAPS and not (listed and listed.order))


class OrderGuard:
    def __init__(self, config: Config, pump: Pump) -> None:
        self._config, self._pump, setpoint, readback = config, pump, pump.setpoint, pump.readback
        wiring, listed = config.wiring(), config.points.get(setpoint)
        self.witnesses: dict[str, Point] = {}  # the registers to look at; none if the order is not in doubt
        swapped = inherits_swap(config, setpoint)
        if listed and listed.order is None and (swapped or listed.count > 1):
            if pump.readable:
                self.witnesses[setpoint] = wiring[setpoint]
            if (
                swapped
                and inherits_swap(config, readback)
                and wiring[readback].device == wiring[setpoint].device
            ):
                self.witnesses[readback] = wiring[readback]
        self._doubts: dict[str, str] = {}

    @property
    def doubt(self) -> str | None:
        """Why the setpoint must not be written, with the cure."""
        return next(iter(self._doubts.values()), None)

    def see(self, name: str, data: bytes) -> None:
        """A number that makes sense both ways, such as the 0 between two doses, changes nothing."""
        point = self.witnesses[name]
        if codec.is_missing(point, data):
            return
        orders = codec.ORDERS if point.count > 1 else ("ABCD",)
        others = [point.model_copy(update={"order": order}) for order in orders if order != point.order]
        other = min(others, key=lambda each: self._rank(name, each, data))
        ours, theirs = self._rank(name, point, data), self._rank(name, other, data)
        # A wide type has three other orders, one of which may fit by chance, so it takes more to doubt it.
        if theirs < ours and (point.count == 1 or (theirs, ours) == (_IN_LIMITS, _NONSENSE)):
            said = [
                self._config.say_feed(self._per_d(name, each, data), self._pump.unit)
                for each in (point, other)
            ]
            self._doubts.setdefault(
                name,
                f'points.{name} holds {said[0]} in its device\'s order = "{point.order}", but {said[1]} as '
                f'"{other.order}". Compare with the device\'s display, and set the right `order` on '
                f"{' and '.join(f'points.{each}' for each in self.witnesses)}",
            )
        elif ours < theirs:
            self._doubts.pop(name, None)

    def _per_d(self, name: str, point: Point, data: bytes) -> float:
        return float(self._config.to_core(name, point).apply(codec.unpack(point, data)))

    def _rank(self, name: str, point: Point, data: bytes) -> int:
        low, high = self._pump.least_per_d, self._pump.most_per_d
        per_d = self._per_d(name, point, data)
        if not math.isfinite(per_d):
            return _NONSENSE
        step = abs(self._config.to_core(name, point).scale) * codec.spacing(point, codec.unpack(point, data))
        least = 1e-4 * high  # a float with its bytes mixed up is often next to nothing
        if step < high and (abs(per_d) <= step / 2 or max(low - step, least) <= per_d <= high + step):
            return _IN_LIMITS
        return _POSSIBLE if least <= per_d <= 2 * high else _NONSENSE
