"""A matrix-free operator for the array factor of elements on a regular grid.

Σₘ dₘ āₘⱼ aₘₖ depends only on rₖ − rⱼ, and the same sum without the conjugate only on rⱼ + rₖ (Toeplitz and Hankel
structure). One transform of d therefore gives the whole normal matrix. The field itself is separable in the two axes.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from jaxarray.radiation.feed import Feed

_ON_GRID = 1e-9
_MAX_CELLS_EACH = 4
"""The most grid cells per element. Triangular and thinned arrays leave some cells empty."""
_ROWS_AT_ONCE = 48
_MIN_OPERATOR_ROWS = 200
_QUARTER_TURNS = 1j ** np.arange(4)


def _cells(coordinates: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each element's cell index along one axis, and the pitch; None if the coordinates are not on a grid."""
    offsets = coordinates - coordinates.min()
    gaps = np.diff(np.unique(offsets.round(7)))
    if not len(gaps):
        return None
    pitch = float(offsets.max() / round(offsets.max() / gaps.min()))
    cells = np.rint(offsets / pitch)
    return (cells.astype(int), pitch) if np.abs(offsets - cells * pitch).max() < _ON_GRID else None


def _waves(directions: np.ndarray, count: int, pitch: float) -> np.ndarray:
    """A real basis (m, count) for the plane waves of `count` cells about their centre: sines, and then cosines."""
    half = np.empty((len(directions), (count + 1) // 2), complex)
    half[:, 0] = np.exp(1j * np.pi * pitch * directions * (1 - count % 2))
    half[:, 1:] = np.exp(2j * np.pi * pitch * directions)[:, None]
    half = np.cumprod(half, 1)
    return np.hstack([half.imag[:, ::-1][:, : count // 2], half.real])


def _mixer(count: int) -> np.ndarray:
    """Q with exp(j2π·x·u) = `_waves` @ Q, for the x of each cell."""
    indices = np.arange(count)
    mixer = np.zeros((count, count), complex)
    high = np.maximum(indices, indices[::-1])
    low = np.minimum(indices, indices[::-1])
    mixer[low, indices] = 1j * np.sign(2 * indices - count + 1)
    mixer[high, indices] = 1
    return mixer


@dataclass(frozen=True, eq=False)
class ElementGrid:
    """`cells` (n, 2) holds each element's column and row. If `is_real`, the feed makes the field real."""

    cells: np.ndarray
    pitches: tuple[float, float]
    feed: Feed
    is_real: bool

    @staticmethod
    def of(positions: np.ndarray, feed: Feed, is_real: bool) -> "ElementGrid | None":
        """The grid on which a planar array lies, if there is one."""
        across = _cells(positions[:, 0])
        along = _cells(positions[:, 1])
        if across is None or along is None:
            return None
        grid = ElementGrid(np.c_[across[0], along[0]], (across[1], along[1]), feed, is_real)
        distinct = len(np.unique(grid.cells, axis=0)) == len(positions)
        return grid if distinct and np.prod(grid.shape) <= _MAX_CELLS_EACH * len(positions) else None

    @property
    def min_rows(self) -> float:
        return _MIN_OPERATOR_ROWS

    def operator(self, points: np.ndarray, scales: np.ndarray) -> "GridOperator":
        return GridOperator(self, points, scales)

    @cached_property
    def shape(self) -> tuple[int, int]:
        return int(self.cells[:, 0].max()) + 1, int(self.cells[:, 1].max()) + 1

    @cached_property
    def mixers(self) -> list[np.ndarray]:
        """The `_mixer` of each of the two axes of the cells, followed by those of the cells' differences."""
        return [_mixer(count) for count in (*self.shape, *(2 * count - 1 for count in self.shape))]

    @cached_property
    def adjoint(self) -> sparse.csr_array:
        return self.feed.basis.T.tocsr()

    @cached_property
    def codes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the first, second, … element that each variable drives: its cell and quarter turns as one number, and
        the size of its share. In a real field, one of two opposite elements stands for both."""
        basis = self.feed.basis.tocoo()
        (columns, rows) = self.shape
        flat_cells = self.cells[basis.row] @ [2 * rows - 1, 1]
        sizes = np.abs(basis.data)
        if self.is_real:
            sizes = sizes * (1 + np.sign(2 * flat_cells - ((columns - 1) * (2 * rows - 1) + rows - 1)))
        codes = flat_cells + np.rint(np.angle(basis.data) * 2 / np.pi).astype(int) % 4 * (2 * columns - 1) * (
            2 * rows - 1
        )
        order = np.flatnonzero(sizes)[np.argsort(basis.col[sizes > 0], kind="stable")]
        owners = basis.col[order]
        depths = np.arange(len(order)) - owners.searchsorted(owners)
        layers = []
        for depth in range(depths.max() + 1):
            layer = (np.zeros(self.feed.size, np.intp), np.zeros(self.feed.size))
            indices = order[depths == depth]
            layer[0][basis.col[indices]], layer[1][basis.col[indices]] = codes[indices], sizes[indices]
            layers.append(layer)
        return layers


class GridOperator:
    """A `jaxarray_solvers.cone.standard.Operator` of the real and, unless it is real, the imaginary field."""

    def __init__(self, grid: ElementGrid, points: np.ndarray, scales: np.ndarray) -> None:
        self.grid = grid
        self.points = points
        self.scales = scales
        self.shape = len(points), 1 if grid.is_real else 2, grid.feed.size
        self.across, self.along = (_waves(points[:, k], grid.shape[k], grid.pitches[k]) for k in (0, 1))
        self.along *= scales[:, None]

    @cached_property
    def _wide(self) -> list[np.ndarray]:
        return [_waves(self.points[:, k], 2 * self.grid.shape[k] - 1, self.grid.pitches[k]) for k in (0, 1)]

    def times(self, x: np.ndarray) -> np.ndarray:
        grid = self.grid
        cells = np.zeros(self.grid.shape, complex)
        cells[tuple(grid.cells.T)] = grid.feed.taper(x)
        mixed = grid.mixers[0] @ cells @ grid.mixers[1].T
        parts = [np.ascontiguousarray(part) for part in (mixed.real, mixed.imag)[: self.shape[1]]]
        return np.stack([np.einsum("mj,mj->m", self.across @ part, self.along) for part in parts], 1).ravel()

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        grid = self.grid
        parts = y.reshape(self.shape[:2]).T
        mixed = sum(
            sign * (self.across.T @ (self.along * part[:, None])) for sign, part in zip((1, -1j), parts, strict=False)
        )
        cells = grid.mixers[0].T @ mixed @ grid.mixers[1]
        return (grid.adjoint @ cells[tuple(grid.cells.T)]).real

    def _transform(self, weights: np.ndarray) -> np.ndarray:
        """Σ weight·exp(j2π·Δ·s) at every difference Δ of two cells."""
        (across, along) = self._wide
        mixers = self.grid.mixers
        return mixers[2].T @ (across.T @ (along * (weights * self.scales**2)[:, None])) @ mixers[3]

    def add_gram(self, target: np.ndarray, weights: np.ndarray) -> None:
        # A quadratic form in the parts of a field G is a|G|² + Re(b·G²).
        if self.grid.is_real:
            by_difference = by_sum = self._transform(weights[:, 0, 0] / 2)
        else:
            by_difference = self._transform((weights[:, 0, 0] + weights[:, 1, 1]) / 2)
            by_sum = self._transform((weights[:, 0, 0] - weights[:, 1, 1]) / 2) - 1j * self._transform(weights[:, 0, 1])
        differences = np.multiply.outer(_QUARTER_TURNS[np.arange(-3, 4)], by_difference).real.ravel()
        sums = np.multiply.outer(_QUARTER_TURNS[np.arange(7) % 4], by_sum).real.ravel()
        for first in range(0, len(target), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            for codes, sizes in self.grid.codes:
                indices = codes[rows, None]
                for other_codes, other_sizes in self.grid.codes:
                    others = other_codes[first:]
                    block = differences.take(others + (len(differences) // 2 - indices), mode="clip")
                    block += sums.take(others + indices, mode="clip")
                    block *= other_sizes[first:]
                    block *= sizes[rows, None]
                    target[rows, first:] += block

    def toarray(self) -> np.ndarray:
        grid = self.grid
        ports = (self.across @ grid.mixers[0])[:, grid.cells[:, 0]] * (self.along @ grid.mixers[1])[:, grid.cells[:, 1]]
        rows = ports @ grid.feed.basis
        return np.stack([rows.real, rows.imag][: self.shape[1]], 1).reshape(-1, self.shape[2])
