"""From a certified bound to what a result may claim, with all that the claim assumes."""

import math
from dataclasses import replace
from typing import NamedTuple

from jaxarray.figures.figure import decibels
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.convex.cone_program import MOST_SIZE, ConeProgram, WorkingSet
from jaxarray.synthesis.convex.exchange import Refined
from jaxarray.synthesis.run import NoProofNote
from jaxarray_solvers.budget import Budget

GAP = 3e-4
"""The relative gap, 0.003 dB, within which a design counts as optimal."""
BY_DUAL = "a checked dual certificate"
_NEGLIGIBLE_GAP = 1e-8
_ROUNDING = 1e-7
_PEAK_ELSEWHERE_DB = 0.01
_DECADES_BEYOND = 12
"""Weights so many decades above MOST_SIZE are the last that double precision can tell apart from their beam."""


class Bound(NamedTuple):
    """No weights up to `most_size` have a ratio below `value`."""

    value: float
    basis: str = BY_DUAL
    most_size: float = MOST_SIZE
    nodes: int | None = None


def assumed(statement: ConeProgram, bound: Bound) -> dict[str, float | bool]:
    """What a bound on this statement assumes."""
    problem, found = statement.problem, dict[str, float | bool]()
    if statement.sampler.levels:
        found[assumptions.AGAINST_AIM] = True
    if problem.limits_drr(statement.beam):
        found[assumptions.ALL_ON] = True
        if problem.goal.symmetry and statement.beam.kind == "real" and problem.user.convex is None:
            found[assumptions.SYMMETRIC_WEIGHTS] = True
    return found | {assumptions.MAX_RMS: bound.most_size}


def closes(statement: ConeProgram, value: float, bound: float) -> bool:
    """Whether a design of this value counts as optimal."""
    if not (0 <= bound <= value * (1 + _ROUNDING) + _NEGLIGIBLE_GAP and value < math.inf):
        return False
    to_figure = statement.objective.from_ratio
    return bound >= value * (1 - GAP) or abs(to_figure(value) - to_figure(bound)) < _NEGLIGIBLE_GAP


def proof_of(statement: ConeProgram, found: Refined, bound: Bound) -> Proof:
    """What a bound says of a design."""
    design, objective = found.design, statement.objective
    assert design is not None
    if not design.met and bound.value == math.inf:
        return assumptions.proof("impossible", bound.basis, assumed(statement, bound), nodes=bound.nodes)
    optimal = design.met and closes(statement, found.value, bound.value)
    if statement.problem.goal.minimises_count or not (optimal or 0 < bound.value < math.inf):
        return Proof(nodes=bound.nodes)
    figure, gap = objective.from_ratio(bound.value), None
    if design.met:
        gap = objective.sense * (objective.from_ratio(found.value) - figure)
        if gap < 0 and not optimal:
            note = NoProofNote(
                f"The bound {figure:.6g} lies beyond the design's own {objective.name}, so it is withheld. The design "
                "meets a limit only against a peak that is off its aim, or is larger than the bound assumes."
            )
            statement.notes[note] = None
            return Proof(nodes=bound.nodes)
        view = design.patterns()[0]
        if objective.level is not None and (loss := decibels(view.peak.height / view.on_aim)) > _PEAK_ELSEWHERE_DB:
            statement.notes[
                f"The peak lies {loss:.2f} dB above the beam's direction. {objective.name} is below the peak; "
                "the bound and the gap take it against the beam's direction, where it is "
                f"{objective.from_ratio(found.value):.3f}."
            ] = None
    kind = "optimal" if optimal else "bounded"
    claim = objective.name, figure, gap if gap is None else abs(gap)
    return assumptions.proof(kind, bound.basis, assumed(statement, bound), *claim, nodes=bound.nodes)


def holds_for_any_size(statement: ConeProgram, work: WorkingSet, least: float, budget: Budget) -> bool:
    """Whether the program's bound stays above `least` when it goes on falling with the weights' size as it does now.

    Where elements are close, ever larger weights do ever better. A certificate for some size is true as it stands, but
    "impossible" would mislead, so this heuristic withholds the word.
    """
    if work.signs is not None:
        return True
    smaller, larger = (
        statement.solve(replace(work, ridge=0.0, most_size=size), budget, 1e-6, prove=True).bound
        for size in (MOST_SIZE / 10, MOST_SIZE)
    )
    if not larger > least:
        return False
    if larger == math.inf or not smaller > larger:
        return True
    return math.log(larger / least) > _DECADES_BEYOND * math.log(min(smaller, 1e300) / larger)
