"""Runs batches of starts on the local devices, with one compilation for each shape of problem."""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.clock import COMPILING, DEVICE, Clock
from jaxarray_solvers.compiler import Executable
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.lanes import MEMORY_SHARE, Lanes
from jaxarray_solvers.machine import cores, free_memory
from jaxarray_solvers.outcome import StartResult, Status
from jaxarray_solvers.pace import Pace
from jaxarray_solvers.rounds import Carry, advance


class Engine:
    """Starts are sharded over all local devices. A GPU runs its share in lanes. A CPU core takes one
    start at a time, so that a start that ends early frees it at once."""

    def __init__(self, job: Job, clock: Clock | None = None) -> None:
        self.job = job
        self.devices = job.compiler.devices
        self.clock = clock or Clock()
        self.pace = Pace()
        in_lanes = not job.compiler.on_cpu if job.lanes is None else job.lanes
        self.lanes = Lanes(self) if in_lanes else None
        self.bytes_per_start = job.bytes_per_start
        self.shared = self._cast(job.shared)
        self.compile_seconds = 0.0
        self._calls: dict[tuple[int, bool], Executable] = {}
        self._multipliers: Any = None
        self._lock = threading.RLock()

    def _cast(self, tree: Any) -> Any:
        real = np.float64 if self.job.double else np.float32
        kinds: dict[str, Any] = {"f": real, "c": np.result_type(real, 1j), "i": np.int32, "u": np.int32, "b": bool}
        return jax.tree.map(lambda leaf: np.asarray(leaf, kinds[np.asarray(leaf).dtype.kind]), tree)

    def begin(self, task: Task) -> Carry:
        """The state of a start before its first round."""
        if self._multipliers is None:
            with (
                self.clock.counting(COMPILING),
                self.job.compiler.active(self.job.double),
                self.job.context(self.lanes is not None),
            ):
                shapes = jax.eval_shape(
                    lambda shared, data, x, aux: self.job.build(shared, data).evaluate(x, aux)[1],
                    *(self.shared, *self._cast((task.data, task.x, self.job.aux))),
                )
                self._multipliers = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        trace = np.full(len(task.schedule.penalties), np.nan)
        return self._cast(Carry(task.x, self._multipliers, self.job.aux, task.first, trace, 0.0, 0.0, 0, 0))

    def batched(self, vectorise: bool, each_shares: bool = False) -> Callable[..., Carry]:
        """The whole search of a batch as one JAX function of (shared, (data, schedule, carry, last)).

        If `each_shares`, every start has its own `shared`.
        """
        tolerance = 1e-9 if self.job.double else 1e-7

        def one(shared: Any, start: Any) -> Carry:
            data, schedule, carry, last = start
            if vectorise:  # a lane's new start finds the multipliers of its last one
                cleared = jax.tree.map(lambda leaf: jnp.where(carry.steps == 0, 0, leaf), carry.multipliers)
                carry = carry._replace(multipliers=cleared)
            return advance(self.job.build(shared, data), self.job.method, tolerance, schedule, carry, last)

        def search(shared: Any, batch: Any) -> Carry:
            if vectorise:
                return jax.vmap(one, (0 if each_shares else None, 0))(shared, batch)
            return jax.tree.map(lambda leaf: leaf[None], one(shared, jax.tree.map(lambda leaf: leaf[0], batch)))

        return search

    def arguments(self, tasks: Sequence[Task], carries: Sequence[Carry], rounds: int = 1) -> Any:
        """The second argument of `batched`, for a call of so many rounds."""
        starts = [
            self._cast((task.data, task.schedule, carry, min(carry.round + rounds, len(carry.trace))))
            for task, carry in zip(tasks, carries, strict=True)
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *starts)

    def _compiled(self, shared: Any, batch: Any, each_shares: bool = False) -> Executable:
        size = len(batch[-1])
        if (size, each_shares) in self._calls:
            return self._calls[size, each_shares]
        with self.clock.counting(COMPILING), self._lock, self.job.context(self.lanes is not None):
            if (size, each_shares) not in self._calls:
                began = time.monotonic()
                devices = self.devices[: 1 if each_shares else math.gcd(size, len(self.devices))]
                search = self.batched(self.lanes is not None, each_shares)
                if len(devices) > 1:
                    specs = (PartitionSpec(), PartitionSpec("starts"))
                    mesh = Mesh(np.array(devices), ("starts",))
                    search = jax.shard_map(search, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
                executable = self.job.compiler.compile(search, shared, batch, double=self.job.double)
                self._calls[size, each_shares] = executable
                if (held := executable.memory_bytes) is not None:
                    self.bytes_per_start = held * len(devices) / size
                self.compile_seconds += time.monotonic() - began
        return self._calls[size, each_shares]

    def call(self, batch: Any) -> Carry:
        """Dispatch one call on a batch. The outcome stays on the device."""
        return self._compiled(self.shared, batch)(self.shared, batch)

    def prepare(self, task: Task, size: int = 1) -> None:
        """Compile for batches of this size, ahead of their turn."""
        if (size, False) not in self._calls:
            self._compiled(self.shared, self.arguments([task] * size, [self.begin(task)] * size))

    def proceed(self, tasks: Sequence[Task], carries: Sequence[Carry], budget: Budget) -> list[Carry]:
        """Run one batch to its end, at a pace that fits the budget; at least one call is made."""
        self.prepare(tasks[0], len(tasks))
        while True:
            fitted = [self.pace.fitted(task, carry, budget) for task, carry in zip(tasks, carries, strict=True)]
            paced, before, rounds = zip(*fitted, strict=True)
            probing = self.pace.step_seconds is None and math.isfinite(budget.deadline)
            began = time.monotonic()
            with self.clock.counting(DEVICE):
                after = _unstacked(self.call(self.arguments(paced, before, min(rounds))))
            self.pace.record(
                time.monotonic() - began, max(int(b.steps - a.steps) for a, b in zip(before, after, strict=True))
            )
            if probing and not budget.spent:  # those steps only showed the speed
                continue
            carries = after
            if budget.spent or all(carry.status != Status.RUNNING for carry in carries):
                return carries

    def proceed_apart(self, starts: Sequence[tuple[Any, Task, Carry]], size: int) -> list[Carry]:
        """One call for starts that each have their own `shared`: in `size` lanes at once, or else in turn."""
        if self.lanes is None:
            calls = [(self._cast(shared), self.arguments([task], [carry])) for shared, task, carry in starts]
            return [self._awaited(self._compiled(*call), call)[0] for call in calls]
        owns, tasks, carries = zip(*starts, *[starts[-1]] * (size - len(starts)), strict=True)
        call = jax.tree.map(lambda *leaves: np.stack(leaves), *self._cast(owns)), self.arguments(tasks, carries)
        return self._awaited(self._compiled(*call, each_shares=True), call)[: len(starts)]

    def _awaited(self, compiled: Executable, arguments: tuple[Any, Any]) -> list[Carry]:
        with self.clock.counting(DEVICE):
            return _unstacked(compiled(*arguments))

    def _finishes(self, tasks: Sequence[Task], size: int, budget: Budget) -> list[StartResult]:
        padded = [*tasks, *[tasks[-1]] * (size - len(tasks))]
        began = time.monotonic()
        compiling = self.compile_seconds
        carries = self.proceed(padded, [self.begin(task) for task in padded], budget)
        seconds = max(time.monotonic() - began - (self.compile_seconds - compiling), 0.0)
        return [carry.result(seconds) for carry in carries[: len(tasks)]]

    def run(
        self, tasks: Sequence[Task], budget: Budget, upcoming: Callable[[], Sequence[Task]] = tuple
    ) -> Iterator[tuple[int, StartResult]]:
        """Yield (index, result) as starts end. Once the budget is spent, only the first batch is still begun.

        Lanes that fall free take the starts that `upcoming` gives, which the next run will ask for.
        """
        if not tasks:
            return
        if self.lanes is not None:
            yield from self.lanes.run(tasks, budget, upcoming)
            return
        size = len(self.devices)
        closed = threading.Event()
        fit = int(MEMORY_SHARE * free_memory(self.devices[0]) / self.bytes_per_start)

        def work(offset: int) -> list[tuple[int, StartResult]]:
            if offset and (budget.spent or closed.is_set() or not self.pace.has_time(budget)):
                return []
            return list(enumerate(self._finishes(tasks[offset : offset + size], size, budget), offset))

        with ThreadPoolExecutor(max(1, min(cores(), fit) // size)) as pool:
            try:
                for future in as_completed([pool.submit(work, offset) for offset in range(0, len(tasks), size)]):
                    yield from future.result()
            finally:
                closed.set()


def _unstacked(carry: Carry) -> list[Carry]:
    leaves, tree = jax.tree.flatten(jax.device_get(carry))
    return [jax.tree.unflatten(tree, [leaf[index] for leaf in leaves]) for index in range(len(leaves[0]))]
