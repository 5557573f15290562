"""A smooth program with constraints, as the local solvers take it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array

PyTree: TypeAlias = Any
"""Arrays in nested tuples, lists and dicts, as JAX maps over them."""


class Program(NamedTuple):
    """Minimise f subject to c ≤ 0, where `evaluate(x, aux)` returns f and a tree c of arrays.

    Before each round `refresh(x, aux, multipliers)` may return a new working set `aux`, and multipliers to
    match. `project` serves the method "projected"; `outer` counts the outer variables of "nested";
    `bounds` gives the box of "lbfgsb". A program that is better solved in a rougher form while the penalty is soft
    has `in_round(penalty)`, which gives what stands for `evaluate` in such a round.
    """

    evaluate: Callable[[Array, Any], tuple[Array, Any]]
    refresh: Callable[[Array, Any, Any], tuple[Any, Any]] = lambda _, aux, multipliers: (aux, multipliers)
    project: Callable[[Array], Array] = lambda x: x
    outer: int = 0
    longest: float = float("inf")
    bounds: Callable[[Array], tuple[Array, Array]] = lambda x: (jnp.full_like(x, -jnp.inf), jnp.full_like(x, jnp.inf))
    in_round: Callable[[Array], Callable[[Array, Any], tuple[Array, Any]]] | None = None
