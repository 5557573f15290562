"""Starts side by side on a GPU. After each round, a lane whose start has ended takes the next one."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.clock import DEVICE
from jaxarray_solvers.job import Task
from jaxarray_solvers.machine import free_memory
from jaxarray_solvers.outcome import StartResult, Status
from jaxarray_solvers.rounds import Carry

MEMORY_SHARE = 0.6


def _power_of_two_above(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


def _power_of_two_below(most: float) -> int:
    return 1 << max(int(most), 1).bit_length() - 1


class Lanes:
    """The lanes of an `Engine`.

    `sizes` records each number of lanes that was used. Multipliers and working sets stay on the device.
    """

    def __init__(self, engine: Any) -> None:
        self.engine = engine
        self.sizes = list[int]()
        self.most_each = np.inf
        self._lanes: list[tuple[Task, Carry, float] | None] = []
        self._resident: Any = None
        self._ended: dict[int, tuple[Task, StartResult]] = {}

    def _size_for(self, tasks: Sequence[Task]) -> int:
        """A power of two on each device, so that few sizes are ever compiled, within the compiler's memory plan."""
        engine = self.engine
        devices = len(self.engine.devices)
        held = len(self._lanes) / devices * engine.bytes_per_start / 2
        room = MEMORY_SHARE * (free_memory(engine.devices[0]) + held)
        wanted = max(-(-len(tasks) // devices), len(self._lanes) // devices)
        while True:
            fit = min(room / engine.bytes_per_start, self.most_each)
            each = min(_power_of_two_above(wanted), _power_of_two_below(fit))
            engine.prepare(tasks[0], each * devices)  # this puts the compiler's own figure in `bytes_per_start`
            if each == 1 or each * engine.bytes_per_start <= room:
                return each * devices

    def _resize(self, size: int, waiting: deque[Task]) -> None:
        """Starts under way begin again, which gives them the same outcome."""
        if size != len(self._lanes):
            waiting.extendleft(lane[0] for lane in reversed(self._lanes) if lane)
            self._lanes = [None] * size
            self._resident = None
            self.sizes.append(size)

    def _round(self, meanwhile: Callable[[], Any], budget: Budget) -> None:
        engine = self.engine
        busy = next(lane for lane in self._lanes if lane)
        idle = (busy[0], busy[1]._replace(status=np.int32(Status.CONVERGED)), 0.0)
        tasks, carries, _ = zip(*(lane or idle for lane in self._lanes), strict=True)
        if self._resident is None:
            first = engine.begin(tasks[0])
            self._resident = jax.tree.map(lambda leaf: np.stack([leaf] * len(tasks)), (first.multipliers, first.aux))
        tasks, carries, _ = zip(
            *(engine.pace.fitted(*pair, budget) for pair in zip(tasks, carries, strict=True)), strict=True
        )
        data, schedules, before, last = engine.arguments(tasks, carries)
        resident = before._replace(multipliers=self._resident[0], aux=self._resident[1])
        began = time.monotonic()
        with engine.clock.counting(DEVICE):
            out = engine.call((data, schedules, resident, last))
            meanwhile()  # the call has only been dispatched
            small = jax.device_get(out._replace(multipliers=None, aux=None))
        engine.pace.record(time.monotonic() - began, int((small.steps - before.steps).max()))
        self._resident = out.multipliers, out.aux
        for index, lane in enumerate(self._lanes):
            if lane:
                self._lanes[index] = (
                    lane[0],
                    Carry._make(None if leaf is None else leaf[index] for leaf in small),
                    lane[2],
                )

    def _collect(self, cut_short: bool) -> None:
        for index, lane in enumerate(self._lanes):
            if lane and (cut_short or lane[1].status != Status.RUNNING):
                self._ended[id(lane[0])] = lane[0], lane[1].result(time.monotonic() - lane[2])
                self._lanes[index] = None

    def run(
        self, tasks: Sequence[Task], budget: Budget, upcoming: Callable[[], Sequence[Task]]
    ) -> Iterator[tuple[int, StartResult]]:
        """Yield (index, result) as starts end.

        `upcoming` is called once, while the device works. Its starts fill the lanes that fall free, and are found
        under way by the next run.
        """
        wanted = {id(task): index for index, task in enumerate(tasks)}
        self._lanes = [lane if lane and id(lane[0]) in wanted else None for lane in self._lanes]
        self._ended = {key: row for key, row in self._ended.items() if key in wanted}
        begun = {id(lane[0]) for lane in self._lanes if lane} | set(self._ended)
        waiting = deque(task for task in tasks if id(task) not in begun)
        hooks = [upcoming]
        self._resize(self._size_for(tasks), waiting)
        spent = False
        while True:
            for key in [key for key in self._ended if key in wanted]:
                yield wanted.pop(key), self._ended.pop(key)[1]
            if not wanted or spent:
                return
            engine_has_time = self.engine.pace.has_time(budget)
            for index, lane in enumerate(self._lanes):
                if lane is None and waiting and (engine_has_time or not any(self._lanes)):
                    task = waiting.popleft()
                    carry = self.engine.begin(task)._replace(multipliers=None, aux=None)
                    self._lanes[index] = task, carry, time.monotonic()
            try:
                self._round(lambda: waiting.extend(hooks.pop()() if hooks else ()), budget)
            except jax.errors.JaxRuntimeError as error:
                self.most_each = len(self._lanes) // len(self.engine.devices) // 2
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if not self.most_each:
                    raise MemoryError("one start does not fit the device") from None
                self._resize(self.most_each * len(self.engine.devices), waiting)
                continue
            spent = budget.spent
            self._collect(spent)
