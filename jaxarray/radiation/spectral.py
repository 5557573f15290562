"""Weights W with radiated power = Σ W |AF|² over an even grid of directions.

Power is Σ w̄ₚw_q K(rₚ − r_q), where K is the Fourier transform of the measure. No two elements are more than
L apart, so K may be faded to zero between L and L + gap and repeated with any period of at least 2L + gap.
The Fourier coefficients of that periodic function are W. They vanish a little beyond the region, and the
horizon costs no accuracy.
"""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft
from scipy.special import i0

from jaxarray.kernels.window import fast_length
from jaxarray.radiation import transform
from jaxarray.radiation.quadrature import Measure

if TYPE_CHECKING:
    from jaxarray.kernels.direction_grid import DirectionGrid


def gap_for(length: float, period: float = math.inf) -> float:
    """The width over which K fades. A wider one needs a finer grid but less of it beyond the horizon."""
    return min(period - 2 * length, max(24.0 if math.isfinite(period) else 16.0, 0.15 * length))


def spill(gap: float, accuracy: float) -> float:
    """How far beyond the region, in u or v, the weights matter."""
    return math.log(1 / accuracy) / (math.pi * gap)


def _fade(distance: np.ndarray, length: float, gap: float, accuracy: float) -> np.ndarray:
    """One out to `length`, then the integral of a Kaiser window."""
    t = np.clip((np.abs(distance) - length) / gap, 0, 1)
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def integral(end: np.ndarray) -> np.ndarray:
        z = np.outer(end, nodes + 1) - 1
        return end * ((i0(math.log(1 / accuracy) * np.sqrt(np.maximum(1 - z * z, 0))) - 1) @ weights)

    fading = (t > 0) & (t < 1)
    out = 1 - t
    out[fading] = 1 - integral(t[fading]) / integral(np.ones(1))
    return out


def weights(
    measure: Measure,
    axes: list[np.ndarray],
    lengths: tuple[float, ...],
    accuracy: float,
    origin: tuple[float, float] = (0.0, 0.0),
) -> np.ndarray:
    """W for samples at `origin` + `axes`, for arrays that span at most `lengths`.

    Each axis holds whole multiples of its step, and must reach `spill` beyond the region. A line has one axis.
    """
    offsets, fades, sizes, modes = [], [], [], []
    for axis, length in zip(axes, lengths, strict=True):
        period = (len(axis) - 1) / (axis[-1] - axis[0])
        modes.append(np.rint(axis * period).astype(int))
        sizes.append(fast_length(2 * np.abs(modes[-1]).max() + 2))
        gap = gap_for(length, period)
        last = math.ceil((length + gap) * sizes[-1] / period)
        offsets.append(np.arange(-last, last + 1) * period / sizes[-1])
        fades.append(_fade(offsets[-1], length, gap, accuracy) / sizes[-1])
    dx, dy = (*offsets, np.zeros(1))[:2]
    if measure.plain:
        kernel = 2 * np.pi * measure.sides * np.sinc(2 * np.hypot(dx[:, None], dy))
        if any(origin):
            kernel = kernel * np.outer(transform.phasors(-dx * origin[0]), transform.phasors(-dy * origin[1]))
    else:
        nodes, shares = measure.nodes(math.hypot(dx[-1], dy[-1]))
        kernel = transform.on_grid(nodes - origin, shares, dx, dy, accuracy / 10)
    for k, (fade, size) in enumerate(zip(fades, sizes, strict=True)):
        kernel = np.moveaxis(kernel, k, 0) * fade[:, None]
        periodic = np.zeros((size, kernel.shape[1]), kernel.dtype)
        for start in range(0, len(fade), size):
            part = kernel[start : start + size]
            periodic[(np.arange(len(part)) + start - len(fade) // 2) % size] += part
        kernel = np.moveaxis(fft.fft(periodic, axis=0, workers=-1).take(modes[k], 0, mode="wrap"), 0, k)
    return kernel.real.reshape([len(axis) for axis in axes])


def fold(full: np.ndarray, kept: int) -> np.ndarray:
    """Weights of a grid symmetric about zero, moved onto the `kept` last samples of its last axis, for real weights."""
    middle = full.shape[-1] // 2
    folded = full + np.flip(full)
    folded[..., middle] /= 2
    folded[..., :middle] = 0
    return folded[..., -kept:]


def power_weights(
    measure: Measure, grid: "DirectionGrid", accuracy: float, origin: tuple[float, float] = (0.0, 0.0)
) -> np.ndarray:
    """W with power = Σ W |field|² on this grid."""
    axes = [np.arange(-axis.last, axis.last + 1) * axis.step for axis in grid.axes]
    full = weights(measure, axes, tuple(2 * axis.half_length for axis in grid.axes), accuracy, origin)
    return fold(full, grid.shape[-1]) if grid.halved else full
