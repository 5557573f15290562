"""BFGS and L-BFGS, as rules for `descent`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxarray_solvers.descent import Rule
from jaxarray_solvers.driver import dot


def bfgs() -> Rule:
    """H ← (I − ρsyᵀ) H (I − ρysᵀ) + ρssᵀ with ρ = 1/sᵀy, from H = (sᵀy/yᵀy) I at the first update."""

    def learn(memory: tuple[Array, Array], s: Array, y: Array, use: Array) -> tuple[Array, Array]:
        inverse, started = memory
        sy = jnp.where(use, dot(s, y), 1)
        inverse = inverse * jnp.where(use & ~started, sy / dot(y, y), 1)
        hy = dot(inverse, y)
        half = jnp.where(use, ((1 + dot(y, hy) / sy) / 2 * s - hy) / sy, 0)
        return inverse + jnp.outer(half, s) + jnp.outer(s, half), started | use

    return Rule(lambda x: (jnp.eye(len(x), dtype=x.dtype), jnp.bool_(False)), learn, lambda m, _, g: -dot(m[0], g))


class _Pairs(NamedTuple):
    s: Array
    y: Array
    sy: Array
    inverse: Array
    scale: Array
    slot: Array


def _with_row(rows: Array, slot: Array, row: Array) -> Array:
    """In a batch, setting a row costs a GPU a copy and a scatter, whereas a select joins the next launch."""
    here = (jnp.arange(len(rows)) == slot)[:, None]
    return lax.platform_dependent(cpu=lambda: rows.at[slot].set(row), default=lambda: jnp.where(here, row[None], rows))


def lbfgs(pairs: int = 10) -> Rule:
    """L-BFGS in the compact form of Byrd, Nocedal and Schnabel (1994).

    With R the upper triangle of SYᵀ, q = R⁻¹Sg and z = g − Yᵀq: Hg = γz + SᵀR⁻ᵀ(diag(R)q − γYz).
    R⁻¹ is kept up to date, since dropping the oldest pair only drops its row and column. A direction then
    costs six matrix-vector products and no inner loop, which is what counts on small problems.
    """

    def init(x: Array) -> _Pairs:
        rows = jnp.zeros((pairs, len(x)), x.dtype)
        one = jnp.ones((), x.dtype)
        return _Pairs(rows, rows, jnp.zeros(pairs, x.dtype), jnp.zeros((pairs, pairs), x.dtype), one, jnp.int32(0))

    def learn(old: _Pairs, s: Array, y: Array, use: Array) -> _Pairs:
        # A pair that is not used is written to the spare row, which the zeros in `inverse` hide.
        here = jnp.arange(pairs) == old.slot
        steps = _with_row(old.s, old.slot, s)
        changes = _with_row(old.y, old.slot, y)
        products = dot(steps, y)
        sy = jnp.where(use, products[old.slot], 1)
        column = jnp.where(use, jnp.where(here, 1, -dot(old.inverse, products)) / sy, 0)
        slot = jnp.where(use, (old.slot + 1) % pairs, old.slot)
        kept = jnp.arange(pairs) != slot
        inverse = jnp.where(here[None, :], column[:, None], old.inverse) * (kept[:, None] & kept[None, :])
        scale = jnp.where(use, sy / dot(y, y), old.scale)
        return _Pairs(steps, changes, jnp.where(here, sy, old.sy), inverse, scale, slot)

    def direction(memory: _Pairs, _: Array, gradient: Array) -> Array:
        q = dot(memory.inverse, dot(memory.s, gradient))
        z = memory.scale * (gradient - dot(q, memory.y))
        return -z - dot(dot(memory.sy * q - dot(memory.y, z), memory.inverse), memory.s)

    pairs += 1
    return Rule(init, learn, direction)
