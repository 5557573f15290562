"""What to tell a user whose limits were not met: which of them conflict, and how far each would have to give."""

from dataclasses import dataclass, replace

from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.synthesis import convex
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.methods.weights import fits_cone_solver, is_conic
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_BINDING = {"dB": 0.05, "λ": 1e-3, "": 1e-3}
"""A limit that is met with less margin than this, in its unit, is holding the design back."""
_MOST_NAMED = 8


def _easing(limit: Limit) -> str:
    unit = f" {limit.unit}" if limit.unit else ""
    return f"{limit.name} by {-(limit.margin or 0):.3g}{unit}, from {limit.limit:g} to {limit.value:.4g}{unit}"


def _remedies(design: CheckedDesign, run: Run, budget: Budget) -> list[Limit]:
    """Each limit whose easing alone is enough, found by cone programs that hold all the others."""
    problem = design.problem
    if not (is_conic(problem) and fits_cone_solver(problem)):
        return []
    found = []
    for index, beam in enumerate(problem.beams):
        own = CheckedDesign(problem.single_beam(index), design.positions, design.weights[index : index + 1])
        if problem.varies_taper(beam) and not own.met and not budget.spent:
            found += [
                replace(limit, name=design.label(limit.name, (index,)))
                for limit in convex.remedies(own.problem, run, budget)
            ]
    return found


def _explain(design: CheckedDesign, run: Run, budget: Budget) -> None:
    """Add a note, and the fact "conflicts"."""
    missed = [limit for limit in design.limits if not limit.met and limit.margin is not None]
    if design.is_placeholder or not missed:
        return
    run.report("finding what would have to give")
    each_alone = _remedies(design, run, budget)
    if each_alone:
        opening = "These limits conflict. Easing any one is enough" if len(each_alone) > 1 else "Easing this is enough"
        run.notes.append(f"{opening}: {'; '.join(map(_easing, each_alone))}.")
    else:
        binding = [
            own.name for own in design.limits if own.met and own.limit and (own.margin or 0) < _BINDING[own.unit]
        ]
        held = f" It is held back by {', '.join(binding[:_MOST_NAMED])}, which it only just meets." if binding else ""
        needs = "; and ".join(map(_easing, missed[:_MOST_NAMED]))
        run.notes.append(f"The closest design would pass if these limits were eased: {needs}.{held}")
    run.facts["conflicts"] = [
        {"name": own.name, "limit": own.limit, "reached": own.value, "enough_alone": bool(each_alone)}
        for own in each_alone or missed
    ]


@dataclass(frozen=True)
class ExplainConflicts(Stage):
    """If a limit is missed, find which limits conflict and how far each would have to be eased."""

    supports = declare(DESIGNS, Feature.QUANTISATION, Feature.BEAMWIDTH_OBJECTIVE)

    max_seconds: float = 30.0

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        design = self.inner.solve(problem, run)
        if not design.met:
            _explain(design, run, run.budget.within(self.max_seconds))
        return design
