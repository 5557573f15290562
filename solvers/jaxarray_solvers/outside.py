"""Steps from optax and jaxopt, as methods of the one iteration loop. Each round begins them afresh."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxarray_solvers.driver import StepFunctions, choose, first_of
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.program import Program

Function = Callable[[Array], Array]
_ADAM_SHARE = 0.15
"""Adam's first step in a round, as a share of the longest that is allowed. It falls to zero at the round's end."""
_PATIENCE = 12
"""A solver with a line search has converged when so many steps running gain nothing."""


class _OutsideState(NamedTuple):
    """`x` is the best point so far, since these steps may go uphill, and `at` the latest."""

    x: Array
    value: Array
    at: Array
    inner: Any
    idle: Array
    status: Array


def jaxopt() -> Any:
    """The package, which warns on import that it is no longer maintained."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        import jaxopt

    return jaxopt


def _is_optax(optimizer: Any) -> bool:
    return not isinstance(optimizer, type) and hasattr(optimizer, "init") and hasattr(optimizer, "update")


def serves(optimizer: Any) -> bool:
    """Whether this is an optax transformation, or a jaxopt solver that goes step by step: its class, a
    `functools.partial` of that, or an instance."""
    solver = optimizer.func if isinstance(optimizer, partial) else optimizer
    return _is_optax(optimizer) or (hasattr(solver, "init_state") and hasattr(solver, "update"))


def _first(x: Array, inner: Any) -> _OutsideState:
    return _OutsideState(x, jnp.full((), jnp.inf, x.dtype), x, inner, jnp.int32(0), jnp.int32(Status.RUNNING))


def _next(state: _OutsideState, seen: Array, value: Array, at: Array, inner: Any, done: Array) -> _OutsideState:
    """The state after the function was found to have `value` at `seen`."""
    gained = value < state.value
    broken = ~jnp.isfinite(value + at.sum())
    x, best = choose(gained, (seen, value), (state.x, state.value))
    status = first_of((~jnp.isfinite(best), Status.NOT_FINITE), (broken | done, Status.CONVERGED), Status.RUNNING)
    inner = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), inner, state.inner)
    return _OutsideState(x, best, at, inner, jnp.where(gained, 0, state.idle + 1), status)


def _by_optax(optimizer: Any, function: Function, longest: float, tolerance: float) -> StepFunctions:
    import optax

    optimizer = optax.with_extra_args_support(optimizer)

    def step(state: _OutsideState) -> _OutsideState:
        value, gradient = jax.value_and_grad(function)(state.at)
        move, inner = optimizer.update(gradient, state.inner, state.at, value=value, grad=gradient, value_fn=function)
        move = move / jnp.maximum(jnp.abs(move).max() / longest, 1)
        at = optax.apply_updates(state.at, move)
        return _next(state, state.at, value, at, inner, jnp.abs(gradient).max() <= tolerance)

    return StepFunctions(lambda x: _first(x, optimizer.init(x)), step)


def _by_jaxopt(optimizer: Any, function: Function, program: Program, tolerance: float) -> StepFunctions:
    made = isinstance(optimizer, type | partial)
    solver: Any = optimizer(fun=function) if made else dataclasses.replace(optimizer, fun=function)
    bounded = "bounds" in inspect.signature(solver.init_state).parameters

    def extra(x: Array) -> dict[str, Any]:
        return {"bounds": program.bounds(x)} if bounded else {}

    def init(x: Array) -> _OutsideState:
        x = jnp.clip(x, *program.bounds(x)) if bounded else x
        return _first(x, solver.init_state(x, **extra(x)))._replace(value=function(x))

    def step(state: _OutsideState) -> _OutsideState:
        at, inner = solver.update(state.at, state.inner, **extra(state.at))
        return _next(state, at, function(at), at, inner, (inner.error <= tolerance) | (state.idle >= _PATIENCE))

    return StepFunctions(init, step)


def method(optimizer: Any, function: Function, program: Program, tolerance: float, max_steps: Array) -> StepFunctions:
    """The method "adam" or "lbfgsb", or a user's optimizer, for a round of at most `max_steps` steps."""
    if optimizer == "adam":
        import optax

        first = _ADAM_SHARE * min(program.longest, 1.0)
        optimizer = optax.adam(lambda count: first * (1 - count / jnp.maximum(max_steps, 1)) ** 2)
    elif optimizer == "lbfgsb":
        optimizer = jaxopt().LBFGSB
    if _is_optax(optimizer):
        return _by_optax(optimizer, function, program.longest, tolerance)
    return _by_jaxopt(optimizer, function, program, tolerance)
