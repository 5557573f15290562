"""Where weights that come without a spec point their beam."""

import math

import numpy as np

from jaxarray.model.elements import Element
from jaxarray.model.regions import Region
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.response import Response
from jaxarray.radiation.shared import SharedElement

_NEAR_PEAK = 0.7
"""About 3 dB."""


def find_spatial(response: Response, weights: np.ndarray) -> tuple[float, float]:
    """θ and φ in degrees of the pattern's highest point, and of equal ones that nearest boresight, then +x."""
    found = response.domain.sidelobes(()).extremes(response.pattern(weights))
    if not len(found.values):
        return 0.0, 0.0
    highest = found.directions[found.values >= found.values[0] * (1 - 1e-4)]
    return response.domain.angles(tuple(highest[(highest @ [0.01, 0.001, 1]).argmax()]))


def find(positions: np.ndarray, weights: np.ndarray, view: Region | None = None) -> tuple[float, float]:
    """θ and φ in degrees: the array factor's highest point, and of equal ones that nearest boresight.

    Real weights cannot steer a planar array, so their beam is at boresight unless it is more than 3 dB down there.
    """
    is_planar = positions.shape[1] == 2
    if is_planar and abs(weights.sum()) >= np.abs(weights).sum() * (1 - 1e-9):
        return 0.0, 0.0
    domain = planar_domain(2 if positions[:, 1:].any() else 1, view)
    found = domain.sidelobes(()).extremes(SharedElement(domain, positions, Element()).pattern(weights))
    real = np.abs((weights / weights[np.abs(weights).argmax()]).imag).max() < 1e-9
    if real and is_planar and abs(weights.sum()) >= _NEAR_PEAK * found.values[0]:
        return 0.0, 0.0
    highest = found.directions[found.values >= found.values[0] * (1 - 1e-4)]
    u, v = highest[np.hypot(*highest.T).round(4).argmin()]
    return math.degrees(math.asin(min(math.hypot(u, v), 1))), math.degrees(math.atan2(v, u))
