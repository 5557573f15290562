"""Rows of a large array factor, kept as their directions and never written out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

if TYPE_CHECKING:  # the package imports cvxpy
    from jaxarray_solvers.cone.standard import Operator


class Structured(Protocol):
    """A layout with something quicker than dense rows, from `least_rows` on. If `is_real`, its field is real."""

    @property
    def is_real(self) -> bool: ...

    @property
    def least_rows(self) -> float: ...

    def operator(self, points: np.ndarray, scales: np.ndarray) -> Operator: ...


@dataclass(frozen=True, eq=False)
class MatrixFreeRows:
    """Rows (m, 1, variables) of the array factor at the bare taper's `points`, each times its scale.

    They are picked, divided and multiplied as an array of rows is. A field's phase is about the middle of the layout.
    """

    layout: Structured
    points: np.ndarray
    scales: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: Any) -> "MatrixFreeRows":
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

    def operator(self) -> Any:
        """The rows as the cone solver takes them. A few are cheaper as an array."""
        own = self.layout.operator(self.points, self.scales)
        return own if len(self) >= self.layout.least_rows else own.toarray().reshape(own.shape)

    def joined(self, *others: "MatrixFreeRows") -> "MatrixFreeRows":
        every = (self, *others)
        return MatrixFreeRows(
            self.layout, np.vstack([own.points for own in every]), np.concatenate([own.scales for own in every])
        )
