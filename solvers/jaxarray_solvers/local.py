"""One function that runs any of the local solvers by name."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxarray_solvers.driver import Solution, first_of, run
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.program import Program
from jaxarray_solvers.rounds import Carry, Schedule, advance
from jaxarray_solvers.sphere import on_sphere
from jaxarray_solvers.sqp import sqp

METHODS = ("bfgs", "lbfgs", "augmented", "sqp", "projected", "sphere")
Function = Callable[[Array], Array]


def minimize(
    function: Function,
    x0: Any,
    method: str = "lbfgs",
    *,
    inequalities: Function | None = None,
    equalities: Function | None = None,
    project: Function | None = None,
    steps: int = 1000,
    tolerance: float | None = None,
) -> Solution:
    """Minimise `function` of a vector, subject to inequalities(x) ≤ 0 and equalities(x) = 0.

    "sqp" treats constraints itself. "bfgs", "lbfgs" (also called "augmented") and "projected" treat them by
    rounds of an augmented Lagrangian, each of at most `steps` steps. "projected" also keeps x in the set that
    `project` maps onto. "sphere" keeps ‖x‖ = 1 and takes no other constraint. Works under `jit` and `vmap`.
    """
    x0 = jnp.asarray(x0, jnp.result_type(jnp.asarray(x0), float))
    constrained = inequalities is not None or equalities is not None
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; got {method!r}")
    if x0.ndim != 1:
        raise ValueError(f"x0 must be a vector; got shape {x0.shape}")
    if (project is not None) != (method == "projected"):
        raise ValueError(f"the method 'projected' needs `project`, and no other takes it; got {method!r}")
    if method == "sphere" and constrained:
        raise ValueError("the method 'sphere' takes no constraints")
    tolerance = float(jnp.finfo(x0.dtype).eps) ** 0.6 if tolerance is None else tolerance
    zero = jnp.zeros((), x0.dtype)

    def evaluate(x: Array, _: None = None) -> tuple[Array, Array]:
        rows = [jnp.ravel(inequalities(x))] if inequalities else []
        rows += [sign * jnp.ravel(equalities(x)) for sign in (1, -1)] if equalities else []
        return function(x), jnp.concatenate(rows or [zero[None] - 1])

    if method == "sphere":
        state, taken = on_sphere(function, x0, tolerance, steps, 20)
        return Solution(state.x, state.value, zero, taken, state.status)
    if method == "sqp":
        last, taken = run(sqp(evaluate, tolerance), x0, steps)
        return Solution(last.x, last.value, last.violation, taken, last.status)
    count = 16 if constrained else 1
    penalties = jnp.minimum(4.0 ** jnp.arange(count, dtype=x0.dtype), tolerance**-0.5)
    schedule = Schedule(penalties, jnp.full(count, steps), jnp.full(count, jnp.inf))
    multipliers = jnp.zeros(jax.eval_shape(evaluate, x0)[1].shape, x0.dtype)
    none = jnp.int32(0)
    carry = Carry(x0, multipliers, None, none, jnp.zeros(count, x0.dtype), zero, zero, none, none)
    carry = advance(Program(evaluate, project=project or (lambda x: x)), method, tolerance, schedule, carry, count)
    broken = (carry.violation > tolerance**0.6) & (carry.status != Status.NOT_FINITE)
    return Solution(
        carry.x, carry.value, carry.violation, carry.steps, first_of((broken, Status.INFEASIBLE), carry.status)
    )
