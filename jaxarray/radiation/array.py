"""The domain and the response that a problem calls for."""

import numpy as np

from jaxarray.model.problem import Beam, Problem
from jaxarray.radiation.domain import Domain
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.response import Response
from jaxarray.radiation.shared import SharedElement


def domain_of(problem: Problem, beam: Beam) -> Domain:
    """Where this beam's levels count."""
    return planar_domain(problem.rank)


def response_of(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float = 1.0) -> Response:
    """The response of the problem's elements at these positions, at `ratio` times the design frequency."""
    squint = 1.0 if problem.true_delay else 1 / ratio
    return SharedElement(planar_domain(problem.rank), positions * ratio, problem.element.at_frequency(ratio), squint)
