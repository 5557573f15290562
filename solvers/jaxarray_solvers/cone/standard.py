"""A program in standard form: minimise cᵀx with Ax + a = 0 and Gx + h in a product of second-order cones.

A vector over the cones holds the head of every cone first, and then all their tails. An inequality is a cone with
no tail.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

Matrix = Any
"""A NumPy array, a SciPy sparse array (which has no type stubs) or an `Operator`."""

_MAX_WHOLE_ENTRIES = 60_000
"""Up to this size, one product with the whole of G is faster than one product for each block."""


class Operator(Protocol):
    """A matrix-free operator for the tails T (m, d, k) of m cones."""

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def times(self, x: np.ndarray) -> np.ndarray:
        """Tx, with shape (m·d,)."""

    def transposed_times(self, y: np.ndarray) -> np.ndarray: ...

    def add_gram(self, target: np.ndarray, weights: np.ndarray) -> None:
        """Add Σ Tᵢᵀ·weightsᵢ·Tᵢ, for weights (m, d, d), to the upper triangle of `target`."""

    def toarray(self) -> np.ndarray:
        """T, with shape (m·d, k)."""


class ConeBlock(NamedTuple):
    """Cones of one `dimension`. `head` (m, ·) and `tail` (m·d, ·) cover only the columns that they use.

    Either may be sparse, and the tail may be an `Operator`.
    """

    head: Matrix
    head_rows: slice
    head_columns: slice
    tail: Matrix
    tail_rows: slice
    tail_columns: slice
    dimension: int

    def tail_times(self, x: np.ndarray) -> np.ndarray:
        return self.tail.times(x) if is_operator(self.tail) else self.tail @ x

    def tail_transposed_times(self, y: np.ndarray) -> np.ndarray:
        return self.tail.transposed_times(y) if is_operator(self.tail) else self.tail.T @ y


class Affine(NamedTuple):
    """matrix·x[columns] + constant."""

    matrix: Matrix
    columns: slice
    constant: np.ndarray


class Dual(NamedTuple):
    """The multipliers of the cones and of the equalities. Any positive multiple gives the same bound."""

    cones: np.ndarray
    equalities: np.ndarray


class StandardForm:
    """A cone program, built from the heads and tails of its blocks. `owner` gives the cone of each row of G."""

    def __init__(self, cost: np.ndarray, zeros: Affine, cones: list[tuple[Affine, Affine | None]]) -> None:
        self.cost = cost
        self.width = len(cost)
        self.count = sum(len(head.constant) for head, _ in cones)
        self.blocks: list[ConeBlock] = []
        owners = [np.arange(self.count)]
        first_head = 0
        first_tail = self.count
        for head, tail in cones:
            tail = tail or Affine(np.zeros((0, 0)), slice(0, 0), np.zeros(0))
            count = len(head.constant)
            rows = slice(first_head, first_head + count), slice(first_tail, first_tail + len(tail.constant))
            dimension = len(tail.constant) // count
            self.blocks.append(
                ConeBlock(head.matrix, rows[0], head.columns, tail.matrix, rows[1], tail.columns, dimension)
            )
            owners.append(np.arange(first_head, first_head + count).repeat(dimension))
            first_head = rows[0].stop
            first_tail = rows[1].stop
        self.owner = np.concatenate(owners)
        self.offset = np.concatenate(
            [head.constant for head, _ in cones] + [tail.constant for _, tail in cones if tail]
        )
        self.equalities = np.zeros((len(zeros.constant), self.width))
        self.equality_offset = zeros.constant
        self.equalities[:, zeros.columns] = dense(zeros.matrix)
        self.whole = self.dense() if len(self.owner) * self.width <= _MAX_WHOLE_ENTRIES else None

    def dense(self) -> np.ndarray:
        """G as one matrix."""
        matrix = np.zeros((len(self.owner), self.width))
        for block in self.blocks:
            matrix[block.head_rows, block.head_columns] = dense(block.head)
            matrix[block.tail_rows, block.tail_columns] = dense(block.tail)
        return matrix

    def times(self, x: np.ndarray) -> np.ndarray:
        """Gx."""
        if self.whole is not None:
            return self.whole @ x
        out = np.empty(len(self.owner))
        for block in self.blocks:
            out[block.head_rows] = block.head @ x[block.head_columns]
            out[block.tail_rows] = block.tail_times(x[block.tail_columns])
        return out

    def transposed_times(self, z: np.ndarray) -> np.ndarray:
        """Gᵀz."""
        if self.whole is not None:
            return z @ self.whole
        out = np.zeros(self.width)
        for block in self.blocks:
            out[block.head_columns] += block.head.T @ z[block.head_rows]
            out[block.tail_columns] += block.tail_transposed_times(z[block.tail_rows])
        return out

    def tail_norms(self, vector: np.ndarray) -> np.ndarray:
        tails = vector[self.count :]
        return np.sqrt(np.bincount(self.owner[self.count :], tails * tails, self.count))


def is_operator(matrix: Matrix) -> bool:
    """Whether these rows are an `Operator`."""
    return hasattr(matrix, "add_gram")


def dense(matrix: Matrix) -> np.ndarray:
    """A dense or sparse matrix, or an operator, as an array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
