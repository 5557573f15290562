"""The limits on a layout as a whole. The searches keep them by construction, so they need no penalty."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.model import symmetry
from jaxarray.model.layout_limits.base import LENGTH_TOLERANCE, LayoutLimit, LayoutMeasurement, Outline, PlacedElements
from jaxarray.model.problem import Problem


@dataclass(frozen=True, eq=False)
class FixedElementsLimit(LayoutLimit):
    """An active element stands at each of the positions that are already `built`."""

    built: np.ndarray

    def _nearest(self, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each built position, the distance to the nearest element and that element's index."""
        return cKDTree(xy).query(self.built[:, :2])

    def mask(self, xy: np.ndarray) -> np.ndarray:
        """Which of the elements (n, 2) stand at a built position."""
        distances, nearest = self._nearest(xy)
        return np.isin(np.arange(len(xy)), nearest[distances <= LENGTH_TOLERANCE])

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        distances, _ = self._nearest(elements.xy)
        return LayoutMeasurement("fixed (moved)", float(distances.max()))

    def outlines(self, xy: np.ndarray) -> list[Outline]:
        return [Outline("markers", self.built[:, :2], "built")]


@dataclass(frozen=True)
class SymmetryLimit(LayoutLimit):
    """The named symmetry group maps the layout onto itself."""

    group: str
    rank: int = 2

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        _, error = symmetry.images(elements.xy, symmetry.group(self.group, self.rank))
        return LayoutMeasurement("symmetry (error)", error)


@dataclass(frozen=True)
class CountLimit(LayoutLimit):
    """Exactly `count` elements are active."""

    count: int

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        return LayoutMeasurement("count", len(elements.positions), self.count, "exactly", unit="")


def limits_of(problem: Problem) -> list[LayoutLimit]:
    """Every limit on the problem's layout, in the order in which the check lists them."""
    limits: list[LayoutLimit] = list(problem.geometry.continuous_limits)
    if problem.built is not None:
        limits.append(FixedElementsLimit(problem.built))
    limits += problem.geometry.discrete_limits
    if problem.goal.symmetry:
        limits.append(SymmetryLimit(problem.goal.symmetry, problem.rank))
    if problem.goal.count is not None:
        limits.append(CountLimit(problem.goal.count))
    return limits
