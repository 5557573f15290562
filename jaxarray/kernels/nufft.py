"""A differentiable non-uniform FFT in plain JAX: spread onto a lattice, transform, divide by the window."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.tiling import tiles
from jaxarray.kernels.trig import sincos
from jaxarray.kernels.window import Window, fast_length

_SPREAD_ENTRIES = 1 << 16


def spread(cells: Array, weights: Array, shape: tuple[int, ...], window: Window) -> Array:
    """Share each weight among the lattice cells about its point.

    `cells` is (n, 1) or (n, 2), in cells from the lattice's corner and at least half a window inside it.
    """
    axes = tuple(range(len(shape)))
    numbers = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    def add(lattice: Array, cells: Array, weights: Array) -> Array:
        first, shares = zip(*(window.taps(cells[:, axis], jnp) for axis in axes), strict=True)
        patches = shares[0] * weights[:, None]
        if len(shape) == 2:
            patches = patches[:, :, None] * shares[1][:, None, :]
        return lax.scatter_add(lattice, jnp.stack(first, 1), patches, numbers, mode="clip")

    empty = jnp.zeros(shape, weights.dtype)
    most = _SPREAD_ENTRIES // window.width ** len(shape)
    if len(cells) <= 2 * most:
        return add(empty, cells, weights)
    # Padding rows have no weight, but must lie where the taps' polynomials are finite: any cell will do.
    step = jax.checkpoint(add)
    return lax.scan(
        lambda lattice, tile: (step(lattice, *tile), None), empty, (tiles(cells, most), tiles(weights, most))
    )[0]


def _transform_axis(lattice: Array, count: int, size: int, window: Window) -> Array:
    """Wrap the last axis of a padded lattice, transform it, and keep `count` modes about zero."""
    wrapped = lattice[:, :size].at[:, : lattice.shape[1] - size].add(lattice[:, size:])
    spectrum = jnp.fft.fft(wrapped)
    modes = np.arange(count) - count // 2
    kept = jnp.concatenate([spectrum[:, size - count // 2 :], spectrum[:, : count - count // 2]], 1)
    correction = np.exp(2j * np.pi * modes * (window.width / 2) / size) / window.spectrum(modes / size)
    return kept * correction.astype(kept.dtype)[None, :]


@partial(jax.jit, static_argnames="window")
def grid(positions: Array, weights: Array, u: Array, v: Array, window: Window) -> Array:
    """The array factor on evenly spaced axes `u` and `v`."""
    counts = (len(u), len(v))
    sizes = [fast_length(max(window.oversampling * count, 2 * window.width)) for count in counts]
    steps = jnp.stack([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (u, v)])
    sine, cosine = sincos(positions[:, 0] * u[len(u) // 2] + positions[:, 1] * v[len(v) // 2])
    turns = -positions * steps[None, :]
    cells = (turns - jnp.floor(turns)) * np.array([sizes], positions.dtype) + window.width / 2
    padded = tuple(size + window.width + 1 for size in sizes)
    lattice = spread(cells, weights * lax.complex(cosine, sine), padded, window)
    along_v = _transform_axis(lattice, counts[1], sizes[1], window)
    return _transform_axis(along_v.T, counts[0], sizes[0], window).T
