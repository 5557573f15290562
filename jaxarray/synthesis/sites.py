"""Fixed sites from which elements are selected: which may be used, and which exclude one another."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem, UserFunction
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed
from jaxarray.synthesis.checked import CheckedDesign

_FAINTEST = 1e-6


@dataclass(frozen=True, eq=False)
class _OnEveryRow:
    """A user's function of the whole array, called with some of its elements. The others have no weight."""

    function: UserFunction
    positions: np.ndarray
    kept: np.ndarray

    def __call__(self, positions: Any, weights: Any) -> Any:
        import jax.numpy as jnp

        every = (
            jnp.zeros((*weights.shape[:-1], len(self.positions)), weights.dtype).at[..., self.kept.copy()].set(weights)
        )
        return self.function(jnp.array(self.positions, positions.dtype).at[self.kept.copy()].set(positions), every)


def holds_rows(problem: Problem) -> bool:
    """Whether a design of this problem has a row for every element, on or off."""
    return problem.keeps_rows or not (problem.moves or problem.selects)


def restricted(problem: Problem, kept: np.ndarray) -> Problem:
    """The problem on some of its elements, none of which is dead."""

    def own(beam: Beam) -> Beam:
        if beam.groups is not None and beam.groups.labels is not None:
            beam = replace(beam, groups=replace(beam.groups, labels=beam.groups.labels[kept], on=None))
        if beam.flips_half and problem.keeps_rows:  # the halves part where they did
            beam = replace(beam, middle=feed.middle(problem, beam, problem.positions) - problem.positions[kept].mean(0))
        return beam if beam.taper is None else replace(beam, taper=beam.taper[kept])

    def convex_on_every_row(weights: Any, field: Any) -> Any:
        assert problem.user_convex is not None
        return problem.user_convex(sparse.eye_array(len(problem.positions)).tocsc()[:, kept] @ weights, field)

    def widened(function: UserFunction) -> UserFunction:
        return _OnEveryRow(function, problem.positions, kept) if holds_rows(problem) else function

    return replace(
        problem,
        positions=problem.positions[kept],
        beams=tuple(map(own, problem.beams)),
        ports=None if problem.ports is None else problem.ports.take(kept),
        frames=None if problem.frames is None else problem.frames[kept],
        off=None,
        user_objective=problem.user_objective and widened(problem.user_objective),
        user_constraints=tuple(map(widened, problem.user_constraints)),
        user_convex=problem.user_convex and convex_on_every_row,
    )


def selected(problem: Problem, kept: np.ndarray) -> Problem:
    """The problem of the weights on a selection. Its symmetry was one of the layout, and binds no weight."""
    return replace(restricted(problem, kept), vary=problem.vary - {"selection"}, keep=None, symmetry=None)


def expanded(design: CheckedDesign, problem: Problem, kept: np.ndarray) -> CheckedDesign:
    """A design on some elements as one of the whole problem, with nothing proved. Any others have no weight."""
    if not holds_rows(problem):
        return design.under(problem)
    positions, weights = problem.positions.copy(), np.zeros((len(design.weights), len(problem.positions)), complex)
    positions[kept], weights[:, kept] = design.positions, design.weights
    whole = CheckedDesign(problem, positions, weights)
    return whole.as_start() if design.is_start else whole


def all_on(tapers: np.ndarray) -> np.ndarray:
    """Tapers (beams, n) in which no element passes for one that is off, as it would where every row is kept."""
    sizes = np.abs(tapers) / np.abs(tapers).max(1, keepdims=True)
    faint = _FAINTEST * np.abs(tapers).max(1, keepdims=True)
    return np.where((sizes < _FAINTEST).all(0), faint, tapers)


def orbits_of(problem: Problem) -> Orbits:
    """The orbits of the sites under the required symmetry."""
    found = Orbits.of(problem.positions, symmetry.group(problem.symmetry, problem.rank))
    return found or Orbits.free(len(problem.positions))


@lru_cache(4)
def conflicts(problem: Problem) -> np.ndarray:
    """The pairs (m, 2) of sites that are too close to be used together."""
    geometry, points = problem.geometry, problem.positions
    if not geometry.pitch:
        return np.zeros((0, 2), int)
    pairs = cKDTree(points).query_pairs(geometry.clearance, output_type="ndarray")
    return pairs[np.max(geometry.overlaps(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T), 0) > 1e-7]


@lru_cache(4)
def rivals(problem: Problem) -> sparse.csr_array:
    """`conflicts` as a symmetric matrix of ones."""
    pairs, count = conflicts(problem), len(problem.positions)
    half = sparse.csr_array((np.ones(len(pairs)), pairs.T), (count, count))
    return half + half.T


def choose(problem: Problem, orbits: Orbits, priority: np.ndarray, count: int) -> np.ndarray:
    """A mask of at most `count` sites: whole orbits that do not conflict, those of least `priority` first."""
    active, barred, matrix = np.zeros(len(priority), bool), np.zeros(len(priority), bool), rivals(problem)
    if count >= len(priority) and not matrix.nnz:
        return ~active
    order = np.argsort(orbits.source, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(orbits.source[order])) + 1)
    least = min((len(group) for group in groups if len(group) > 1), default=1)
    for group in sorted(
        groups, key=lambda group: -np.inf if len(group) < least and count % least else priority[group[0]]
    ):
        against = matrix[group].indices if matrix.nnz else group[:0]
        odd_centre = len(group) < least and not count % least
        if len(group) <= count and not odd_centre and not barred[group].any() and not np.isin(against, group).any():
            active[group], barred[against], count = True, True, count - len(group)
    return active
