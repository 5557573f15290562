"""Neighbour lists by cell binning, which avoid an n × n array."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_ROW_CANDIDATES = 24


def neighbours(positions: Array, present: Array, cell: float, count: int) -> Array:
    """The indices (n, count) of each element's nearest others among the 3 × 3 cells about it.

    A row is filled up with the element's own index. This is a heuristic where a row of three cells holds
    more than 24 elements; the final check of spacing does not rely on it.
    """
    size = len(positions)
    column, row = jnp.floor((positions - positions.min(0)[None, :]) / cell).astype(jnp.int32).T
    stride = column.max() + 3
    key = jnp.where(present, row * stride + column + 1, np.iinfo(np.int32).max // 2)
    order = jnp.argsort(key).astype(jnp.int32)
    begins = jnp.searchsorted(key[order], key[:, None] + (stride * np.arange(-1, 2, dtype=np.int32) - 1)[None, :])
    slots = begins[:, :, None] + np.arange(_ROW_CANDIDATES, dtype=np.int32)[None, None, :]
    # A row of cells stops where the next begins, so that no element is listed twice.
    ends = jnp.concatenate([begins[:, 1:], jnp.full((size, 1), size, begins.dtype)], 1)
    valid = (slots < ends[:, :, None]).reshape(size, -1)
    others = order[jnp.minimum(slots, size - 1)].reshape(size, -1)
    index = jnp.arange(size, dtype=jnp.int32)[:, None]
    square = sum((positions[:, k][others] - positions[:, k, None]) ** 2 for k in (0, 1))
    square = jnp.where(valid & (others != index) & present[others], square, jnp.inf).astype(jnp.float32)
    nearness, picks = lax.top_k(-square, count)
    return jnp.where(jnp.isfinite(nearness), jnp.take_along_axis(others, picks, 1), index)
