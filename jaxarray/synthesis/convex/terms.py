"""The data of one cone program, under the names that `formulation` expects."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple, TypeAlias

import numpy as np

from jaxarray.figures.figure import amplitude
from jaxarray.figures.monopulse import MAX_IMBALANCE_DB
from jaxarray.synthesis.convex.matrix_free import MatrixFreeRows

if TYPE_CHECKING:  # both import cvxpy
    from jaxarray.synthesis.convex.user_constraints import UserConstraints
    from jaxarray_solvers.cone.standard import Operator

Rows: TypeAlias = "np.ndarray | Operator"
"""Real rows (m, components, variables), as an array or a matrix-free operator."""
FLOOR_MARGIN = 2e-5
"""Floors are raised by this fraction, so that the solver's error cannot leave them unmet."""
MAX_IMBALANCE = amplitude(0.95 * MAX_IMBALANCE_DB)
"""The largest ratio of a difference beam's lobes. It is below the limit, because the lobes move between rounds."""


class RatioTerm(NamedTuple):
    """The names of the rows of one ratio's numerator (`over`) and denominator (`under`).

    Without `under`, the ratio is the objective and the epigraph variable bounds it. `kind` is "norm", "sum" (of moduli)
    or "gain floor", in which `under` is the field and `over` gives 0 dBi. If `elastic`, the epigraph variable's excess
    over one is added to the denominator.
    """

    kind: str
    over: str
    under: str = ""
    elastic: bool = False


@dataclass
class Terms:
    """`rows` act on the `size` variables, `numbers` are cvxpy parameters, and `flags` select optional constraints."""

    VARIABLE_LENGTH: ClassVar[tuple[str, ...]] = ("sidelobes", "ceilings", "tops", "floors", "elastic floors", "signed")
    """The rows whose number changes from one solve to the next."""
    VARIABLE_PREFIXES: ClassVar[tuple[str, ...]] = ("gain", "paired")
    """So does that of the rows whose names begin with one of these."""

    size: int
    rows: dict[str, Rows] = field(default_factory=dict)
    numbers: dict[str, np.ndarray | float] = field(default_factory=dict)
    ratios: list[RatioTerm] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)
    user_constraints: "UserConstraints | None" = None

    def add(self, name: str, rows: np.ndarray | MatrixFreeRows) -> str:
        """Store real or complex rows (m, size) or (m, components, size), unless empty, and return the name."""
        if not len(rows):
            return name
        if not isinstance(rows, np.ndarray):
            self.rows[name] = rows.operator()
            return name
        rows = rows[:, None] if rows.ndim == 2 else rows
        self.rows[name] = (
            np.concatenate([rows.real, rows.imag], 1) if np.iscomplexobj(rows) else np.ascontiguousarray(rows)
        )
        return name

    def restrict_to(self, basis: np.ndarray) -> None:
        """Restrict the variables to the span of a basis, whose coefficients become the new variables."""
        flat = {
            name: rows if isinstance(rows, np.ndarray) else rows.toarray().reshape(rows.shape)
            for name, rows in self.rows.items()
        }
        self.rows = {name: rows @ basis for name, rows in flat.items()} | {"weights": basis[:, None]}
        self.size = basis.shape[1]

    @staticmethod
    def form_of(terms: "Terms") -> "Terms":
        """A copy that keeps only the shapes of the rows, and so takes no memory."""
        return replace(terms, rows={name: np.broadcast_to(0.0, rows.shape) for name, rows in terms.rows.items()})
