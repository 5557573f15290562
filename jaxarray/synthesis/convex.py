"""The best weights for fixed positions, one beam at a time, with what is proved about them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray.analysis.check import LEVEL_TOLERANCE_DB, RATIO_TOLERANCE
from jaxarray.analysis.figures import OBJECTIVE_FIGURES
from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import feasibility, linear
from jaxarray.synthesis.conic import MOST_NORM, Conic
from jaxarray.synthesis.exchange import refine
from jaxarray.synthesis.linear import LinearBeam
from jaxarray.synthesis.run import Attempt, Found, Run, better
from jaxarray.synthesis.signs import TOLERANCE, SignSearch
from jaxarray_solvers.budget import Budget

AGAINST_AIM = "levels are taken against the beam's direction"
_DUAL, _FREE = "the dual of a convex program", "the optimum without limits"
_BEYOND_TOLERANCE = 10 ** (LEVEL_TOLERANCE_DB / 20)


def signed(problem: Problem, beam: Beam) -> bool:
    """Whether the signs of the weights must be searched."""
    return beam.kind == "real" and (beam.drr is not None or problem.objective == "drr")


def linear_beam(problem: Problem) -> LinearBeam:
    if signed(problem, problem.beams[0]):
        return LinearBeam(problem, list(symmetry.group(problem.symmetry, problem.line)), convex=False)
    return LinearBeam(problem, linear.invariances(problem))


def _impossible(basis: str, nodes: int | None = None) -> Proof:
    return Proof("impossible", f"{basis} ({AGAINST_AIM})", nodes=nodes)


def _proof(conic: Conic, attempt: Attempt, value: float, bound: float, basis: str, nodes: int | None = None) -> Proof:
    """From the program's value for the design, and a proved bound on it."""
    name, sign = OBJECTIVE_FIGURES[conic.objective]
    if not attempt.met and bound == math.inf:
        return _impossible(basis, nodes)
    if not 0 < bound < math.inf or conic.objective == "count":
        return Proof(nodes=nodes)
    figure, allowed = conic.figure(bound), conic.figure(value * (1 + TOLERANCE))
    gap = max(sign * (attempt.figure - figure), 0.0) if attempt.met else None
    closed = attempt.met and value * (1 - 1.5 * TOLERANCE) <= bound and attempt.value <= sign * allowed
    basis += f" ({AGAINST_AIM})" * bool(conic.linear.uses)
    return Proof("optimal" if closed else "bounded", basis, name, figure, gap, nodes)


def _given(problem: Problem) -> Attempt:
    taper = problem.beams[0].taper
    return Attempt.of(
        problem, problem.positions, np.ones((1, len(problem.positions))) if taper is None else taper[None]
    )


def _by_cones(conic: Conic, run: Run, budget: Budget, free_bound: float) -> Found:
    work, solved, found = refine(conic, conic.start(), budget)
    if found is None or not found.met:
        eased, excess, closest = refine(conic, replace(work, elastic=True, scale=1.0), budget)
        if closest is not None and closest.met:  # the linearisation was at fault, not the limits
            work, solved, found = refine(conic, replace(eased, elastic=False), budget)
        found = better(found, closest) if found or closest else _given(conic.problem)
        if not found.met and conic.convex_limits and excess.bound > _BEYOND_TOLERANCE:
            return Found(found, _impossible(_DUAL))
    if work.capped:
        run.notes.append(
            f"The weights were held to {MOST_NORM:,.0f} times their sum; past that, rounding swamps the pattern."
        )
    bound, basis = (solved.bound, _DUAL) if conic.exact else (free_bound, _FREE)
    return Found(found, _proof(conic, found, solved.value, bound, basis))


def _best(problem: Problem, run: Run, budget: Budget) -> Found:
    beam, conic, free_bound = problem.beams[0], Conic(linear_beam(problem)), -math.inf
    if beam.efficiency is not None and conic.most_efficient[0] < beam.efficiency * (1 - 1e-6):
        most, z = conic.most_efficient
        run.notes.append(f"No weights give an efficiency above {most:.6f}; these give the most.")
        return Found(conic.linear.attempt(z), Proof("impossible", "a generalised eigenproblem", "efficiency", most))
    closed = conic.closed_form()
    if closed and np.linalg.norm(conic.linear.basis @ closed[1]) <= MOST_NORM * abs(conic.origin @ closed[1])[0]:
        free_bound, attempt = closed[0], conic.linear.attempt(closed[1])
        if attempt.met:
            return Found(attempt, _proof(conic, attempt, free_bound, free_bound, "a closed form"))
    if not signed(problem, beam):
        return _by_cones(conic, run, budget, free_bound)
    search = SignSearch(conic, run, budget)
    tree = search.search()
    attempt = tree.solution or search.closest or _given(problem)
    basis = "branch and bound over the signs" if tree.bound >= free_bound else _FREE
    return Found(attempt, _proof(conic, attempt, tree.value, max(tree.bound, free_bound), basis, tree.nodes))


def _one_beam(problem: Problem, run: Run, budget: Budget, prove: bool) -> Found:
    """A limit on the objective's own figure is left out of the solve, so that the best there is comes back."""
    beam, (name, sign) = problem.beams[0], OBJECTIVE_FIGURES[problem.objective]
    if not problem.weighs(beam):
        return Found(
            given := _given(problem), Proof("optimal" if given.met else "impossible", "the weights being given")
        )
    own: dict[str, Any] = {name: None} if (limit := getattr(beam, name, None)) is not None else {}
    found, proof = _best(replace(problem, beams=(replace(beam, **own),)), run, budget)
    attempt = Attempt(problem, found.positions, found.weights) if own else found
    if not attempt.met and proof.kind in ("optimal", "bounded"):
        tolerance = LEVEL_TOLERANCE_DB if "_db" in name else RATIO_TOLERANCE * (limit or 0)
        beyond = limit is not None and proof.bound is not None and sign * (proof.bound - limit) > tolerance
        proof = replace(proof, kind="impossible" if beyond else "bounded", gap=None)
    if prove and not attempt.met and beam.shaped and feasibility.impossible(problem, budget):
        proof = Proof("impossible", feasibility.BASIS)
    return Found(attempt, proof)


def design(problem: Problem, run: Run, budget: Budget | None = None, prove: bool = True) -> Found:
    """Beams on fixed positions do not constrain one another, so each gets a share of the time."""
    budget, count = budget or run.budget, len(problem.beams)
    run.tell("solving")
    each = [_one_beam(linear.alone(problem, k), run, budget.share(1 / (count - k)), prove) for k in range(count)]
    if count == 1:
        return each[0]
    attempt = Attempt(problem, problem.positions, np.vstack([found.attempt.weights for found in each]))
    if refuted := [found.proof for found in each if found.proof.kind == "impossible"]:
        return Found(attempt, refuted[0])
    aimed = [found.proof for beam, found in zip(problem.beams, each, strict=True) if problem.aims_at(beam)]
    proved = attempt.met and all(proof.kind == "optimal" for proof in aimed)
    return Found(attempt, Proof("optimal", f"{aimed[0].basis}, beam by beam") if proved else Proof())
