"""One BLAS thread for small programs.

NumPy and SciPy each bring a pool of threads that spin while they wait. A step of a small program turns from one to the
other many times, so on few cores the pools take the time that the step needs.
"""

import contextlib
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from jaxarray_solvers.cone.standard import Standard, is_operator

_LEAST_THREADED_FLOPS = 3e9
"""Below so much work in a step, more threads lose more than they gain."""


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The limit is the whole process's, so the first solve to begin sets it and the last to end lifts it."""

    def __init__(self) -> None:
        self._lock, self._solves = threading.Lock(), 0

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


def threads_for(form: Standard) -> contextlib.AbstractContextManager[None]:
    """The context in which to solve this program."""
    rows = sum(block.tail.shape[0] for block in form.blocks if not is_operator(block.tail))
    if (rows + form.width / 3) * form.width**2 < _LEAST_THREADED_FLOPS:
        return _one_thread.held()
    return contextlib.nullcontext()
