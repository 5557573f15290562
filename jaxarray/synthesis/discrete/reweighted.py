"""Sparse supports on a grid of candidates, by reweighted ℓ1 minimisation (Candès, Wakin and Boyd, 2008)."""

from dataclasses import replace

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.problem import Problem
from jaxarray.synthesis import convex, sites
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import ConeProgram, ConeSolution, LinearBeam
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_ROUNDS = 12
_MAX_VARIABLES = 450
_MAX_SITES = 2000
_USED = 2e-3
"""A site counts as used if its weight is above this fraction of the largest."""
_VIOLATED = 1.002
"""A peak joins the working set if its constraint ratio is above this."""
_SUPPORTS_TRIED = 3


def _beams(problem: Problem) -> list[LinearBeam]:
    turns = convex.invariances(problem) + list(symmetry.group(problem.goal.symmetry, problem.rank))
    return [LinearBeam(problem.single_beam(index), turns, convex=True) for index in range(len(problem.beams))]


def fits(problem: Problem) -> bool:
    """Whether the sites have the required symmetry, and are few enough for the cone programs."""
    if len(problem.positions) > _MAX_SITES:
        return False
    symmetric = symmetry.images(problem.positions, symmetry.group(problem.goal.symmetry, problem.rank))[1] < 1e-6
    return symmetric and sum(beam.size for beam in _beams(problem)) <= _MAX_VARIABLES


def supports(problem: Problem, budget: Budget) -> list[tuple[np.ndarray, np.ndarray]]:
    """Tapers (beams, n) and the mask of the sites that they use, the sparsest first. No two used sites conflict."""
    programs = [ConeProgram(beam) for beam in _beams(problem)]
    working_sets = [program.start() for program in programs]
    count = len(problem.positions)
    # Sites that a symmetry ties together share one amplitude.
    classes = np.asarray(abs(programs[0].linear.feed.basis).argmax(1)).ravel()
    _, firsts, owner = np.unique(classes, return_index=True, return_inverse=True)
    penalties = np.ones(count)
    found = []
    rivals = sites.rivals(problem)
    for iteration in range(_ROUNDS):
        answer = convex.least_amplitudes(
            programs, working_sets, firsts, np.bincount(owner, penalties / penalties.mean()) / count, budget
        )
        if answer.status != "solved" or (point := answer.point) is None:
            break
        tapers = np.array(
            [program.linear.feed.taper(point[f"z{tag}"]) for tag, program in enumerate(programs)], complex
        )
        magnitudes = np.abs(tapers).max(0) / np.abs(tapers).max()
        used = (magnitudes > _USED) | problem.fixed_mask
        active = sites.choose(problem, sites.orbits_of(problem), -magnitudes, int(used.sum()))
        found.append((tapers, active & used if (active & used).any() else active))
        for tag, (program, working_set) in enumerate(zip(programs, working_sets, strict=True)):
            z = point[f"z{tag}"]
            peaks = program.sampler.peaks(program.linear.design(z), z)
            violated = peaks.take(
                program.constraint_ratios(peaks, working_set, ConeSolution("solved", value=1.0, z=z)) > _VIOLATED
            )
            working_sets[tag] = replace(
                working_set,
                samples=working_set.samples.join(violated),
                linearisation_point=None if program.beam.shaped else z,
            )
        # A site's penalty grows with the weights of conflicting sites, which drives the weaker one to zero.
        floor = np.median(magnitudes[used]) * max(0.5 * 0.7**iteration, 0.05)
        penalties = (1 + iteration * (rivals @ magnitudes) / (magnitudes + floor)) / (magnitudes + floor)
    return sorted(found[2:][::-1] or found, key=lambda support: support[1].sum())


def on_support(problem: Problem, mask: np.ndarray, run: Run, weights: Method) -> CheckedDesign:
    """The design with the weights that a method finds on these sites, for each beam on its own."""
    part = replace(sites.selected(problem, np.flatnonzero(mask)), two_way=None)
    return sites.expanded(weights.solve(part, replace(run, notes=[])), problem, np.flatnonzero(mask))


def first_feasible(problem: Problem, masks: list[np.ndarray], run: Run, weights: Method) -> CheckedDesign | None:
    """The design on the first of these supports that meets the limits on the continuous pattern."""
    for mask in list({mask.tobytes(): mask for mask in masks}.values())[:_SUPPORTS_TRIED]:
        if run.budget.spent:
            break
        if (design := on_support(problem, mask, run, weights)).met:
            return design
    return None
