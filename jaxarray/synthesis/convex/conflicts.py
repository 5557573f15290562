"""Finds which limits make a problem infeasible, and how far each one alone would have to be relaxed."""

from collections.abc import Iterator
from dataclasses import replace

from jaxarray.figures.drr import DRR
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import weights
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.exchange import refine
from jaxarray.synthesis.convex.linear import linear_beam
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_RIDGE = 4e-4
_MAX_TRIED = 12


def _closest_designs(problem: Problem, run: Run, budget: Budget) -> Iterator[CheckedDesign | None]:
    """For each limit, the design that violates it least while meeting all the others."""
    program = ConeProgram(linear_beam(problem))
    beam = problem.beams[0]
    working_set = program.start()
    names = sorted(program.limit_names)[:_MAX_TRIED]
    for index, name in enumerate(names):
        relaxed = replace(working_set, elastic=frozenset({name}), ridge=_RIDGE)
        yield refine(program, relaxed, budget.share(1 / (len(names) - index))).design
    if beam.drr is not None and not budget.spent:
        relaxed_problem = replace(problem, beams=(beam.without(DRR.name),), goal=replace(problem.goal, objective=DRR))
        quiet = run.silent(relaxed_problem, budget)
        yield weights.design(relaxed_problem, quiet, prove=False).checked_against(problem)


def remedies(problem: Problem, run: Run, budget: Budget) -> list[Limit]:
    """The limits whose relaxation alone makes a one-beam problem on fixed positions feasible.

    Each carries the value that a checked design reaches while it meets all the other limits.
    """
    found = []
    for design in _closest_designs(problem, run, budget):
        missed = [] if design is None else [limit for limit in design.limits if not limit.met]
        if len(missed) == 1 and missed[0].margin is not None:
            found.append(missed[0])
    return found
