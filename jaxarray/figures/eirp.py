"""Effective isotropic radiated power in dBW: the gain times the power at all ports, with 1 W at the strongest."""

import math

import numpy as np

from jaxarray.figures.figure import (
    HIGH,
    NEPER_DB,
    Allowed,
    Figure,
    Moduli,
    OverStates,
    PowerRatio,
    Smooth,
    amplitude,
    decibels,
)
from jaxarray.figures.subjects import BeamLike, MeasuredBeam, PortFields, ProblemLike, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

_SILENT_PORT = 1e-30
"""Keeps the logarithm of a port that is off finite."""


def _exact(pattern: MeasuredBeam) -> float:
    pattern = pattern.transmitted
    powers = np.abs(pattern.weights) ** 2
    return decibels(pattern.on_aim / pattern.isotropic * math.sqrt(float(powers.sum()) / float(powers.max())))


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    if problem.mimo.transmits is None:
        return None
    return "eirp_dbw: under [mimo] the virtual array is designed, and it has no EIRP; design the transmitters alone"


def _ports(response: PortFields, beam: BeamLike) -> np.ndarray:
    return np.eye(response.count) * np.sqrt(response.port_power / (4 * math.pi))


def _terms(beam: SmoothBeam) -> AnyArray:
    losses = beam.power("incident") / (4 * math.pi * beam.on_aim())
    worst = losses[losses.argmax()]  # the derivative of `max` is not safe at ties
    powers = beam.port_powers()
    return beam.xp.log((powers + _SILENT_PORT) / powers.sum() * worst)


EIRP = Figure(
    name="eirp_dbw",
    exact=OverStates(_exact, HIGH, powers=PowerRatio({"incident": 1.0})),
    unit="dB",
    sense=HIGH,
    worst_of_beams=True,
    objective="eirp",
    allowed=Allowed(lambda x: abs(x) <= 200, "a power in dBW"),
    refusal=_refusal,
    smooth=Smooth(_terms, lambda dbw: -2 * dbw / NEPER_DB, lambda terms: -terms * NEPER_DB / 2, ("incident",)),
    cone=Moduli(_ports, coupled=True),
    to_ratio=lambda dbw: amplitude(-dbw),
    from_ratio=lambda ratio: -decibels(ratio),
)
