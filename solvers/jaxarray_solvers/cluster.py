"""Runs starts on a Dask cluster, which reruns those that a lost worker held."""

import threading
import time
import uuid
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from typing import Any

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.engine import Engine, Job, StartResult, Task

_engines: OrderedDict[str, Engine] = OrderedDict()
_lock = threading.Lock()
_PATIENCE_S = 30.0


def _work(token: str, held: "_Held", tasks: list[Task], deadline: float, needed: bool) -> list[tuple[int, StartResult]]:
    """Runs on a worker, which compiles a job once and keeps it. `deadline` is on the wall clock."""
    budget = Budget(time.monotonic() + deadline - time.time())
    if budget.spent and not needed:
        return []
    with _lock:
        if token not in _engines:
            _engines[token] = Engine(held.value)
            if len(_engines) > 4:
                _engines.popitem(last=False)
        engine = _engines[token]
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


class Cluster:
    """Has the `run` of an `Engine`. `chunk` starts travel together: one suits CPU workers, many suit a GPU."""

    compile_seconds = 0.0

    def __init__(self, job: Job, client: Any, chunk: int = 1) -> None:
        self.client, self.chunk, self.token = client, chunk, uuid.uuid4().hex
        # A task, unlike scattered data, can be run again if its worker dies.
        self.job = client.submit(_Held(job), key=f"job-{self.token}")

    def run(self, tasks: Sequence[Task], budget: Budget) -> Iterator[tuple[int, StartResult]]:
        waiting = {}
        for offset in range(0, len(tasks), self.chunk):
            call = (self.token, list(tasks[offset : offset + self.chunk]), time.time() + budget.left, offset == 0)
            waiting[self.client.submit(_work_held, self.job, _Held(call), pure=False, retries=2)] = offset
        try:
            while waiting and not budget.interrupt.is_set() and not budget.shifted(_PATIENCE_S).spent:
                for future in [future for future in waiting if future.done()]:
                    offset = waiting.pop(future)
                    yield from ((offset + index, result) for index, result in future.result().value)
                time.sleep(0.01)
        finally:
            self.client.cancel(list(waiting))
