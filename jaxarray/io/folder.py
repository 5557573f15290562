"""An output folder is made sure of before any work: it must have room, and no other run may be using it."""

import contextlib
import errno
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from jaxarray.io import files
from jaxarray.model.errors import InputError

_LOCK = ".in-use"
_PROBE_BYTES = 1 << 20
_BUSY = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_held: set[tuple[Path, int]] = set()


def _lock(descriptor: int) -> None:
    """The system frees this lock when the process ends, however it ends."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextlib.contextmanager
def claimed(folder: Path, notes: list[str]) -> Iterator[None]:
    """Hold the folder against other runs. The thread that holds it may claim it again."""
    if (key := (folder.resolve(), threading.get_ident())) in _held:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / _LOCK, os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}") from None
    try:
        _lock(descriptor)
    except OSError as error:
        if error.errno in _BUSY:
            os.close(descriptor)
            raise InputError(f"{folder}: is in use by another run; wait for it, or name another folder") from None
        notes.append("This file system has no locks, so a second run in the output folder would not be noticed.")
    _held.add(key)
    try:
        yield
    finally:
        _held.discard(key)
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()
        os.close(descriptor)


def require_room(folder: Path, size: float) -> None:
    """Refuse a folder that cannot take `size` bytes. Only writing some shows a quota."""
    files.write(folder / ".writable", bytes(_PROBE_BYTES)).unlink()
    if (free := shutil.disk_usage(folder).free) < size:
        raise InputError(f"{folder}: has {free / 1e6:,.1f} MB free, and the result needs about {size / 1e6:,.1f} MB")
