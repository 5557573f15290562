"""Fixed sites from which elements are selected: which may be used, and which exclude one another."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.checked import CheckedDesign


def restricted(problem: Problem, kept: np.ndarray) -> Problem:
    """The problem on some of its elements, none of which is dead."""

    def own(beam: Beam) -> Beam:
        if beam.groups is not None and beam.groups.labels is not None:
            beam = replace(beam, groups=replace(beam.groups, labels=beam.groups.labels[kept]))
        return beam if beam.taper is None else replace(beam, taper=beam.taper[kept])

    return replace(
        problem,
        positions=problem.positions[kept],
        beams=tuple(map(own, problem.beams)),
        ports=None if problem.ports is None else problem.ports.take(kept),
        frames=None if problem.frames is None else problem.frames[kept],
        off=None,
    )


def expanded(design: CheckedDesign, problem: Problem, kept: np.ndarray) -> CheckedDesign:
    """A design on some elements as one of the whole problem, in which the others have no weight."""
    weights = np.zeros((len(design.weights), len(problem.positions)), complex)
    weights[:, kept] = design.weights
    whole = CheckedDesign(problem, problem.positions, weights)
    return whole.as_start() if design.is_start else whole.with_proof(design.proof)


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
