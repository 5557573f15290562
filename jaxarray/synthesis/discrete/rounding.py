"""From places anywhere to sites of the lattice."""

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import sites

_REACHES = (2, 6, 24, 120)
"""In sites: how far from its place a free site is looked for, in turn."""
_TRIES = 6


def orbits_of(problem: Problem, plan: np.ndarray) -> Orbits:
    """Those of a layout under the required symmetry."""
    found = Orbits.of(np.hstack([plan, problem.heights]), symmetry.group(problem.goal.symmetry, problem.rank))
    return found or Orbits.free(len(plan))


def fits(
    problem: Problem, geometry: Geometry, plan: np.ndarray, placed: np.ndarray, own: np.ndarray, at: np.ndarray
) -> np.ndarray:
    """Which of the places `at` (m, own, 2) the elements `own` could take, among those that are `placed`."""
    roles = np.zeros(len(plan), bool) if problem.mimo.transmits is None else problem.mimo.transmits
    reach = geometry.reach + 1e-6
    low, high = at.min((0, 1)) - reach, at.max((0, 1)) + reach
    others = np.flatnonzero(placed & ((plan >= low) & (plan <= high)).all(1))
    points = np.concatenate([at, np.broadcast_to(problem.heights[own], (len(at), *problem.heights[own].shape))], 2)
    standing = np.hstack([plan, problem.heights])[others]
    against = sites.clash(geometry, points[:, :, None] - standing, roles[own][:, None] != roles[others]).any((1, 2))
    among = sites.clash(geometry, points[:, :, None] - points[:, None], roles[own][:, None] != roles[own])
    inside = geometry.allows(at.reshape(-1, 2), 1e-7).reshape(len(at), -1).all(1)
    return inside & ~against & ~(among & ~np.eye(len(own), dtype=bool)).any((1, 2))


def _once(problem: Problem, geometry: Geometry, plan: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, int]:
    """Each orbit in turn goes to the nearest free site. Gives the layout, and how many elements found none."""
    pitches, orbits = np.array(geometry.lattice), orbits_of(problem, plan)
    plan, placed, stranded = plan.copy(), problem.fixed_mask.copy(), 0
    for source in order[(orbits.source[order] == order) & ~problem.fixed_mask[order]]:
        own, nearest = np.flatnonzero(orbits.source == source), np.rint(plan[source] / pitches)
        for reach in _REACHES:
            across = reach * (problem.rank - 1)
            options = (nearest + np.mgrid[-reach : reach + 1, -across : across + 1].reshape(2, -1).T) * pitches
            at = np.einsum(
                "kij,mj->mki", orbits.matrix[own], options[np.argsort(np.hypot(*(options - plan[source]).T))]
            )
            at = at[geometry.off_lattice(at[:, 0]) < 1e-9]
            if (free := fits(problem, geometry, plan, placed, own, at)).any():
                break
        stranded += 0 if free.any() else len(own)
        plan[own], placed[own] = at[free.argmax()], True
    return plan, stranded


def rounded(problem: Problem, geometry: Geometry, plan: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The plan on the lattice, with no two elements in conflict if that is found."""
    best, least = plan, np.inf
    orders = [np.argsort(np.hypot(*(plan - plan.mean(0)).T)), np.lexsort(plan.T), np.lexsort(plan.T[::-1])]
    for order in [*orders, *(random.permutation(len(plan)) for _ in range(_TRIES - len(orders)))]:
        found, stranded = _once(problem, geometry, plan, order)
        if stranded < least:
            best, least = found, stranded
        if not stranded:
            break
    return best
