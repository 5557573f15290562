"""The ripple over the main region, peak to peak."""

from jaxarray.figures.figure import POSITIVE, Figure, LevelForm

RIPPLE = Figure(
    name="ripple_db",
    exact=lambda design, beam: design.worst_level(design.constraint("ripple_db", beam)),
    unit="dB",
    shown=lambda problem, beam: "ripple_db" in beam.limits,
    needs_main=True,
    allowed=POSITIVE,
    level=LevelForm("main", sense=-1),
)
