"""Loops over tiles that keep memory bounded, in the backward pass too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

TILE_ENTRIES = 1 << 19
"""Entries of the largest temporary that one tile makes on a CPU."""
_GPU_TILE_BYTES = 1 << 29
"""A backward pass holds a few such temporaries at once, which keeps a kernel under 4 GB."""


def tile_entries(on_gpu: bool, dtype: DTypeLike) -> int:
    """Entries of the largest temporary that one tile may make."""
    return _GPU_TILE_BYTES // jnp.dtype(dtype).itemsize if on_gpu else TILE_ENTRIES


def matmul(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product that a GPU may not round to TF32."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def tiles(rows: Array, max_rows: int, mode: str = "constant") -> Array:
    """Split the first axis into equal tiles of at most `max_rows` rows, padded with zeros or as `mode` says."""
    count = -(-len(rows) // max(max_rows, 1))
    size = -(-len(rows) // count)
    padding = [(0, count * size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode).reshape(count, size, *rows.shape[1:])


def map_tiles(function: Callable[[Any], Array], rows: Any, max_rows: int) -> Array:
    """`function(rows)` for a function that treats each row alone. `rows` is an array, or a tuple of arrays."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= max(max_rows, 1):
        return function(rows)
    done = lax.map(jax.checkpoint(function), jax.tree.map(lambda column: tiles(column, max_rows, "edge"), rows))
    return done.reshape(-1, *done.shape[2:])[:count]


def sum_tiles(function: Callable[..., Array], columns: tuple[Array, ...], max_rows: int) -> Array:
    """`function(*columns)` for a function that sums over rows, and to which a row of zeros adds nothing."""
    if len(columns[0]) <= max(max_rows, 1):
        return function(*columns)
    split = tuple(tiles(column, max_rows) for column in columns)
    shape = jax.eval_shape(function, *(column[0] for column in split))
    part = jax.checkpoint(function)
    return lax.scan(lambda total, tile: (total + part(*tile), None), jnp.zeros(shape.shape, shape.dtype), split)[0]
