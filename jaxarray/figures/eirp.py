"""Effective isotropic radiated power in the beam's direction, in dBW for 1 W at the strongest port."""

import math

import numpy as np

from jaxarray.figures.figure import (
    HIGH,
    NEPER_DB,
    Allowed,
    Figure,
    Moduli,
    OverStates,
    Smooth,
    amplitude,
    decibels,
)
from jaxarray.figures.subjects import BeamLike, MeasuredBeam, PortFields, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

_SILENT_PORT = 1e-30
"""Keeps the logarithm of a port that is off finite."""


def _exact(pattern: MeasuredBeam) -> float:
    strongest = float(np.max(np.abs(pattern.weights) ** 2 * pattern.response.port_power))
    return decibels(pattern.on_aim * math.sqrt(4 * math.pi / strongest))


def _ports(response: PortFields, beam: BeamLike) -> np.ndarray:
    return np.eye(response.count) * np.sqrt(response.port_power / (4 * math.pi))


def _terms(beam: SmoothBeam) -> AnyArray:
    on_aim = beam.on_aim()
    weakest = on_aim[on_aim.argmin()]  # the derivative of `min` is not safe at ties
    return beam.xp.log((beam.port_powers() + _SILENT_PORT) / (4 * math.pi * weakest))


EIRP = Figure(
    name="eirp_dbw",
    exact=OverStates(_exact, HIGH),
    unit="dB",
    sense=HIGH,
    worst_of_beams=True,
    objective="eirp",
    allowed=Allowed(lambda x: abs(x) <= 200, "a power in dBW"),
    smooth=Smooth(_terms, lambda dbw: -2 * dbw / NEPER_DB, lambda terms: -terms * NEPER_DB / 2),
    cone=Moduli(_ports),
    to_ratio=lambda dbw: amplitude(-dbw),
    from_ratio=lambda ratio: -decibels(ratio),
)
