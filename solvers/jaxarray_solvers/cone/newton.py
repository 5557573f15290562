"""The linear system of one interior-point step, by dense factorisation of its normal matrix H = GᵀW⁻²G."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsv

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone.scaling import Scaling
from jaxarray_solvers.cone.standard import ConeBlock, Standard, dense, flat

_CHUNK_ENTRIES = 1 << 21
"""Rows are scaled and multiplied in pieces of this size, which bounds memory and lets the clock be seen."""
_MOST_SMALL_DIMENSION = 8
_LEAST_PIVOT = 3e-7
"""Cholesky's factor is kept while no pivot falls below this share of the root of its diagonal entry."""
_TRUSTED_PIVOT = 1e-4
"""Above this share a solve needs no refinement."""
_MOST_QR_ENTRIES = 60_000_000

Solver = Callable[[np.ndarray], np.ndarray]


class OutOfTime(Exception):
    """The budget ended within a factorisation."""


def _triangular_solver(upper: np.ndarray) -> Solver:
    upper = np.asfortranarray(upper)
    return lambda right: dtrsv(upper, dtrsv(upper, right, trans=1), overwrite_x=1)


def _separable(form: Standard) -> int:
    """How many variables at the end each bound one cone and appear nowhere else, so that H is diagonal on them."""
    last = form.blocks[-1]
    count, others = last.head.shape[1], form.blocks[:-1]
    if last.head_columns.stop < form.width or count < 2 or last.head.shape[0] != count:
        return 0
    used = max(last.tail_columns.stop, *(max(b.head_columns.stop, b.tail_columns.stop) for b in others), 0)
    if used > form.width - count or form.equalities[:, -count:].any():
        return 0
    return count if sparse.coo_array(last.head).nnz == count == np.count_nonzero(last.head.diagonal()) else 0


