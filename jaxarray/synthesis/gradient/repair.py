"""The least movement that makes a nearly feasible layout meet its geometric limits exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from jaxarray.model.shapes import Geometry
from jaxarray.model.symmetry import Orbits

Rows = Callable[..., list[Any]]
_STEP = 1e-7
_MOST_STEPS = 30


def _linearised(rows: Rows, at: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the constraints `rows(x, y)` within `reach` of breaking: the point of each, its value and its slope."""
    values = np.vstack(rows(*at.T))
    kinds, which = np.nonzero(values > -reach)
    near, own = at[which], np.arange(len(which))
    steps = _STEP * np.eye(2, at.shape[1])
    slopes = [(np.vstack(rows(*(near + h).T)) - np.vstack(rows(*(near - h).T)))[kinds, own] for h in steps]
    return which, values[kinds, which], np.transpose(slopes) / (2 * _STEP)


def _relief(matrix: Any, values: np.ndarray, most: int) -> np.ndarray:
    """A short move d that minimises |max(0, values + matrix d)|², by Nesterov's method with restarts."""
    back = matrix.T.tocsr()
    # A bound on the curvature, the same for the x and y of an element so that no direction is favoured.
    curvature = (abs(back) @ abs(matrix).sum(1)).reshape(-1, 2).max(1).repeat(2) + 1e-3
    move, ahead, run = np.zeros(len(curvature)), np.zeros(len(curvature)), 0
    for _ in range(most):
        excess = np.maximum(values + matrix @ ahead, 0)
        slope = back @ excess
        step = ahead - slope / curvature - move
        move, run = move + step, run + 1 if slope @ step < 0 else 0
        if excess.max() < 1e-3 * values.max():
            break
        ahead = move + run / (run + 3) * step
    return move


def repair(
    geometry: Geometry,
    positions: np.ndarray,
    orbits: Orbits,
    rank: int,
    fixed: np.ndarray | None = None,
    transmits: np.ndarray | None = None,
) -> np.ndarray:
    """Steps on the linearised constraints. Those that nearly bind count too, so that a push can travel through a
    tight packing in one step. Where the limits leave no room, the result is the least broken layout."""
    best, least, stalled, reach = positions, np.inf, 0, 1.1 * geometry.clearance
    for _ in range(_MOST_STEPS):
        # Each family: its constraints, where they are read, the two elements of each, and whether the second moves.
        families: list[tuple[Rows, np.ndarray, np.ndarray, int]] = []
        if geometry.aperture or geometry.keep_out:
            families.append(
                (geometry.boundary_violations, positions[:, :2], np.arange(len(positions)).repeat(2).reshape(-1, 2), 0)
            )
        if geometry.pitch and len(pairs := cKDTree(positions).query_pairs(reach, output_type="ndarray")):
            families.append((geometry.overlaps, positions[pairs[:, 0]] - positions[pairs[:, 1]], pairs, 1))
        if geometry.separation and transmits is not None:
            pairs = np.argwhere(transmits[:, None] & ~transmits)
            families.append(
                (Geometry(geometry.separation).overlaps, positions[pairs[:, 0]] - positions[pairs[:, 1]], pairs, 1)
            )
        worst = max((np.vstack(rows(*at.T)).max() for rows, at, _, _ in families), default=-1)
        stalled = 0 if worst < 0.9 * least else stalled + 1
        if worst < least:
            best, least = positions, worst
        if worst < 1e-9 or stalled > 5:
            break
        parts = []
        for rows, at, members, mutual in families:
            which, values, slopes = _linearised(rows, at, min(100 * worst, worst + 0.05))
            slopes[~slopes.any(1), 0] = 1  # elements that coincide part along x
            parts.append((members[which], values, np.c_[slopes, -mutual * slopes]))
        owners, values, slopes = (np.concatenate(column) for column in zip(*parts, strict=True))
        columns, slopes = (2 * owners[:, :, None] + np.arange(2)).ravel(), slopes * np.tile(np.arange(2) < rank, 2)
        if fixed is not None:
            slopes = slopes * ~fixed[owners].repeat(2, 1)
        matrix = sparse.csr_array(
            (slopes.ravel(), (np.arange(columns.size) // 4, columns)), (len(values), 2 * len(positions))
        )
        # Aiming a little past the limit ends the chain of ever smaller pushes, where there is room for it.
        move = _relief(matrix, values + min(0.01 * worst, 1e-5), 400).reshape(-1, 2)
        longest = min(30 * worst + 1e-5, worst + 0.1)
        plan = orbits.place(positions[:, :2] + move / max(1, np.abs(move).max() / longest))
        positions = np.hstack([plan, positions[:, 2:]])
    return best
