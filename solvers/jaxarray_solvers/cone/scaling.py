"""Nesterov and Todd's scaling W of a product of second-order cones, and the cones' Jordan algebra.

Every operation acts on all cones at once. J keeps the head of each cone and negates its tail.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from jaxarray_solvers.cone.standard import StandardForm


class Cones:
    """The algebra of one program's cones."""

    def __init__(self, form: StandardForm) -> None:
        self.count = form.count
        self.owner = form.owner
        self.identity = (np.arange(len(form.owner)) < form.count).astype(float)
        self.signs = 2 * self.identity - 1

    @cached_property
    def summing(self) -> sparse.csc_array:
        """The matrix that sums the rows of each cone."""
        entries = len(self.owner)
        return sparse.csc_array((np.ones(entries), self.owner, np.arange(entries + 1)), (self.count, entries))

    def dots(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The inner product within each cone."""
        return np.bincount(self.owner, left * right)

    def determinants(self, vector: np.ndarray) -> np.ndarray:
        """head² − ‖tail‖², which is positive inside a cone."""
        return self.dots(self.signs * vector, vector)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The Jordan product left ∘ right."""
        out = left[self.owner] * right + right[self.owner] * left
        out[: self.count] = self.dots(left, right)
        return out

    def inverse(self, vector: np.ndarray) -> np.ndarray:
        """The inverse under the Jordan product."""
        return self.signs * vector / self.determinants(vector)[self.owner]


class Scaling:
    """W with Wz = W⁻¹s = `point`. In each cone W⁻² = (2·axis·axisᵀ − J)·stiffness."""

    def __init__(self, cones: Cones, s: np.ndarray, z: np.ndarray) -> None:
        self.cones = cones
        owner = cones.owner
        signs = cones.signs
        count = cones.count
        s_size = np.sqrt(cones.determinants(s))
        z_size = np.sqrt(cones.determinants(z))
        s_unit = s / s_size[owner]
        z_unit = z / z_size[owner]
        self.axis = (signs * s_unit + z_unit) / np.sqrt(2 + 2 * cones.dots(s_unit, z_unit))[owner]
        self.stiffness = z_size / s_size
        self._stiffness = self.stiffness[owner]
        self._root = np.sqrt(self._stiffness)
        self.half_axis = (self.axis + cones.identity) / np.sqrt(2 + 2 * self.axis[:count])[owner]
        self.point = self.apply_inverse(s)
        self._size = np.sqrt(s_size * z_size)
        self._unit = self.point / self._size[owner]
        self._mirrored_unit = signs * self._unit

    def _reflect(self, axis: np.ndarray, vector: np.ndarray) -> np.ndarray:
        cones = self.cones
        return (2 * cones.dots(axis, vector))[cones.owner] * axis - cones.signs * vector

    def apply_inverse(self, vector: np.ndarray) -> np.ndarray:
        """W⁻¹ vector."""
        return self._reflect(self.half_axis, vector) * self._root

    def apply_inverse_squared(self, vector: np.ndarray) -> np.ndarray:
        """W⁻² vector."""
        return self._reflect(self.axis, vector) * self._stiffness

    def apply_inverse_to_rows(self, matrix: np.ndarray, summing: sparse.csc_array) -> np.ndarray:
        """W⁻¹ matrix."""
        cones = self.cones
        axis = self.half_axis * self._root
        out = (summing @ (self.half_axis[:, None] * matrix)).take(cones.owner, 0)
        out *= 2 * axis[:, None]
        out -= (cones.signs * self._root)[:, None] * matrix
        return out

    def quotient(self, vector: np.ndarray) -> np.ndarray:
        """q with point ∘ q = vector."""
        cones = self.cones
        heads = cones.dots(self._mirrored_unit, vector) / self._size
        out = (vector - heads[cones.owner] * self.point) / self.point[cones.owner]
        out[: cones.count] = heads
        return out

    def inverse_max_step(self, move: np.ndarray) -> float:
        """The inverse of the longest step that keeps point + step·move in the cones; not positive if unbounded."""
        cones = self.cones
        count = self.cones.count
        heads = cones.dots(self._mirrored_unit, move)
        tails = move - ((heads + move[:count]) / (self._unit[:count] + 1))[cones.owner] * self._unit
        tails[:count] = 0
        return float(((np.sqrt(cones.dots(tails, tails)) - heads) / self._size).max())
