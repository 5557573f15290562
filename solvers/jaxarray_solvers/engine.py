"""Runs batches of starts on the local devices, with one compilation for each shape of problem."""

import contextlib
import hashlib
import math
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import StartResult, Status
from jaxarray_solvers.rounds import Carry, Program, Schedule, advance

_compiled: OrderedDict[str, Any] = OrderedDict()


@dataclass(frozen=True, kw_only=True)
class Job:
    """A family of programs of one shape. `build(shared, data)` is traced: `shared` holds the arrays common to
    all starts and `data` those of one start. The host looks at the clock every `rounds_per_call` rounds."""

    build: Callable[[Any, Any], Program]
    shared: Any
    aux: Any
    method: str
    double: bool
    rounds_per_call: int
    bytes_per_start: float = 1e6
    platform: str | None = None


class Task(NamedTuple):
    """One start. It begins at round `first` of its schedule."""

    x: np.ndarray
    data: Any
    schedule: Schedule
    first: int = 0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_devices(platform: str | None) -> list[Any]:
    return jax.local_devices(backend=platform)


def free_memory(device: Any) -> float:
    """Bytes free on a device."""
    if stats := device.memory_stats():
        return stats["bytes_limit"] - stats["bytes_in_use"]
    import psutil

    return psutil.virtual_memory().available


def _compile(lowered: Any) -> Any:
    """For one CPU core, with options that shorten compilation by a third, as far as this XLA knows them."""
    options = [
        ("xla_cpu_multi_thread_eigen", False),
        ("xla_llvm_disable_expensive_passes", True),
        ("xla_cpu_use_fusion_emitters", False),
    ]
    for count in range(len(options), 0, -1):
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(dict(options[:count]))
    return lowered.compile()


