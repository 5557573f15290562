"""The one iteration loop, and the result that every local solver returns."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxarray_solvers.outcome import Status


class Solution(NamedTuple):
    """`violation` is the largest constraint value above zero, and `status` a `Status` as an integer array."""

    x: Array
    value: Array
    violation: Array
    steps: Array
    status: Array


class Method(NamedTuple):
    """A method supplies a first state and a step. A state is a NamedTuple with `x`, `value` and `status`."""

    init: Callable[[Array], Any]
    step: Callable[[Any], Any]


def run(method: Method, x: Array, most_steps: int | Array) -> tuple[Any, Array]:
    """Step until the method ends or the budget does. Returns the last state and the steps taken."""
    state, steps = lax.while_loop(
        lambda loop: (loop[0].status == Status.RUNNING) & (loop[1] < most_steps),
        lambda loop: (method.step(loop[0]), loop[1] + 1),
        (method.init(x), jnp.int32(0)),
    )
    return state._replace(status=first_of((state.status == Status.RUNNING, Status.OUT_OF_BUDGET), state.status)), steps


def first_of(*cases: Any) -> Array:
    """The status of the first (condition, status) that holds; the last argument is the default."""
    status = jnp.asarray(cases[-1], jnp.int32)
    for condition, value in cases[-2::-1]:
        status = jnp.where(condition, jnp.int32(value), status)
    return status


def choose(condition: Array, this: Any, other: Any) -> Any:
    """`jnp.where` over two trees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def dot(left: Array, right: Array) -> Array:
    """A product that a GPU may not round to TF32."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)
