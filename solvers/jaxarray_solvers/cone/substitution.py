"""From the data that cvxpy makes of a problem to the standard form, with rows put in the place of each image.

An image is a variable that stands for rows·source. cvxpy never sees the rows, so its work does not grow with them. The
pattern of the data is read once, which leaves little to do when only parameters and rows have changed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, NonNeg
from scipy import sparse

from jaxarray_solvers.cone.standard import Affine, Dual, Standard, dense, is_operator

_LEAST_SPARSE_ENTRIES = 20_000
"""Below this size a sparse matrix costs more to call than it saves."""
_SPARSE_SHARE = 1 / 30
_MOST_MERGED_WIDTH = 200
"""Up to so many variables, inequalities on no image are cheaper as one block."""
_NO_IMAGE = -1


class Image(NamedTuple):
    """A cvxpy `variable` (m, d) that equals rows·`source`, for the rows (at most m, d, k) that each solve is given.

    A constraint on an entry beyond the last row is left out. Such constraints must come last among their kind.
    """

    variable: Any
    source: Any


class _Entries(NamedTuple):
    """Nonzeros, by rising row: where each goes, and where its value is in cvxpy's data."""

    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray

    def take(self, which: Any) -> "_Entries":
        return _Entries(self.rows[which], self.columns[which], self.places[which])

    def before(self, row: int) -> "_Entries":
        return self.take(slice(self.rows.searchsorted(row)))


