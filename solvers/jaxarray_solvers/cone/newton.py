"""The linear system of one interior-point step, by dense factorisation of its normal matrix H = GᵀW⁻²G."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsyrk, dtrsv
from scipy.linalg.lapack import dpotrf

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone.scaling import Cones, Scaling
from jaxarray_solvers.cone.standard import ConeBlock, Standard, dense, is_operator

_CHUNK_ENTRIES = 1 << 21
"""Rows are scaled and multiplied in pieces of this size, which bounds memory and lets the clock be seen."""
_MOST_SMALL_DIMENSION = 8
_LEAST_PIVOT = 3e-7
"""Cholesky's factor is kept while no pivot falls below this share of the root of its diagonal entry."""
_TRUSTED_PIVOT = 1e-4
"""Above this share a solve needs no refinement."""
_MOST_QR_ENTRIES = 60_000_000
_LEAST_WIDE, _MOST_THIN = 400, 200
"""From this width on a pass over H is dear, so blocks of up to so many rows are added together."""
_LIFTS = (0.0, 1e-13, 1e-11, 1e-9)
"""Where there is no QR to turn to, the diagonal is raised by these shares until it has a factor."""

Solver = Callable[[np.ndarray], np.ndarray]


class OutOfTime(Exception):
    """The budget ended within a factorisation."""


def _triangular_solver(lower: np.ndarray) -> Solver:
    lower = np.asfortranarray(lower)
    return lambda right: dtrsv(lower, dtrsv(lower, right, lower=1), lower=1, trans=1, overwrite_x=1)


def _add(target: np.ndarray, matrix: Any) -> None:
    if isinstance(matrix, np.ndarray):
        target += matrix
    else:
        entries = matrix.tocoo()
        target[entries.row, entries.col] += entries.data


def _separable(form: Standard) -> int:
    """How many variables at the end each bound one cone and appear nowhere else, so that H is diagonal on them."""
    last = form.blocks[-1]
    count, others = last.head.shape[1], form.blocks[:-1]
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

    def __init__(self, form: Standard, budget: Budget) -> None:
        self.form, self.budget, self.separable = form, budget, _separable(form)
        self.kept = form.width - self.separable
        self._grams = {
            index: block.tail.T @ block.tail
            for index, block in enumerate(form.blocks)
            if block.head.shape[0] == 1 and block.dimension > _MOST_SMALL_DIMENSION and not is_operator(block.tail)
        }
        self._whole = None if form.whole is None or self.separable else (form.whole, Cones(form).summing)
        self._thin: list[tuple[np.ndarray, slice]] = []

    def _add_squares(self, total: np.ndarray, rows: np.ndarray, columns: slice) -> None:
        if rows.shape[1] >= _LEAST_WIDE and len(rows) <= _MOST_THIN:
            self._thin.append((rows, columns))
        else:
            total[columns, columns] += rows.T @ rows

    def _add_thin(self, total: np.ndarray) -> None:
        if self._thin:
            rows = [np.pad(own, ((0, 0), (columns.start, self.kept - columns.stop))) for own, columns in self._thin]
            dsyrk(1.0, np.vstack(rows).T, 1.0, total.T, lower=1, overwrite_c=1)
        self._thin = []

    def _add_tails(self, total: np.ndarray, index: int, scaling: Scaling, eliminated: bool) -> np.ndarray | None:
        """Add a block's part of H on the columns of its tails, and return the tails summed along the scaling's axis.

        With a the axis' tail, that part is TᵀL²T·stiffness, where L² = I + 2aaᵀ, or I − 2aaᵀ/(1 + 2aᵀa) once the
        cone's own variable is `eliminated`.
        """
        block = self.form.blocks[index]
        count, dimension, columns = block.head.shape[0], block.dimension, block.tail_columns
        if not dimension:
            return None
        axes, stiffness = scaling.axis[block.tail_rows].reshape(count, 1, -1), scaling.stiffness[block.head_rows]
        if is_operator(block.tail):
            weights = (np.eye(dimension) + 2 * axes.transpose(0, 2, 1) * axes) * stiffness[:, None, None]
            block.tail.add_gram(total[columns, columns], weights)
            return None
        if index in self._grams:
            along = block.tail_transposed_times(axes.ravel())[None]
            _add(total[columns, columns], stiffness[0] * self._grams[index])
            self._add_squares(total, along * np.sqrt(2 * stiffness[0]), columns)
            return along
        tail, width = dense(block.tail).reshape(count, dimension, -1), max(columns.stop - columns.start, 1)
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
        axis, stiffness = scaling.axis[block.head_rows], scaling.stiffness[block.head_rows]
        head, columns = block.head, block.head_columns
        _add(total[columns, columns], head.T @ (head * ((2 * axis * axis - 1) * stiffness)[:, None]))
        if not block.dimension or not head.shape[1]:
            return
        pulled = head * (2 * axis * stiffness)[:, None]
        if along is None:
            axes = scaling.axis[block.tail_rows]
            cross = np.array(
                [block.tail.transposed_times(axes * own.repeat(block.dimension)) for own in dense(pulled).T]
            )
        else:
            cross = pulled.T @ along
        total[columns, block.tail_columns] += cross
        total[block.tail_columns, columns] += cross.T

    def _by_cholesky(self, scaling: Scaling, lift: float = 0.0) -> tuple[Solver, float]:
        """The solver, and the least pivot as a share of the root of its diagonal entry."""
        form, kept, total = self.form, self.kept, np.zeros((self.kept, self.kept))
        self._thin = []
        self._add_squares(total, form.equalities[:, :kept], slice(0, kept))
        if self._whole is not None:
            scaled = scaling.shrink_rows(*self._whole)
            total += scaled.T @ scaled
        for index, block in enumerate(form.blocks if self._whole is None else ()):
            eliminated = bool(self.separable) and block is form.blocks[-1]
            along = self._add_tails(total, index, scaling, eliminated)
            if not eliminated:
                self._add_heads(total, block, scaling, along)
        self._add_thin(total)
        sizes = total.diagonal().copy()
        if lift:
            total.flat[:: kept + 1] += lift * sizes
        lower, failed = dpotrf(total.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal matrix is not definite")
        solve, pivot = _triangular_solver(lower), float((lower.diagonal() / np.sqrt(sizes)).min())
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
        for lift in _LIFTS[: 1 if affordable else None]:
            with contextlib.suppress(np.linalg.LinAlgError):
                solve, pivot = self._by_cholesky(scaling, lift)
                if pivot > _LEAST_PIVOT or not affordable:
                    return solve, pivot < _TRUSTED_PIVOT or lift > 0
        if not affordable:
            raise np.linalg.LinAlgError("the normal matrix is not definite")
        rows = np.vstack([scaling.shrink_rows(form.dense(), scaling.cones.summing), form.equalities])
        floor = np.diag(np.finfo(float).eps * (np.linalg.norm(rows, axis=0) + 1))
        return _triangular_solver(np.asarray(np.linalg.qr(np.vstack([rows, floor]), mode="r")).T), True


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
