"""The number of elements."""

from jaxarray.figures.figure import HIGH, NEPER_DB, Figure, Smooth
from jaxarray.figures.subjects import BeamLike, ProblemLike


def _refusal(problem: ProblemLike, beam: BeamLike) -> str | None:
    return None if "selection" in problem.goal.vary else "design.vary: the objective 'count' needs 'selection'"


COUNT = Figure(
    name="count",
    exact=lambda design, beam: design.count,
    of_each_beam=False,
    needs_whole_pattern=False,
    objective="count",
    refusal=_refusal,
    smooth=Smooth(None, lambda db: db / NEPER_DB, lambda excess: excess * NEPER_DB),
    counts_elements=True,
)
SHARE_SAVED = Figure(
    name="share_saved",
    exact=lambda design, beam: 1 - design.count / design.candidates,
    sense=HIGH,
    shown=lambda problem, beam: "selection" in problem.goal.vary,
    of_each_beam=False,
    needs_whole_pattern=False,
)
