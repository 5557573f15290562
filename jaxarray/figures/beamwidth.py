"""Half the angle of the narrowest main region that meets the sidelobe limit."""

import math

import numpy as np

from jaxarray.figures.figure import Figure, at_nominal_state
from jaxarray.figures.subjects import BeamLike, MeasuredBeam, ProblemLike


def _exact(pattern: MeasuredBeam) -> float:
    main = pattern.main
    if main.shape == "cone":
        return math.degrees(main.size[0])
    return float(np.degrees(np.diff(np.arcsin(np.clip(main.interval, -1, 1))))[0] / 2)


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    if beam.shaped and not beam.difference:
        return (
            "design.objective: 'beamwidth' has no meaning for a beam with a floor (beam.ripple_db, or a mask with a "
            "least level), whose width is what it must cover"
        )
    return "beam.sll_db: the objective 'beamwidth' needs a sidelobe limit" if beam.sll_db is None else None


HALF_WIDTH = Figure(
    name="half_width_deg",
    exact=at_nominal_state(_exact),
    shown=lambda problem, beam: problem.goal.objective.narrows_main and beam.main is not None,
    worst_of_beams=True,
    needs_whole_pattern=False,
    objective="beamwidth",
    refusal=_refusal,
    narrows_main=True,
)
