"""A matrix-free operator for the array factor of an irregular planar layout, by non-uniform Fourier transforms.

For the field, each element is spread over a few cells of a grid. For the normal matrix, Σₘ dₘ exp(j2π·Δ·sₘ) is
tabulated over Δ and interpolated at the difference and the sum of every two positions, so its cost does not grow with
the number of directions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxarray.kernels.pairs import PairTable
from jaxarray.kernels.window import Window
from jaxarray.radiation import transform
from jaxarray.radiation.feed import Feed
from jaxarray.synthesis.convex.grid import ElementGrid, GridOperator

_FOR_FIELDS = Window.of(1e-11)
_FOR_TABLES = Window(8, 6.0)
"""A table is read n² times, so it is fine and has few taps. Iterative refinement removes its error of about 1e-9."""
_MAX_ELEMENTS_EACH = 2
"""If a symmetry ties more elements than this to each variable, dense rows are cheaper."""
_MAX_AREA_EACH = 2.0
"""In square wavelengths. A sparser layout needs a grid of too many cells."""
_MAX_LENGTH = 250.0
"""In wavelengths. A longer layout needs a grid of too many cells."""
_FLOPS_PER_READING = 3000
"""The operations that a dense product performs in the time of one table look-up."""
_MIN_REACH = 0.05
_ELEMENTS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class ScatteredElements:
    """`positions` (n, 2) are about the layout's middle. If `is_real`, the feed makes the field real."""

    positions: np.ndarray
    feed: Feed
    is_real: bool

    @staticmethod
    def of(positions: np.ndarray, feed: Feed, is_real: bool) -> "ScatteredElements | None":
        """The layout, if transforms are quicker for it than dense rows."""
        lengths = np.ptp(positions[:, :2], axis=0)
        if len(positions) > _MAX_ELEMENTS_EACH * feed.size:
            return None
        if lengths.prod() > _MAX_AREA_EACH * len(positions) or lengths.max() > _MAX_LENGTH:
            return None
        return ScatteredElements(positions[:, :2] - positions[:, :2].min(0) - lengths / 2, feed, is_real)

    @property
    def min_rows(self) -> float:
        """For each row and each table, a dense product takes size² operations, and a table n²/2 readings."""
        return _FLOPS_PER_READING * len(self.positions) ** 2 / 2 / self.feed.size**2

    def operator(self, points: np.ndarray, scales: np.ndarray) -> "_ScatteredOperator":
        return _ScatteredOperator(self, points, scales)


def _correction(window: Window, cycles_per_cell: np.ndarray) -> np.ndarray:
    return window.spectrum(cycles_per_cell[:, 0]) * window.spectrum(cycles_per_cell[:, 1])


class _ScatteredOperator:
    """A `jaxarray_solvers.cone.standard.Operator`. Its transforms are about the middle of its directions."""

    def __init__(self, layout: ScatteredElements, points: np.ndarray, scales: np.ndarray) -> None:
        self.layout = layout
        self.scales = scales
        self.shape = len(points), 1 if layout.is_real else 2, layout.feed.size
        middle = (points.min(0) + points.max(0)) / 2 if len(points) else np.zeros(2)
        self.points = points - middle
        self.reach = np.abs(self.points).max(0, initial=_MIN_REACH)
        self.basis = sparse.csr_array(layout.feed.basis.multiply(transform.phasors(layout.positions @ middle)[:, None]))

    @cached_property
    def _spread(self) -> GridOperator:
        """The same field, from a grid that the elements are spread over."""
        window = _FOR_FIELDS
        positions = self.layout.positions
        pitches = 1 / (2 * window.oversampling * self.reach)
        halves = np.ceil(np.abs(positions).max(0) / pitches + window.width / 2).astype(int)
        shape = tuple(2 * halves + 1)
        taps = np.arange(window.width)
        (columns, across), (rows, along) = (window.taps(positions[:, k] / pitches[k] + halves[k]) for k in (0, 1))
        cells = (columns[:, None] + taps)[:, :, None] * shape[1] + (rows[:, None] + taps)[:, None, :]
        shares = across[:, :, None] * along[:, None, :]
        starts = np.arange(len(positions) + 1) * window.width**2
        spreading = sparse.csc_array((shares.ravel(), cells.ravel(), starts), (np.prod(shape), len(positions)))
        feed = Feed(sparse.csc_array(spreading @ self.basis))
        grid = ElementGrid(np.indices(shape).reshape(2, -1).T, tuple(pitches), feed, self.layout.is_real)
        return grid.operator(self.points, self.scales / _correction(window, self.points * pitches))

    def times(self, x: np.ndarray) -> np.ndarray:
        return self._spread.times(x)

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        return self._spread.transposed_times(y)

    @cached_property
    def _table_pitches(self) -> np.ndarray:
        return 1 / (2 * _FOR_TABLES.oversampling * self.reach)

    @cached_property
    def _table_shares(self) -> np.ndarray:
        return self.scales**2 / _correction(_FOR_TABLES, self.points * self._table_pitches)

    def _table(self, weights: np.ndarray) -> PairTable:
        """Σ weight·exp(j2π·Δ·s), for every Δ within the layout's lengths."""
        pitches = self._table_pitches
        halves = np.ceil(2 * np.abs(self.layout.positions).max(0) / pitches + _FOR_TABLES.width / 2)
        axes = (np.arange(-half, half + 1) * pitch for half, pitch in zip(halves, pitches, strict=True))
        return PairTable(transform.on_grid(self.points, weights * self._table_shares, *axes), _FOR_TABLES)

    def add_gram(self, target: np.ndarray, weights: np.ndarray) -> None:
        # A quadratic form in the parts of a field G is a|G|² + Re(b·G²).
        by_sum = None
        if self.layout.is_real:
            by_difference = self._table(weights[:, 0, 0])
        else:
            by_difference = self._table((weights[:, 0, 0] + weights[:, 1, 1]) / 2)
            by_sum = self._table((weights[:, 0, 0] - weights[:, 1, 1]) / 2 - 1j * weights[:, 0, 1])
        cells = self.layout.positions / self._table_pitches
        for first in range(0, len(cells), _ELEMENTS_AT_ONCE):
            chunk = slice(first, first + _ELEMENTS_AT_ONCE)
            touched = np.unique(self.basis[chunk].indices)
            drive = self.basis[chunk][:, touched]
            pairs = by_difference.read(cells[first:], -cells[chunk]) @ drive.conj()
            if by_sum is not None:
                pairs += by_sum.read(cells[first:], cells[chunk]) @ drive
            pairs[:_ELEMENTS_AT_ONCE] /= 2  # pairs within the piece come twice, once in each order
            block = (self.basis[first:].T @ pairs).real
            target[:, touched] += block
            target[touched] += block.T

    def toarray(self) -> np.ndarray:
        rows = transform.phasors(self.points @ self.layout.positions.T) @ self.basis * self.scales[:, None]
        return np.stack([rows.real, rows.imag][: self.shape[1]], 1).reshape(-1, self.shape[2])
