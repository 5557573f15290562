"""Whether a beam is where it was asked for: its direction's depth below the peak, and a second lobe beside it."""

from jaxarray.figures.figure import LOW, Allowed, Figure, LevelForm, OverStates, decibels
from jaxarray.figures.subjects import MeasuredBeam, MeasuredDesign

_NOTABLE_DB = 0.5


def _exact(pattern: MeasuredBeam) -> float:
    return decibels(pattern.peak.height / pattern.total_on_aim)


def _note(design: MeasuredDesign, index: int, loss: float) -> str | None:
    pattern = design.patterns()[index]
    if pattern.beam.shaped or loss <= _NOTABLE_DB or pattern.beam.limits.get("aim_loss_db"):
        return None
    theta, phi = pattern.domain.angles(pattern.peak.direction)
    return (
        f"The peak points at θ = {theta:.2f}°, φ = {phi:.2f}°, and the beam's own direction is up to {loss:.2f} dB "
        "below it. Limit this with beam.aim_loss_db."
    )


def _inner_lobe(design: MeasuredDesign, index: int) -> float | None:
    height = design.patterns()[index].inner_lobe
    return None if height is None else decibels(height)


def _inner_note(design: MeasuredDesign, index: int, level: float) -> str | None:
    outer = design.unscanned_sidelobes(index)
    if outer is not None and level <= outer + _NOTABLE_DB:
        return None
    return (
        f"A second lobe, at {level:.2f} dB, lies inside the main region, where sll_db does not count it. "
        "A narrower beam.main would."
    )


AIM_LOSS = Figure(
    name="aim_loss_db",
    exact=OverStates(_exact, LOW),
    unit="dB",
    shown=lambda problem, beam: not beam.difference,
    worst_of_beams=True,
    needs_whole_pattern=False,
    needs_main=True,
    note=_note,
    allowed=Allowed(lambda x: 0 <= x <= 100, "a depth in dB, not negative"),
    lacking=lambda problem, beam: "a difference beam has a null in its direction" if beam.difference else None,
    level=LevelForm("main", against="aim", optional=True),
)
INNER_LOBE = Figure(
    name="inner_lobe_db",
    exact=_inner_lobe,
    unit="dB",
    shown=lambda problem, beam: beam.main is not None and not beam.shaped,
    note=_inner_note,
    why_absent=None,
)
