"""Ctrl-C, and the SIGTERM by which a batch system ends a job: both end a search in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TERMINATED_STATUS = 128 + signal.SIGTERM
_terminated = threading.Event()


@contextmanager
def interruptible(flag: threading.Event) -> Iterator[None]:
    """Set the flag on either signal. A second Ctrl-C ends the search at once.

    After SIGTERM the design under way still returns its result, and the next one exits instead of beginning. A handler
    that the program has set for SIGTERM is called once the result is saved. One that was set in C stays in place.
    """
    if _terminated.is_set():
        _terminated.clear()
        raise SystemExit(_TERMINATED_STATUS)
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    before = {number: handler for number, handler in before.items() if handler is not None}
    terminated = threading.Event()

    def handle(number: int, _: object) -> None:
        if flag.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        if number == signal.SIGTERM:
            terminated.set()
        flag.set()

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if terminated.is_set():
            _terminated.set()
            if callable(previous_handler := before[signal.SIGTERM]):
                previous_handler(signal.SIGTERM, None)
