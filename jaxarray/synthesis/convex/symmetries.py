"""The symmetries of a problem, decided from the definitions of its regions rather than by sampling."""

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Region
from jaxarray.radiation.array import response_of

_PLANAR_SYMMETRIES = np.vstack([symmetry.group("octant"), symmetry.group("rotation-6")[[1, 2, 4, 5]]])
_TOLERANCE = 1e-9


def _keeps_beam(beam: Beam, matrix: np.ndarray) -> bool:
    regions = [region for region in (beam.main, beam.guard, beam.view, Region("visible", beam.scan)) if region]
    if not np.allclose(matrix @ beam.aim, beam.aim, rtol=0, atol=1e-12):
        return False
    if beam.plane is not None:
        along = np.array([np.cos(beam.plane), np.sin(beam.plane)])
        if not np.allclose(matrix @ along, along):
            return False
    if not all(region.matches(region.turned(matrix)) for region in regions):
        return False
    return all(
        mask.profile.unchanged_by(matrix)
        and any(
            other.region.matches(mask.region.turned(matrix))
            and (other.sense, other.profile, other.against) == (mask.sense, mask.profile, mask.against)
            for other in beam.masks
        )
        for mask in beam.masks
    )


def is_invariant(problem: Problem, matrix: np.ndarray) -> bool:
    """Whether the requirements on every pattern are unchanged when directions are transformed by this matrix."""
    return all(
        response_of(problem, beam, problem.positions).unchanged_by(matrix) and _keeps_beam(beam, matrix)
        for beam in problem.beams
    )


def image(problem: Problem, matrix: np.ndarray, tolerance: float = _TOLERANCE) -> np.ndarray | None:
    """The permutation of the elements under a rotation or reflection about the array's centre.

    It is None unless the matrix maps the layout, and its groups, onto themselves.
    """
    if problem.antenna.is_spatial:
        return None
    index, miss = symmetry.images(problem.positions - problem.positions.mean(0), matrix[None])
    if miss >= tolerance or len(np.unique(index)) < index.size:
        return None
    for beam in problem.beams:
        labels = None if beam.groups is None else beam.groups.labels
        if labels is not None and len(set(zip(labels, labels[index[0]], strict=True))) > len(set(labels)):
            return None
    return index[0]


def invariances(problem: Problem) -> list[np.ndarray]:
    """The rotations and reflections about the array's centre that leave the whole problem unchanged."""
    options = symmetry.group("point") if problem.rank == 1 else _PLANAR_SYMMETRIES
    return [matrix for matrix in options if is_invariant(problem, matrix) and image(problem, matrix) is not None]
