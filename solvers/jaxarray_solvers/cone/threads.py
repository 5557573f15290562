"""Limits BLAS to one thread for small programs.

NumPy and SciPy each have a thread pool that busy-waits. A step of a small program alternates between the two many
times, so on few cores the idle pool takes processor time from the working one.
"""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache

from threadpoolctl import ThreadpoolController

from jaxarray_solvers.cone.standard import StandardForm, is_operator

_MIN_THREADED_FLOPS = 3e9
"""Below this many operations per step, more threads are slower than one."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The thread limit is global to the process, so the first solve sets it and the last to end restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solves = 0

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._solves:
                self._limit = _blas().limit(limits=1)
            self._solves += 1
        try:
            yield
        finally:
            with self._lock:
                self._solves -= 1
                if not self._solves:
                    self._limit.restore_original_limits()


_one_thread = _OneThread()


def threads_for(form: StandardForm) -> contextlib.AbstractContextManager[None]:
    """The context in which to solve this program."""
    rows = sum(block.tail.shape[0] for block in form.blocks if not is_operator(block.tail))
    if (rows + form.width / 3) * form.width**2 < _MIN_THREADED_FLOPS:
        return _one_thread.held()
    return contextlib.nullcontext()
