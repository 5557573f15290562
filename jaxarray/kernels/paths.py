"""Each kernel has a path for a CPU, in tiles that fit its cache, and one for a GPU, in few large launches."""

import os
from collections.abc import Callable
from typing import Any

import jax
from jax import lax

PATHS = ("auto", "cpu", "gpu")

_chosen = jax.make_user_context(None)  # part of the key of JAX's caches, so that a change traces anew


def _valid(path: str) -> str:
    if path not in PATHS:
        raise ValueError(f"the kernel path must be one of {', '.join(PATHS)}; got {path!r}")
    return path


def kernel_path(path: str) -> Any:
    """A context in which kernels and searches take one device's path on any device.

    Args:
        path: "cpu", "gpu", or "auto" for the device's own. `JAXARRAY_KERNEL_PATH` sets the default.

    Returns:
        A context manager.

    Raises:
        ValueError: The path is none of these.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> with jaxarray.kernel_path("gpu"):
        ...     round(float(abs(jaxarray.array_factor(positions, np.ones(8), 0.0, 0.0))), 4)
        8.0
    """
    return _chosen(_valid(path))


def chosen_path() -> str:
    """The path of the innermost `kernel_path`, or else of the environment's JAXARRAY_KERNEL_PATH."""
    return _chosen.value or _valid(os.environ.get("JAXARRAY_KERNEL_PATH", "auto"))


def by_path(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(on_gpu, *arguments)`. Under "auto" the choice is made when the program is lowered for a device."""
    if (path := chosen_path()) != "auto":
        return function(path == "gpu", *arguments)
    return lax.platform_dependent(
        *arguments,
        cpu=lambda *operands: function(False, *operands),
        default=lambda *operands: function(True, *operands),
    )
