"""Figures of a layout, and the check of its geometric limits. Nothing here holds an n × n array."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError, cKDTree

from jaxarray.model import symmetry
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit

LENGTH_TOLERANCE = 1e-6


def min_spacing(positions: np.ndarray, norm: float = 2) -> float | None:
    """The least distance between two elements; None for a single one."""
    return float(cKDTree(positions).query(positions, 2, p=norm)[0][:, 1].min()) if len(positions) > 1 else None


def hull_area(positions: np.ndarray) -> float:
    """The area of the convex hull of the layout's plan."""
    try:
        return float(ConvexHull(positions[:, :2]).volume)
    except QhullError:
        return 0.0


def bounded(name: str, value: float | None, limit: float, sense: int, tolerance: float, unit: str) -> Limit:
    """The check of a ceiling (`sense` +1) or a floor (−1). A value that could not be had does not pass."""
    margin = None if value is None or not np.isfinite(value) else sense * (limit - value)
    return Limit(
        name, None if margin is None else value, limit, margin, margin is not None and margin >= -tolerance, unit
    )


def check_layout(problem: Problem, positions: np.ndarray, transmits: np.ndarray | None = None) -> list[Limit]:
    """The check of every geometric limit. `transmits` marks the transmitters among these positions."""
    geometry, plane, limits = problem.geometry, positions[:, :2], []

    def length(name: str, value: float | None, limit: float, sense: int) -> None:
        if value is not None:
            limits.append(bounded(name, float(value), limit, sense, LENGTH_TOLERANCE, "λ"))

    if geometry.min_spacing:
        length("min_spacing", min_spacing(positions), geometry.min_spacing, -1)
    if geometry.footprint and (apart := min_spacing(plane / geometry.footprint, np.inf)) is not None:
        length("footprint (overlap)", (1 - apart) * max(max(geometry.footprint), 1), 0.0, 1)
    if geometry.aperture:
        length("aperture (excess)", geometry.aperture.distance(plane).max(), 0.0, 1)
    for index, shape in enumerate(geometry.keep_out, 1):
        length(f"keep_out[{index}] (clearance)", shape.distance(plane).min(), 0.0, -1)
    if transmits is not None and geometry.separation and transmits.any() and not transmits.all():
        length(
            "separation", cKDTree(positions[transmits]).query(positions[~transmits])[0].min(), geometry.separation, -1
        )
    free = np.ones(len(positions), bool)
    if problem.built is not None:
        gaps, nearest = cKDTree(plane).query(problem.built[:, :2])
        length("fixed (moved)", gaps.max(), 0.0, 1)
        free[nearest[gaps <= LENGTH_TOLERANCE]] = False
    if geometry.lattice:
        length("lattice (error)", geometry.off_lattice(plane[free]).max(initial=0), 0.0, 1)
    if problem.goal.symmetry:
        length(
            "symmetry (error)", symmetry.images(plane, symmetry.group(problem.goal.symmetry, problem.rank))[1], 0.0, 1
        )
    if problem.goal.count is not None:
        miss = abs(len(positions) - problem.goal.count)
        limits.append(Limit("count", len(positions), problem.goal.count, -miss, not miss))
    return limits
