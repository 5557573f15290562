"""Directivity in the beam's direction."""

import math

from jaxarray.figures.figure import (
    GAIN_DB,
    HIGH,
    NEPER_DB,
    Figure,
    OverStates,
    PowerRatio,
    Smooth,
    amplitude,
    decibels,
)
from jaxarray.figures.subjects import MeasuredBeam, SmoothBeam
from jaxarray.kernels.array_types import AnyArray


def _exact(pattern: MeasuredBeam) -> float:
    return decibels(pattern.on_aim * math.sqrt(4 * math.pi / max(pattern.total_power, 1e-300)))


def _terms(beam: SmoothBeam) -> AnyArray:
    return beam.xp.log(beam.power("total") / (4 * math.pi * beam.on_aim()))


_POWERS = PowerRatio({"total": 1 / (4 * math.pi)})
DIRECTIVITY = Figure(
    name="directivity_dbi",
    exact=OverStates(_exact, HIGH, powers=_POWERS),
    unit="dB",
    sense=HIGH,
    worst_of_beams=True,
    objective="directivity",
    allowed=GAIN_DB,
    smooth=Smooth(_terms, lambda dbi: -2 * dbi / NEPER_DB, lambda terms: -terms * NEPER_DB / 2, ("total",)),
    cone=_POWERS,
    to_ratio=lambda dbi: amplitude(-dbi),
    from_ratio=lambda ratio: -decibels(ratio),
)
