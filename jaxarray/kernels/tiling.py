"""Loops over tiles that keep memory bounded, in the backward pass too."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

TILE_ENTRIES = 1 << 19
"""Entries of the largest temporary that one tile makes on a CPU."""
_GPU_TILE_BYTES = 1 << 29
"""A backward pass holds a few such temporaries at once, which keeps a kernel under 4 GB."""


def tile_entries(on_gpu: bool, dtype: Any) -> int:
    """Entries of the largest temporary that one tile may make."""
    return _GPU_TILE_BYTES // jnp.dtype(dtype).itemsize if on_gpu else TILE_ENTRIES


def matmul(left: Any, right: Any) -> Array:
    """A matrix product that a GPU may not round to TF32."""
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def tiles(rows: Array, most: int, mode: str = "constant") -> Array:
    """Split the first axis into equal tiles of at most `most` rows, padded with zeros or as `mode` says."""
    count = -(-len(rows) // max(most, 1))
    size = -(-len(rows) // count)
    padding = [(0, count * size - len(rows))] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode).reshape(count, size, *rows.shape[1:])


def map_tiles(function: Callable[[Any], Array], rows: Any, most: int) -> Array:
    """`function(rows)` for a function that treats each row alone. `rows` is an array, or a tuple of arrays."""
    count = len(jax.tree.leaves(rows)[0])
    if count <= max(most, 1):
        return function(rows)
    done = lax.map(jax.checkpoint(function), jax.tree.map(lambda column: tiles(column, most, "edge"), rows))
    return done.reshape(-1, *done.shape[2:])[:count]


def sum_tiles(function: Callable[..., Array], columns: tuple[Array, ...], most: int) -> Array:
    """`function(*columns)` for a function that sums over rows, and to which a row of zeros adds nothing."""
    if len(columns[0]) <= max(most, 1):
        return function(*columns)
    split = tuple(tiles(column, most) for column in columns)
    shape = jax.eval_shape(function, *(column[0] for column in split))
    part = jax.checkpoint(function)
    return lax.scan(lambda total, tile: (total + part(*tile), None), jnp.zeros(shape.shape, shape.dtype), split)[0]
