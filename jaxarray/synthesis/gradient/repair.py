"""A small movement that makes a nearly feasible layout meet its limits exactly, by sequential linearisation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from jaxarray.model.geometry import Geometry
from jaxarray.model.layout_limits.base import PairLimit
from jaxarray.model.symmetry import Orbits

_DIFFERENCE_STEP = 1e-7
"""The step of the central differences, in wavelengths."""
_MAX_STEPS = 30
_MAX_STALLED_STEPS = 5
"""The repair gives up after more steps than this in a row that each remove less than a tenth of the violation."""
_MAX_INNER_ITERATIONS = 400
_FEASIBLE = 1e-9
"""A violation that counts as none. It is far inside the tolerance of the check."""
_PAIR_REACH = 1.1
"""Pairs within this many clearances are watched, since a step may bring them into conflict."""


@dataclass(frozen=True, eq=False)
class _ConstraintBlock:
    """Constraints `function(*points.T) <= 0`. A point is an element's position, or the offset within a pair.

    `members` (m, 2) holds the two elements of each point, or the one element twice.
    """

    function: Callable[..., list[np.ndarray]]
    points: np.ndarray
    members: np.ndarray
    is_pairwise: bool

    def values(self, points: np.ndarray) -> np.ndarray:
        return np.vstack(self.function(*points.T))

    def linearised(self, margin: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The members (k, 2), values (k,) and gradients (k, 4) of the constraints within `margin` of binding."""
        values = self.values(self.points)
        rows, columns = np.nonzero(values > -margin)
        near = self.points[columns]
        differences = [
            (self.values(near + step) - self.values(near - step))[rows, np.arange(len(columns))]
            for step in _DIFFERENCE_STEP * np.eye(2, self.points.shape[1])
        ]
        slopes = np.transpose(differences) / (2 * _DIFFERENCE_STEP)
        slopes[~slopes.any(1), 0] = 1  # elements that coincide part along x
        return self.members[columns], values[rows, columns], np.c_[slopes, -int(self.is_pairwise) * slopes]


def _pair_violations(
    limits: tuple[PairLimit, ...], dx: np.ndarray, dy: np.ndarray, dz: np.ndarray | float = 0.0
) -> list[np.ndarray]:
    return [limit.violation(dx, dy, dz) for limit in limits]


def _blocks(geometry: Geometry, positions: np.ndarray, transmits: np.ndarray | None) -> list[_ConstraintBlock]:
    """The constraints of the site limits, of the limits between any two elements, and of those between roles."""
    blocks = []

    def add_pairs(limits: tuple[PairLimit, ...], pairs: np.ndarray) -> None:
        if len(pairs):
            offsets = positions[pairs[:, 0]] - positions[pairs[:, 1]]
            blocks.append(_ConstraintBlock(partial(_pair_violations, limits), offsets, pairs, is_pairwise=True))

    if geometry.site_limits:
        members = np.arange(len(positions)).repeat(2).reshape(-1, 2)
        blocks.append(_ConstraintBlock(geometry.boundary_violations, positions[:, :2], members, is_pairwise=False))
    if geometry.all_pair_limits:
        close = cKDTree(positions[:, :2]).query_pairs(_PAIR_REACH * geometry.clearance, output_type="ndarray")
        add_pairs(geometry.all_pair_limits, close)
    if geometry.role_limits and transmits is not None:
        add_pairs(geometry.role_limits, np.argwhere(transmits[:, None] & ~transmits))
    return blocks


def _least_squares_move(jacobian: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """A short move d that minimises |max(0, values + jacobian d)|².

    This is Nesterov's accelerated gradient method with the gradient restart of O'Donoghue and Candès (2015).
    """
    transposed = jacobian.T.tocsr()
    # A bound on the curvature, the same for the x and y of an element so that no direction is favoured.
    curvature = (abs(transposed) @ abs(jacobian).sum(1)).reshape(-1, 2).max(1).repeat(2) + 1e-3
    move = np.zeros(len(curvature))
    extrapolated = np.zeros(len(curvature))
    since_restart = 0
    for _ in range(_MAX_INNER_ITERATIONS):
        excess = np.maximum(values + jacobian @ extrapolated, 0)
        gradient = transposed @ excess
        step = extrapolated - gradient / curvature - move
        move = move + step
        since_restart = since_restart + 1 if gradient @ step < 0 else 0
        if excess.max() < 1e-3 * values.max():
            break
        extrapolated = move + since_restart / (since_restart + 3) * step
    return move


def _step(blocks: list[_ConstraintBlock], worst: float, count: int, rank: int, fixed: np.ndarray | None) -> np.ndarray:
    """The move (count, 2) that meets the linearised constraints, within a trust region set by the worst violation."""
    parts = [block.linearised(margin=min(100 * worst, worst + 0.05)) for block in blocks]
    members, values, slopes = (np.concatenate(column) for column in zip(*parts, strict=True))
    slopes = slopes * np.tile(np.arange(2) < rank, 2)
    if fixed is not None:
        slopes = slopes * ~fixed[members].repeat(2, 1)
    columns = (2 * members[:, :, None] + np.arange(2)).ravel()
    jacobian = sparse.csr_array((slopes.ravel(), (np.arange(columns.size) // 4, columns)), (len(values), 2 * count))
    # Aiming a little past the limit ends the chain of ever smaller pushes, where there is room for it.
    overshoot = min(0.01 * worst, 1e-5)
    move = _least_squares_move(jacobian, values + overshoot).reshape(-1, 2)
    trust_radius = min(30 * worst + 1e-5, worst + 0.1)
    return move / max(1, np.abs(move).max() / trust_radius)


def repair(
    geometry: Geometry,
    positions: np.ndarray,
    orbits: Orbits,
    rank: int,
    fixed: np.ndarray | None = None,
    transmits: np.ndarray | None = None,
) -> np.ndarray:
    """The layout moved into its limits. Where they leave no room, it is the layout that breaks them least.

    Constraints that nearly bind take part in each step, so that a push can travel through a tight packing at once.
    """
    best = positions
    smallest = np.inf
    stalled = 0
    for _ in range(_MAX_STEPS):
        blocks = _blocks(geometry, positions, transmits)
        worst = max((block.values(block.points).max() for block in blocks), default=-1)
        stalled = 0 if worst < 0.9 * smallest else stalled + 1
        if worst < smallest:
            best = positions
            smallest = worst
        if worst < _FEASIBLE or stalled > _MAX_STALLED_STEPS:
            break
        xy = orbits.place(positions[:, :2] + _step(blocks, worst, len(positions), rank, fixed))
        positions = np.hstack([xy, positions[:, 2:]])
    return best
