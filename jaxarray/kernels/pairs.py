"""A table over the plane, read through the transform's window at the sum of every two points."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.window import Window

_TILE = 256
"""Pairs are read in square tiles, so that one program serves every count."""
_SHAPE_STEP = 128
"""A table is padded to a multiple of this, for the same reason."""


@partial(jax.jit, static_argnames="window")
def _read_tile(table: Array, firsts: Array, seconds: Array, window: Window) -> Array:
    """The table holds the real and the imaginary part of each cell side by side, and so does the result."""
    width = window.width

    def row(first: Array) -> Array:
        cells = first[None] + seconds
        (columns, across), (rows, along) = window.taps(cells[:, 0], jnp), window.taps(cells[:, 1], jnp)
        patches = jax.vmap(lambda i, j: lax.dynamic_slice(table, (i, 2 * j), (width, 2 * width)))(columns, rows)
        # Written out and kept apart, these sums run four times as fast on a CPU as one contraction.
        lines = lax.optimization_barrier(sum(patches[:, tap] * across[:, tap, None] for tap in range(width)))
        return jnp.asarray(sum(lines[:, 2 * tap : 2 * tap + 2] * along[:, tap, None] for tap in range(width))).ravel()

    return lax.map(row, firsts)


class PairTable:
    """Complex `values` on cells about the origin, with an odd count along each axis."""

    def __init__(self, values: np.ndarray, window: Window) -> None:
        self.window, self.middle = window, (np.array(values.shape) - 1) / 2
        padded = np.pad(values, [(0, -count % _SHAPE_STEP) for count in values.shape])
        with jax.enable_x64(True):
            self.table = jnp.asarray(np.ascontiguousarray(padded).view(float))

    def read(self, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        """The values (m, n) at the sums of points (m, 2) and (n, 2), given in cells."""

        def tiles(points: np.ndarray) -> np.ndarray:
            return np.pad(points, ((0, -len(points) % _TILE), (0, 0)), "edge").reshape(-1, _TILE, 2)

        with jax.enable_x64(True):
            parts = [
                [_read_tile(self.table, first, second, self.window) for second in tiles(seconds)]
                for first in tiles(firsts + self.middle)
            ]
        values = np.block([[np.asarray(part) for part in row] for row in parts]).view(complex)
        return values[: len(firsts), : len(seconds)]