class _Part:
    """The `rows` (m, d) of cvxpy's matrix: entries on plain variables, and on each image."""

    def __init__(self, layout: "Substitution", rows: np.ndarray) -> None:
        self.rows, self.layout = rows, layout
        own = layout.places[rows.ravel()].tocoo()
        order, image = np.argsort(own.row, kind="stable"), layout.image_of[own.col]
        entries = _Entries(own.row, layout.column_of[own.col], own.data - 1).take(order)
        image = image[order]
        self.plain = entries.take(image == _NO_IMAGE)
        self.images = {int(index): entries.take(image == index) for index in np.unique(image[image != _NO_IMAGE])}

    def count(self, given: Sequence[Any]) -> int:
        """How many of the m come before the first that needs a row which was not given."""
        count, dimension = self.rows.shape
        for index, entries in self.images.items():
            beyond = entries.columns >= given[index].shape[0] * given[index].shape[1]
            if beyond.any():
                count = min(count, int(entries.rows[beyond.argmax()]) // dimension)
        return count

    def settle(self) -> None:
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

    def affine(self, values: np.ndarray, constants: np.ndarray, given: Sequence[Any], count: int) -> Affine:
        """The first `count` of the m, for this solve's values and rows."""
        constant, first = constants[self.rows[:count].ravel()], self.columns.start
        shape = len(constant), self.columns.stop - first
        if self.copies is not None and (values[self.images[self.copies].places] == 1).all():
            rows = given[self.copies]
            if rows.shape[0] == count:
                return Affine(rows if is_operator(rows) else rows.reshape(shape), self.columns, constant)
        plain = self.plain.before(shape[0])
        if not self.images and shape[0] * shape[1] > max(_LEAST_SPARSE_ENTRIES, len(plain.rows) / _SPARSE_SHARE):
            matrix = sparse.csr_array((values[plain.places], (plain.rows, plain.columns - first)), shape)
            return Affine(matrix, self.columns, constant)
        matrix = np.zeros(shape)
        matrix[plain.rows, plain.columns - first] = values[plain.places]
        for index, every in self.images.items():
            (start, stop), entries = self.layout.sources[index], every.before(shape[0])
            rows, target = dense(given[index]).reshape(-1, stop - start), matrix[:, start - first : stop - first]
            if (np.diff(entries.rows) > 0).all():
                target[entries.rows] += values[entries.places, None] * rows[entries.columns]
            else:
                picks = values[entries.places], (entries.rows, entries.columns)
                target += sparse.csr_array(picks, (shape[0], len(rows))) @ rows
        return Affine(matrix, self.columns, constant)


class Substitution:
    """For one pattern of cvxpy's data. `spans` holds, by a variable's id, its columns in the standard form."""

    def __init__(self, data: dict[str, Any], images: Sequence[Image] = ()) -> None:
        matrix, program = data[settings.A], data[settings.PARAM_PROB]
        self.pattern = matrix.indptr.copy(), matrix.indices.copy()
        self.places = sparse.csc_array((np.arange(matrix.nnz) + 1, *self.pattern[::-1]), matrix.shape).tocsr()
        own = {one.id: program.var_id_to_col[one.id] + np.arange(one.size) for one in program.variables}
        self.image_of, self.column_of = np.full(matrix.shape[1], _NO_IMAGE), np.arange(matrix.shape[1])
        for index, image in enumerate(images):
            if (columns := own.pop(image.variable.id, None)) is not None:
                self.image_of[columns] = index
                self.column_of[columns] = np.arange(len(columns)).reshape(image.variable.shape).ravel("F")
        for image in images:  # a source that appears only through its images is unknown to cvxpy
            if image.source.id not in own:
                own[image.source.id] = max(matrix.shape[1], *(c[-1] + 1 for c in own.values())) + np.arange(
                    image.source.size
                )
        self.zeros = _Part(self, np.arange(data["dims"].zero)[:, None])
        self.cones = self._blocks(program.constraints, len(self.zeros.rows), sum(map(len, own.values())))
        self._order_columns(own, [image.source.id for image in images])

    def _blocks(self, constraints: list[Any], first: int, width: int) -> list[tuple[_Part, _Part | None]]:
        inequalities, merged, cones = [], [], list[tuple[_Part, _Part | None]]()
        for constraint in (own for kind in (NonNeg, SOC) for own in constraints if type(own) is kind):
            rows = first + np.arange(constraint.size)
            first += constraint.size
            if type(constraint) is SOC:
                count = constraint.num_cones()  # all heads come first, and then the tail of each cone
                heads, tails = rows[:count, None], rows[count:].reshape(count, -1)
                cones.append((_Part(self, heads), _Part(self, tails) if tails.size else None))
            elif width <= _MOST_MERGED_WIDTH and (self.image_of[self.places[rows].indices] == _NO_IMAGE).all():
                merged.append(rows)
            else:
                inequalities.append(rows)
        inequalities += [np.concatenate(merged)] if merged else []
        return [*((_Part(self, rows[:, None]), None) for rows in inequalities), *cones]

    def _own_columns(self, head: _Part) -> bool:
        """Whether each of these cones is bounded by a variable that appears nowhere else."""
        columns = head.plain.columns
        if head.images or len(head.rows) < 2 or not np.array_equal(head.plain.rows, np.arange(len(head.rows))):
            return False
        return bool((np.diff(self.pattern[0])[columns] == 1).all() and (np.diff(columns) == 1).all())

    def _order_columns(self, own: dict[int, np.ndarray], sources: list[int]) -> None:
        """Sources come first. A variable that only bounds cones comes last, with its block, to be eliminated."""
        lone = [pair for pair in self.cones if pair[1] is not None and self._own_columns(pair[0])]
        last = max(lone, key=lambda pair: len(pair[0].rows), default=None)
        self.cones.sort(key=lambda pair: pair is last)
        at_end = -1 if last is None else last[0].plain.columns[0]
        names = sorted(own, key=lambda name: (name not in sources, at_end in own[name]))
        self.kept = np.concatenate([own[name] for name in names])
        self.order = np.zeros(self.kept.max() + 1, int)
        self.order[self.kept] = np.arange(len(self.kept))
        self.spans = {name: slice(int(self.order[own[name][0]]), int(self.order[own[name][-1]]) + 1) for name in names}
        self.sources = [(self.spans[name].start, self.spans[name].stop) for name in sources]
        for part in filter(None, (self.zeros, *(part for pair in self.cones for part in pair))):
            part.settle()

    def fits(self, data: dict[str, Any]) -> bool:
        """Whether the data have the pattern that this was made for."""
        matrix = data[settings.A]
        return np.array_equal(matrix.indptr, self.pattern[0]) and np.array_equal(matrix.indices, self.pattern[1])

    def standard(self, data: dict[str, Any], given: Sequence[Any] = ()) -> Standard:
        """The standard form, with `given` for the rows of the images. cvxpy's form is b − Ax in the cones."""
        values, constants, cones = -data[settings.A].data, data[settings.B], []
        for head, tail in self.cones:
            if count := min(head.count(given), tail.count(given) if tail else len(head.rows)):
                parts = (part and part.affine(values, constants, given, count) for part in (head, tail))
                cones.append(tuple(parts))
        always = Affine(np.zeros((1, 0)), slice(0, 0), np.ones(1)), None
        cost = np.r_[data[settings.C], np.zeros(len(self.order))][self.kept]
        zeros = self.zeros.affine(values, constants, given, self.zeros.count(given))
        return Standard(cost, zeros, cones or [always])  # type: ignore[arg-type]

    def multipliers(self, dual: Dual) -> tuple[np.ndarray, np.ndarray]:
        """Those of the equalities and of the cones, in cvxpy's order, for a program with no images."""
        count = sum(len(head.rows) for head, _ in self.cones)
        cones, heads, tails = np.zeros(self.places.shape[0]), dual.cones[:count], dual.cones[count:]
        for head, tail in self.cones:
            own, heads = np.split(heads, [len(head.rows)])
            if tail is None:
                cones[head.rows[:, 0]] = own
                continue
            rest, tails = np.split(tails, [tail.rows.size])
            cones[head.rows[0, 0] : tail.rows[-1, -1] + 1] = np.c_[own, rest.reshape(len(own), -1)].ravel()
        return -dual.equalities, cones[len(self.zeros.rows) :]
