"""Descent with a backtracking line search, for any rule that gives a direction.

Each step evaluates the function exactly once, whether it tries a new direction or shortens the last one.
The compiled loop therefore holds one copy of the function, and under `vmap` no start waits for the line
search of another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxarray_solvers.driver import StepFunctions, choose, first_of
from jaxarray_solvers.outcome import Status

Oracle = Callable[[Array], tuple[Array, Array, Array]]
"""Maps a trial point to the point actually taken (projected, say), and the value and gradient there."""


class Rule(NamedTuple):
    """`learn(memory, s, y, use)` takes in a step s that changed the gradient by y, if `use` is true."""

    init: Callable[[Array], Any]
    learn: Callable[[Any, Array, Array, Array], Any]
    direction: Callable[[Any, Array, Array], Array]


class _DescentState(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    direction: Array
    length: Array
    memory: Any
    idle: Array
    status: Array


def oracle(function: Callable[[Array], Array], project: Callable[[Array], Array] = lambda x: x) -> Oracle:
    def evaluate(x: Array) -> tuple[Array, Array, Array]:
        x = project(x)
        return (x, *jax.value_and_grad(function)(x))

    return evaluate


def descent(evaluate: Oracle, rule: Rule, tolerance: float, longest: float = jnp.inf) -> StepFunctions:
    """Ends when no gradient entry exceeds `tolerance`, or when twelve steps running gain nothing above
    rounding. No variable moves more than `longest` in a step."""

    def init(x: Array) -> _DescentState:
        zero = jnp.zeros_like(x)
        one = jnp.ones((), x.dtype)
        return _DescentState(x, jnp.inf * one, zero, zero, one, rule.init(x), jnp.int32(0), jnp.int32(Status.RUNNING))

    def step(state: _DescentState) -> _DescentState:
        move = state.length * state.direction
        x, value, gradient = evaluate(state.x + move)
        # Sums that are stacked share their launches on a GPU.
        slope, square, bend = jnp.stack([state.gradient * move, gradient**2, (gradient - state.gradient) * move]).sum(1)
        first = jnp.isinf(state.value)
        finite = jnp.isfinite(value + square)
        accept = finite & (value <= state.value + 1e-4 * slope)
        gradient = jnp.where(accept, gradient, state.gradient)
        change = gradient - state.gradient
        curved = bend > -1e-3 * slope
        memory = rule.learn(state.memory, move, change, accept & curved & ~first)
        x = jnp.where(accept, x, state.x)
        direction = rule.direction(memory, x, gradient)
        size, steepest = jnp.abs(jnp.stack([direction, gradient])).max(1)
        # Where the function bends downwards nothing is learnt, so the next step is simply made longer.
        onward = jnp.where(first, jnp.minimum(1, 0.1 / size), jnp.where(curved, 1, 4 * state.length))
        shrink = jnp.where(finite, jnp.clip(-slope / (2 * (value - state.value - slope)), 0.05, 0.5), 0.1)
        gained = accept & (first | (state.value - value > 2 * jnp.finfo(x.dtype).eps * jnp.abs(value)))
        idle = jnp.where(gained, 0, state.idle + 1)
        done = (idle >= 12) | (steepest <= tolerance) | (size == 0)
        moved = (value, direction, jnp.minimum(onward, longest / size))
        value, direction, length = choose(accept, moved, (state.value, state.direction, shrink * state.length))
        status = first_of((first & ~finite, Status.NOT_FINITE), (done, Status.CONVERGED), Status.RUNNING)
        return _DescentState(x, value, gradient, direction, length, memory, idle, status)

    return StepFunctions(init, step, scratch=("gradient", "direction", "length", "memory", "idle"))
