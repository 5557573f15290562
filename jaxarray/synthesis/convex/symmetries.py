"""The symmetries that a problem has, decided from the description of its regions and never from probes."""

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Region
from jaxarray.radiation.array import response_of

_PLANE_TURNS = np.vstack([symmetry.group("octant"), symmetry.group("rotation-6")[[1, 2, 4, 5]]])
_TOLERANCE = 1e-9


def _keeps_beam(beam: Beam, turn: np.ndarray) -> bool:
    regions = [region for region in (beam.main, beam.guard, beam.view, Region("visible", beam.scan)) if region]
    if not np.allclose(turn @ beam.aim, beam.aim, rtol=0, atol=1e-12):
        return False
    if beam.plane is not None:
        along = np.array([np.cos(beam.plane), np.sin(beam.plane)])
        if not np.allclose(turn @ along, along):
            return False
    if not all(region.matches(region.turned(turn)) for region in regions):
        return False
    return all(
        mask.profile.unchanged_by(turn)
        and any(
            other.region.matches(mask.region.turned(turn))
            and (other.sense, other.profile, other.against) == (mask.sense, mask.profile, mask.against)
            for other in beam.masks
        )
        for mask in beam.masks
    )


def asks_the_same(problem: Problem, turn: np.ndarray) -> bool:
    """Whether the demands on every pattern stay the same when directions are turned by this matrix."""
    return all(
        response_of(problem, beam, problem.positions).unchanged_by(turn) and _keeps_beam(beam, turn)
        for beam in problem.beams
    )


def image(problem: Problem, turn: np.ndarray, tolerance: float = _TOLERANCE) -> np.ndarray | None:
    """The element to which a turn about the array's middle takes each; None unless it takes the layout, and its groups,
    to themselves."""
    if problem.antenna.is_spatial:
        return None
    index, miss = symmetry.images(problem.positions - problem.positions.mean(0), turn[None])
    if miss >= tolerance or len(np.unique(index)) < index.size:
        return None
    for beam in problem.beams:
        labels = None if beam.groups is None else beam.groups.labels
        if labels is not None and len(set(zip(labels, labels[index[0]], strict=True))) > len(set(labels)):
            return None
    return index[0]


def invariances(problem: Problem) -> list[np.ndarray]:
    """Turns and mirrors about the array's middle that leave the whole problem as it is."""
    options = symmetry.group("point") if problem.rank == 1 else _PLANE_TURNS
    return [turn for turn in options if asks_the_same(problem, turn) and image(problem, turn) is not None]
