"""The height of a sampled magnitude between its samples."""

import itertools

import jax
import jax.numpy as jnp
from jax import Array, lax

_HALF = 0.5


def _best_offset(slope: Array, bend: Array) -> Array:
    """Where slope·δ + bend·δ²/2 is highest within a cell."""
    return jnp.clip(slope / jnp.maximum(-bend, 1e-12), -_HALF, _HALF)


def _rise_on_line(sizes: Array) -> Array:
    slope, bend = (sizes[2:] - sizes[:-2]) / 2, sizes[2:] + sizes[:-2] - 2 * sizes[1:-1]
    offset = lax.stop_gradient(_best_offset(slope, bend))
    return offset * (slope + bend * offset / 2)


def _crest_in_plane(sizes: Array) -> tuple[Array, Array, Array]:
    """For the inner samples: the rise, and the offsets in cells at which it is reached."""
    middle = sizes[1:-1, 1:-1]
    north, south, east, west = sizes[2:, 1:-1], sizes[:-2, 1:-1], sizes[1:-1, 2:], sizes[1:-1, :-2]
    slope_u, bend_u = (north - south) / 2, north + south - 2 * middle
    slope_v, bend_v = (east - west) / 2, east + west - 2 * middle
    twist = (sizes[2:, 2:] + sizes[:-2, :-2] - sizes[2:, :-2] - sizes[:-2, 2:]) / 4
    dv = _best_offset(slope_v, bend_v)
    du = _best_offset(slope_u + twist * dv, bend_u)
    du, dv = lax.stop_gradient((du, _best_offset(slope_v + twist * du, bend_v)))
    return du * (slope_u + bend_u * du / 2 + twist * dv) + dv * (slope_v + bend_v * dv / 2), du, dv


def _share(row: int, column: int, du: Array, dv: Array) -> Array:
    """The share in a rise of the sample that lies so many rows and columns away."""
    if row and column:
        return row * column * du * dv / 4
    if row:
        return du * (du + row) / 2
    if column:
        return dv * (dv + column) / 2
    return -du * du - dv * dv


@jax.custom_jvp
def _rise_in_plane(sizes: Array) -> Array:
    return jnp.pad(_crest_in_plane(sizes)[0], 1)


@_rise_in_plane.defjvp
def _rise_in_plane_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Each sample is sent to its neighbours, so that the reverse pass only reads slices, in one loop."""
    (rows, columns), (height, *offsets) = primals[0].shape, _crest_in_plane(primals[0])
    du, dv = (jnp.pad(offset, 2) for offset in offsets)
    parts = []
    for row, column in itertools.product((-1, 0, 1), repeat=2):
        there = slice(1 - row, 1 - row + rows), slice(1 - column, 1 - column + columns)
        sent = _share(row, column, du[there], dv[there]) * tangents[0]
        parts.append(jnp.pad(sent, ((1 - row, 1 + row), (1 - column, 1 + column))))
    return jnp.pad(height, 1), sum(parts[1:], parts[0])[1:-1, 1:-1]


def rise(sizes: Array) -> Array:
    """How far the quadratic through each sample and its neighbours rises above it within its own cell.

    The place of the highest point is held while the derivative is taken, since the height is stationary there.
    """
    return jnp.pad(_rise_on_line(sizes), 1) if sizes.ndim == 1 else _rise_in_plane(sizes)
