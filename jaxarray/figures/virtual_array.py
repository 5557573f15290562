"""The figures of a MIMO radar: its distinct virtual elements, and its resolution, the width at half power."""

from jaxarray.figures.figure import HIGH, Figure, at_nominal_state
from jaxarray.figures.lobe_widths import NO_HALF_POWER


def _resolution(name: str, axis: int) -> Figure:
    return Figure(
        name=name,
        exact=at_nominal_state(lambda pattern: pattern.widths(axis)[0]),
        shown=lambda problem, beam: problem.mimo.transmits is not None and axis < problem.rank,
        needs_whole_pattern=False,
        why_absent=NO_HALF_POWER,
    )


VIRTUAL_COUNT = Figure(
    name="virtual_count",
    exact=lambda design, beam: design.virtual_count,
    sense=HIGH,
    shown=lambda problem, beam: problem.mimo.transmits is not None,
    of_each_beam=False,
    needs_whole_pattern=False,
)
RESOLUTIONS = _resolution("resolution_deg", 0), _resolution("resolution_y_deg", 1)