class Engine:
    """Starts are sharded over all local devices. A GPU maps its share with `vmap`. A CPU core takes one
    start at a time, so that a start that ends early frees it at once."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.devices = local_devices(job.platform)
        self.on_cpu = self.devices[0].platform == "cpu"
        self.fit = max(1, int(0.6 * free_memory(self.devices[0]) / job.bytes_per_start))
        self.shared = self._cast(job.shared)
        self.compile_seconds = 0.0
        self._calls: dict[int, Any] = {}
        self._multipliers: Any = None
        self._lock = threading.RLock()

    def _cast(self, tree: Any) -> Any:
        real = np.float64 if self.job.double else np.float32
        kinds: dict[str, Any] = {"f": real, "i": np.int32, "u": np.int32, "b": bool}
        return jax.tree.map(lambda leaf: np.asarray(leaf, kinds[np.asarray(leaf).dtype.kind]), tree)

    def begin(self, task: Task) -> Carry:
        """The state of a start before its first round."""
        with self._lock, jax.enable_x64(self.job.double):
            if self._multipliers is None:
                shapes = jax.eval_shape(
                    lambda shared, data, x, aux: self.job.build(shared, data).evaluate(x, aux)[1],
                    *(self.shared, *self._cast((task.data, task.x, self.job.aux))),
                )
                self._multipliers = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)
        trace = np.full(len(task.schedule.penalties), np.nan)
        return self._cast(Carry(task.x, self._multipliers, self.job.aux, task.first, trace, 0.0, 0.0, 0, 0))

    def batched(self, vectorise: bool) -> Callable[..., Carry]:
        """The whole search of a batch as one JAX function of (shared, (data, schedule, carry, last))."""
        tolerance = 1e-9 if self.job.double else 1e-7

        def search(shared: Any, batch: Any) -> Carry:
            def one(start: Any) -> Carry:
                return advance(self.job.build(shared, start[0]), self.job.method, tolerance, *start[1:])

            if vectorise:
                return jax.vmap(one)(batch)
            return jax.tree.map(lambda leaf: leaf[None], one(jax.tree.map(lambda leaf: leaf[0], batch)))

        return search

    def arguments(self, tasks: Sequence[Task], carries: Sequence[Carry]) -> Any:
        """The second argument of `batched`."""
        starts = [
            self._cast((task.data, task.schedule, carry, min(carry.round + self.job.rounds_per_call, len(carry.trace))))
            for task, carry in zip(tasks, carries, strict=True)
        ]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *starts)

    def _call(self, batch: Any) -> Any:
        size = len(batch[-1])
        with self._lock:
            if size not in self._calls:
                began = time.monotonic()
                devices = self.devices[: math.gcd(size, len(self.devices))]
                search = self.batched(size > len(devices))
                if len(devices) > 1:
                    specs = (PartitionSpec(), PartitionSpec("starts"))
                    mesh = Mesh(np.array(devices), ("starts",))
                    search = jax.shard_map(search, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)
                with jax.default_device(devices[0]):
                    lowered = jax.jit(search).lower(self.shared, batch)
                key = hashlib.sha256(f"{devices}{lowered.in_tree}{lowered.as_text()}".encode()).hexdigest()
                if key not in _compiled:
                    _compiled[key] = _compile(lowered) if self.on_cpu else lowered.compile()
                    if len(_compiled) > 16:
                        _compiled.popitem(last=False)
                self._calls[size] = _compiled[key]
                self.compile_seconds += time.monotonic() - began
        return self._calls[size]

    def prepare(self, task: Task) -> None:
        """Compile for single starts of this shape, ahead of their turn."""
        with jax.enable_x64(self.job.double):
            self._call(self.arguments([task], [self.begin(task)]))

    def proceed(self, tasks: Sequence[Task], carries: Sequence[Carry], budget: Budget) -> list[Carry]:
        """Run one batch to its end or the budget's; at least one call is made."""
        with jax.enable_x64(self.job.double):
            while True:
                batch = self.arguments(tasks, carries)
                leaves, tree = jax.tree.flatten(jax.device_get(self._call(batch)(self.shared, batch)))
                carries = [jax.tree.unflatten(tree, [leaf[index] for leaf in leaves]) for index in range(len(tasks))]
                if budget.spent or all(carry.status != Status.RUNNING for carry in carries):
                    return carries

    def share(self, shared: Any) -> None:
        """Replace the common arrays by others of the same shapes."""
        self.shared = self._cast(shared)

    def _finishes(self, tasks: Sequence[Task], size: int, budget: Budget) -> list[StartResult]:
        padded = [*tasks, *[tasks[-1]] * (size - len(tasks))]
        began, compiling = time.monotonic(), self.compile_seconds
        carries = self.proceed(padded, [self.begin(task) for task in padded], budget)
        seconds = max(time.monotonic() - began - (self.compile_seconds - compiling), 0.0)
        return [
            StartResult(
                c.x, float(c.trace[c.round - 1]), float(c.violation), c.trace, int(c.steps), Status(c.status), seconds
            )
            for c in carries[: len(tasks)]
        ]

    def run(self, tasks: Sequence[Task], budget: Budget) -> Iterator[tuple[int, StartResult]]:
        """Yield (index, finish) as starts end. Once the budget is spent, only the first batch is still begun."""
        if not tasks:
            return
        each = 1 if self.on_cpu else min(self.fit, -(-len(tasks) // len(self.devices)))
        size = next(iter(self._calls), each * len(self.devices))
        workers = max(1, min(cores() // size, self.fit // size)) if self.on_cpu else 1

        def work(offset: int) -> list[tuple[int, StartResult]]:
            if offset and (budget.spent or closed.is_set()):
                return []
            return list(enumerate(self._finishes(tasks[offset : offset + size], size, budget), offset))

        closed = threading.Event()
        with ThreadPoolExecutor(workers) as pool:
            try:
                for future in as_completed([pool.submit(work, offset) for offset in range(0, len(tasks), size)]):
                    yield from future.result()
            finally:
                closed.set()
