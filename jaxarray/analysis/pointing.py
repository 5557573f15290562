"""Where weights that come without a spec point their beam."""

import math

import numpy as np

from jaxarray.model.elements import Element
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.shared import SharedElement


def find(positions: np.ndarray, weights: np.ndarray, notes: list[str]) -> tuple[float, float]:
    """θ and φ in degrees: the array factor's highest point, and of equal ones that nearest boresight.

    Real weights cannot steer, so their beam is at boresight unless it is more than 3 dB down there.
    """
    if abs(weights.sum()) >= np.abs(weights).sum() * (1 - 1e-9):
        return 0.0, 0.0
    domain = planar_domain(2 if positions[:, 1:].any() else 1)
    try:
        found = domain.sidelobes(()).extremes(SharedElement(domain, positions, Element()).pattern(weights))
    except TooLarge:
        notes.append(
            "The aperture is too large to search for the beam, which is taken to be at boresight; "
            "--theta and --phi set it."
        )
        return 0.0, 0.0
    real = np.abs((weights / weights[np.abs(weights).argmax()]).imag).max() < 1e-9
    if real and abs(weights.sum()) >= 0.7 * found.values[0]:
        return 0.0, 0.0
    highest = found.directions[found.values >= found.values[0] * (1 - 1e-4)]
    u, v = highest[np.hypot(*highest.T).round(4).argmin()]
    return math.degrees(math.asin(min(math.hypot(u, v), 1))), math.degrees(math.atan2(v, u))
