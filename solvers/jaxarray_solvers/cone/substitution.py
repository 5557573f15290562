"""Converts cvxpy's problem data to the standard form, substituting the given rows for each image.

An image is a variable that stands for rows·source. cvxpy never sees the rows, so its cost does not grow with them. The
sparsity pattern is analysed once, which leaves little to do when only parameters and rows change.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cvxpy import Constraint, Variable, settings
from cvxpy.constraints import SOC, NonNeg
from scipy import sparse

from jaxarray_solvers.cone.standard import Affine, Dual, Matrix, StandardForm, dense, is_operator

_MIN_SPARSE_ENTRIES = 20_000
"""Below this size, the overhead of a sparse matrix exceeds its saving."""
_SPARSE_SHARE = 1 / 30
_MAX_MERGED_WIDTH = 200
"""Up to this many variables, the inequalities that involve no image are faster as one block."""
_NO_IMAGE = -1


class Image(NamedTuple):
    """A cvxpy `variable` (m, d) that equals rows·`source`, for the rows (at most m, d, k) that each solve is given.

    A constraint on an entry beyond the last row is left out. Such constraints must come last among their kind.
    """

    variable: Variable
    source: Variable


class _Entries(NamedTuple):
    """Nonzeros in row order: the row and column of each, and the index of its value in cvxpy's data."""

    rows: np.ndarray
    columns: np.ndarray
    data_indices: np.ndarray

    def take(self, which: np.ndarray | slice) -> "_Entries":
        return _Entries(self.rows[which], self.columns[which], self.data_indices[which])

    def before(self, row: int) -> "_Entries":
        return self.take(slice(self.rows.searchsorted(row)))


