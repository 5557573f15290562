"""Optimisers in JAX that know nothing of antennas. `minimize` runs a local one; `DenseCone` serves cvxpy."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxarray_solvers.cone import DenseCone
    from jaxarray_solvers.driver import Solution
    from jaxarray_solvers.local import METHODS, minimize
    from jaxarray_solvers.outcome import Status

__all__ = ["METHODS", "DenseCone", "Solution", "Status", "minimize"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that nobody waits for JAX or cvxpy who has no use for it.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "DenseCone":
        from jaxarray_solvers import cone

        return cone.DenseCone
    from jaxarray_solvers import local

    return getattr(local, name)
