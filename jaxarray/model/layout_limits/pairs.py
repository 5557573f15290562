"""The built-in limits between two elements."""

import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.layout_limits.base import LayoutMeasurement, Outline, PairLimit, PlacedElements
from jaxarray.model.regions import Pair

_CORNERS = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])


def min_spacing(positions: np.ndarray, norm: float = 2) -> float | None:
    """The smallest distance between two elements in a Minkowski norm; None for a single element."""
    from scipy.spatial import cKDTree

    if len(positions) < 2:
        return None
    distances, _ = cKDTree(positions).query(positions, 2, p=norm)
    return float(distances[:, 1].min())


def _distance(dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType) -> AnyArray:
    """The Euclidean length, with finite derivatives at zero."""
    return xp.sqrt(dx * dx + dy * dy + dz * dz + 1e-20)


@dataclass(frozen=True)
class SpacingLimit(PairLimit):
    """Any two element centres are at least `distance` apart."""

    distance: float
    name = "min_spacing"

    @property
    def reach(self) -> float:
        return self.distance

    @property
    def pitch(self) -> float:
        return self.distance

    @property
    def gap_on_line(self) -> float:
        return self.distance

    def violation(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        return self.distance - _distance(dx, dy, dz, xp)

    def measure(self, elements: PlacedElements) -> LayoutMeasurement | None:
        spacing = min_spacing(elements.positions)
        return None if spacing is None else LayoutMeasurement(self.name, spacing, self.distance, "at least")


@dataclass(frozen=True)
class FootprintLimit(PairLimit):
    """Seen from above, rectangles of this width and height about the element centres do not overlap."""

    size: Pair
    name = "footprint (overlap)"

    @property
    def reach(self) -> float:
        return math.hypot(*self.size)

    @property
    def pitch(self) -> float:
        return min(self.size)

    @property
    def gap_on_line(self) -> float:
        return self.size[0]

    def violation(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        return xp.minimum(self.size[0] - abs(dx), self.size[1] - abs(dy))

    def measure(self, elements: PlacedElements) -> LayoutMeasurement | None:
        """In units of the footprint, two rectangles overlap if their Chebyshev distance is below one."""
        spacing = min_spacing(elements.xy / self.size, np.inf)
        return None if spacing is None else LayoutMeasurement(self.name, (1 - spacing) * max(*self.size, 1))

    def outlines(self, xy: np.ndarray) -> list[Outline]:
        return [Outline("bodies", xy[:, None] + _CORNERS * self.size / 2)]


@dataclass(frozen=True)
class SeparationLimit(PairLimit):
    """Each transmitter of a MIMO radar is at least `distance` from each receiver."""

    distance: float
    name = "separation"
    between_roles = True

    @property
    def reach(self) -> float:
        return self.distance

    def violation(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        return self.distance - _distance(dx, dy, dz, xp)

    def penalty(self, dx: AnyArray, dy: AnyArray, dz: AnyArray, xp: ModuleType = np) -> AnyArray:
        """The separation as seen from above, which takes no credit for a difference in height."""
        return self.distance - xp.sqrt(dx * dx + dy * dy + 1e-12)

    def measure(self, elements: PlacedElements) -> LayoutMeasurement | None:
        from scipy.spatial import cKDTree

        transmits = elements.transmits
        if transmits is None or transmits.all() or not transmits.any():
            return None
        distances, _ = cKDTree(elements.positions[transmits]).query(elements.positions[~transmits])
        return LayoutMeasurement(self.name, float(distances.min()), self.distance, "at least")
