"""The spreading window of the non-uniform FFT. NumPy only, so that host code can share it.

The window is the "exponential of semicircle" of Barnett, Magland and af Klinteberg (2019). Each of its
taps is replaced by a polynomial, which is cheap and has derivatives everywhere.
"""

import math
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from jaxarray.kernels.array_types import AnyArray


@dataclass(frozen=True)
class Window:
    """`width` taps, for a mesh that is `oversampling` times finer than Nyquist's."""

    width: int
    oversampling: float

    @staticmethod
    def of(accuracy: float, oversampling: float = 2.0) -> "Window":
        """The narrowest window that errs by about `accuracy`."""
        width = math.ceil(math.log(4 / accuracy) / (math.pi * math.sqrt(1 - 1 / oversampling)))
        return Window(min(max(width, 3), 16), oversampling)

    def _shape(self, cells: np.ndarray) -> np.ndarray:
        steepness = 0.976 * math.pi * self.width * (1 - 0.5 / self.oversampling)
        return np.exp(steepness * (np.sqrt(np.maximum(1 - (2 * cells / self.width) ** 2, 0)) - 1))

    def taps(self, cells: AnyArray, xp: ModuleType = np) -> tuple[AnyArray, AnyArray]:
        """For points at `cells`, the index of the first cell that each touches and the (n, width) shares."""
        first = xp.ceil(cells - self.width / 2)
        z = (2 * (first - cells) + (self.width - 1))[:, None]
        if xp is np:
            return first.astype(np.int32), polynomial.polyvander(z[:, 0], self.width + 1) @ _polynomials(self)
        rows = _polynomials(self).astype(cells.dtype)[:, None, :]
        shares = rows[-1]
        for row in rows[-2::-1]:
            shares = shares * z + row
        return first.astype(xp.int32), shares

    def spectrum(self, cycles_per_cell: np.ndarray) -> np.ndarray:
        """The window's Fourier transform, by which a spread signal must be divided."""
        nodes, weights = _legendre(4 * self.width + 16)
        cells = nodes * self.width / 2
        return np.cos(2 * np.pi * np.outer(cycles_per_cell, cells)) @ (weights * self._shape(cells)) * self.width / 2


_legendre = cache(legendre.leggauss)


@cache
def _polynomials(window: Window) -> np.ndarray:
    z = chebyshev.chebpts1(64)
    cells = (z[:, None] - (window.width - 1)) / 2 + np.arange(window.width)
    return polynomial.polyfit(z, window._shape(cells), window.width + 1)


def fast_length(least: float) -> int:
    """The least even length from `least` up whose only prime factors are 2, 3 and 5."""
    target = max(math.ceil(least), 2)
    odd = (3**a * 5**b for a in range(6) for b in range(4))
    return min(part << max(1, math.ceil(math.log2(target / part))) for part in odd)


def nufft_is_cheaper(count: int, nu: int, nv: int, window: Window) -> bool:
    """Whether spreading and one FFT beat the separable matrix products. The unit is about a nanosecond."""
    cells = max(window.oversampling * nu, 2 * window.width) * max(window.oversampling * nv, 2 * window.width)
    return 2.5 * count * window.width**2 + 0.8 * cells * math.log2(cells) < count * (0.12 * nu * nv + 4 * (nu + nv))
