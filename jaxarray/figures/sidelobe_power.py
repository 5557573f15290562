"""The power outside the guard region, against the beam's direction, and its mean as a level."""

import math
from typing import Any

from jaxarray.figures.figure import (
    POSITIVE,
    Figure,
    PowerRatio,
    Smooth,
    at_design_frequency,
    decibels,
)
from jaxarray.figures.sidelobe_level import NO_SIDELOBES
from jaxarray.figures.subjects import MeasuredBeam, SmoothBeam


def _exact(view: MeasuredBeam) -> float:
    return max(view.seen_power - view.power(view.guard), 0.0) / view.reference**2


def _rms(view: MeasuredBeam) -> float | None:
    if view.beam.cut:
        return view.rms_on_cut and decibels(view.rms_on_cut)
    solid_angle = view.domain.solid_angle(view.domain.whole) - view.domain.solid_angle(view.guard)
    if solid_angle < 1e-6 * view.domain.solid_angle(view.domain.whole) or (level := _exact(view) / solid_angle) < 1e-14:
        return None
    return decibels(math.sqrt(level) * view.reference / view.peak.height)


def _terms(beam: SmoothBeam) -> Any:
    return beam.xp.log(abs(beam.power("seen") - beam.power("guard")) / beam.on_aim())


SIDELOBE_POWER = Figure(
    name="sidelobe_power",
    exact=at_design_frequency(_exact),
    needs_main=True,
    objective="sidelobe_power",
    allowed=POSITIVE,
    smooth=Smooth(_terms, math.log, math.exp, ("guard", "seen")),
    cone=PowerRatio({"seen": 1, "guard": -1}),
    to_ratio=math.sqrt,
    from_ratio=lambda ratio: ratio**2,
)
RMS_SIDELOBES = Figure(name="rms_sll_db", exact=at_design_frequency(_rms), unit="dB", why_absent=NO_SIDELOBES)
