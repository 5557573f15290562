"""Fixed sites from which elements are selected: which may be used, and which exclude one another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.geometry import Geometry
from jaxarray.model.parts import Goal, UserFunction, UserFunctions
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed
from jaxarray.synthesis.checked import CheckedDesign

if TYPE_CHECKING:
    from cvxpy import Expression
    from jax import Array

_MAX_LISTED_SITES = 4e6
"""A bound on the pairs of a site and a fixed element that are held in memory."""


@dataclass(frozen=True, eq=False)
class _OnAllRows:
    """A user's function of the whole array, called with some of its elements. The others have no weight."""

    function: UserFunction
    positions: np.ndarray
    kept: np.ndarray

    def __call__(self, positions: "Array", weights: "Array") -> "Array":
        import jax.numpy as jnp

        kept = self.kept.copy()
        all_positions = jnp.array(self.positions, positions.dtype).at[kept].set(positions)
        all_weights = jnp.zeros((*weights.shape[:-1], len(self.positions)), weights.dtype).at[..., kept].set(weights)
        return self.function(all_positions, all_weights)


def restricted(problem: Problem, kept: np.ndarray) -> Problem:
    """The problem on some of its elements, none of which is dead."""

    def restricted_beam(beam: Beam) -> Beam:
        if beam.groups is not None and beam.groups.labels is not None:
            beam = replace(beam, groups=replace(beam.groups, labels=beam.groups.labels[kept], on=None))
        if beam.flips_half and problem.keeps_rows:  # the halves part where they did
            beam = replace(beam, middle=feed.middle(problem, beam, problem.positions) - problem.positions[kept].mean(0))
        return beam if beam.taper is None else replace(beam, taper=beam.taper[kept])

    def convex_on_all_rows(weights: "Expression", field: Callable[..., "Expression"]) -> object:
        assert problem.user.convex is not None
        return problem.user.convex(sparse.eye_array(len(problem.positions)).tocsc()[:, kept] @ weights, field)

    def widened(function: UserFunction) -> UserFunction:
        return _OnAllRows(function, problem.positions, kept) if problem.keeps_dead_rows else function

    user = UserFunctions(
        problem.user.objective and widened(problem.user.objective),
        tuple(map(widened, problem.user.constraints)),
        problem.user.convex and convex_on_all_rows,
    )
    return replace(
        problem,
        positions=problem.positions[kept],
        beams=tuple(map(restricted_beam, problem.beams)),
        antenna=problem.antenna.take(kept),
        mimo=problem.mimo.take(kept),
        user=user,
        off=None,
        fixed=None if problem.fixed is None else problem.fixed[kept],
    )


def selected(problem: Problem, kept: np.ndarray) -> Problem:
    """The problem of the weights on a selection. Its symmetry was one of the layout, and binds no weight."""
    return replace(
        restricted(problem, kept), goal=Goal(problem.goal.objective, frozenset({"weights"}) & problem.goal.vary)
    )


def expanded(design: CheckedDesign, problem: Problem, kept: np.ndarray) -> CheckedDesign:
    """A design on the rows `kept` as a design of the whole problem, with the other elements off and nothing proved."""
    positions = problem.positions.copy()
    positions[kept] = design.positions
    weights = np.zeros((len(design.weights), len(positions)), complex)
    weights[:, kept] = design.weights
    active = np.zeros(len(positions), bool)
    active[kept] = design.active
    whole = CheckedDesign(problem, positions, weights, active=active)
    return whole.as_placeholder() if design.is_placeholder else whole


def orbits_of(problem: Problem) -> Orbits:
    """The orbits of the sites under the required symmetry."""
    found = Orbits.of(problem.positions, symmetry.group(problem.goal.symmetry, problem.rank))
    return found or Orbits.free(len(problem.positions))


