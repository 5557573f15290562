"""Figures of a layout, and the check of its geometric limits. Nothing here holds an n × n array."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from jaxarray.model.layout_limits.base import LENGTH_TOLERANCE, LayoutMeasurement, PlacedElements
from jaxarray.model.layout_limits.pairs import min_spacing
from jaxarray.model.layout_limits.whole import FixedElementsLimit, limits_of
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit

__all__ = ["LENGTH_TOLERANCE", "bounded", "check_layout", "hull_area", "min_spacing"]


def hull_area(positions: np.ndarray) -> float:
    """The area of the convex hull of the elements' x and y."""
    try:
        return float(ConvexHull(positions[:, :2]).volume)
    except QhullError:
        return 0.0


def bounded(name: str, value: float | None, limit: float, sense: int, tolerance: float, unit: str) -> Limit:
    """The check of a ceiling (`sense` +1) or a floor (−1). A missing or infinite value fails."""
    margin = None if value is None or not np.isfinite(value) else sense * (limit - value)
    return Limit(
        name, None if margin is None else value, limit, margin, margin is not None and margin >= -tolerance, unit
    )


def _verdict(measured: LayoutMeasurement) -> Limit:
    if not np.isfinite(measured.value):
        return Limit(measured.name, None, measured.bound, None, False, measured.unit)
    is_met = measured.margin >= -LENGTH_TOLERANCE
    return Limit(measured.name, measured.value, measured.bound, measured.margin, is_met, measured.unit)


def check_layout(problem: Problem, positions: np.ndarray, transmits: np.ndarray | None = None) -> list[Limit]:
    """The check of every limit on the layout. `transmits` marks the transmitters among these positions."""
    fixed = np.zeros(len(positions), bool)
    if problem.built is not None:
        fixed = FixedElementsLimit(problem.built).mask(positions[:, :2])
    elements = PlacedElements(positions, fixed, transmits)
    measurements = (limit.measure(elements) for limit in limits_of(problem))
    return [_verdict(measured) for measured in measurements if measured is not None]
