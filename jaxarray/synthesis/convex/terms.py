"""The numbers of one cone program, under the names by which `formulation` takes them."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

FLOOR_MARGIN = 2e-5


class RatioNames(NamedTuple):
    """The rows `over` and `under` of one ratio. With no `under` it is the objective, and is bounded by the level.

    Its `kind` is "norm", "sum" of moduli, or "gain floor", in which `under` is the field and `over` gives 0 dBi.
    """

    kind: str
    over: str
    under: str = ""
    eased: bool = False


@dataclass
class Terms:
    """`rows` are real arrays (m, d, size), or operators, that act on the variables. `own` is the user's constraints."""

    EXCHANGED: ClassVar[tuple[str, ...]] = ("sidelobes", "ceilings", "tops", "floors", "eased floors", "signed")
    """The rows whose number changes from one solve to the next."""

    size: int
    rows: dict[str, Any] = field(default_factory=dict)
    numbers: dict[str, Any] = field(default_factory=dict)
    ratios: list[RatioNames] = field(default_factory=list)
    flags: set[str] = field(default_factory=set)
    own: Any = None

    def add(self, name: str, rows: Any) -> str:
        """Rows (m, size) or (m, components, size), which may be complex. With none, the name stays unused."""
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

    def within(self, basis: np.ndarray) -> None:
        """Hold the variables to the span of a basis, whose coefficients take their place."""
        flat = {
            name: rows if isinstance(rows, np.ndarray) else rows.toarray().reshape(rows.shape)
            for name, rows in self.rows.items()
        }
        self.rows = {name: rows @ basis for name, rows in flat.items()} | {"weights": basis[:, None]}
        self.size = basis.shape[1]

    @staticmethod
    def form_of(terms: "Terms") -> "Terms":
        """The terms with the shapes of their rows alone, which take no memory."""
        return replace(terms, rows={name: np.broadcast_to(0.0, rows.shape) for name, rows in terms.rows.items()})
