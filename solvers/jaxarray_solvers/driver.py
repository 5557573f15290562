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


class StepFunctions(NamedTuple):
    """A method supplies a first state and a step. A state is a NamedTuple with `x`, `value` and `status`.

    `scratch` names the fields of the state that nobody reads once the method has ended.
    """

    init: Callable[[Array], Any]
    step: Callable[[Any], Any]
    scratch: tuple[str, ...] = ()


@jax.custom_batching.custom_vmap
def _in_any_lane(running: Array) -> Array:
    return running


@_in_any_lane.def_vmap
def _over_the_lanes(_size: int, _batched: list[bool], running: Array) -> tuple[Array, bool]:
    return _in_any_lane(running.any()), False


def run(method: StepFunctions, x: Array, most_steps: int | Array) -> tuple[Any, Array]:
    """Step until the method ends or the budget does. Returns the last state and the steps taken.

    Under `vmap`, JAX would copy the whole state at each step to hold the lanes that have ended. Here the lanes
    share one condition, and scratch fields, which are most of the state, are not held.
    """

    def running(state: Any, steps: Array) -> Array:
        return (state.status == Status.RUNNING) & (steps < most_steps)

    def step(loop: tuple[Any, Array]) -> tuple[Any, Array]:
        state, steps = loop
        going = running(state, steps)
        stepped = method.step(state)
        held = state._replace(**{name: getattr(stepped, name) for name in method.scratch})
        return choose(going, (stepped, steps + 1), (held, steps))

    state, steps = lax.while_loop(lambda loop: _in_any_lane(running(*loop)), step, (method.init(x), jnp.int32(0)))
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
