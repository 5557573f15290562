"""The highest level outside the guard region."""

from jaxarray.figures.figure import NEGATIVE_DB, NEPER_DB, Figure, LevelForm, Smooth, amplitude, decibels
from jaxarray.figures.subjects import AskedBeam, AskedProblem


def _scans(problem: AskedProblem, beam: AskedBeam) -> bool:
    return any(beam.scan)


SIDELOBE_LEVEL = Figure(
    name="sll_db",
    exact=lambda design, beam: design.sidelobes(beam),
    unit="dB",
    worst_of_beams=True,
    needs_main=True,
    objective="sidelobe_level",
    allowed=NEGATIVE_DB,
    smooth=Smooth(None, lambda db: db / NEPER_DB, lambda level: level * NEPER_DB),
    level=LevelForm("sidelobes"),
    to_ratio=amplitude,
    from_ratio=decibels,
)
SCANNED = Figure(name="scan_sll_db", exact=SIDELOBE_LEVEL.exact, unit="dB", shown=_scans)
UNSCANNED = Figure(
    name="unscanned_sll_db", exact=lambda design, beam: design.unscanned_sidelobes(beam), unit="dB", shown=_scans
)
TWO_WAY = Figure(
    name="two_way_sll_db",
    exact=lambda design, beam: design.stated(design.levels[-1]),
    unit="dB",
    shown=lambda problem, beam: problem.two_way is not None,
    of_each_beam=False,
)
