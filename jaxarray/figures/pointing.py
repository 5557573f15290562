"""Where the peak is."""

import math
from functools import partial

from jaxarray.figures.figure import Figure, at_nominal_state
from jaxarray.figures.subjects import MeasuredBeam

_DIGITS, _LONG = 4, 100.0
"""A peak is flat, so rounding leaves its position uncertain beyond this many decimals of a degree, for an aperture of
up to so many wavelengths."""


def _angle(which: int, pattern: MeasuredBeam) -> float:
    digits = _DIGITS + max(int(math.log10(pattern.response.lengths.max() / _LONG)), 0)
    return round(pattern.domain.angles(pattern.peak.direction)[which], digits) + 0.0


THETA = Figure(name="theta_deg", exact=at_nominal_state(partial(_angle, 0)), needs_whole_pattern=False)
PHI = Figure(name="phi_deg", exact=at_nominal_state(partial(_angle, 1)), needs_whole_pattern=False)
