"""The height of a sampled magnitude between its samples."""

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


def _rise_in_plane(sizes: Array) -> Array:
    middle = sizes[1:-1, 1:-1]
    north, south, east, west = sizes[2:, 1:-1], sizes[:-2, 1:-1], sizes[1:-1, 2:], sizes[1:-1, :-2]
    slope_u, bend_u = (north - south) / 2, north + south - 2 * middle
    slope_v, bend_v = (east - west) / 2, east + west - 2 * middle
    twist = (sizes[2:, 2:] + sizes[:-2, :-2] - sizes[2:, :-2] - sizes[:-2, 2:]) / 4
    dv = _best_offset(slope_v, bend_v)
    du = _best_offset(slope_u + twist * dv, bend_u)
    du, dv = lax.stop_gradient((du, _best_offset(slope_v + twist * du, bend_v)))
    return du * (slope_u + bend_u * du / 2 + twist * dv) + dv * (slope_v + bend_v * dv / 2)


def rise(sizes: Array) -> Array:
    """How far the quadratic through each sample and its neighbours rises above it within its own cell.

    The place of the highest point is held while the derivative is taken, since the height is stationary there.
    """
    return jnp.pad(_rise_on_line(sizes) if sizes.ndim == 1 else _rise_in_plane(sizes), 1)
