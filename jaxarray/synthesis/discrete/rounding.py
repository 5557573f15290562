"""Greedy rounding of a layout to the lattice: each orbit in turn takes the nearest free site."""

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import sites

_REACHES = (2, 6, 24, 120)
"""The half-widths, in sites, of the ever larger windows in which a free site is sought."""
_TRIES = 6
"""The number of orders in which the elements are placed: outwards, by rows, by columns, and then at random."""


def orbits_of(problem: Problem, xy: np.ndarray) -> Orbits:
    """The orbits of a layout under the required symmetry."""
    found = Orbits.of(np.hstack([xy, problem.heights]), symmetry.group(problem.goal.symmetry, problem.rank))
    return found or Orbits.free(len(xy))


def fits(
    problem: Problem, geometry: Geometry, xy: np.ndarray, placed: np.ndarray, members: np.ndarray, targets: np.ndarray
) -> np.ndarray:
    """Which `targets` (m, members, 2) the elements `members` could take without a conflict with those `placed`."""
    roles = np.zeros(len(xy), bool) if problem.mimo.transmits is None else problem.mimo.transmits
    reach = geometry.reach + 1e-6
    low, high = targets.min((0, 1)) - reach, targets.max((0, 1)) + reach
    others = np.flatnonzero(placed & ((xy >= low) & (xy <= high)).all(1))
    points = np.concatenate(
        [targets, np.broadcast_to(problem.heights[members], (len(targets), *problem.heights[members].shape))], 2
    )
    other_points = np.hstack([xy, problem.heights])[others]
    hits_others = sites.clash(
        geometry, points[:, :, None] - other_points, roles[members][:, None] != roles[others]
    ).any((1, 2))
    within_orbit = sites.clash(
        geometry, points[:, :, None] - points[:, None], roles[members][:, None] != roles[members]
    )
    inside = geometry.allows(targets.reshape(-1, 2), 1e-7).reshape(len(targets), -1).all(1)
    return inside & ~hits_others & ~(within_orbit & ~np.eye(len(members), dtype=bool)).any((1, 2))


def _once(problem: Problem, geometry: Geometry, xy: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, int]:
    """Each orbit in turn goes to the nearest free site. Gives the layout, and how many elements found none."""
    pitches = np.array(geometry.lattice)
    orbits = orbits_of(problem, xy)
    xy = xy.copy()
    placed = problem.fixed_mask.copy()
    stranded = 0
    for source in order[(orbits.source[order] == order) & ~problem.fixed_mask[order]]:
        members = np.flatnonzero(orbits.source == source)
        nearest = np.rint(xy[source] / pitches)
        for reach in _REACHES:
            across = reach * (problem.rank - 1)
            options = (nearest + np.mgrid[-reach : reach + 1, -across : across + 1].reshape(2, -1).T) * pitches
            targets = np.einsum(
                "kij,mj->mki", orbits.matrix[members], options[np.argsort(np.hypot(*(options - xy[source]).T))]
            )
            targets = targets[geometry.off_lattice(targets[:, 0]) < 1e-9]
            if (free := fits(problem, geometry, xy, placed, members, targets)).any():
                break
        stranded += 0 if free.any() else len(members)
        xy[members] = targets[free.argmax()]
        placed[members] = True
    return xy, stranded


def rounded(problem: Problem, geometry: Geometry, xy: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The x and y on the lattice, in the order of placement that leaves the fewest elements in conflict."""
    best, fewest_stranded = xy, np.inf
    orders = [np.argsort(np.hypot(*(xy - xy.mean(0)).T)), np.lexsort(xy.T), np.lexsort(xy.T[::-1])]
    for order in [*orders, *(random.permutation(len(xy)) for _ in range(_TRIES - len(orders)))]:
        found, stranded = _once(problem, geometry, xy, order)
        if stranded < fewest_stranded:
            best, fewest_stranded = found, stranded
        if not stranded:
            break
    return best
