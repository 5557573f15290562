"""Minimisation on the unit sphere, and the nested method of Blanchard and Zolésio (2006) built on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxarray_solvers.descent import Oracle, Rule, descent, oracle
from jaxarray_solvers.driver import StepFunctions, choose, dot, first_of, run
from jaxarray_solvers.outcome import Status

Function = Callable[[Array], Array]


def _unit(x: Array) -> Array:
    return x / jnp.sqrt(dot(x, x))


def _conjugate_gradients() -> Rule:
    """Hestenes-Stiefel directions, projected on the tangent space and scaled by the last step's curvature."""

    def learn(memory: tuple[Array, ...], s: Array, y: Array, use: Array) -> tuple[Array, ...]:
        sy = jnp.where(use, dot(s, y), 1)
        return jnp.where(use, s / sy, 0), y, jnp.where(use, dot(s, s) / sy, memory[2])

    def direction(memory: tuple[Array, ...], x: Array, gradient: Array) -> Array:
        last, y, scale = memory
        bent = jnp.maximum(dot(gradient, y), 0) * (last - x * dot(x, last)) - gradient
        return scale * jnp.where(dot(bent, gradient) < -0.1 * dot(gradient, gradient), bent, -gradient)

    return Rule(lambda x: (jnp.zeros_like(x), jnp.zeros_like(x), jnp.ones((), x.dtype)), learn, direction)


class _Newton(NamedTuple):
    x: Array
    value: Array
    length: Array
    status: Array


def _tangential_newton(function: Function, tolerance: float, inner_steps: int) -> StepFunctions:
    """Solves Π H Π Δ = −Π g with Δ ⊥ x by conjugate gradients, which stop where the curvature is not positive."""

    def step(state: _Newton) -> _Newton:
        gradient, hessian = jax.linearize(jax.grad(function), state.x)

        def refine(loop: tuple[Array, ...]) -> tuple[Array, ...]:
            count, move, residual, search = loop
            image = hessian(search)
            image -= state.x * dot(state.x, image)
            bend = dot(search, image)
            size = dot(residual, residual)
            usable = bend > 1e-9 * dot(search, search)
            rate = jnp.where(usable, size / bend, 0)
            after = residual - rate * image
            count = jnp.where(usable & (dot(after, after) > 1e-6 * dot(gradient, gradient)), count + 1, inner_steps)
            return count, move + rate * search, after, after + dot(after, after) / size * search

        start: tuple[Any, ...] = (jnp.int32(0), jnp.zeros_like(gradient), -gradient, -gradient)
        move = lax.while_loop(lambda loop: loop[0] < inner_steps, refine, start)[1]
        x = _unit(state.x + state.length * move)
        value = function(x)
        better = value <= state.value + 4 * jnp.finfo(x.dtype).eps * jnp.abs(state.value)
        status = first_of((jnp.abs(gradient).max() <= tolerance, Status.CONVERGED), Status.RUNNING)
        x, value = choose(better, (x, value), (state.x, state.value))
        return _Newton(x, value, jnp.where(better, 1, state.length / 4), status)

    return StepFunctions(lambda x: _Newton(x, function(x), jnp.ones((), x.dtype), jnp.int32(Status.RUNNING)), step)


def on_sphere(
    function: Function, x: Array, tolerance: float, gradient_steps: int | Array, newton_steps: int
) -> tuple[_Newton, Array]:
    """Projected conjugate gradients, then tangential Newton. Returns the last state and the steps taken."""

    def radial(x: Array) -> Array:
        return function(_unit(x))

    rough, first = run(descent(oracle(radial, _unit), _conjugate_gradients(), tolerance), x, gradient_steps)
    state, second = run(_tangential_newton(radial, tolerance, min(len(x), 20 * newton_steps)), rough.x, newton_steps)
    return state._replace(
        status=first_of((~jnp.isfinite(state.value), Status.NOT_FINITE), state.status)
    ), first + second


def envelope(function: Function, outer: int, gradient_steps: int = 10, newton_steps: int = 1) -> Oracle:
    """An oracle for min over x[outer:] of `function`, which must not depend on the length of x[outer:].

    At the inner optimum the gradient for x[:outer] is the partial derivative, so nothing is differentiated
    through the inner solve. That solve starts from the trial point's own inner variables.
    """

    def evaluate(x: Array) -> tuple[Array, Array, Array]:
        head = x[:outer]
        radius = jnp.sqrt(dot(x[outer:], x[outer:]))
        tolerance = float(jnp.finfo(x.dtype).eps) ** 0.7
        inner, _ = on_sphere(
            lambda tail: function(jnp.concatenate([head, radius * tail])),
            x[outer:],
            tolerance,
            gradient_steps,
            newton_steps,
        )
        tail = radius * inner.x
        value, slope = jax.value_and_grad(lambda head: function(jnp.concatenate([head, tail])))(head)
        return jnp.concatenate([head, tail]), value, jnp.concatenate([slope, jnp.zeros_like(tail)])

    return evaluate
