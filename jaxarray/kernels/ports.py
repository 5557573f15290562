"""The field of ports that each have a pattern of their own, as a sum in tiles."""

import jax.numpy as jnp
from jax import Array

from jaxarray.kernels.array_types import AnyArray
from jaxarray.kernels.paths import by_path
from jaxarray.kernels.tiling import map_tiles, matmul, tile_entries
from jaxarray.kernels.trig import phasors


def path_turns(vectors: Array, positions: Array) -> Array:
    """The phase (m, n), in turns, that each position adds towards each vector. A GPU fuses this with what follows."""
    axes = range(min(vectors.shape[1], positions.shape[1]))
    return jnp.asarray(sum(vectors[:, axis, None] * positions[None, :, axis] for axis in axes))


def waves(vectors: Array, positions: Array, focus: AnyArray = None) -> tuple[Array, AnyArray]:
    """The phase (m, n) in turns, and the size, of each position's wave: far away, or at the range `focus`."""
    turns = path_turns(vectors, positions)
    if focus is None:
        return turns, 1.0
    # The difference of two long distances is found without forming it.
    excess = (positions**2).sum(1)[None] - 2 * focus * turns
    distances = jnp.sqrt(focus**2 + excess)
    return -excess / (distances + focus), focus / distances


def port_fields(positions: Array, weights: Array, vectors: Array, patterns: Array, focus: float | None = None) -> Array:
    """The field (m, components, k) of k sets of weights (n, k) towards `vectors` (m, 3).

    `patterns` (m, components, n or 1) holds each port's own field there, with its phase about its phase centre.
    """

    def on(on_gpu: bool, positions: Array, weights: Array, vectors: Array, patterns: Array) -> Array:
        def tile(rows: tuple[Array, Array]) -> Array:
            (turns, sizes), tile_patterns = waves(rows[0], positions, focus), rows[1]
            if tile_patterns.shape[2] == 1:
                return tile_patterns * matmul(phasors(turns) * sizes, weights)[:, None]
            return matmul(tile_patterns * (phasors(turns) * sizes)[:, None], weights)

        entries = tile_entries(on_gpu, weights.dtype) // patterns.shape[1]
        return map_tiles(tile, (vectors, patterns), entries // len(positions))

    return by_path(on, positions, weights, vectors, patterns)