class NormalMatrix:
    """Factors H + AᵀA for any scaling of one program. The term in A keeps it definite and changes no solution."""

    def __init__(self, form: Standard, budget: Budget) -> None:
        self.form, self.budget, self.separable = form, budget, _separable(form)
        self.kept = form.width - self.separable
        self._equality_gram = form.equalities[:, : self.kept].T @ form.equalities[:, : self.kept]
        self._grams = {
            index: flat(block.tail).T @ flat(block.tail)
            for index, block in enumerate(form.blocks)
            if len(block.tail) == 1 and block.tail.shape[1] > _MOST_SMALL_DIMENSION
        }

    def _add_tails(self, total: np.ndarray, index: int, scaling: Scaling, eliminated: bool) -> np.ndarray | None:
        """Add a block's part of H on the columns of its tails, and return the tails summed along the scaling's axis.

        With a the axis' tail, that part is TᵀL²T·stiffness, where L² = I + 2aaᵀ, or I − 2aaᵀ/(1 + 2aᵀa) once the
        cone's own variable is `eliminated`.
        """
        block = self.form.blocks[index]
        count, dimension, width = block.tail.shape
        if not dimension:
            return None
        target = total[block.tail_columns, block.tail_columns]
        axes, stiffness = scaling.axis[block.tail_rows].reshape(count, 1, -1), scaling.stiffness[block.head_rows]
        along = (axes @ block.tail)[:, 0]
        if index in self._grams:
            target += stiffness[0] * (self._grams[index] + 2 * along.T @ along)
            return along
        stretch = np.sqrt(2 * scaling.axis[block.head_rows] ** 2 - 1)
        bend = -2 / (stretch * (stretch + 1)) if eliminated else 2 / (stretch + 1)
        roots = np.eye(dimension) + bend[:, None, None] * axes.transpose(0, 2, 1) * axes
        roots *= np.sqrt(stiffness)[:, None, None]
        step = max(_CHUNK_ENTRIES // (dimension * width), 2 * width // dimension)
        for first in range(0, count, step):
            if first and self.budget.spent:
                raise OutOfTime
            rows = slice(first, first + step)
            scaled = flat(roots[rows] * block.tail[rows] if dimension == 1 else roots[rows] @ block.tail[rows])
            target += scaled.T @ scaled
        return along

    @staticmethod
    def _add_heads(total: np.ndarray, block: ConeBlock, scaling: Scaling, along: np.ndarray | None) -> None:
        axis, stiffness = scaling.axis[block.head_rows], scaling.stiffness[block.head_rows]
        head, columns = block.head, block.head_columns
        total[columns, columns] += dense(head.T @ (head * ((2 * axis * axis - 1) * stiffness)[:, None]))
        if along is not None:
            cross = (head * (2 * axis * stiffness)[:, None]).T @ along
            total[columns, block.tail_columns] += cross
            total[block.tail_columns, columns] += cross.T

    def _by_cholesky(self, scaling: Scaling) -> tuple[Solver, float]:
        """The solver, and the least pivot as a share of the root of its diagonal entry."""
        form, kept, total = self.form, self.kept, self._equality_gram.copy()
        for index, block in enumerate(form.blocks):
            eliminated = bool(self.separable) and block is form.blocks[-1]
            along = self._add_tails(total, index, scaling, eliminated)
            if not eliminated:
                self._add_heads(total, block, scaling, along)
        lower = np.linalg.cholesky(total)
        solve, pivot = _triangular_solver(lower.T), float((lower.diagonal() / np.sqrt(total.diagonal())).min())
        if not self.separable:
            return solve, pivot
        assert along is not None
        axis, stiffness, own = scaling.axis[block.head_rows], scaling.stiffness[block.head_rows], block.head.diagonal()
        diagonal = own * own * (2 * axis * axis - 1) * stiffness
        coupling = along * (2 * axis * stiffness * own / diagonal)[:, None]

        def solve_all(right: np.ndarray) -> np.ndarray:
            reduced = right[:kept].copy()
            reduced[block.tail_columns] -= right[kept:] @ coupling
            first = solve(reduced)
            return np.concatenate([first, right[kept:] / diagonal - coupling @ first[block.tail_columns]])

        return solve_all, pivot

    def factor(self, scaling: Scaling) -> tuple[Solver, bool]:
        """A solver for H + AᵀA, and whether its answers need refining.

        Forming H squares the condition number. Where that is too much, the factor comes from the QR of W⁻¹G.
        """
        form = self.form
        affordable = len(form.owner) * form.width <= _MOST_QR_ENTRIES
        try:
            solve, pivot = self._by_cholesky(scaling)
            if pivot > _LEAST_PIVOT or not affordable:
                return solve, pivot < _TRUSTED_PIVOT
        except np.linalg.LinAlgError:
            if not affordable:
                raise
        rows = np.vstack([scaling.shrink_rows(form.dense()), form.equalities])
        floor = np.diag(np.finfo(float).eps * (np.linalg.norm(rows, axis=0) + 1))
        return _triangular_solver(np.asarray(np.linalg.qr(np.vstack([rows, floor]), mode="r"))), True


class Newton:
    """Solves Gᵀdz + Aᵀdy = dual, A dx = primal and dz = pull − W⁻²G dx at one scaling."""

    def __init__(self, normal: NormalMatrix, scaling: Scaling) -> None:
        self.form, self.scaling = normal.form, scaling
        self._solve, self.inexact = normal.factor(scaling)
        equalities = self.form.equalities
        self._lifted = np.array([self._solve(row) for row in equalities]).reshape(equalities.shape)
        self._schur_inverse = np.linalg.inv(self._lifted @ equalities.T)

    def _once(self, dual: np.ndarray, primal: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, ...]:
        form = self.form
        dx = self._solve(form.transposed_times(pull) - dual)
        rise = self._schur_inverse @ (primal - form.equalities @ dx)
        dx = dx + rise @ self._lifted
        image = form.times(dx)
        return dx, rise - primal, pull - self.scaling.shrink_twice(image), image

    def solve(self, dual: np.ndarray, primal: np.ndarray, pull: np.ndarray, refine: bool) -> tuple[np.ndarray, ...]:
        """dx, dy, dz and G dx."""
        dx, dy, dz, image = self._once(dual, primal, pull)
        if not refine:
            return dx, dy, dz, image
        form = self.form
        more_x, more_y, dz, more_image = self._once(dual - dy @ form.equalities, primal - form.equalities @ dx, dz)
        return dx + more_x, dy + more_y, dz, image + more_image
