"""The least movement that makes a nearly feasible layout meet its geometric limits exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr
from scipy.spatial import cKDTree

from jaxarray.model.shapes import Geometry
from jaxarray.model.symmetry import Orbits

_CLEAR = 2e-9
_STEP = 1e-7


def _linearised(rows: Callable[[Any, Any], list[Any]], at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the constraints `rows(x, y)` that are broken: the point that each belongs to, its value and its slope."""
    values = np.vstack(rows(*at.T))
    kinds, which = np.nonzero(values > -_CLEAR)
    near, own = at[which], np.arange(len(which))
    slopes = [(np.vstack(rows(*(near + h).T)) - np.vstack(rows(*(near - h).T)))[kinds, own] for h in _STEP * np.eye(2)]
    return which, values[kinds, which], np.transpose(slopes) / (2 * _STEP)


def repair(geometry: Geometry, positions: np.ndarray, orbits: Orbits, line: bool, most: int = 150) -> np.ndarray:
    """Gauss-Newton steps on the broken constraints. Where the limits leave no room, the least broken layout."""
    best, least, pairs, listed_at = positions, np.inf, np.zeros((0, 2), int), positions + np.inf
    for _ in range(most):
        if geometry.pitch and np.abs(positions - listed_at).max() > 0.03 * geometry.clearance:
            pairs, listed_at = (
                cKDTree(positions).query_pairs(1.1 * geometry.clearance, output_type="ndarray"),
                positions,
            )
        parts = []
        if geometry.aperture or geometry.keep_out:
            which, values, slopes = _linearised(geometry.trespass, positions)
            parts.append((np.c_[which, which], values, np.c_[slopes, 0 * slopes]))
        if len(pairs):
            which, values, slopes = _linearised(geometry.overlaps, positions[pairs[:, 0]] - positions[pairs[:, 1]])
            slopes[~slopes.any(1), 0] = 1  # elements that coincide part along x
            parts.append((pairs[which], values, np.c_[slopes, -slopes]))
        if not parts:
            return positions
        owners, values, slopes = (np.concatenate(column) for column in zip(*parts, strict=True))
        if (worst := values.max(initial=-1)) < least:
            best, least = positions, worst
        if worst < 1e-9:
            break
        columns, slopes = (2 * owners[:, :, None] + np.arange(2)).ravel(), slopes * ([1, not line] * 2)
        matrix = sparse.csr_array(
            (slopes.ravel(), (np.arange(columns.size) // 4, columns)), (len(values), positions.size)
        )
        # Aiming a little past the limit ends the chain of ever smaller pushes, where there is room for it.
        move = lsmr(matrix, -values - min(0.05 * worst, 1e-5), 1e-3, 1e-6, 1e-6, maxiter=300)[0].reshape(-1, 2)
        positions = orbits.place(positions + move / max(1, np.abs(move).max() / (3 * worst + 1e-6) / 10))
    return best
