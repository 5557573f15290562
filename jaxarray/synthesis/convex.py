"""The best weights for fixed positions, one beam at a time, with what is proved about them."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.analysis.figures import OBJECTIVE_FIGURES
from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import feasibility, linear
from jaxarray.synthesis.conic import MOST_NORM, Conic
from jaxarray.synthesis.linear import LinearBeam
from jaxarray.synthesis.run import Attempt, Found, Run, better
from jaxarray.synthesis.signs import TOLERANCE, SignSearch
from jaxarray_solvers.budget import Budget

AGAINST_AIM = "levels are taken against the beam's direction"


def signed(problem: Problem, beam: Beam) -> bool:
    """Whether the signs of the weights must be searched."""
    return beam.kind == "real" and (beam.drr is not None or problem.objective == "drr")


def linear_beam(problem: Problem) -> LinearBeam:
    if signed(problem, problem.beams[0]):
        return LinearBeam(problem, list(symmetry.group(problem.symmetry, problem.line)), convex=False)
    return LinearBeam(problem, linear.invariances(problem))


def _proof(conic: Conic, attempt: Attempt, value: float, bound: float, basis: str, nodes: int | None = None) -> Proof:
    """From the program's value for the design, and a proved bound on it."""
    name, sign = OBJECTIVE_FIGURES[conic.objective]
    missed_goal = conic.objective == "sidelobe_level" and conic.beam.sll_db is not None and bound > 1.0012
    if not attempt.met and bound == math.inf:
        return Proof("impossible", f"{basis} ({AGAINST_AIM})", nodes=nodes)
    if not 0 < bound < math.inf:
        return Proof(nodes=nodes)
    figure = conic.figure(bound)
    gap = max(sign * (attempt.figure - figure), 0.0) if attempt.met else None
    closed = (
        attempt.met
        and value * (1 - 1.5 * TOLERANCE) <= bound
        and sign * attempt.figure <= sign * conic.figure(value * (1 + TOLERANCE))
    )
    kind = "impossible" if missed_goal and not attempt.met else "optimal" if closed else "bounded"
    return Proof(
        kind, f"{basis} ({AGAINST_AIM})" if conic.objective != "efficiency" else basis, name, figure, gap, nodes
    )


def _one_beam(problem: Problem, run: Run, budget: Budget, prove: bool) -> Found:
    beam = problem.beams[0]
    given = Attempt.of(
        problem, problem.positions, np.ones((1, len(problem.positions))) if beam.taper is None else beam.taper[None]
    )
    if not problem.weighs(beam):
        return Found(given, Proof("optimal" if given.met else "impossible", "its weights are given"))
    conic, free_bound = Conic(linear_beam(problem)), -math.inf
    if beam.efficiency is not None and conic.most_efficient[0] < beam.efficiency * (1 - 1e-6):
        most, z = conic.most_efficient
        run.notes.append(f"No weights give an efficiency above {most:.6f}; these give the most.")
        return Found(conic.linear.attempt(z), Proof("impossible", "a generalised eigenproblem", "efficiency", most))
    if (closed := conic.closed_form()) is not None:
        free_bound, attempt = closed[0], conic.linear.attempt(closed[1])
        if np.linalg.norm(conic.linear.basis @ closed[1]) > MOST_NORM * abs(conic.origin @ closed[1])[0]:
            free_bound = -math.inf
        elif attempt.met:
            return Found(attempt, _proof(conic, attempt, free_bound, free_bound, "a closed form"))
    if signed(problem, beam):
        search = SignSearch(conic, run, budget)
        tree = search.search()
        attempt = tree.solution or search.closest or given
        basis = "branch and bound over the signs" if tree.bound >= free_bound else "the optimum without limits"
        return Found(attempt, _proof(conic, attempt, tree.value, max(tree.bound, free_bound), basis, tree.nodes))
    work, solved, found = conic.refine(conic.start(), budget)
    if found is None or not found.met:
        eased, excess, closest = conic.refine(replace(work, elastic=True, scale=1.0), budget)
        if (
            closest
            and not closest.met
            and conic.convex_limits
            and conic.objective == "efficiency"
            and excess.bound > 1.0012
        ):
            return Found(closest, _proof(conic, closest, math.inf, math.inf, "the dual of a convex program"))
        if closest is not None and closest.met:  # the linearisation was at fault, not the limits
            work, solved, found = conic.refine(replace(eased, elastic=False), budget)
        found = better(found, closest) if found or closest else given
    if work.capped:
        run.notes.append(
            f"The weights were held to {MOST_NORM:,.0f} times their sum; past that, rounding swamps the pattern."
        )
    if prove and not found.met and beam.shaped and feasibility.impossible(problem, budget):
        return Found(found, Proof("impossible", feasibility.BASIS))
    if conic.objective == "count":
        return Found(
            found,
            _proof(conic, found, math.inf, math.inf, "the dual of a convex program")
            if conic.exact and solved.bound > 1.0012
            else Proof(),
        )
    if not conic.exact:
        return Found(found, _proof(conic, found, solved.value, free_bound, "the optimum without limits"))
    return Found(found, _proof(conic, found, solved.value, solved.bound, "the dual of a convex program"))


def design(problem: Problem, run: Run, budget: Budget | None = None, prove: bool = True) -> Found:
    """Beams on fixed positions do not constrain one another, so each gets a share of the time."""
    budget, count = budget or run.budget, len(problem.beams)
    run.tell("solving")
    each = [_one_beam(linear.alone(problem, k), run, budget.share(1 / (count - k)), prove) for k in range(count)]
    if count == 1:
        return each[0]
    attempt = Attempt(problem, problem.positions, np.vstack([found.attempt.weights for found in each]))
    for kind in ("impossible", "local", "bounded", "optimal"):
        for beam, found in zip(problem.beams, each, strict=True):
            if found.proof.kind == kind and (problem.aims_at(beam) or kind == "impossible"):
                weaker = "local" if kind == "bounded" or (kind == "optimal" and not attempt.met) else kind
                return Found(
                    attempt, Proof() if weaker == "local" else Proof(kind, f"beam by beam: {found.proof.basis}")
                )
    return Found(attempt)
