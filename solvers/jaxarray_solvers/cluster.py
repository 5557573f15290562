"""Runs starts on a Dask cluster, which reruns those that a lost worker held."""

import itertools
import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.errors import NoWorkers
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.machine import Hardware, hardware, share_gpus
from jaxarray_solvers.outcome import StartResult

_engines: OrderedDict[str, Engine] = OrderedDict()
_lock = threading.Lock()
_PATIENCE_S = 30.0
_POLL_S = 0.2
_device_lock = threading.Lock()


def _work(token: str, held: "_Held", tasks: list[Task], deadline: float, needed: bool) -> list[tuple[int, StartResult]]:
    """Runs on a worker, which compiles a job once and keeps it. `deadline` is on the wall clock."""
    budget = Budget(time.monotonic() + deadline - time.time())
    if budget.spent and not needed:
        return []
    share_gpus()
    with _lock:
        if token not in _engines:
            _engines[token] = Engine(held.value)
            if len(_engines) > 4:
                _engines.popitem(last=False)
        engine = _engines[token]
    if engine.lanes is None:
        return list(engine.run(tasks, budget))
    with _device_lock:  # a worker's threads share its device, whose batch is sized to fill it
        return list(engine.run(tasks, budget))


class _Held:
    """Hides a value from Dask, which would otherwise take its tuples and dataclasses apart."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __call__(self) -> "_Held":
        return self


def _work_held(job: _Held, call: _Held) -> _Held:
    token, *rest = call.value
    return _Held(_work(token, job, *rest))


def _own_hardware(platform: str | None, dask_worker: Any) -> Hardware | None:
    """Runs on a worker, which Dask passes by this name. None if it lacks the platform."""
    share_gpus()
    try:
        found = hardware(platform)
    except RuntimeError:
        return None
    limit = dask_worker.memory_manager.memory_limit
    return found._replace(free=min(found.free, limit)) if limit and found.platform == "cpu" else found


def workers_of(client: Any, platform: str | None, budget: Budget, waiting: Callable[[], None]) -> dict[str, Hardware]:
    """The hardware of each worker that has the platform, by address. With none, `waiting` is told until one comes."""
    while True:
        answers = client.run(_own_hardware, platform, on_error="ignore") if client.nthreads() else {}
        if found := {address: worker for address, worker in answers.items() if isinstance(worker, Hardware)}:
            return found
        if budget.spent:
            raise NoWorkers(f"no worker has a {platform}" if answers else "the cluster has no worker")
        waiting()
        time.sleep(_POLL_S)


class Cluster:
    """Has the `run` of an `Engine`. A CPU worker takes one start at a time, and a GPU worker its share at once."""

    compile_seconds = 0.0

    def __init__(self, job: Job, client: Any, waiting: Callable[[], None] = lambda: None) -> None:
        self.client = client
        self.platform = job.compiler.platform
        self.waiting = waiting
        self.token = uuid.uuid4().hex
        # A task, unlike scattered data, can be run again if its worker dies.
        self.job = client.submit(_Held(job), key=f"job-{self.token}")
        self.workers: dict[str, Hardware] = {}
        self._seen: set[str] = set()

    def _chunks(self, count: int, budget: Budget) -> Iterator[tuple[range, dict[str, Any]]]:
        """The starts that travel together, and where they should go. Workers may have come or gone since last time."""
        if (present := set(self.client.nthreads())) != self._seen or not present:
            self.workers = workers_of(self.client, self.platform, budget, self.waiting)
            self._seen = present
        fast = [address for address, worker in self.workers.items() if worker.platform != "cpu"]
        size = -(-count // len(fast)) if fast else 1
        for first, address in zip(range(0, count, size), itertools.cycle(fast or [None])):
            where = {"workers": [address], "allow_other_workers": True} if address else {}
            yield range(first, min(first + size, count)), where

    def run(
        self, tasks: Sequence[Task], budget: Budget, upcoming: Callable[[], Any] = tuple
    ) -> Iterator[tuple[int, StartResult]]:
        waiting = {}
        looked = time.monotonic()
        try:
            for chunk, where in self._chunks(len(tasks), budget) if tasks else ():
                call = (self.token, [tasks[index] for index in chunk], time.time() + budget.left, chunk.start == 0)
                future = self.client.submit(_work_held, self.job, _Held(call), pure=False, retries=2, **where)
                waiting[future] = chunk.start
            upcoming()
            while waiting and not budget.interrupt.is_set() and not budget.shifted(_PATIENCE_S).spent:
                for future in [future for future in waiting if future.done()]:
                    offset = waiting.pop(future)
                    yield from ((offset + index, result) for index, result in future.result().value)
                if time.monotonic() > looked + _POLL_S:
                    looked = time.monotonic()
                    if not self.client.nthreads():
                        workers_of(self.client, self.platform, budget, self.waiting)
                time.sleep(0.01)
        finally:
            self.client.cancel(list(waiting))