class _Part:
    """The `rows` (m, d) of cvxpy's matrix: entries on plain variables, and on each image."""

    def __init__(self, layout: "Substitution", rows: np.ndarray) -> None:
        self.rows = rows
        self.layout = layout
        pattern = layout.data_indices[rows.ravel()].tocoo()
        order = np.argsort(pattern.row, kind="stable")
        image = layout.image_of[pattern.col]
        entries = _Entries(pattern.row, layout.column_of[pattern.col], pattern.data - 1).take(order)
        image = image[order]
        self.plain = entries.take(image == _NO_IMAGE)
        self.images = {int(index): entries.take(image == index) for index in np.unique(image[image != _NO_IMAGE])}

    def count(self, given: Sequence[Matrix]) -> int:
        """The number of leading constraints, out of m, that need only rows which were given."""
        count, dimension = self.rows.shape
        for index, entries in self.images.items():
            beyond = entries.columns >= given[index].shape[0] * given[index].shape[1]
            if beyond.any():
                count = min(count, int(entries.rows[beyond.argmax()]) // dimension)
        return count

    def locate_columns(self) -> None:
        """Find the columns that the part covers, once the order of the variables is known."""
        self.plain = self.plain._replace(columns=self.layout.order[self.plain.columns])
        ends = [end for index in self.images for end in self.layout.sources[index]]
        ends += [self.plain.columns.min(), self.plain.columns.max() + 1] if len(self.plain.rows) else []
        self.columns = slice(int(min(ends, default=0)), int(max(ends, default=0)))
        self.copies = None
        if len(self.images) == 1 and not len(self.plain.rows):
            ((index, entries),) = self.images.items()
            if np.array_equal(entries.rows, np.arange(self.rows.size)) and np.array_equal(
                entries.rows, entries.columns
            ):
                self.copies = index

    def affine(self, values: np.ndarray, constants: np.ndarray, given: Sequence[Matrix], count: int) -> Affine:
        """The affine map of the first `count` constraints, for this solve's values and rows."""
        constant = constants[self.rows[:count].ravel()]
        first = self.columns.start
        shape = len(constant), self.columns.stop - first
        if self.copies is not None and (values[self.images[self.copies].data_indices] == 1).all():
            rows = given[self.copies]
            if rows.shape[0] == count:
                return Affine(rows if is_operator(rows) else rows.reshape(shape), self.columns, constant)
        plain = self.plain.before(shape[0])
        if not self.images and shape[0] * shape[1] > max(_MIN_SPARSE_ENTRIES, len(plain.rows) / _SPARSE_SHARE):
            matrix = sparse.csr_array((values[plain.data_indices], (plain.rows, plain.columns - first)), shape)
            return Affine(matrix, self.columns, constant)
        matrix = np.zeros(shape)
        matrix[plain.rows, plain.columns - first] = values[plain.data_indices]
        for index, all_entries in self.images.items():
            (start, stop) = self.layout.sources[index]
            entries = all_entries.before(shape[0])
            rows = dense(given[index]).reshape(-1, stop - start)
            target = matrix[:, start - first : stop - first]
            if (np.diff(entries.rows) > 0).all():
                target[entries.rows] += values[entries.data_indices, None] * rows[entries.columns]
            else:
                picks = values[entries.data_indices], (entries.rows, entries.columns)
                target += sparse.csr_array(picks, (shape[0], len(rows))) @ rows
        return Affine(matrix, self.columns, constant)


class Substitution:
    """The conversion for one sparsity pattern. `spans` maps a variable's id to its columns in the standard form."""

    def __init__(self, data: dict[str, Any], images: Sequence[Image] = ()) -> None:
        matrix = data[settings.A]
        program = data[settings.PARAM_PROB]
        self.pattern = matrix.indptr.copy(), matrix.indices.copy()
        self.data_indices = sparse.csc_array((np.arange(matrix.nnz) + 1, *self.pattern[::-1]), matrix.shape).tocsr()
        variable_columns = {one.id: program.var_id_to_col[one.id] + np.arange(one.size) for one in program.variables}
        self.image_of = np.full(matrix.shape[1], _NO_IMAGE)
        self.column_of = np.arange(matrix.shape[1])
        for index, image in enumerate(images):
            if (columns := variable_columns.pop(image.variable.id, None)) is not None:
                self.image_of[columns] = index
                self.column_of[columns] = np.arange(len(columns)).reshape(image.variable.shape).ravel("F")
        for image in images:  # a source that appears only through its images is unknown to cvxpy
            if image.source.id not in variable_columns:
                first = max(matrix.shape[1], *(taken[-1] + 1 for taken in variable_columns.values()))
                variable_columns[image.source.id] = first + np.arange(image.source.size)
        self.zeros = _Part(self, np.arange(data["dims"].zero)[:, None])
        self.cones = self._blocks(program.constraints, len(self.zeros.rows), sum(map(len, variable_columns.values())))
        self._order_columns(variable_columns, [image.source.id for image in images])

    def _blocks(self, constraints: list[Constraint], first: int, width: int) -> list[tuple[_Part, _Part | None]]:
        inequalities = []
        merged = []
        cones = list[tuple[_Part, _Part | None]]()
        for constraint in (each for kind in (NonNeg, SOC) for each in constraints if type(each) is kind):
            rows = first + np.arange(constraint.size)
            first += constraint.size
            if type(constraint) is SOC:
                count = constraint.num_cones()  # all heads come first, and then the tail of each cone
                heads = rows[:count, None]
                tails = rows[count:].reshape(count, -1)
                cones.append((_Part(self, heads), _Part(self, tails) if tails.size else None))
            elif width <= _MAX_MERGED_WIDTH and (self.image_of[self.data_indices[rows].indices] == _NO_IMAGE).all():
                merged.append(rows)
            else:
                inequalities.append(rows)
        inequalities += [np.concatenate(merged)] if merged else []
        return [*((_Part(self, rows[:, None]), None) for rows in inequalities), *cones]

    def _has_private_heads(self, head: _Part) -> bool:
        """Whether each of these cones is bounded by a variable that appears nowhere else."""
        columns = head.plain.columns
        if head.images or len(head.rows) < 2 or not np.array_equal(head.plain.rows, np.arange(len(head.rows))):
            return False
        return bool((np.diff(self.pattern[0])[columns] == 1).all() and (np.diff(columns) == 1).all())

    def _order_columns(self, variable_columns: dict[int, np.ndarray], sources: list[int]) -> None:
        """Sources come first. A variable that only bounds cones comes last, with its block, to be eliminated."""
        eliminable = [pair for pair in self.cones if pair[1] is not None and self._has_private_heads(pair[0])]
        last = max(eliminable, key=lambda pair: len(pair[0].rows), default=None)
        self.cones.sort(key=lambda pair: pair is last)
        at_end = -1 if last is None else last[0].plain.columns[0]
        names = sorted(variable_columns, key=lambda name: (name not in sources, at_end in variable_columns[name]))
        self.kept = np.concatenate([variable_columns[name] for name in names])
        self.order = np.zeros(self.kept.max() + 1, int)
        self.order[self.kept] = np.arange(len(self.kept))
        self.spans = {
            name: slice(int(self.order[variable_columns[name][0]]), int(self.order[variable_columns[name][-1]]) + 1)
            for name in names
        }
        self.sources = [(self.spans[name].start, self.spans[name].stop) for name in sources]
        for part in filter(None, (self.zeros, *(part for pair in self.cones for part in pair))):
            part.locate_columns()

    def fits(self, data: dict[str, Any]) -> bool:
        """Whether the data have the sparsity pattern that this conversion was made for."""
        matrix = data[settings.A]
        return np.array_equal(matrix.indptr, self.pattern[0]) and np.array_equal(matrix.indices, self.pattern[1])

    def standard(self, data: dict[str, Any], given: Sequence[Matrix] = ()) -> StandardForm:
        """The standard form, with `given` for the rows of the images. cvxpy's form is b − Ax in the cones."""
        values = -data[settings.A].data
        constants = data[settings.B]
        cones = []
        for head, tail in self.cones:
            if count := min(head.count(given), tail.count(given) if tail else len(head.rows)):
                parts = (part and part.affine(values, constants, given, count) for part in (head, tail))
                cones.append(tuple(parts))
        always = Affine(np.zeros((1, 0)), slice(0, 0), np.ones(1)), None
        cost = np.r_[data[settings.C], np.zeros(len(self.order))][self.kept]
        zeros = self.zeros.affine(values, constants, given, self.zeros.count(given))
        return StandardForm(cost, zeros, cones or [always])  # type: ignore[arg-type]

    def multipliers(self, dual: Dual) -> tuple[np.ndarray, np.ndarray]:
        """Those of the equalities and of the cones, in cvxpy's order, for a program with no images."""
        count = sum(len(head.rows) for head, _ in self.cones)
        cones = np.zeros(self.data_indices.shape[0])
        heads = dual.cones[:count]
        tails = dual.cones[count:]
        for head, tail in self.cones:
            block_heads, heads = np.split(heads, [len(head.rows)])
            if tail is None:
                cones[head.rows[:, 0]] = block_heads
                continue
            rest, tails = np.split(tails, [tail.rows.size])
            cones[head.rows[0, 0] : tail.rows[-1, -1] + 1] = np.c_[
                block_heads, rest.reshape(len(block_heads), -1)
            ].ravel()
        return -dual.equalities, cones[len(self.zeros.rows) :]
