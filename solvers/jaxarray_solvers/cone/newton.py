"""The linear system of one interior-point step, by dense factorisation of its normal matrix H = GᵀW⁻²G."""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone.scaling import Cones, Scaling
from jaxarray_solvers.cone.standard import ConeBlock, Matrix, StandardForm, dense, is_operator

_CHUNK_ENTRIES = 1 << 21
"""Rows are processed in chunks of this many entries, to bound memory and to check the deadline in between."""
_MAX_SMALL_DIMENSION = 8
_MIN_PIVOT = 3e-7
"""The Cholesky factor is accepted if no pivot is below this fraction of the square root of its diagonal entry."""
_TRUSTED_PIVOT = 1e-4
"""Above this fraction, a solve needs no iterative refinement."""
_MAX_QR_ENTRIES = 60_000_000
_MIN_WIDE = 400
"""From this width on, a pass over H is expensive, so thin blocks are added in one update."""
_MAX_THIN = 200
"""The most rows of a thin block."""
_DIAGONAL_SHIFTS = (0.0, 1e-13, 1e-11, 1e-9)
"""If QR is too expensive, the diagonal is increased by these fractions in turn until Cholesky succeeds."""

Solver = Callable[[np.ndarray], np.ndarray]


class OutOfTime(Exception):
    """The budget ended within a factorisation."""


def _triangular_solver(lower: np.ndarray) -> Solver:
    lower = np.asfortranarray(lower)
    return lambda right: dtrsv(lower, dtrsv(lower, right, lower=1), lower=1, trans=1, overwrite_x=1)


def _add(target: np.ndarray, matrix: Matrix) -> None:
    if isinstance(matrix, np.ndarray):
        target += matrix
    else:
        entries = matrix.tocoo()
        target[entries.row, entries.col] += entries.data


def _separable(form: StandardForm) -> int:
    """The number of trailing variables that each bound one cone and appear nowhere else. H is diagonal there."""
    last = form.blocks[-1]
    count = last.head.shape[1]
    others = form.blocks[:-1]
    if last.head_columns.stop < form.width or count < 2 or last.head.shape[0] != count:
        return 0
    if not isinstance(last.tail, np.ndarray) or not last.dimension:
        return 0
    used = max(last.tail_columns.stop, *(max(b.head_columns.stop, b.tail_columns.stop) for b in others), 0)
    if used > form.width - count or form.equalities[:, -count:].any():
        return 0
    return count if sparse.coo_array(last.head).nnz == count == np.count_nonzero(last.head.diagonal()) else 0


