"""The array factor in NumPy and SciPy. The check uses these, so it needs no compilation and shares no
code path with the search beyond the spreading window."""

import numpy as np
from scipy import fft, sparse

from jaxarray.kernels.window import Window, fast_length

_CHUNK = 1 << 20


def phasors(turns: np.ndarray) -> np.ndarray:
    """exp(j2π·turns), with whole turns taken off first."""
    angle = 2 * np.pi * (turns - np.rint(turns))
    out = np.empty(angle.shape, complex)
    np.cos(angle, out=out.real)
    np.sin(angle, out=out.imag)
    return out


def direct(positions: np.ndarray, weights: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Σ w exp(j2π r·s) for positions (n, d) and directions (m, d)."""
    parts = np.array_split(directions, len(directions) * len(positions) // _CHUNK + 1)
    return np.concatenate([phasors(part @ positions.T) @ weights for part in parts])


def on_grid(
    positions: np.ndarray, weights: np.ndarray, u: np.ndarray, v: np.ndarray, accuracy: float = 1e-11
) -> np.ndarray:
    """The array factor on evenly spaced axes, by matrix products or a non-uniform FFT."""
    window, count = Window.of(accuracy), len(positions)
    by_products = count * (0.2 * len(u) * len(v) + 40 * (len(u) + len(v)))
    if by_products > 15 * count * window.width**2 + 150 * len(u) * len(v) + 2e6:
        return _nufft(positions, weights, (u, v), window)
    total = np.zeros((len(u), len(v)), complex)
    for rows in np.array_split(np.arange(count), count * (len(u) + len(v)) // (4 * _CHUNK) + 1):
        total += (phasors(np.outer(u, positions[rows, 0])) * weights[rows]) @ phasors(np.outer(positions[rows, 1], v))
    return total


def _nufft(positions: np.ndarray, weights: np.ndarray, axes: tuple[np.ndarray, ...], window: Window) -> np.ndarray:
    sizes = [fast_length(max(2 * len(axis), 2 * window.width)) if len(axis) > 1 else 1 for axis in axes]
    weights = weights * phasors(positions[:, :2] @ [axis[len(axis) // 2] for axis in axes])
    mesh = np.zeros(sizes, complex)
    for rows in np.array_split(np.arange(len(positions)), len(positions) // 200_000 + 1):
        across, along = (_spreader(positions[rows, k], axes[k], sizes[k], window) for k in (0, 1))
        part = (across.multiply(weights[rows, None]).T.tocsr() @ along).tocoo()
        mesh[part.row, part.col] += part.data
    for k in (1, 0):
        if sizes[k] > 1:
            modes = np.arange(len(axes[k])) - len(axes[k]) // 2
            mesh = fft.ifft(mesh, axis=k, norm="forward", overwrite_x=True, workers=-1).take(modes, k)
            mesh /= np.expand_dims(window.spectrum(modes / sizes[k]), 1 - k)
    return mesh


def _spreader(coordinates: np.ndarray, axis: np.ndarray, size: int, window: Window) -> sparse.csr_array:
    """The matrix that shares each element among the cells of one periodic axis."""
    if size == 1:
        return sparse.csr_array(np.ones((len(coordinates), 1)))
    first, shares = window.taps(coordinates * ((axis[-1] - axis[0]) / (len(axis) - 1)) % 1 * size)
    columns = (first[:, None] + np.arange(window.width)) % size
    starts = np.arange(len(first) + 1) * window.width
    return sparse.csr_array((shares.ravel(), columns.ravel(), starts), (len(first), size))
