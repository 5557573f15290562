"""A differentiable non-uniform FFT in plain JAX: spread onto a mesh, transform, divide by the window."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.paths import by_path
from jaxarray.kernels.tiling import tile_entries, tiles
from jaxarray.kernels.trig import phasors
from jaxarray.kernels.window import Window, fast_length

_SPREAD_ENTRIES = 1 << 15
_STRIP_ENTRIES = 1 << 15
_SORT_FROM_CELLS = 1 << 16


def spread(on_gpu: bool, cells: Array, weights: Array, shape: tuple[int, ...], window: Window) -> Array:
    """Share each weight among the mesh cells about its point.

    `cells` is (n, 1) or (n, 2), in cells from the mesh's corner and at least half a window inside it.
    """
    if not on_gpu:
        return _scatter(cells, weights, shape, window, _SPREAD_ENTRIES)
    scatter = partial(_scatter, cells, shape=shape, window=window, entries=tile_entries(True, weights.dtype))
    if jnp.iscomplexobj(weights):  # a GPU adds real numbers atomically, and complex ones one at a time
        return lax.complex(*jax.vmap(scatter)(jnp.stack([weights.real, weights.imag])))
    return scatter(weights)


def _scatter(cells: Array, weights: Array, shape: tuple[int, ...], window: Window, entries: int) -> Array:
    axes = tuple(range(len(shape)))
    numbers = lax.ScatterDimensionNumbers(tuple(axis + 1 for axis in axes), (), axes)

    def add(mesh: Array, cells: Array, weights: Array) -> Array:
        first, shares = zip(*(window.taps(cells[:, axis], jnp) for axis in axes), strict=True)
        patches = shares[0] * weights[:, None]
        if len(shape) == 2:
            patches = patches[:, :, None] * shares[1][:, None, :]
        return lax.scatter_add(mesh, jnp.stack(first, 1), patches, numbers, mode="clip")

    empty = jnp.zeros(shape, weights.dtype)
    most = entries // window.width ** len(shape)
    if len(cells) <= 2 * most:
        return add(empty, cells, weights)
    # Padding rows have no weight, but must lie where the taps' polynomials are finite: any cell will do.
    step = jax.checkpoint(add)
    return lax.scan(lambda mesh, tile: (step(mesh, *tile), None), empty, (tiles(cells, most), tiles(weights, most)))[0]


def _row_order(turns: Array, size: int) -> Array:
    """The points in the order of their mesh rows, so that spreading stays in the cache.

    One integer holds both the row and the point's index, which sorts several times faster than a pair.
    """
    slots = 1 << (len(turns) - 1).bit_length()
    bands = (lax.stop_gradient(turns - jnp.round(turns) + 0.5) * min(2**31 // slots, size // 2)).astype(jnp.int32)
    return jnp.sort(bands * slots + jnp.arange(len(turns), dtype=jnp.int32)) & (slots - 1)


def _transform(mesh: Array, axis: int, size: int, correction: Array, reach: Array | None, in_strips: bool) -> Array:
    """Transform one axis with a period of `size` cells, and keep as many modes about zero as `correction` has.

    A large mesh that keeps its shape goes through in strips that stay in the cache. Strips farther than `reach`
    cells from the middle of the other axis are empty, and are skipped.
    """
    count, other = len(correction), 1 - axis

    def strip(rows: Array) -> Array:
        rows = rows if axis else rows.T
        if rows.shape[1] > size:
            rows = rows[:, :size].at[:, : rows.shape[1] - size].add(rows[:, size:])
        spectrum = jnp.fft.fft(rows, size)
        kept = (
            jnp.concatenate([spectrum[:, size - count // 2 :], spectrum[:, : count - count // 2]], 1)
            * correction[None, :]
        )
        return kept if axis else kept.T

    length, width = mesh.shape[other], max(_STRIP_ENTRIES // size, 8)
    if not in_strips or length <= 2 * width or mesh.shape[axis] != count:
        return strip(mesh)

    def replace(mesh: Array, first: Any, width: int = width) -> Array:
        part = lax.dynamic_slice_in_dim(mesh, first, width, other)
        if reach is None:
            part = strip(part)
        else:
            part = lax.cond(abs(first + (width - length) / 2) <= reach + width / 2, strip, lambda part: part, part)
        return lax.dynamic_update_slice_in_dim(mesh, part, first, other)

    mesh = lax.fori_loop(0, length // width, lambda index, mesh: replace(mesh, index * width), mesh)
    return replace(mesh, length - length % width, length % width) if length % width else mesh


@partial(jax.jit, static_argnames="window")
def grid(positions: Array, weights: Array, u: Array, v: Array, window: Window) -> Array:
    """The array factor on evenly spaced axes `u` and `v`."""
    return by_path(partial(_grid_on, window=window), positions, weights, u, v)


def _grid_on(on_gpu: bool, positions: Array, weights: Array, u: Array, v: Array, window: Window) -> Array:
    sizes = [fast_length(max(window.oversampling * len(axis), 2 * window.width)) for axis in (u, v)]
    steps = jnp.stack([(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (u, v)])
    weights = weights * phasors(positions[:, 0] * u[len(u) // 2] + positions[:, 1] * v[len(v) // 2])
    turns = -positions * steps[None, :]
    center = lax.stop_gradient(turns.min(0) + turns.max(0)) / 2
    turns = turns - center[None, :]
    if not on_gpu and len(u) * len(v) >= _SORT_FROM_CELLS:
        order = _row_order(turns[:, 0], sizes[0])
        turns, weights = turns[order], weights[order]

    def through(shape: tuple[int, ...], turns: Array, weights: Array, center: Array) -> Array:
        """By way of a mesh of this shape, about the array's middle."""
        middles = (np.array(shape) - 1) / 2
        cells = (turns - jnp.round(turns)) * np.array([sizes], turns.dtype) + middles[None].astype(turns.dtype)
        mesh = spread(on_gpu, cells, weights, shape, window)
        reaches = jnp.abs(cells[:, 1] - middles[1]).max() + window.width, None
        for axis, count in ((0, len(u)), (1, len(v))):
            modes = np.arange(count) - count // 2
            fixed = np.exp(2j * np.pi * modes * middles[axis] / sizes[axis]) / window.spectrum(modes / sizes[axis])
            shift = phasors(-center[axis] * modes.astype(turns.dtype))
            mesh = _transform(mesh, axis, sizes[axis], shift * fixed.astype(shift.dtype), reaches[axis], not on_gpu)
        return mesh

    whole = partial(through, tuple(size + window.width + 2 for size in sizes))
    if on_gpu or min(len(u), len(v)) < 4 * window.width:
        return whole(turns, weights, center)
    # With over two samples to a lobe the array fits a mesh of the result's shape, which is transformed in place.
    room = (np.array([len(u), len(v)]) - window.width - 2) / 2 / sizes
    return lax.cond(
        (jnp.abs(turns).max(0) <= room).all(), partial(through, (len(u), len(v))), whole, turns, weights, center
    )
