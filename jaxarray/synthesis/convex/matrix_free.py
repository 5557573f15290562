"""Matrix-free rows of a large array factor, stored as their directions and scale factors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

if TYPE_CHECKING:  # the package imports cvxpy
    from jaxarray_solvers.cone.standard import Operator


class StructuredLayout(Protocol):
    """A layout whose operator is faster than dense rows from `min_rows` rows on. If `is_real`, its field is real."""

    @property
    def is_real(self) -> bool: ...

    @property
    def min_rows(self) -> float: ...

    def operator(self, points: np.ndarray, scales: np.ndarray) -> Operator: ...


@dataclass(frozen=True, eq=False)
class MatrixFreeRows:
    """Rows (m, 1, variables) of the array factor at `points` in the taper's frame, each times its scale.

    They can be indexed, divided and multiplied like an array of rows. The phase reference is the centre of the layout.
    """

    layout: StructuredLayout
    points: np.ndarray
    scales: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: np.ndarray) -> "MatrixFreeRows":
        return MatrixFreeRows(self.layout, self.points[which], self.scales[which])

    def __truediv__(self, divisors: np.ndarray) -> "MatrixFreeRows":
        return replace(self, scales=self.scales / np.ravel(divisors))

    def __matmul__(self, z: np.ndarray) -> np.ndarray:
        if z.ndim == 2:
            return np.stack([self @ column for column in z.T], -1)
        parts = self._operator.times(z).reshape(self._operator.shape[:2])
        return parts if self.layout.is_real else parts.view(complex)

    @cached_property
    def _operator(self) -> Operator:
        return self.layout.operator(self.points, self.scales)

    def operator(self) -> Operator | np.ndarray:
        """The rows in the form that the cone solver takes: an operator, or an array if there are few."""
        operator = self.layout.operator(self.points, self.scales)
        return operator if len(self) >= self.layout.min_rows else operator.toarray().reshape(operator.shape)

    def joined(self, *others: "MatrixFreeRows") -> "MatrixFreeRows":
        every = (self, *others)
        return MatrixFreeRows(
            self.layout, np.vstack([part.points for part in every]), np.concatenate([part.scales for part in every])
        )
