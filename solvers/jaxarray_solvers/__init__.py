"""Optimisers in JAX that know nothing of antennas. `minimize` runs any of the local ones by name."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxarray_solvers.driver import Solution
    from jaxarray_solvers.local import METHODS, minimize
    from jaxarray_solvers.outcome import Status

__all__ = ["METHODS", "Solution", "Status", "minimize"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the convex solvers do not wait for JAX.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jaxarray_solvers import local

    return getattr(local, name)
