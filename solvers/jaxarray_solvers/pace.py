"""Fitting a start to the time that is left, by the speed that the device has shown."""

import math

import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.job import Task
from jaxarray_solvers.rounds import Carry

FIRST_STEPS = 12
"""Until the speed is known, a call with a deadline takes no more steps than this."""
_MIN_ROUND_STEPS = 20
"""Where rounds would get fewer steps, some are skipped."""
_MIN_START_STEPS = 150
_CALL_S = 0.4
_MEMORY = 0.6
_SAFETY = 0.95


class Pace:
    """`step_seconds` is None until a call has been timed. With no deadline, the steps of a start never change."""

    def __init__(self) -> None:
        self.step_seconds: float | None = None
        self._seconds = self._steps = 0.0

    def record(self, seconds: float, steps: int) -> None:
        self._seconds, self._steps = _MEMORY * self._seconds + seconds, _MEMORY * self._steps + steps + 1
        self.step_seconds = self._seconds / self._steps

    def has_time(self, budget: Budget) -> bool:
        """Whether another start is worth beginning."""
        return budget.left > _MIN_START_STEPS * (self.step_seconds or 0)

    def fitted(self, task: Task, carry: Carry, budget: Budget) -> tuple[Task, Carry, int]:
        """The start with its remaining rounds shortened to end by the deadline, and how many to take in one call."""
        steps = task.schedule.steps
        now = int(carry.round)
        if self.step_seconds is None:
            if math.isfinite(budget.deadline):
                task = task._replace(schedule=task.schedule._replace(steps=np.minimum(steps, FIRST_STEPS)))
            return task, carry, 1
        share = _SAFETY * budget.left / (self.step_seconds * max(steps[now:].sum(), 1))
        if share >= 1:
            return task, carry, max(int(_CALL_S / (self.step_seconds * max(steps.max(), 1))), 1)
        stride = min(math.ceil(_MIN_ROUND_STEPS / max(share * steps.max(), 1)), len(steps) - now)
        stride = stride if now > task.first else 1
        shortened = task.schedule._replace(steps=np.ceil(steps * min(share * stride, 1)))
        return (
            task._replace(schedule=shortened._replace(steps=shortened.steps.astype(int))),
            carry._replace(round=now + stride - 1),
            1,
        )
