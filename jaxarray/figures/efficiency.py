"""Beam efficiency: the power in the main region over that in the whole field of view."""

import math

from jaxarray.figures.figure import (
    HIGH,
    Allowed,
    Figure,
    OverStates,
    PowerRatio,
    Smooth,
)
from jaxarray.figures.subjects import MeasuredBeam, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

_MARGIN = 2e-6
"""The search aims this far, in nepers, inside the limit, whose tolerance is too small to absorb its rounding."""


def _exact(pattern: MeasuredBeam) -> float:
    return pattern.power(pattern.main, uv=pattern.beam.uv_measure) / max(pattern.seen_power, 1e-300)


def _terms(beam: SmoothBeam) -> AnyArray:
    return beam.xp.log(beam.power("seen") / beam.power("main"))


_POWERS = PowerRatio({"seen": 1, "main": -1}, under="main")
EFFICIENCY = Figure(
    name="efficiency",
    exact=OverStates(_exact, HIGH, powers=_POWERS),
    sense=HIGH,
    worst_of_beams=True,
    needs_main=True,
    objective="efficiency",
    allowed=Allowed(lambda x: 0 < x < 1, "a fraction between 0 and 1"),
    smooth=Smooth(_terms, lambda share: -math.log(share) - _MARGIN, lambda terms: math.exp(-terms), ("main", "seen")),
    cone=_POWERS,
    to_ratio=lambda share: math.sqrt(max(1 / share - 1, 0)),
    from_ratio=lambda ratio: 1 / (1 + ratio**2),
)
