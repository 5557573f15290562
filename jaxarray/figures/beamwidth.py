"""Half the angle of the narrowest main region that meets the sidelobe limit."""

import math

import numpy as np

from jaxarray.figures.figure import Figure, at_design_frequency
from jaxarray.figures.subjects import AskedBeam, AskedProblem, MeasuredBeam


def _exact(view: MeasuredBeam) -> float:
    main = view.main
    if main.shape == "cone":
        return math.degrees(main.size[0])
    return float(np.degrees(np.diff(np.arcsin(np.clip(main.interval, -1, 1))))[0] / 2)


def _refusal(problem: AskedProblem, beam: AskedBeam) -> str | None:
    if problem.vary != {"weights"} or len(problem.beams) > 1 or beam.shaped or "efficiency" in beam.limits:
        return (
            "design.objective: 'beamwidth' serves the weights of one pencil beam on fixed positions; the nearest "
            "that is served is 'sidelobe_level' with a main region, whose width `jaxarray sweep` can vary"
        )
    return "beam.sll_db: the objective 'beamwidth' needs a sidelobe limit" if beam.sll_db is None else None


HALF_WIDTH = Figure(
    name="half_width_deg",
    exact=at_design_frequency(_exact),
    shown=lambda problem, beam: problem.objective.narrows_main and beam.main is not None,
    needs_whole_pattern=False,
    objective="beamwidth",
    refusal=_refusal,
    narrows_main=True,
)
