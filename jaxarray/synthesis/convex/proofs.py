"""Turns a certified bound into the proof that a result reports, with its assumptions."""

import math
from dataclasses import replace
from typing import NamedTuple

from jaxarray.figures.figure import decibels
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.exchange import ExchangeResult
from jaxarray.synthesis.convex.working_set import MAX_SIZE, WorkingSet
from jaxarray.synthesis.run import NoProofNote
from jaxarray_solvers.budget import Budget

GAP = 3e-4
"""The relative gap, 0.003 dB, within which a design counts as optimal."""
CUTOFF_GAP = 0.9 * GAP
"""The gap at which a solve may stop. It is below GAP, so that rounding cannot spoil the proof."""
BY_DUAL = "a checked dual certificate"
_NEGLIGIBLE_GAP = 1e-8
_ROUNDING = 1e-7
_PEAK_ELSEWHERE_DB = 0.01
_DECADES_BEYOND = 12
"""Double precision cannot resolve the beam of weights more than this many decades above MAX_SIZE."""


class Bound(NamedTuple):
    """A lower bound: no weights up to `max_size` have a ratio below `value`. `basis` says how it was obtained."""

    value: float
    basis: str = BY_DUAL
    max_size: float = MAX_SIZE
    nodes: int | None = None


def assumed(program: ConeProgram, bound: Bound) -> dict[str, float | bool]:
    """The assumptions under which a bound on this program holds."""
    problem = program.problem
    found = dict[str, float | bool]()
    if program.sampler.constraints:
        found[assumptions.AGAINST_AIM] = True
    if problem.limits_drr(program.beam):
        found[assumptions.ALL_ON] = True
        if problem.goal.symmetry and program.beam.kind == "real" and problem.user.convex is None:
            found[assumptions.SYMMETRIC_WEIGHTS] = True
    return found | {assumptions.MAX_RMS: bound.max_size}


def closes(program: ConeProgram, value: float, bound: float) -> bool:
    """Whether the gap between a design's value and the bound is small enough to call the design optimal."""
    if not (0 <= bound <= value * (1 + _ROUNDING) + _NEGLIGIBLE_GAP and value < math.inf):
        return False
    to_figure = program.objective.from_ratio
    return bound >= value * (1 - GAP) or abs(to_figure(value) - to_figure(bound)) < _NEGLIGIBLE_GAP


def proof_of(program: ConeProgram, found: ExchangeResult, bound: Bound) -> Proof:
    """What the bound proves about the design: optimal, bounded, impossible or nothing."""
    design = found.design
    objective = program.objective
    assert design is not None
    if not design.met and bound.value == math.inf:
        return assumptions.proof("impossible", bound.basis, assumed(program, bound), nodes=bound.nodes)
    optimal = design.met and closes(program, found.value, bound.value)
    if program.problem.goal.minimises_count or not (optimal or 0 < bound.value < math.inf):
        return Proof(nodes=bound.nodes)
    figure = objective.from_ratio(bound.value)
    gap = None
    if design.met:
        gap = objective.sense * (objective.from_ratio(found.value) - figure)
        if gap < 0 and not optimal:
            note = NoProofNote(
                f"The bound {figure:.6g} lies beyond the design's own {objective.name}, so it is withheld. The design "
                "meets a limit only against a peak that is off its aim, or is larger than the bound assumes."
            )
            program.notes[note] = None
            return Proof(nodes=bound.nodes)
        pattern = design.patterns()[0]
        if (
            objective.level is not None
            and (loss := decibels(pattern.peak.height / pattern.on_aim)) > _PEAK_ELSEWHERE_DB
        ):
            program.notes[
                f"The peak lies {loss:.2f} dB above the beam's direction. {objective.name} is below the peak; "
                "the bound and the gap take it against the beam's direction, where it is "
                f"{objective.from_ratio(found.value):.3f}."
            ] = None
    kind = "optimal" if optimal else "bounded"
    claim = objective.name, figure, gap if gap is None else abs(gap)
    return assumptions.proof(kind, bound.basis, assumed(program, bound), *claim, nodes=bound.nodes)


def holds_for_any_size(program: ConeProgram, working_set: WorkingSet, least: float, budget: Budget) -> bool:
    """Whether the bound stays above `least` when its decrease with the weights' size is extrapolated.

    Closely spaced elements do ever better with ever larger, superdirective weights. A certificate for a limited size is
    still true, but "impossible" would mislead, so this heuristic withholds that verdict.
    """
    if working_set.signs is not None:
        return True
    smaller, larger = (
        program.solve(replace(working_set, ridge=0.0, max_size=size), budget, 1e-6, prove=True).bound
        for size in (MAX_SIZE / 10, MAX_SIZE)
    )
    if not larger > least:
        return False
    if larger == math.inf or not smaller > larger:
        return True
    return math.log(larger / least) > _DECADES_BEYOND * math.log(min(smaller, 1e300) / larger)