def clash(geometry: Geometry, apart: Any, other_role: Any, xp: Any = np, slack: float = 1e-7) -> Any:
    """Whether elements so far apart (…, 2 or 3) are too close, or in one place. `other_role` marks a pair of a
    transmitter and a receiver."""
    dx, dy, dz = apart[..., 0], apart[..., 1], apart[..., 2:].sum(-1)
    close = xp.sqrt(dx * dx + dy * dy + dz * dz) < slack
    for limit in geometry.pair_limits:
        broken = limit.violation(dx, dy, dz, xp) > slack
        close = close | (broken & other_role if limit.between_roles else broken)
    return close


@lru_cache(4)
def conflicts(problem: Problem) -> np.ndarray:
    """The pairs (m, 2) of sites that are too close to be used together."""
    geometry, points = problem.geometry, problem.positions
    if not geometry.pair_limits:
        return np.zeros((0, 2), int)
    pairs = cKDTree(points[:, :2]).query_pairs(geometry.reach, output_type="ndarray")
    roles = np.zeros(len(points)) if problem.mimo.transmits is None else problem.mimo.transmits
    return pairs[clash(geometry, points[pairs[:, 0]] - points[pairs[:, 1]], roles[pairs[:, 0]] != roles[pairs[:, 1]])]


@lru_cache(4)
def rivals(problem: Problem) -> sparse.csr_array:
    """`conflicts` as a symmetric matrix of ones."""
    pairs, count = conflicts(problem), len(problem.positions)
    half = sparse.csr_array((np.ones(len(pairs)), pairs.T), (count, count))
    return half + half.T


def kept_on(problem: Problem, priority: np.ndarray) -> np.ndarray:
    """A mask of what no selection may leave out: fixed elements, and each role's element of lowest `priority`."""
    kept = problem.fixed_mask.copy()
    for role in () if problem.mimo.transmits is None else (problem.mimo.transmits, ~problem.mimo.transmits):
        kept[np.where(role, np.where(kept, -np.inf, priority), np.inf).argmin()] = True
    return kept


def choose(problem: Problem, orbits: Orbits, priority: np.ndarray, count: int) -> np.ndarray:
    """A mask of at most `count` sites: whole orbits that do not conflict, those of lowest `priority` first.

    Fixed elements come before all, and a MIMO radar gets an element of each role.
    """
    priority = np.where(kept_on(problem, priority), -np.inf, priority)
    matrix = rivals(problem)
    if count >= len(priority) and not matrix.nnz:
        return np.ones(len(priority), bool)
    active = np.zeros(len(priority), bool)
    barred = np.zeros(len(priority), bool)
    order = np.argsort(orbits.source, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(orbits.source[order])) + 1)
    # A site at the centre of symmetry is an orbit of one, and is used only if the others cannot make up the count.
    unit = min((len(group) for group in groups if len(group) > 1), default=1)
    groups.sort(key=lambda group: -np.inf if len(group) < unit and count % unit else priority[group].min())
    for group in groups:
        in_conflict = matrix[group].indices if matrix.nnz else group[:0]
        is_spare_centre = len(group) < unit and not count % unit
        if len(group) > count or is_spare_centre or barred[group].any() or np.isin(in_conflict, group).any():
            continue
        active[group] = True
        barred[in_conflict] = True
        count -= len(group)
    return active


def lattice_sites(problem: Problem) -> np.ndarray | None:
    """The sites (m, 2) of the lattice that the aperture and the fixed elements leave; None if they are very many."""
    geometry = problem.geometry
    if geometry.aperture is None or geometry.lattice is None:
        return None
    outline = geometry.aperture.outline() * problem.free_axes / geometry.lattice
    low, high = np.ceil(outline.min(0) - 1e-9), np.floor(outline.max(0) + 1e-9)
    if np.prod(high - low + 1) * max(problem.fixed_mask.sum(), 1) > _MAX_LISTED_SITES:
        return None
    points = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T * geometry.lattice
    points = points[geometry.allows(points, 1e-7)]
    return points[~clash(geometry, points[:, None] - problem.xy[problem.fixed_mask], False).any(1)]
