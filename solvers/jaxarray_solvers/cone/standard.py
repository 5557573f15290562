"""A program in standard form: minimise cᵀx with Ax + a = 0 and Gx + h in a product of second-order cones.

A vector over the cones holds the head of every cone first, and then all their tails. An inequality is a cone with
no tail.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from jaxarray_solvers.cone.program import Affine, ConeProgram, row_shape

_MOST_WHOLE_ENTRIES = 60_000
"""Up to this size one product with the whole of G costs less than a product for each block."""
_LEAST_SPARSE_ENTRIES = 20_000
"""Below this size a sparse matrix costs more to call than it saves."""


class ConeBlock(NamedTuple):
    """Cones of one dimension. `head` (m, ·) and `tail` (m, d, ·) cover only the columns that they use."""

    head: Any
    head_rows: slice
    head_columns: slice
    tail: np.ndarray
    tail_rows: slice
    tail_columns: slice


class Dual(NamedTuple):
    """Multipliers of the cones and of the equalities. Any positive multiple proves as much."""

    cones: np.ndarray
    equalities: np.ndarray


def _matrix(expression: Affine, spans: dict[str, slice]) -> tuple[np.ndarray, slice]:
    """The expression's coefficients over the narrowest run of columns that holds them."""
    parts = {name: part for name, part in expression.items() if name}
    columns = slice(min(spans[name].start for name in parts), max(spans[name].stop for name in parts))
    if len(parts) == 1:
        return np.ascontiguousarray(next(iter(parts.values())), float), columns
    matrix = np.zeros((*row_shape(expression), columns.stop - columns.start))
    for name, part in parts.items():
        matrix[..., spans[name].start - columns.start : spans[name].stop - columns.start] = part
    return matrix, columns


def _constant(expression: Affine) -> np.ndarray:
    return (np.zeros(row_shape(expression)) + expression.get("", 0.0)).ravel()


def _packed(head: np.ndarray) -> Any:
    mostly_zeros = head.size > _LEAST_SPARSE_ENTRIES and np.count_nonzero(head) < head.size / 30
    return sparse.csr_array(head) if mostly_zeros else head


class Standard:
    """`owner` is the cone of each entry of a vector over the cones. Blocks are in the program's order, cones last."""

    def __init__(self, program: ConeProgram) -> None:
        spans = program.spans
        self.cost = program.join(program.cost)
        self.width = len(self.cost)
        self.count = sum(row_shape(head)[0] for head in (*program.negatives, *(bound for _, bound in program.cones)))
        self.blocks: list[ConeBlock] = []
        heads, tails, owners = [], [], [np.arange(self.count)]
        first_head, first_tail = 0, self.count
        for terms, bound in (*((None, negative) for negative in program.negatives), *program.cones):
            head, head_columns = _matrix(bound, spans)
            heads.append(_constant(bound))
            if terms is None:
                head, heads[-1] = -head, -heads[-1]
                tail, tail_columns = np.zeros((len(head), 0, 0)), slice(0, 0)
            else:
                tail, tail_columns = _matrix(terms, spans)
                tails.append(_constant(terms))
                owners.append(np.arange(first_head, first_head + len(head)).repeat(tail.shape[1]))
            head_rows = slice(first_head, first_head + len(head))
            tail_rows = slice(first_tail, first_tail + len(head) * tail.shape[1])
            if len(head):
                self.blocks.append(ConeBlock(_packed(head), head_rows, head_columns, tail, tail_rows, tail_columns))
            first_head, first_tail = head_rows.stop, tail_rows.stop
        self.offset, self.owner = np.concatenate(heads + tails), np.concatenate(owners)
        self.equalities = np.zeros((0, self.width))
        self.equality_offset = np.concatenate([np.zeros(0), *map(_constant, program.zeros)])
        for expression in program.zeros:
            matrix, columns = _matrix(expression, spans)
            rows = np.zeros((len(matrix), self.width))
            rows[:, columns] = matrix
            self.equalities = np.vstack([self.equalities, rows])
        self._whole = self.dense() if len(self.owner) * self.width <= _MOST_WHOLE_ENTRIES else None

    def dense(self) -> np.ndarray:
        """G as one matrix."""
        matrix = np.zeros((len(self.owner), self.width))
        for block in self.blocks:
            matrix[block.head_rows, block.head_columns] = dense(block.head)
            matrix[block.tail_rows, block.tail_columns] = flat(block.tail)
        return matrix

    def times(self, x: np.ndarray) -> np.ndarray:
        """Gx."""
        if self._whole is not None:
            return self._whole @ x
        out = np.empty(len(self.owner))
        for block in self.blocks:
            out[block.head_rows] = block.head @ x[block.head_columns]
            out[block.tail_rows] = flat(block.tail) @ x[block.tail_columns]
        return out

    def transposed_times(self, z: np.ndarray) -> np.ndarray:
        """Gᵀz."""
        if self._whole is not None:
            return z @ self._whole
        out = np.zeros(self.width)
        for block in self.blocks:
            out[block.head_columns] += block.head.T @ z[block.head_rows]
            out[block.tail_columns] += z[block.tail_rows] @ flat(block.tail)
        return out

    def tail_norms(self, vector: np.ndarray) -> np.ndarray:
        tails = vector[self.count :]
        return np.sqrt(np.bincount(self.owner[self.count :], tails * tails, self.count))


def flat(tail: np.ndarray) -> np.ndarray:
    """Rows (m, d, k) as (m·d, k)."""
    return tail.reshape(tail.shape[0] * tail.shape[1], tail.shape[2])


def dense(matrix: Any) -> np.ndarray:
    """A dense or sparse matrix as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
