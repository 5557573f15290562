"""Where the seconds of a run go."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

DEVICE = "device"
COMPILING = "compile"


class Clock:
    """Counts each moment once: for the device if a call is under way, else for compiling if that is."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._since = time.monotonic()
        self._open = {DEVICE: 0, COMPILING: 0}
        self.seconds = {DEVICE: 0.0, COMPILING: 0.0}

    def _change(self, kind: str, by: int) -> None:
        with self._lock:
            now = time.monotonic()
            if current := next((name for name, count in self._open.items() if count), None):
                self.seconds[current] += now - self._since
            self._open[kind] += by
            self._since = now

    @contextmanager
    def counting(self, kind: str) -> Iterator[None]:
        self._change(kind, 1)
        try:
            yield
        finally:
            self._change(kind, -1)
