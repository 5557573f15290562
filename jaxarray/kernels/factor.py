"""The array factor, at scattered directions and on grids."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float, Shaped

from jaxarray.kernels import arguments, nufft
from jaxarray.kernels.paths import by_path
from jaxarray.kernels.ports import path_turns
from jaxarray.kernels.tiling import TILE_ENTRIES, map_tiles, matmul, sum_tiles, tile_entries
from jaxarray.kernels.trig import sincos
from jaxarray.kernels.window import Window, nufft_is_cheaper


def _phasor_product(turns: Array, weights: Array) -> Array:
    sine, cosine = sincos(turns)
    if not jnp.iscomplexobj(weights):
        return lax.complex(matmul(cosine, weights), matmul(sine, weights))
    parts = jnp.stack([weights.real, weights.imag], 1)
    sine, cosine = matmul(sine, parts), matmul(cosine, parts)
    return lax.complex(cosine[:, 0] - sine[:, 1], cosine[:, 1] + sine[:, 0])


def _phasor_sum(turns: Array, weights: Array) -> Array:
    """As sums, which a GPU fuses with the sines, where a product would store them first."""
    sine, cosine = sincos(turns)
    real, imag = weights.real[None, :], weights.imag[None, :]
    return lax.complex((cosine * real - sine * imag).sum(1), (cosine * imag + sine * real).sum(1))


def _direct_on(on_gpu: bool, positions: Array, weights: Array, directions: Array) -> Array:
    def tile(rows: Array) -> Array:
        turns = path_turns(rows, positions)
        return _phasor_sum(turns, weights) if on_gpu else _phasor_product(turns, weights)

    return map_tiles(tile, directions, tile_entries(on_gpu, positions.dtype) // len(positions))


@jax.jit
def direct(positions: Array, weights: Array, directions: Array) -> Array:
    """Σ w·exp(j2π r·s) for positions (n, 2 or 3) and directions (m, 2 or 3)."""
    return by_path(_direct_on, positions, weights, directions)


def array_factor(
    positions: Float[ArrayLike, "n 2"], weights: Shaped[ArrayLike, " n"], u: ArrayLike, v: ArrayLike
) -> Complex[Array, "..."]:
    """AF(u, v) = Σ wₙ exp(+j2π(xₙu + yₙv)), summed directly.

    Args:
        positions: (n, 2), in wavelengths.
        weights: (n,), real or complex, with any steering phase.
        u: Direction cosines, of any shape.
        v: Direction cosines that broadcast with `u`.

    Returns:
        The complex field, in the shape of `u` and `v`.

    Raises:
        ValueError: The shapes do not fit.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> round(float(abs(jaxarray.array_factor(positions, np.ones(8), 0.0, 0.0))), 4)
        8.0
    """
    positions, weights = arguments.elements(positions, weights)
    shape = jnp.broadcast_shapes(jnp.shape(u), jnp.shape(v))
    directions = jnp.stack([jnp.broadcast_to(jnp.asarray(axis, positions.dtype), shape) for axis in (u, v)], -1)
    return direct(positions, weights, directions.reshape(-1, 2)).reshape(shape)


def _near_on(on_gpu: bool, positions: Array, weights: Array, points: Array) -> Array:
    def tile(rows: Array) -> Array:
        apart = jnp.sqrt(sum((rows[:, axis, None] - positions[None, :, axis]) ** 2 for axis in range(3)))
        sine, cosine = sincos(-apart)
        real, imag = weights.real[None, :] / apart, weights.imag[None, :] / apart
        return lax.complex((cosine * real - sine * imag).sum(1), (cosine * imag + sine * real).sum(1))

    return map_tiles(tile, points, tile_entries(on_gpu, positions.dtype) // len(positions))


@jax.jit
def near(positions: Array, weights: Array, points: Array) -> Array:
    """Σ w·exp(−j2πd)/d at points (m, 3), with d the distance from each of the positions (n, 3)."""
    return by_path(_near_on, positions, weights, points)


def _separable_on(on_gpu: bool, positions: Array, weights: Array, u: Array, v: Array) -> Array:
    def part(positions: Array, weights: Array) -> Array:
        sin_u, cos_u = sincos(u[:, None] * positions[None, :, 0])
        sin_v, cos_v = sincos(positions[:, 1, None] * v[None, :])
        real, imag = weights.real[None, :], weights.imag[None, :]
        a, b = cos_u * real - sin_u * imag, cos_u * imag + sin_u * real
        # Gauss's three products in place of four.
        shared = matmul(a + b, cos_v)
        return lax.complex(shared - matmul(b, cos_v + sin_v), shared + matmul(a, sin_v - cos_v))

    entries = tile_entries(True, positions.dtype) // 2 if on_gpu else 2 * TILE_ENTRIES
    return sum_tiles(part, (positions, weights), max(256, entries // max(len(u) + len(v), 1)))


@jax.jit
def _separable(positions: Array, weights: Array, u: Array, v: Array) -> Array:
    return by_path(_separable_on, positions, weights, u, v)


def _is_even(axis: np.ndarray | None) -> bool:
    if axis is None or len(axis) < 2:
        return False
    rounding = 4 * np.finfo(np.result_type(axis, np.float32)).eps * np.abs(axis).max()
    return bool(np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() <= rounding)


def array_factor_grid(
    positions: Float[ArrayLike, "n 2"],
    weights: Shaped[ArrayLike, " n"],
    u: Float[ArrayLike, " nu"],
    v: Float[ArrayLike, " nv"],
    *,
    method: Literal["auto", "separable", "nufft"] = "auto",
    accuracy: float | None = None,
) -> Complex[Array, "nu nv"]:
    """The array factor at every pair of `u` and `v`.

    Args:
        positions: (n, 2), in wavelengths.
        weights: (n,), real or complex, with any steering phase.
        u: Direction cosines (k,).
        v: Direction cosines (m,).
        method: "separable" is exact, "nufft" needs evenly spaced axes, and "auto" takes the cheaper. It cannot see
            whether traced axes are even, so under `jit` close over the axes or name the method.
        accuracy: The most error of "nufft", as a share of Σ|w|; by default 1e-10 in float64 and 1e-6 in float32.

    Returns:
        The complex field (k, m).

    Raises:
        ValueError: The shapes do not fit, or "nufft" is asked for uneven axes.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> jaxarray.array_factor_grid(positions, np.ones(8), np.linspace(-1, 1, 5), np.zeros(1)).shape
        (5, 1)
    """
    positions, weights = arguments.elements(positions, weights)
    if method not in ("auto", "separable", "nufft"):
        raise ValueError(f"method must be 'auto', 'separable' or 'nufft'; got {method!r}")
    known = [arguments.concrete(axis) for axis in (u, v)]
    axes: list[Any] = [(np if isinstance(axis, np.ndarray) else jnp).asarray(axis, positions.dtype) for axis in (u, v)]
    if any(axis.ndim != 1 for axis in axes):
        raise ValueError(f"u and v must be 1-D axes; got shapes {axes[0].shape} and {axes[1].shape}")
    # In the corners of the grid a window errs by several times its typical amount.
    window = Window.of(arguments.resolve_accuracy(accuracy, positions.dtype) / 10)
    if method == "auto":
        cheaper = nufft_is_cheaper(len(positions), len(axes[0]), len(axes[1]), window)
        method = "nufft" if cheaper and all(map(_is_even, known)) else "separable"
    if method == "separable":
        return _separable(positions, weights, *axes)
    if any(len(axis) < 2 or (seen is not None and not _is_even(seen)) for axis, seen in zip(axes, known, strict=True)):
        raise ValueError("method='nufft' needs evenly spaced u and v with at least two values each")
    return nufft.grid(positions, weights, axes[0], axes[1], window)
