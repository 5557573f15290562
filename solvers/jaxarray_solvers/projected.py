"""Projected gradient steps, as a rule for `descent`."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxarray_solvers.descent import Rule
from jaxarray_solvers.driver import dot


def projected(project: Callable[[Array], Array]) -> Rule:
    """The direction is P(x − γg) − x, with the step γ = sᵀy/yᵀy of Barzilai and Borwein (1988)."""

    def learn(scale: Array, s: Array, y: Array, use: Array) -> Array:
        y = jnp.where(s == 0, 0, y)  # variables held by a bound say nothing about the step
        return jnp.where(use, dot(s, y) / dot(y, y), scale)

    return Rule(lambda x: jnp.ones((), x.dtype), learn, lambda scale, x, gradient: project(x - scale * gradient) - x)
