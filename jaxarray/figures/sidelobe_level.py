"""The highest level outside the guard region."""

from jaxarray.figures.figure import NEGATIVE_DB, NEPER_DB, Figure, LevelForm, Smooth, amplitude, decibels
from jaxarray.figures.subjects import BeamLike, MeasuredDesign, ProblemLike

NO_SIDELOBES = "no sidelobe is in view, since the main lobe or its region covers all that is radiated there"
_AS_HIGH_DB = 0.5
"""A lobe within this of the peak cannot be told from the beam."""


def _skirt_note(beam: BeamLike, ratio: float) -> str:
    where = "" if ratio == 1 else f"at {ratio:.3g} times the design frequency "
    remedy = "Give a wider region."
    if ratio < 1 and not beam.main.scales:
        remedy = "With beam.main.scales = true the region grows with the wavelength."
    return f"sll_db is no sidelobe: {where}the main lobe itself reaches beyond beam.main. {remedy}"


def _note(design: MeasuredDesign, index: int, level: float) -> str | None:
    """Say what the level is if it is no ordinary sidelobe: the main lobe's skirt, or a lobe as high as the beam."""
    if level <= _AS_HIGH_DB and (ratio := design.skirt_frequency(index)) is not None:
        return _skirt_note(design.problem.beams[index], ratio)
    if level < -_AS_HIGH_DB:
        return None
    if level > _AS_HIGH_DB:
        return (
            f"sll_db is positive: a lobe is {level:.2f} dB higher than the beam. It is a grating lobe, or the weights "
            "point elsewhere than beam.theta_deg and beam.phi_deg say."
        )
    if design.problem.mimo.transmits is not None:
        cause = "two directions in view give the virtual array the same signals"
        example = ", as the two horizons do on a grid of half a wavelength"
    else:
        cause, example = "another direction in view is as strong as the beam", ""
    return (
        f"sll_db is about 0 dB because of an ambiguity, such as a grating lobe: {cause}{example}. "
        "A beam.field_of_view that leaves it out gives the level of the other sidelobes."
    )


def _scans(problem: ProblemLike, beam: BeamLike) -> bool:
    return any(beam.scan)


SIDELOBE_LEVEL = Figure(
    name="sll_db",
    exact=lambda design, beam: design.sidelobes(beam),
    unit="dB",
    worst_of_beams=True,
    needs_main=True,
    note=_note,
    why_absent=NO_SIDELOBES,
    objective="sidelobe_level",
    allowed=NEGATIVE_DB,
    smooth=Smooth(None, lambda db: db / NEPER_DB, lambda level: level * NEPER_DB),
    level=LevelForm("sidelobes"),
    to_ratio=amplitude,
    from_ratio=decibels,
)
SCANNED = Figure(name="scan_sll_db", exact=SIDELOBE_LEVEL.exact, unit="dB", shown=_scans, why_absent=NO_SIDELOBES)
UNSCANNED = Figure(
    name="unscanned_sll_db",
    exact=lambda design, beam: design.unscanned_sidelobes(beam),
    unit="dB",
    shown=_scans,
    why_absent=NO_SIDELOBES,
)
TWO_WAY = Figure(
    name="two_way_sll_db",
    exact=lambda design, beam: design.worst_level(design.constraints[-1]),
    unit="dB",
    shown=lambda problem, beam: problem.two_way is not None,
    of_each_beam=False,
    why_absent=NO_SIDELOBES,
)
