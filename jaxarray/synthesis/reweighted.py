"""Sparse supports on a grid of candidates, by reweighted ℓ1 minimisation (Candès, Wakin and Boyd, 2008)."""

from dataclasses import replace

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.problem import Problem
from jaxarray.synthesis import candidates, convex, exchange, linear
from jaxarray.synthesis.conic import Conic, Solved
from jaxarray.synthesis.linear import LinearBeam, Samples
from jaxarray.synthesis.run import Attempt, Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import Program

_ROUNDS = 12
_MOST_VARIABLES = 450


def _beams(problem: Problem) -> list[LinearBeam]:
    turns = linear.invariances(problem) + list(symmetry.group(problem.symmetry, problem.line))
    return [LinearBeam(linear.alone(problem, index), turns) for index in range(len(problem.beams))]


def serves(problem: Problem) -> bool:
    """Whether the problem is convex enough, and small enough, for the cone programs."""
    plain = all(problem.weighs(b) and b.kind != "phase" and b.drr is None for b in problem.beams)
    if not plain or problem.user_constraints or len(problem.positions) > 2000:
        return False
    symmetric = symmetry.images(problem.positions, symmetry.group(problem.symmetry, problem.line))[1] < 1e-6
    return symmetric and sum(beam.basis.shape[1] for beam in _beams(problem)) <= _MOST_VARIABLES


def supports(problem: Problem, budget: Budget) -> list[tuple[np.ndarray, np.ndarray]]:
    """Tapers (beams, n) and the mask of the sites that they use, the sparsest first. No two used sites conflict."""
    conics = [Conic(beam) for beam in _beams(problem)]
    works, count = [conic.start() for conic in conics], len(problem.positions)
    # Sites that a symmetry ties together share one amplitude.
    _, firsts, owner = np.unique(np.abs(conics[0].linear.basis).argmax(1), return_index=True, return_inverse=True)
    prices, found, rivals = np.ones(count), [], candidates.rivals(problem)
    for turn in range(_ROUNDS):
        program = Program({"size": len(firsts)}, cost={"size": np.bincount(owner, prices / prices.mean()) / count})
        for tag, (conic, work) in enumerate(zip(conics, works, strict=True)):
            conic.constrain(program, work, str(tag))
            rows = conic.linear.basis[firsts] * count
            program.modulus({f"z{tag}": rows}, {"size": np.eye(len(firsts))})
            program.zeros.append({f"p{tag}": np.ones((1, 1)), "": -1.0})
        if budget.spent or (point := program.solve(budget.left).point) is None:
            break
        tapers = np.array([conic.linear.basis @ point[f"z{tag}"] for tag, conic in enumerate(conics)], complex)
        sizes = np.abs(tapers).max(0) / np.abs(tapers).max()
        used = sizes > 2e-3
        active = candidates.choose(problem, candidates.orbits_of(problem), -sizes, int(used.sum()))
        found.append((tapers, active & used if (active & used).any() else active))
        for tag, conic in enumerate(conics):
            z = point[f"z{tag}"]
            peaks = conic.linear.peaks(conic.linear.attempt(z))
            strain = exchange.strain(peaks, conic.linear.rows(peaks.directions), Solved(0, 1, z))
            works[tag] = replace(works[tag], samples=Samples.join(works[tag].samples, peaks.take(strain > 1.002)))
            works[tag] = works[tag] if conic.beam.shaped else replace(works[tag], about=z)
        # A site pays more where it has a stronger rival, which drives one of the two out.
        floor = np.median(sizes[used]) * max(0.5 * 0.7**turn, 0.05)
        prices = (1 + turn * (rivals @ sizes) / (sizes + floor)) / (sizes + floor)
    return sorted(found[2:][::-1] or found, key=lambda support: support[1].sum())


def settled(problem: Problem, masks: list[np.ndarray], run: Run) -> Attempt | None:
    """The first of these supports on which weights meet the limits on the continuous pattern."""
    budget = run.budget.share(0.05 if problem.moves else 0.15)
    for mask in list({mask.tobytes(): mask for mask in masks}.values())[:3]:
        if budget.spent:
            break
        part = replace(candidates.restricted(problem, np.flatnonzero(mask)), vary=frozenset({"weights"}))
        found = convex.design(part, replace(run, notes=[]), budget=budget, prove=False)
        if (attempt := Attempt(problem, part.positions, found.attempt.weights)).met:
            return attempt
    return None
