"""The worst active reflection |(Sw)ₙ / wₙ| among the ports that are on."""

import math
from typing import Any

import numpy as np

from jaxarray.figures.figure import LOW, NEPER_DB, Allowed, Figure, Moduli, OverStates, Smooth, amplitude, decibels
from jaxarray.figures.subjects import BeamLike, ProblemLike, SmoothBeam

_SILENT_PORT = 1e-12
"""Keeps the logarithm of a port that is off finite."""


def of_ports(pattern: Any) -> np.ndarray:
    """Each port's active reflection as a magnitude; NaN for a port that is off."""
    return np.abs(pattern.response.scattering @ pattern.weights) / np.where(
        pattern.weights != 0, np.abs(pattern.weights), np.nan
    )


def _terms(beam: SmoothBeam) -> Any:
    xp, rows = beam.xp, []
    for ratio in beam.ratios:
        weights = beam.steered_weights(ratio, beam.aims)
        back = (beam.constant(beam.response(ratio).scattering)[None] * weights[:, None]).sum(2)
        arriving, leaving = (wave.real**2 + wave.imag**2 + _SILENT_PORT for wave in (weights, back))
        rows.append(xp.where(weights == 0, math.log(_SILENT_PORT), xp.log(leaving / arriving)) / 2)
    return xp.concatenate(rows).ravel()


def _lacking(problem: ProblemLike, beam: BeamLike) -> str | None:
    if problem.antenna.ports is not None and problem.antenna.ports.scattering is not None:
        return None
    return "needs S-parameters: give array.embedded with a touchstone file"


ACTIVE_REFLECTION = Figure(
    name="active_reflection_db",
    exact=OverStates(lambda pattern: decibels(float(np.nanmax(of_ports(pattern)))), LOW, ripples=True),
    unit="dB",
    shown=lambda problem, beam: _lacking(problem, beam) is None,
    worst_of_beams=True,
    needs_whole_pattern=False,
    allowed=Allowed(lambda x: -100 <= x <= 40, "a level from −100 to 40 dB"),
    lacking=_lacking,
    smooth=Smooth(_terms, lambda db: db / NEPER_DB, lambda terms: terms * NEPER_DB),
    cone=Moduli(lambda response, beam: np.asarray(response.scattering), lambda response, beam: np.eye(response.count)),
    to_ratio=amplitude,
    from_ratio=decibels,
)
