"""The height of a sampled magnitude between its samples."""

import itertools

import jax
import jax.numpy as jnp
from jax import Array, lax

_HALF = 0.5


def _best_offset(slope: Array, curvature: Array) -> Array:
    """Where slope·δ + bend·δ²/2 is highest within a cell."""
    return jnp.clip(slope / jnp.maximum(-curvature, 1e-12), -_HALF, _HALF)


def _rise_on_line(magnitudes: Array) -> Array:
    slope, curvature = (magnitudes[2:] - magnitudes[:-2]) / 2, magnitudes[2:] + magnitudes[:-2] - 2 * magnitudes[1:-1]
    offset = lax.stop_gradient(_best_offset(slope, curvature))
    return offset * (slope + curvature * offset / 2)


def _peak_in_plane(magnitudes: Array) -> tuple[Array, Array, Array]:
    """For the inner samples: the rise, and the offsets in cells at which it is reached."""
    middle = magnitudes[1:-1, 1:-1]
    north, south, east, west = magnitudes[2:, 1:-1], magnitudes[:-2, 1:-1], magnitudes[1:-1, 2:], magnitudes[1:-1, :-2]
    slope_u, curvature_u = (north - south) / 2, north + south - 2 * middle
    slope_v, curvature_v = (east - west) / 2, east + west - 2 * middle
    mixed = (magnitudes[2:, 2:] + magnitudes[:-2, :-2] - magnitudes[2:, :-2] - magnitudes[:-2, 2:]) / 4
    dv = _best_offset(slope_v, curvature_v)
    du = _best_offset(slope_u + mixed * dv, curvature_u)
    du, dv = lax.stop_gradient((du, _best_offset(slope_v + mixed * du, curvature_v)))
    return du * (slope_u + curvature_u * du / 2 + mixed * dv) + dv * (slope_v + curvature_v * dv / 2), du, dv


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
def _rise_in_plane(magnitudes: Array) -> Array:
    return jnp.pad(_peak_in_plane(magnitudes)[0], 1)


@_rise_in_plane.defjvp
def _rise_in_plane_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Each sample is sent to its neighbours, so that the reverse pass only reads slices, in one loop."""
    (rows, columns), (height, *offsets) = primals[0].shape, _peak_in_plane(primals[0])
    du, dv = (jnp.pad(offset, 2) for offset in offsets)
    parts = []
    for row, column in itertools.product((-1, 0, 1), repeat=2):
        there = slice(1 - row, 1 - row + rows), slice(1 - column, 1 - column + columns)
        sent = _share(row, column, du[there], dv[there]) * tangents[0]
        parts.append(jnp.pad(sent, ((1 - row, 1 + row), (1 - column, 1 + column))))
    return jnp.pad(height, 1), sum(parts[1:], parts[0])[1:-1, 1:-1]


def rise(magnitudes: Array) -> Array:
    """The inter-sample peak by quadratic interpolation: how far it lies above each sample, within that one's cell.

    The position of the highest point is held while the derivative is taken, since the height is stationary there.
    """
    return jnp.pad(_rise_on_line(magnitudes), 1) if magnitudes.ndim == 1 else _rise_in_plane(magnitudes)
