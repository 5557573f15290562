"""The figures of a difference beam."""

import math

import numpy as np

from jaxarray.figures.figure import HIGH, NEPER_DB, Figure, OverStates, Smooth, decibels
from jaxarray.figures.subjects import MeasuredBeam, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

MAX_IMBALANCE_DB = 3.0
"""A weaker lobe that is further than this below the other does not count as a lobe."""
_MIN_RISE = 0.5
"""The slope times the distance between the lobes is about three for any ordinary difference pattern."""


_HELD_SHARE, _HELD_RISE = 0.85, 1.0
"""The search holds this share of the imbalance, and this rise over the main region's radius: its samples are few."""


def _slope(pattern: MeasuredBeam) -> float:
    """|dF/dθ| through the null, per degree, with the lobes at one."""
    step = 1e-4 / float(pattern.response.lengths.max())
    along = step * pattern.domain.tangent(pattern.beam.aim, pattern.beam.plane or 0.0)
    before, after = (
        pattern.response.ports(np.array(pattern.beam.aim) + np.array([-along, along]))[:, 0] @ pattern.weights
    )
    return math.radians(float(abs(after - before)) / (2 * step)) / pattern.peak.height


def _imbalance(pattern: MeasuredBeam) -> float:
    """Lobes in phase with one another have no slope between them, so they count as one."""
    apart = math.degrees(math.dist(*(lobe.direction for lobe in pattern.lobes)))
    weaker = min(lobe.height for lobe in pattern.lobes) if _slope(pattern) * apart > _MIN_RISE else 0.0
    return -decibels(weaker / pattern.peak.height)


def _terms(beam: SmoothBeam) -> AnyArray:
    """The depth of each lobe below the peak, and a third term that passes the limit where the slope is too small."""
    xp, top = beam.xp, beam.top()
    flatness = xp.log(top * _HELD_RISE**2 / (beam.rise() + 1e-6 * top)) / 2 + _to_terms(MAX_IMBALANCE_DB)
    return xp.append(xp.log(top / (beam.lobes() + 1e-6 * top)) / 2, flatness)


def _to_terms(db: float) -> float:
    return _HELD_SHARE * db / NEPER_DB


SLOPE = Figure(
    name="slope",
    exact=OverStates(_slope, HIGH, over_band=False),
    sense=HIGH,
    shown=lambda problem, beam: beam.difference,
)
IMBALANCE = Figure(
    name="lobe_imbalance_db",
    exact=OverStates(_imbalance, over_band=False),
    unit="dB",
    shown=lambda problem, beam: beam.difference,
    smooth=Smooth(_terms, _to_terms, lambda terms: terms * NEPER_DB / _HELD_SHARE),
    implied=lambda beam: MAX_IMBALANCE_DB if beam.difference else None,
)
