"""Estimator and planner a poll at a time, for use inside a loop of one's own."""

import math
import warnings
from collections.abc import Iterable, Mapping

from edge import signals
from edge.api.arrays import check_names
from edge.api.estimation import Advice, Target, with_target
from edge.config import Config
from edge.core import Core
from edge.decision import Band, Record
from edge.errors import UserError
from edge.signals import Command, LabResult, Reading, Readings, SetTarget


class Estimator:
    """The service's core in advisory mode. `poll_s` is the usual time between two calls of `step`."""

    def __init__(self, config: Config, poll_s: float) -> None:
        if not 0 < poll_s < math.inf:
            raise UserError("poll_s takes the seconds between two polls, such as 60")
        clock = config.clock.model_copy(update={"poll_s": float(poll_s)})
        control = config.control.model_copy(update={"mode": "advisory"})
        self._config = config.model_copy(update={"clock": clock, "control": control})
        self._core = Core(self._config)
        self._state = self._core.start()
        self._names = [*signals.SENSORS, *(f"{signals.FEED}.{name}" for name in config.feeds)]
        self._names += signals.GAS_SIDE if config.holder else ()
        self._time: float | None = None
        self._target: Target | None = None
        self._record: Record | None = None

    def step(
        self,
        time: float,
        readings: Mapping[str, float | None],
        labs: Iterable[LabResult] = (),
        target_nm3_d: Target | None = None,
    ) -> dict[str, Band]:
        """One poll, at a time in seconds. Returns the latest estimates, which are empty until a reading came.

        A target holds until another is given. A lab result that is refused gives a warning.
        """
        check_names(readings, self._names, "reading")
        if not math.isfinite(time := float(time)) or (self._time is not None and time <= self._time):
            raise UserError(f"time must rise from step to step, and {time:.12g} s follows {self._time}")
        commands: list[Command] = list(labs)
        if not all(isinstance(each, LabResult) for each in commands):
            raise UserError("give each lab result as LabResult(drawn_at, vfa_mmol_l=...)")
        values = {
            name: Reading(float(value), time)
            for name, value in readings.items()
            if value is not None and not math.isnan(value)
        }
        if target_nm3_d is not None and target_nm3_d != self._target:
            asked = with_target(self._config, target_nm3_d).control.methane_nm3_d
            commands.append(SetTarget(None if asked == "max" else asked))
            self._target = target_nm3_d
        poll = Readings(time, 0.0 if self._time is None else time - self._time, values)
        self._state, decision = self._core.step(self._state, poll, commands)
        self._time, self._record = time, decision.record or self._record
        for command, reason in zip(commands, decision.refusals, strict=True):
            if reason:
                warnings.warn(f"{type(command).__name__} was refused: {reason}", stacklevel=2)
        return dict(self._record.estimates) if self._record else {}

    @property
    def advice(self) -> Advice | None:
        """That of the latest control step."""
        return Advice._of(self._record, self._config.unit.volume_m3) if self._record else None
