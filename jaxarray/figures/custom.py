"""The user's own objective: a JAX function of positions and weights."""

from jaxarray.figures.figure import Figure, Smooth
from jaxarray.figures.subjects import BeamLike, MeasuredDesign, ProblemLike


def _exact(design: MeasuredDesign, beam: int) -> float:
    assert design.problem.user.objective is not None
    return float(design.call(design.problem.user.objective))


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    if problem.user.objective is not None:
        return None
    return "design.objective: 'custom' goes with a function of your own, as in jaxarray.design(spec, objective=f)"


CUSTOM = Figure(
    name="objective",
    exact=_exact,
    shown=lambda problem, beam: problem.user.objective is not None,
    of_each_beam=False,
    needs_whole_pattern=False,
    objective="custom",
    refusal=_refusal,
    smooth=Smooth(None, float, float),
)
