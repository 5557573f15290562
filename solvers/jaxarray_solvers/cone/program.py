"""A cone program as named variables and dense blocks. It knows no algorithm.

An affine expression is a dict from the names of variables to arrays whose last axis runs over that variable, with
the key "" for the constant.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

Affine = dict[str, Any]


@dataclass
class ConeProgram:
    """Minimise a linear cost over real vectors.

    `zeros` are held at zero and `negatives` at or below it. Each of `cones` is (terms, bound), with arrays (m, d, ·)
    and (m, ·), and says ‖terms[k]‖ ≤ bound[k] for every k. A variable with a cost must never be negative.
    `radii` holds, for each variable without a cost, the Euclidean norm up to which a certificate is to hold.
    """

    sizes: dict[str, int] = field(default_factory=dict)
    binary: set[str] = field(default_factory=set)
    cost: dict[str, np.ndarray] = field(default_factory=dict)
    zeros: list[Affine] = field(default_factory=list)
    negatives: list[Affine] = field(default_factory=list)
    cones: list[tuple[Affine, Affine]] = field(default_factory=list)
    radii: dict[str, float] = field(default_factory=dict)

    def modulus(self, terms: Affine, bound: Affine) -> None:
        """|terms| ≤ bound, row by row. Rows (m, ·) may be complex, and (m, c, ·) are vectors of c components."""
        is_complex = any(np.iscomplexobj(part) for part in terms.values())
        self.cones.append(({name: real_parts(part, is_complex) for name, part in terms.items()}, bound))

    def norm(self, terms: Affine, bound: Affine) -> None:
        """‖terms‖ ≤ bound, for one real vector."""
        self.cones.append(({name: part[None] if name else part for name, part in terms.items()}, bound))

    def substitute(self, name: str, basis: np.ndarray) -> None:
        """Put `basis` times a new variable of the same name in the place of a variable that has no cost."""

        def within(expression: Affine) -> Affine:
            return expression | {name: expression[name] @ basis} if name in expression else expression

        self.sizes[name] = basis.shape[1]
        self.zeros, self.negatives = list(map(within, self.zeros)), list(map(within, self.negatives))
        self.cones = [(within(terms), within(bound)) for terms, bound in self.cones]

    @property
    def spans(self) -> dict[str, slice]:
        """Where each variable lies in the vector of them all."""
        ends = np.cumsum(list(self.sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(self.sizes.items(), ends, strict=True)}

    def join(self, parts: dict[str, Any]) -> np.ndarray:
        """The vector of all variables, with zeros for those that are not named."""
        vector = np.zeros(sum(self.sizes.values()))
        for name, span in self.spans.items():
            vector[span] = parts.get(name, 0.0)
        return vector

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        return {name: vector[span] for name, span in self.spans.items()}


def real_parts(rows: np.ndarray, is_complex: bool) -> np.ndarray:
    """Rows (m, ·) or (m, c, ·) as real rows (m, d, ·)."""
    rows = rows[:, None] if rows.ndim == 2 else rows
    return np.concatenate([rows.real, rows.imag], 1) if is_complex else rows


def row_shape(expression: Affine) -> tuple[int, ...]:
    """The shape of the expression's value."""
    return next(part.shape[:-1] for name, part in expression.items() if name)


def combine(*parts: tuple[Any, Affine]) -> Affine:
    """Σ factor·expression."""
    total: Affine = {}
    for factor, expression in parts:
        for name, part in expression.items():
            total[name] = total[name] + factor * part if name in total else factor * part
    return total
