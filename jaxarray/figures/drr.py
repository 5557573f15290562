"""The dynamic range ratio: the largest over the smallest magnitude among the weights that are not zero."""

import math

import numpy as np

from jaxarray.figures.figure import Allowed, DynamicRange, Figure, Smooth
from jaxarray.figures.subjects import BeamLike, MeasuredDesign, ProblemLike


def _exact(design: MeasuredDesign, beam: int) -> float:
    magnitudes = np.abs(design.weights[beam][design.weights[beam] != 0])
    return float(magnitudes.max() / magnitudes.min()) if len(magnitudes) else math.inf


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    fixed_magnitudes = "weights" not in problem.goal.vary or all(
        other.kind in ("uniform", "phase") for other in problem.beams
    )
    if problem.goal.objective is DRR and fixed_magnitudes:
        return "design.objective: 'drr' needs positive, real or complex weights to vary"
    return None


DRR = Figure(
    name="drr",
    exact=_exact,
    worst_of_beams=True,
    needs_whole_pattern=False,
    objective="drr",
    allowed=Allowed(lambda x: x >= 1, "a ratio of at least 1"),
    refusal=_refusal,
    # The search's variables keep the range themselves; as an objective its logarithm is the square of their level.
    smooth=Smooth(lambda beam: beam.epigraph[None] ** 2, math.log, math.exp),
    cone=DynamicRange(),
)