class NormalMatrix:
    """Factors H + AᵀA for any scaling of one program. The term in A keeps it definite and changes no solution."""

    def __init__(self, form: StandardForm, budget: Budget) -> None:
        self.form = form
        self.budget = budget
        self.separable = _separable(form)
        self.kept = form.width - self.separable
        self._grams = {
            index: block.tail.T @ block.tail
            for index, block in enumerate(form.blocks)
            if block.head.shape[0] == 1 and block.dimension > _MAX_SMALL_DIMENSION and not is_operator(block.tail)
        }
        self._whole = None if form.whole is None or self.separable else (form.whole, Cones(form).summing)
        self._thin: list[tuple[np.ndarray, slice]] = []

    def _add_squares(self, total: np.ndarray, rows: np.ndarray, columns: slice) -> None:
        if rows.shape[1] >= _MIN_WIDE and len(rows) <= _MAX_THIN:
            self._thin.append((rows, columns))
        else:
            total[columns, columns] += rows.T @ rows

    def _add_thin(self, total: np.ndarray) -> None:
        if self._thin:
            rows = [np.pad(thin, ((0, 0), (columns.start, self.kept - columns.stop))) for thin, columns in self._thin]
            dsyrk(1.0, np.vstack(rows).T, 1.0, total.T, lower=1, overwrite_c=1)
        self._thin = []

    def _add_tails(self, total: np.ndarray, index: int, scaling: Scaling, eliminated: bool) -> np.ndarray | None:
        """Add a block's part of H on the columns of its tails, and return the tails summed along the scaling's axis.

        With a the axis' tail, that part is TᵀL²T·stiffness, where L² = I + 2aaᵀ, or I − 2aaᵀ/(1 + 2aᵀa) once the
        cone's own variable is `eliminated`.
        """
        block = self.form.blocks[index]
        count = block.head.shape[0]
        dimension = block.dimension
        columns = block.tail_columns
        if not dimension:
            return None
        axes = scaling.axis[block.tail_rows].reshape(count, 1, -1)
        stiffness = scaling.stiffness[block.head_rows]
        if is_operator(block.tail):
            weights = (np.eye(dimension) + 2 * axes.transpose(0, 2, 1) * axes) * stiffness[:, None, None]
            block.tail.add_gram(total[columns, columns], weights)
            return None
        if index in self._grams:
            along = block.tail_transposed_times(axes.ravel())[None]
            _add(total[columns, columns], stiffness[0] * self._grams[index])
            self._add_squares(total, along * np.sqrt(2 * stiffness[0]), columns)
            return along
        tail = dense(block.tail).reshape(count, dimension, -1)
        width = max(columns.stop - columns.start, 1)
        along = axes[:, 0] * tail[:, 0] if dimension == 1 else (axes @ tail)[:, 0]
        stretch = np.sqrt(2 * scaling.axis[block.head_rows] ** 2 - 1)
        bend = -2 / (stretch * (stretch + 1)) if eliminated else 2 / (stretch + 1)
        roots = np.eye(dimension) + bend[:, None, None] * axes.transpose(0, 2, 1) * axes
        roots *= np.sqrt(stiffness)[:, None, None]
        step = max(_CHUNK_ENTRIES // (dimension * width), 2 * width // dimension)
        for first in range(0, count, step):
            if first and self.budget.spent:
                raise OutOfTime
            rows = slice(first, first + step)
            scaled = roots[rows] * tail[rows] if dimension == 1 else roots[rows] @ tail[rows]
            self._add_squares(total, scaled.reshape(len(scaled) * dimension, -1), columns)
        return along

    @staticmethod
    def _add_heads(total: np.ndarray, block: ConeBlock, scaling: Scaling, along: np.ndarray | None) -> None:
        axis = scaling.axis[block.head_rows]
        stiffness = scaling.stiffness[block.head_rows]
        head = block.head
        columns = block.head_columns
        _add(total[columns, columns], head.T @ (head * ((2 * axis * axis - 1) * stiffness)[:, None]))
        if not block.dimension or not head.shape[1]:
            return
        weighted_heads = head * (2 * axis * stiffness)[:, None]
        if along is None:
            axes = scaling.axis[block.tail_rows]
            cross = np.array(
                [
                    block.tail.transposed_times(axes * column.repeat(block.dimension))
                    for column in dense(weighted_heads).T
                ]
            )
        else:
            cross = weighted_heads.T @ along
        total[columns, block.tail_columns] += cross
        total[block.tail_columns, columns] += cross.T

    def _by_cholesky(self, scaling: Scaling, shift: float = 0.0) -> tuple[Solver, float]:
        """A solver by Cholesky factorisation, and the smallest pivot relative to the root of its diagonal entry."""
        form = self.form
        kept = self.kept
        total = np.zeros((self.kept, self.kept))
        self._thin = []
        self._add_squares(total, form.equalities[:, :kept], slice(0, kept))
        if self._whole is not None:
            scaled = scaling.apply_inverse_to_rows(*self._whole)
            total += scaled.T @ scaled
        for index, block in enumerate(form.blocks if self._whole is None else ()):
            eliminated = bool(self.separable) and block is form.blocks[-1]
            along = self._add_tails(total, index, scaling, eliminated)
            if not eliminated:
                self._add_heads(total, block, scaling, along)
        self._add_thin(total)
        sizes = total.diagonal().copy()
        if shift:
            total.flat[:: kept + 1] += shift * sizes
        lower, failed = dpotrf(total.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal matrix is not definite")
        solve = _triangular_solver(lower)
        pivot = float((lower.diagonal() / np.sqrt(sizes)).min())
        if not self.separable:
            return solve, pivot
        assert along is not None
        axis = scaling.axis[block.head_rows]
        stiffness = scaling.stiffness[block.head_rows]
        head_diagonal = block.head.diagonal()
        diagonal = head_diagonal * head_diagonal * (2 * axis * axis - 1) * stiffness
        coupling = along * (2 * axis * stiffness * head_diagonal / diagonal)[:, None]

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
        affordable = len(form.owner) * form.width <= _MAX_QR_ENTRIES
        for shift in _DIAGONAL_SHIFTS[: 1 if affordable else None]:
            with contextlib.suppress(np.linalg.LinAlgError):
                solve, pivot = self._by_cholesky(scaling, shift)
                if pivot > _MIN_PIVOT or not affordable:
                    return solve, pivot < _TRUSTED_PIVOT or shift > 0
        if not affordable:
            raise np.linalg.LinAlgError("the normal matrix is not definite")
        rows = np.vstack([scaling.apply_inverse_to_rows(form.dense(), scaling.cones.summing), form.equalities])
        floor = np.diag(np.finfo(float).eps * (np.linalg.norm(rows, axis=0) + 1))
        return _triangular_solver(np.asarray(np.linalg.qr(np.vstack([rows, floor]), mode="r")).T), True


class Newton:
    """Solves Gᵀdz + Aᵀdy = dual, A dx = primal and dz = pull − W⁻²G dx at one scaling."""

    def __init__(self, normal: NormalMatrix, scaling: Scaling) -> None:
        self.form = normal.form
        self.scaling = scaling
        self._solve, self.inexact = normal.factor(scaling)
        equalities = self.form.equalities
        self._solved_equalities = np.array([self._solve(row) for row in equalities]).reshape(equalities.shape)
        self._schur_inverse = np.linalg.inv(self._solved_equalities @ equalities.T)

    def _once(self, dual: np.ndarray, primal: np.ndarray, cone_rhs: np.ndarray) -> tuple[np.ndarray, ...]:
        form = self.form
        dx = self._solve(form.transposed_times(cone_rhs) - dual)
        correction = self._schur_inverse @ (primal - form.equalities @ dx)
        dx = dx + correction @ self._solved_equalities
        image = form.times(dx)
        return dx, correction - primal, cone_rhs - self.scaling.apply_inverse_squared(image), image

    def solve(self, dual: np.ndarray, primal: np.ndarray, cone_rhs: np.ndarray, refine: bool) -> tuple[np.ndarray, ...]:
        """dx, dy, dz and G dx."""
        dx, dy, dz, image = self._once(dual, primal, cone_rhs)
        if not refine:
            return dx, dy, dz, image
        form = self.form
        more_x, more_y, dz, more_image = self._once(dual - dy @ form.equalities, primal - form.equalities @ dx, dz)
        return dx + more_x, dy + more_y, dz, image + more_image
