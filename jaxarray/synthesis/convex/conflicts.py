"""Which limits stand in the way of a design, and how far each alone would have to give."""

from collections.abc import Iterator
from dataclasses import replace

from jaxarray.figures.drr import DRR
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import weights
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.exchange import refine
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_RIDGE = 4e-4
_MOST_TRIED = 12


def _closest_designs(problem: Problem, run: Run, budget: Budget) -> Iterator[CheckedDesign | None]:
    """For each limit, the design that misses it least while it keeps all the others."""
    statement, beam = ConeProgram(weights.linear_beam(problem)), problem.beams[0]
    work, names = statement.start(), sorted(statement.limit_names)[:_MOST_TRIED]
    for index, name in enumerate(names):
        own = replace(work, elastic=frozenset({name}), ridge=_RIDGE)
        yield refine(statement, own, budget.share(1 / (len(names) - index))).design
    if beam.drr is not None and not budget.spent:
        eased = replace(problem, beams=(beam.without(DRR.name),), goal=replace(problem.goal, objective=DRR))
        quiet = run.silent(eased, budget)
        yield weights.design(eased, quiet, prove=False).checked_against(problem)


def remedies(problem: Problem, run: Run, budget: Budget) -> list[Limit]:
    """For a problem of one beam on fixed positions: each limit whose easing is enough, with the value that a checked
    design reaches while it meets all the others."""
    found = []
    for design in _closest_designs(problem, run, budget):
        missed = [] if design is None else [limit for limit in design.limits if not limit.met]
        if len(missed) == 1 and missed[0].margin is not None:
            found.append(missed[0])
    return found
