"""The purity of polarisation: the cross-polar level in the main region, and the axial ratio in the beam's direction."""

import math

import numpy as np

from jaxarray.figures.figure import (
    LOW,
    NEGATIVE_DB,
    NEPER_DB,
    POSITIVE,
    Figure,
    LevelForm,
    Moduli,
    OverStates,
    Smooth,
    amplitude,
    decibels,
)
from jaxarray.figures.subjects import BeamLike, MeasuredBeam, PortFields, ProblemLike, SmoothBeam
from jaxarray.kernels.array_types import AnyArray

_HANDS = ("rhcp", "lhcp")
_LINEAR = 1e-5
"""The axial ratio of a linear field is reported as that of this minor axis, 100 dB."""


def _lacking(problem: ProblemLike, beam: BeamLike) -> str | None:
    if problem.antenna.polarised:
        return None
    return "needs beam.polarisation, and embedded patterns or an element with a polarisation, such as 'dipole'"


def _cross_level(pattern: MeasuredBeam) -> float:
    cross = pattern.domain.within(pattern.main).extremes(pattern.part("cross")).worst or 0.0
    return decibels(cross / pattern.copolar_peak)


def _axial_ratio(pattern: MeasuredBeam) -> float:
    first, second = pattern.parts_on_aim
    if pattern.beam.polarisation not in _HANDS:
        first, second = first + 1j * second, first - 1j * second
    major = float(abs(first) + abs(second))
    return -decibels(max(float(abs(abs(first) - abs(second))) / major, _LINEAR))


def _other_hand(response: PortFields, beam: BeamLike) -> np.ndarray:
    return response.ports(np.array([beam.aim]))[:, 1]


def _hand_ratio(db: float) -> float:
    """The weaker hand over the stronger, for this axial ratio."""
    return (amplitude(db) - 1) / (amplitude(db) + 1)


def _from_hand_ratio(ratio: float) -> float:
    return decibels((1 + ratio) / max(abs(1 - ratio), _LINEAR))


def _hand_terms(beam: SmoothBeam) -> AnyArray:
    fields = beam.in_states(np.array([beam.beam.aim]))[:, 0]
    squares = fields.real**2 + fields.imag**2
    return beam.xp.log(squares[:, 1] / squares[:, 0] + _LINEAR**2) / 2


def _needs_hand(problem: ProblemLike, beam: BeamLike) -> str | None:
    if beam.polarisation in _HANDS and not beam.difference:
        return None
    return "beam.axial_ratio_db: a design needs a sum beam with a hand to aim for; set polarisation to rhcp or lhcp"


CROSS_POLAR = Figure(
    name="cross_pol_db",
    exact=OverStates(_cross_level, LOW),
    unit="dB",
    shown=lambda problem, beam: problem.antenna.polarised,
    worst_of_beams=True,
    needs_main=True,
    objective="cross_pol",
    allowed=NEGATIVE_DB,
    lacking=_lacking,
    smooth=Smooth(None, lambda db: db / NEPER_DB, lambda level: level * NEPER_DB),
    level=LevelForm("main", part="cross", optional=True),
    to_ratio=amplitude,
    from_ratio=decibels,
)
AXIAL_RATIO = Figure(
    name="axial_ratio_db",
    exact=OverStates(_axial_ratio, LOW),
    unit="dB",
    shown=lambda problem, beam: problem.antenna.has_ellipse and not beam.difference,
    worst_of_beams=True,
    allowed=POSITIVE,
    refusal=_needs_hand,
    lacking=_lacking,
    cone=Moduli(_other_hand),
    smooth=Smooth(_hand_terms, lambda db: math.log(_hand_ratio(db)), lambda terms: _from_hand_ratio(math.exp(terms))),
    to_ratio=_hand_ratio,
    from_ratio=_from_hand_ratio,
)
