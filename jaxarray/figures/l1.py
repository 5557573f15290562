"""The L1 error of a line: 2π∫|pattern| du over −1 ≤ u ≤ 1, against the beam's direction. For real weights 4π∫₀¹."""

import math

from jaxarray.figures.figure import POSITIVE, Figure, OverStates, PatternIntegral, Smooth
from jaxarray.figures.subjects import BeamLike, ProblemLike

_SAMPLES_PER_LOBE = 32
"""The magnitude has a corner at each null, so its integral needs many more samples than a peak does."""


def _is_line(problem: ProblemLike, beam: BeamLike) -> bool:
    return problem.on_interval


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    if _is_line(problem, beam):
        return None
    key = "design.objective: 'sidelobe_l1'" if problem.goal.objective is L1 else "beam.l1:"
    return f"{key} is for line arrays; the nearest for a plane is 'sidelobe_power'"


L1 = Figure(
    name="l1",
    exact=OverStates(
        lambda pattern: 2 * math.pi * pattern.magnitude_integral() / pattern.reference, over_band=False, ripples=True
    ),
    shown=_is_line,
    objective="sidelobe_l1",
    allowed=POSITIVE,
    refusal=_refusal,
    smooth=Smooth(lambda beam: beam.xp.log(beam.l1_error()), math.log, math.exp, samples_per_lobe=_SAMPLES_PER_LOBE),
    cone=PatternIntegral(),
)
