"""The base classes of the limits on a layout.

To add a limit, subclass `SiteLimit` or `PairLimit` as a frozen dataclass and put an instance into
`Geometry.custom_limits`. Its violation function is all that the check, the gradient search, the repair and the discrete
searches need. All lengths are in wavelengths.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

import numpy as np

from jaxarray.kernels.array_types import AnyArray

LENGTH_TOLERANCE = 1e-6
"""The check accepts a length that misses its limit by this much."""


@dataclass(frozen=True, eq=False)
class PlacedElements:
    """The layout under check: the positions (n, 2 or 3) of the active elements, and masks (n,) over them."""

    positions: np.ndarray
    fixed: np.ndarray
    transmits: np.ndarray | None = None

    @property
    def xy(self) -> np.ndarray:
        return self.positions[:, :2]


@dataclass(frozen=True)
class LayoutMeasurement:
    """A measured value, and the bound that it must keep."""

    name: str
    value: float
    bound: float = 0.0
    relation: Literal["at most", "at least", "exactly"] = "at most"
    unit: str = "λ"

    @property
    def margin(self) -> float:
        """How far the value is on the right side of the bound; negative on the wrong side."""
        if self.relation == "exactly":
            return -abs(self.value - self.bound)
        return self.bound - self.value if self.relation == "at most" else self.value - self.bound


@dataclass(frozen=True, eq=False)
class Outline:
    """Something to draw on a plot of the layout. `points` is (m, 2), but (n, m, 2) for the bodies of n elements."""

    kind: Literal["boundary", "forbidden", "bodies", "markers"]
    points: np.ndarray
    label: str | None = None


class LayoutLimit(ABC):
    """Any limit on the layout."""

    @abstractmethod
    def measure(self, elements: PlacedElements) -> LayoutMeasurement | None:
        """What the check reports, or None if the limit does not concern these elements."""

    def forbidden_sites(self, xy: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        """A mask of the candidates (n, 2) that no selection may use. `fixed` marks those that are already built."""
        return np.zeros(len(xy), bool)

    def outlines(self, xy: np.ndarray) -> list[Outline]:
        """The drawing of the limit, for elements at `xy` (n, 2)."""
        return []


class SiteLimit(LayoutLimit):
    """A limit on where one element may stand, whatever the others do."""

    @property
    def name(self) -> str:
        """The name in the check's list of limits."""
        return type(self).__name__

    @property
    def is_irregular(self) -> bool:
        """Whether a starting layout that is drawn to fill a box or a disk may break this limit badly."""
        return True

    @abstractmethod
    def violations(self, x: AnyArray, y: AnyArray, xp: ModuleType = np) -> AnyArray:
        """Signed distances (rows, n), none of which is positive for an allowed point. `xp` is NumPy or jax.numpy."""

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        return LayoutMeasurement(self.name, float(self.violations(*elements.xy.T).max()))

    def forbidden_sites(self, xy: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        return ~(self.violations(*xy.T).max(0) <= LENGTH_TOLERANCE)


class PairLimit(LayoutLimit):
    """A limit on the offset between two elements. It must not depend on which of the two comes first."""

    between_roles = False
    """Whether it holds only between a transmitter and a receiver."""

    @property
    def name(self) -> str:
        """The name in the check's list of limits."""
        return type(self).__name__

    @property
    @abstractmethod
    def reach(self) -> float:
        """The distance in the xy plane beyond which a pair never breaks the limit."""

    @property
    def pitch(self) -> float:
        """The distance below which a pair always breaks the limit.

        A positive value promises that `reach` is not much larger, so that only the nearest neighbours matter.
        """
        return 0.0

    @property
    def gap_on_line(self) -> float | None:
        """The minimum gap between neighbours along x, if that is all that the limit asks of a line array."""
        return None

    @abstractmethod
    def violation(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        """A signed distance for each offset, positive where the limit is broken. `xp` is NumPy or jax.numpy.

        Its derivatives must be finite at a zero offset.
        """

    def penalty(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        """What the gradient search keeps at or below zero. It may be stricter than `violation`."""
        return self.violation(dx, dy, dz, xp)

    def measure(self, elements: PlacedElements) -> LayoutMeasurement | None:
        """The worst violation among the pairs within reach, or zero if there are none."""
        from scipy.spatial import cKDTree

        pairs = cKDTree(elements.xy).query_pairs(self.reach, output_type="ndarray")
        if self.between_roles:
            if elements.transmits is None:
                return None
            pairs = pairs[elements.transmits[pairs[:, 0]] != elements.transmits[pairs[:, 1]]]
        if not len(pairs):
            return LayoutMeasurement(self.name, 0.0)
        offsets = elements.positions[pairs[:, 0]] - elements.positions[pairs[:, 1]]
        violations = self.violation(offsets[:, 0], offsets[:, 1], offsets[:, 2:].sum(1))
        return LayoutMeasurement(self.name, float(violations.max()))
