"""The L1 error of a line array as a sum over cells.

Σ|∫ F du| over cells is never more than ∫|F| du, so any set of cells gives a valid lower bound. It becomes
exact as cells are split where the pattern's phase turns.
"""

import numpy as np

from jaxarray.radiation.domain import Direction
from jaxarray.synthesis.convex.linear import LinearBeam

_FINE = 400
"""Cells per lobe in the finest partition."""
_COARSE = 3
"""Cells per lobe in the initial partition."""
_MAX_ENTRIES = 2e7


class Cells:
    """A fine partition of u, and the field integrated over any range of its cells. `first` holds the initial edges."""

    def __init__(self, linear: LinearBeam, steering: Direction | None = None) -> None:
        """The beam is at its nominal steering unless another is given."""
        aim = (steering or linear.beam.aim)[0]
        lobes = float(np.ptp(linear.positions[:, 0])) + 1
        halved = not (linear.is_complex or aim or steering) and linear.response().unchanged_by(-np.eye(2))
        width = 1 if halved else 2
        count = int(np.clip(_MAX_ENTRIES / len(linear.positions), 16 * lobes, _FINE * lobes) * width)
        u = 1 - (np.arange(count) + 0.5) * width / count
        aims = None if steering is None else np.tile(steering, (count, 1))
        self.fine = linear.rows(np.c_[u, np.zeros(count)], aims=aims)[:, 0] * (4 * np.pi / count)
        self.sums = np.vstack([0 * self.fine[:1], self.fine.cumsum(0)])
        self.first = np.unique(np.linspace(0, count, int(_COARSE * lobes * width) + 1).astype(int))

    def rows(self, edges: np.ndarray) -> np.ndarray:
        """The row of the integrated field between each pair of successive edges."""
        return np.diff(self.sums[edges], axis=0)

    def split(self, edges: np.ndarray, z: np.ndarray, tolerance: float) -> np.ndarray:
        """The refined edges, or the same array if it underestimates the L1 error of `z` by less than `tolerance`."""
        field = self.fine @ z
        sums = np.r_[0, field.cumsum()]
        sizes = np.r_[0, np.abs(field).cumsum()]
        losses = np.diff(sizes[edges]) - np.abs(np.diff(sums[edges]))
        if losses.sum() <= tolerance * sizes[-1]:
            return edges
        new = []
        for cell in np.flatnonzero(losses > max(0.5 * losses.mean(), tolerance * sizes[-1] / len(edges) / 2)):
            inner = sums[edges[cell] : edges[cell + 1] + 1]
            new.append(edges[cell] + int((np.abs(inner - inner[0]) + np.abs(inner[-1] - inner)).argmax()))
        more = np.union1d(edges, np.array(new, int))
        return more if len(more) > len(edges) else edges
