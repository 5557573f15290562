"""Penalised sequential quadratic programming (Fletcher's Sℓ1QP) with a line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxarray_solvers.driver import StepFunctions, choose, dot, first_of
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.qp import elastic_qp

_MAX_PRICE = 1e8


class _SqpState(NamedTuple):
    x: Array
    value: Array
    violation: Array
    hessian: Array
    price: Array
    multipliers: Array
    move: Array
    lagrangian_gradient: Array
    failures: Array
    status: Array


def damped_bfgs(hessian: Array, s: Array, y: Array) -> Array:
    """Powell's update, which mixes y with Bs as far as needed to keep B positive definite."""
    bs = dot(hessian, s)
    sbs = dot(s, bs)
    sy = dot(s, y)
    mix = jnp.where(sy >= 0.2 * sbs, 1, 0.8 * sbs / (sbs - sy))
    y = mix * y + (1 - mix) * bs
    updated = hessian - jnp.outer(bs, bs) / sbs + jnp.outer(y, y) / dot(s, y)
    return jnp.where((sbs > 0) & jnp.isfinite(updated.sum()), updated, hessian)


def sqp(evaluate: Callable[[Array], tuple[Array, Array]], tolerance: float, longest: float = jnp.inf) -> StepFunctions:
    """Minimise f subject to c ≤ 0, where `evaluate` returns (f, c), from a start that may be infeasible.

    The merit function is f + price·Σ max(0, c) over all constraints. The working set of each subproblem is
    the largest constraints, about three for each variable; violated ones beyond it enter through the gradient.
    """

    def init(x: Array) -> _SqpState:
        zero = jnp.zeros_like(x)
        one = jnp.ones((), x.dtype)
        multipliers = jnp.zeros(jax.eval_shape(evaluate, x)[1].shape, x.dtype)
        identity = jnp.eye(len(x), dtype=x.dtype)
        none = jnp.int32(0)
        return _SqpState(x, one, one, identity, one, multipliers, zero, zero, none, jnp.int32(Status.RUNNING))

    def step(state: _SqpState) -> _SqpState:
        (value, limits), pull = jax.vjp(evaluate, state.x)
        size = min(len(limits), 3 * len(state.x) + 16)
        working = lax.top_k(limits + jnp.where(state.multipliers > 1e-6 * state.price, 0.05, 0), size)[1]
        outside = (limits > 0).at[working].set(False) * state.price
        seeds = jnp.stack([state.multipliers, jnp.zeros_like(limits), outside])
        moved_gradient, gradient, merit_gradient = jax.vmap(lambda seed: pull((jnp.ones_like(value), seed))[0])(seeds)
        hessian = damped_bfgs(state.hessian, state.move, moved_gradient - state.lagrangian_gradient)
        jacobian = lax.map(lambda k: pull((0 * value, jnp.zeros_like(limits).at[k].set(1)))[0], working)
        direction, multipliers = elastic_qp(hessian, merit_gradient, jacobian, limits[working], state.price)

        left = jnp.maximum(limits[working] + dot(jacobian, direction), 0).sum()
        before = jnp.maximum(limits[working], 0).sum()
        predicted = dot(merit_gradient, direction) + state.price * (left - before)
        merit = value + state.price * jnp.maximum(limits, 0).sum()
        noise = 8 * jnp.finfo(value.dtype).eps * jnp.abs(merit)

        def shorten(loop: tuple[Array, ...]) -> tuple[Array, ...]:
            length = loop[0] * 0.4
            value, limits = evaluate(state.x + length * direction)
            excess = jnp.maximum(limits, 0)
            gained = value + state.price * excess.sum() <= merit + 1e-4 * length * predicted + noise
            return length, loop[1] + 1, gained, value, excess.max()

        reach = jnp.abs(direction).max()
        violation = jnp.maximum(limits, 0).max()
        start: tuple[Any, ...] = (
            2.5 * jnp.minimum(1, longest / reach),
            jnp.int32(0),
            jnp.bool_(False),
            value,
            violation,
        )
        length, _, gained, *after = lax.while_loop(lambda loop: ~loop[2] & (loop[1] < 20), shorten, start)
        move = jnp.where(gained, length * direction, 0)

        # A multiplier at its ceiling means that the price is too low to enforce that constraint.
        highest = multipliers.max()
        cheap = (highest > 0.99 * state.price) & (left > jnp.maximum(0.5 * before, tolerance))
        price = jnp.where(cheap, 4 * state.price, jnp.maximum(1.5 * highest, 0.5 * state.price + highest))
        failures = jnp.where(gained, 0, state.failures + 1)
        still = (reach <= tolerance) | (jnp.abs(predicted) <= noise) | (failures > 2)
        status = first_of(
            (~jnp.isfinite(merit), Status.NOT_FINITE),
            (still & (violation <= tolerance), Status.CONVERGED),
            (still & (state.price >= _MAX_PRICE), Status.INFEASIBLE),
            Status.RUNNING,
        )
        value, violation = choose(gained, after, [value, violation])
        return _SqpState(
            state.x + move,
            value,
            violation,
            jnp.where(gained, hessian, jnp.eye(len(move), dtype=move.dtype)),
            jnp.clip(price, 1e-4, _MAX_PRICE),
            jnp.zeros_like(limits).at[working].set(multipliers),
            move,
            gradient + dot(multipliers, jacobian),
            failures,
            status,
        )

    return StepFunctions(init, step)
