"""Q: Σ|w|² over the radiated power in units of one element's. It is 1 without coupling, and huge if superdirective."""

import math

from jaxarray.figures.figure import (
    LOW,
    POSITIVE,
    Figure,
    OverStates,
    PowerRatio,
    Smooth,
)
from jaxarray.figures.subjects import MeasuredBeam, MeasuredDesign, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

SUPERDIRECTIVE = 10.0
_MARGIN = 1e-5
"""The search aims this far, in nepers, inside the limit, whose tolerance is too small to absorb its rounding."""


def _exact(pattern: MeasuredBeam) -> float:
    return pattern.uncoupled_power / max(pattern.total_power, 1e-300)


def _terms(beam: SmoothBeam) -> AnyArray:
    return beam.xp.log(beam.uncoupled_power() / beam.power("total"))


def _note(design: MeasuredDesign, beam: int, q: float) -> str | None:
    if q <= SUPERDIRECTIVE:
        return None
    return (
        f"The weights are superdirective (Q = {q:.3g}): they mostly cancel, and small errors will ruin the pattern. "
        "Limit this with beam.q_factor."
    )


_POWERS = PowerRatio({"uncoupled": 1}, under="total")
Q_FACTOR = Figure(
    name="q_factor",
    exact=OverStates(_exact, LOW, powers=_POWERS),
    worst_of_beams=True,
    note=_note,
    objective="q_factor",
    allowed=POSITIVE,
    smooth=Smooth(_terms, lambda q: math.log(q) - _MARGIN, math.exp, ("total",)),
    cone=_POWERS,
    to_ratio=math.sqrt,
    from_ratio=lambda ratio: ratio**2,
)
