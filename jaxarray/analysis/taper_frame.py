"""For an array of one shared element: constraints on the unsteered taper's array factor at the design frequency.

In that frame steering, scanning and a band of frequencies are all factors on one array factor.
"""

import numpy as np
from numpy.typing import ArrayLike

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.radiation.envelope import envelope
from jaxarray.radiation.scan import Scan


def to_taper(problem: Problem, aims: ArrayLike, directions: np.ndarray, ratio: float | np.ndarray) -> np.ndarray:
    """Where the unsteered taper's array factor shows what these directions show of a beam that is steered to `aims`."""
    return ratio * directions - np.asarray(aims) * (ratio if problem.spectrum.true_delay else 1)


def from_taper(
    problem: Problem, aim: tuple[float, ...], u: np.ndarray, v: np.ndarray, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `to_taper`."""
    share = 1 if problem.spectrum.true_delay else 1 / ratio
    return u / ratio + aim[0] * share, v / ratio + aim[1] * share


def factor(
    problem: Problem,
    constraint: PatternConstraint,
    u: np.ndarray,
    v: np.ndarray,
    ratio: float,
    aims: np.ndarray | None = None,
) -> np.ndarray:
    """The number that turns |AF|, as a share of |AF| in the beam's direction, into a share of the limit.

    `aims` (…, 2) holds the steering, if it is not the beam's own.
    """
    beam = problem.beams[constraint.beams[0]]
    element = problem.antenna.element.at_frequency(ratio)
    if element.flat or (constraint.shifted and beam.differences is not None):
        gain = np.ones(u.shape)
    elif constraint.shifted:
        gain = envelope(element, beam.aim, beam.scan, problem.rank).rough(u, v)
    else:
        # A level in dBi has one reference for all steerings.
        reference = beam.aim if aims is None or constraint.against == "isotropic" else aims
        gain = element.gain(u, v) / np.maximum(element.gain(*np.transpose(reference)), 1e-6)
    limit = constraint.limit_at(np.stack([u, v], -1), aims, Scan(problem, beam))
    return gain ** len(constraint.beams) / limit


def reach_of(problem: Problem, everywhere: bool = False) -> np.ndarray:
    """How far, in u and v, the unsteered taper's array factor is needed: where it is seen, or `everywhere`."""
    if problem.antenna.is_spatial:
        return np.ones(2)
    corners = [np.zeros(2)]
    for beam in problem.beams:
        regions = [
            beam.view or VISIBLE,
            *([beam.differences] if beam.differences else []),
            *([VISIBLE] if everywhere else []),
        ]
        regions += [mask.region for mask in beam.masks if not mask.region.radius]
        box = np.hstack([region.box for region in regions]).T
        for ratio in problem.spectrum.band:
            corners.append(np.abs(to_taper(problem, beam.aim, box, ratio)).max(0) + np.array(beam.scan) * max(ratio, 1))
    return np.max(corners, 0)
