"""The power outside the guard region, against the beam's direction, and its mean as a level."""

import math

from jaxarray.figures.figure import (
    LOW,
    POSITIVE,
    Figure,
    OverStates,
    PowerRatio,
    Smooth,
    decibels,
)
from jaxarray.figures.sidelobe_level import NO_SIDELOBES
from jaxarray.figures.subjects import MeasuredBeam, SmoothBeam
from jaxarray.kernels.array_types import AnyArray


def _exact(pattern: MeasuredBeam) -> float:
    return max(pattern.seen_power - pattern.power(pattern.guard), 0.0) / pattern.reference**2


def _rms(pattern: MeasuredBeam) -> float | None:
    if pattern.beam.cut and not pattern.beam.has_strips:
        return pattern.rms_on_cut and decibels(pattern.rms_on_cut)
    solid_angle = pattern.domain.solid_angle(pattern.domain.whole) - pattern.domain.solid_angle(pattern.guard)
    if (
        solid_angle < 1e-6 * pattern.domain.solid_angle(pattern.domain.whole)
        or (level := _exact(pattern) / solid_angle) < 1e-14
    ):
        return None
    return decibels(math.sqrt(level) * pattern.reference / pattern.peak.height)


def _terms(beam: SmoothBeam) -> AnyArray:
    return beam.xp.log(abs(beam.power("seen") - beam.power("guard")) / beam.on_aim())


_POWERS = PowerRatio({"seen": 1, "guard": -1})
SIDELOBE_POWER = Figure(
    name="sidelobe_power",
    exact=OverStates(_exact, LOW, powers=_POWERS),
    needs_main=True,
    objective="sidelobe_power",
    allowed=POSITIVE,
    smooth=Smooth(_terms, math.log, math.exp, ("guard", "seen")),
    cone=_POWERS,
    to_ratio=math.sqrt,
    from_ratio=lambda ratio: ratio**2,
)
RMS_SIDELOBES = Figure(name="rms_sll_db", exact=OverStates(_rms, over_band=False), unit="dB", why_absent=NO_SIDELOBES)
