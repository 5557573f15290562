"""Realised gain: the co-polar field in the beam's direction against the power that arrives at the ports.

Ideal elements lose nothing, so their gain is their directivity.
"""

import numpy as np

from jaxarray.figures.directivity import DIRECTIVITY
from jaxarray.figures.figure import GAIN_DB, HIGH, NEPER_DB, Figure, OverStates, PowerRatio, Smooth, decibels
from jaxarray.figures.subjects import BeamLike, ProblemLike, SmoothBeam
from jaxarray.kernels.array_types import AnyArray


def _shown(problem: ProblemLike, beam: BeamLike) -> bool:
    return problem.antenna.is_spatial or GAIN in problem.figures_of(beam)


def _terms(beam: SmoothBeam) -> AnyArray:
    return beam.xp.log(beam.power("incident") / (4 * np.pi * beam.on_aim()))


_POWERS = PowerRatio({"incident": 1 / (4 * np.pi)})
GAIN = Figure(
    name="gain_dbi",
    exact=OverStates(lambda pattern: decibels(pattern.on_aim / pattern.isotropic), HIGH, powers=_POWERS),
    unit="dB",
    sense=HIGH,
    shown=_shown,
    worst_of_beams=True,
    objective="gain",
    allowed=GAIN_DB,
    smooth=Smooth(_terms, lambda dbi: -2 * dbi / NEPER_DB, lambda terms: -terms * NEPER_DB / 2, ("incident",)),
    cone=_POWERS,
    to_ratio=DIRECTIVITY.to_ratio,
    from_ratio=DIRECTIVITY.from_ratio,
)
