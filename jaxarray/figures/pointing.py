"""Where the peak is."""

from functools import partial

from jaxarray.figures.figure import Figure, at_design_frequency
from jaxarray.figures.subjects import MeasuredBeam

_DIGITS = 4
"""A peak is flat, so rounding leaves its place uncertain beyond this many decimals of a degree."""


def _angle(which: int, view: MeasuredBeam) -> float:
    return round(view.domain.angles(view.peak.direction)[which], _DIGITS) + 0.0


THETA = Figure(name="theta_deg", exact=at_design_frequency(partial(_angle, 0)), needs_whole_pattern=False)
PHI = Figure(name="phi_deg", exact=at_design_frequency(partial(_angle, 1)), needs_whole_pattern=False)
