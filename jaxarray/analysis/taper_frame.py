"""For an array of one shared element: levels as seen by the bare taper at the design frequency.

In that frame steering, scanning and a band of frequencies are all factors on one array factor.
"""

import numpy as np

from jaxarray.analysis.levels import Level
from jaxarray.model.problem import Beam, Problem
from jaxarray.radiation.scan import envelope


def to_taper(problem: Problem, beam: Beam, directions: np.ndarray, ratio: float) -> np.ndarray:
    """Where the array factor of the bare taper, at the design frequency, shows what these directions show."""
    return ratio * directions - np.array(beam.aim) * (ratio if problem.true_delay else 1)


def from_taper(
    problem: Problem, beam: Beam, u: np.ndarray, v: np.ndarray, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `to_taper`."""
    share = 1 if problem.true_delay else 1 / ratio
    return u / ratio + beam.aim[0] * share, v / ratio + beam.aim[1] * share


def factor(problem: Problem, level: Level, u: np.ndarray, v: np.ndarray, ratio: float) -> np.ndarray:
    """The number that turns |AF|, as a share of |AF| in the beam's direction, into a share of the limit."""
    beam, element = problem.beams[level.beams[0]], problem.element.at_frequency(ratio)
    if element.flat:
        gain = np.ones(u.shape)
    elif level.shifted:
        gain = envelope(element, beam.aim, beam.scan, problem.rank).rough(u, v)
    else:
        gain = element.gain(u, v) / max(float(element.gain(*beam.aim)), 1e-6)
    return gain ** len(level.beams) / (level.profile.amplitude(u, v) if level.profile else 1)
