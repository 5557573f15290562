"""Complex far fields on a grid of angles: a pattern for each port of a solved array, or one for an element."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

_PAD = 6
"""Rows that continue a table past a pole, over which the spline forgets its end conditions."""
_CHUNK_ENTRIES = 1 << 22
SAME_FREQUENCY = 1e-3
"""Frequencies within this share of one another are taken for the same."""


@dataclass(frozen=True, eq=False)
class FieldTable:
    """Eθ and Eφ as `values` (θ, φ, 2, ports), with |E|² the power into a steradian.

    `theta_deg` rises from 0; beyond its end nothing is radiated. φ goes round in an even number of equal steps.
    """

    theta_deg: np.ndarray
    values: np.ndarray

    @cached_property
    def spline(self) -> tuple[np.ndarray, np.ndarray]:
        """The knots in θ, and the coefficients (θ·φ, 4·ports) of a bicubic spline, as real numbers."""
        from scipy.interpolate import make_interp_spline
        from scipy.ndimage import spline_filter1d

        theta, (rows, columns, _, count) = self.theta_deg, self.values.shape
        before = np.arange(min(_PAD, rows - 1), 0, -1)
        after = rows - 1 - before[::-1] if theta[-1] > 180 - 1e-6 else before[:0]
        angles = np.radians(np.r_[-theta[before], theta, 360 - theta[after]])
        coefficients = np.empty((len(angles), columns, 2, count), np.complex64)
        for ports in np.array_split(np.arange(count), min(self.values.size // _CHUNK_ENTRIES + 1, count)):
            selected = self.values[..., ports]
            # Going on past a pole comes down the opposite meridian, where both unit vectors are reversed.
            beyond = [-np.roll(selected[part], columns // 2, 1) for part in (before, after)]
            spline = make_interp_spline(angles, np.concatenate([beyond[0], selected, beyond[1]]), 3)
            coefficients[..., ports] = spline_filter1d(spline.c, 3, 1, complex, "grid-wrap")
        return spline.t, coefficients.reshape(len(angles) * columns, -1).view(np.float32)

    def at(self, vectors: np.ndarray) -> np.ndarray:
        """Eθ and Eφ (m, 2, ports) towards unit vectors (m, 3)."""
        from scipy.interpolate import BSpline
        from scipy.sparse import csr_array

        (knots, coefficients), (x, y, z), columns = self.spline, vectors.T, self.values.shape[1]
        if not len(vectors):
            return np.zeros((0, *self.values.shape[2:]), np.complex64)
        theta, last = np.arctan2(np.hypot(x, y), z), math.radians(self.theta_deg[-1])
        down = BSpline.design_matrix(np.minimum(theta, last), knots, 3, extrapolate=True)
        cell, t = np.divmod(np.arctan2(y + 0.0, x + 0.0) * columns / (2 * np.pi), 1)
        around = np.c_[(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3] / 6
        shares = down.data.reshape(-1, 4, 1) * around[:, None] * (theta <= last + 1e-9)[:, None, None]
        taps = down.indices.reshape(-1, 4, 1) * columns + (cell.astype(int)[:, None, None] + np.arange(-1, 3)) % columns
        parts = shares.ravel().astype(np.float32), taps.ravel(), 16 * np.arange(len(theta) + 1)
        matrix = csr_array(parts, (len(theta), len(coefficients)))
        return (matrix @ coefficients).view(np.complex64).reshape(len(theta), 2, -1)


@dataclass(frozen=True, eq=False)
class Ports:
    """A solved array. At each frequency, in hertz, the pattern of each port for 1 W arriving with the others matched.

    `positions` are in metres, and each pattern's phase is about its own. `scattering` is (frequencies, n, n).
    `impedances` are the ports' own, in ohms, where they differ; `impedance` is then their mean.
    """

    names: tuple[str, ...]
    positions: np.ndarray = field(repr=False)
    frequencies: tuple[float, ...]
    patterns: tuple[FieldTable, ...] = field(repr=False)
    scattering: np.ndarray | None = field(default=None, repr=False)
    impedance: float = 50.0
    notes: tuple[str, ...] = ()
    memo: dict[str, Any] = field(default_factory=dict, repr=False)
    impedances: tuple[float, ...] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def ohms(self) -> np.ndarray:
        """The reference impedance of each port."""
        return np.broadcast_to(self.impedances or self.impedance, len(self))

    def index_of(self, frequency: float) -> int:
        """That of the nearest frequency."""
        return int(np.abs(np.array(self.frequencies) - frequency).argmin())

    def take(self, kept: np.ndarray) -> "Ports":
        """The array with the other ports matched and not driven."""
        return replace(
            self,
            names=tuple(self.names[index] for index in kept),
            positions=self.positions[kept],
            patterns=tuple(FieldTable(table.theta_deg, table.values[..., kept]) for table in self.patterns),
            scattering=None if self.scattering is None else self.scattering[:, kept][:, :, kept],
            memo={},
            impedances=self.impedances and tuple(self.ohms[kept].tolist()),
        )
