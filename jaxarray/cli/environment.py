"""Settings of the process that only the command line makes, before JAX is imported."""

import atexit
import contextlib
import gc
import os
import sys
from pathlib import Path

from jaxarray_solvers.machine import share_gpus


def cache_folder() -> Path:
    home = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or home) / "jaxarray"


def prepare(device: str | None) -> None:
    """What the user has set already is left alone."""
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    share_gpus()
    # Starts already fill the cores, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
    # Collecting the objects of JAX and matplotlib would only delay the exit.
    atexit.register(gc.freeze)
    with contextlib.suppress(OSError, RuntimeError):
        (folder := cache_folder()).mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.5")
