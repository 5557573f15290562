"""Partitions a line array into contiguous subarrays (runs) that each share one control.

The initial cuts give the best piecewise-constant fit to the ideal taper. An iterated local search then moves them,
scoring each trial by a small cone program: first in mirror pairs if the problem is symmetric, and then singly. This is
a heuristic.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxarray.analysis.grouping import order_along
from jaxarray.model.beam import Groups
from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.synthesis import convex, reductions, timing
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import ConeProgram, LinearBeam
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

Cuts = tuple[int, ...]
"""Each cut is the number of elements that precede it along the line."""
_TOLERANCE = 1e-4
_PATIENCE = 12
"""A search ends after this many successive perturbations without improvement."""
_MAX_TRIALS = 6000
"""The most sets of cuts that one search scores."""
_IDEAL_TIME_SHARE = 0.3
"""The share of the time for the design without subarrays, which gives the first cuts and the bound."""
_MIRRORED_TIME_SHARE = 0.5
"""The share of the remaining time for moving the cuts in mirror pairs."""
_SINGLE_TIME_SHARE = 0.8
"""The share of the time then left for moving single cuts. The rest is for the finalists' weights."""
_FINALISTS = 3
_INFEASIBLE_SCORE = 1e3
"""Added to the score of cuts that violate a limit, so that all feasible cuts rank before them."""


def _quantised(taper: np.ndarray, count: int) -> Cuts:
    """The cuts whose steps are nearest the taper in the least-squares sense, by dynamic programming."""
    sums = np.r_[0, taper.cumsum()]
    index = np.arange(len(taper) + 1)
    sizes = index - index[:, None]
    gains = np.where(sizes > 0, np.abs(sums - sums[:, None]) ** 2 / np.maximum(sizes, 1), -np.inf)
    best = gains[0]
    choices = []
    cuts = [len(taper)]
    for _ in range(count - 1):
        choices.append((best[:, None] + gains).argmax(0))
        best = (best[:, None] + gains).max(0)
    for choice in reversed(choices):
        cuts.append(int(choice[cuts[-1]]))
    return tuple(cuts[:0:-1])


class _Search:
    """If `mirrored`, cuts are those of the first half, and the second half repeats them."""

    def __init__(self, linear: LinearBeam, mirrored: bool, runs: int, budget: Budget) -> None:
        self.linear = linear
        self.mirrored = mirrored
        self.runs = runs
        self.budget = budget
        self.program = ConeProgram(linear)
        self.order = order_along(linear.positions)
        self.working_set = replace(
            self.program.start(), samples=self.program.sampler.grid(sampling.RUNS_TRIAL), reserve=None
        )
        self.end = (len(self.order) + 1) // 2 if mirrored else len(self.order)
        self.scores: dict[Cuts, float] = {}
        self.best: Cuts = ()
        beam = linear.beam
        self.steers_runs = beam.steers_groups and (any(beam.aim[:2]) or beam.scans or linear.problem.antenna.is_spatial)

    def whole(self, cuts: Cuts) -> Cuts:
        count = len(self.order)
        if not self.mirrored:
            return cuts
        middle = [count // 2] if self.runs % 2 == 0 else []
        return tuple(sorted({*cuts, *middle, *(count - cut for cut in cuts)}))

    def labels(self, cuts: Cuts) -> np.ndarray:
        return np.searchsorted(self.whole(cuts), np.argsort(self.order), "right")

    def score(self, cuts: Cuts, to_beat: float = math.inf) -> float:
        """The objective, or some value above `to_beat`."""
        if cuts not in self.scores and self.steers_runs:
            self.scores[cuts] = self._steered_score(cuts)
        if cuts not in self.scores:
            members = np.eye(self.runs)[self.labels(cuts)]
            columns = np.vstack(
                [self.linear.feed.variables(phase * member) for phase in (1, 1j) for member in members.T]
            )
            working_set = replace(self.working_set, basis=np.unique(np.abs(columns[columns.any(1)]), axis=0).T)
            solution = self.program.solve(
                working_set, self.budget, _TOLERANCE, 1.02 * to_beat if to_beat < _INFEASIBLE_SCORE else math.inf
            )
            self.scores[cuts] = solution.value if solution.status == "solved" else math.inf
            if solution.status == "solved" and solution.value < to_beat:
                self.working_set = replace(self.working_set, scale=max(solution.value, 1e-9))
            elif solution.status != "solved" and to_beat >= _INFEASIBLE_SCORE and self.program.limit_names:
                elastic = replace(working_set, elastic=self.program.limit_names, scale=1.0)
                self.scores[cuts] = _INFEASIBLE_SCORE + self.program.solve(elastic, self.budget, _TOLERANCE).value
        return self.scores[cuts]

    def _steered_score(self, cuts: Cuts) -> float:
        """The score when each run is steered from its phase centre, which needs a new program for each set of cuts."""
        problem = _with_groups(self.linear.problem, Groups(self.labels(cuts), whole_weight=True))
        program = ConeProgram(LinearBeam(problem))
        working_set = replace(program.start(), samples=program.sampler.grid(sampling.RUNS_TRIAL / 2), reserve=None)
        solution = program.solve(working_set, self.budget, _TOLERANCE)
        if solution.status == "solved" or not program.limit_names:
            return solution.value
        return (
            _INFEASIBLE_SCORE
            + program.solve(replace(working_set, elastic=program.limit_names), self.budget, _TOLERANCE).value
        )

    def _valid(self, cuts: np.ndarray) -> bool:
        return bool((np.diff(np.r_[0, cuts, self.end]) > 0).all())

    def _neighbours(self, cuts: Cuts, random: np.random.Generator) -> Iterator[Cuts]:
        """In random order, the cuts that result from shifting one cut or a few adjacent ones."""
        moves = [(first, size, step) for first in range(len(cuts)) for size in (1, 2, 3) for step in (1, -1)]
        for first, size, step in random.permutation(moves + [(first, 1, 2 * step) for first, _, step in moves[::3]]):
            moved = np.array(cuts)
            moved[first : first + size] += step
            if self._valid(moved):
                yield tuple(moved.tolist())

    def _descend(self, cuts: Cuts, random: np.random.Generator) -> Cuts:
        score = self.score(cuts)
        while not self.budget.spent and len(self.scores) < _MAX_TRIALS:
            lower = next((trial for trial in self._neighbours(cuts, random) if self.score(trial, score) < score), None)
            if lower is None:
                break
            cuts = lower
            score = self.score(lower)
        return cuts

    def improve(self, cuts: Cuts, patience: int, random: np.random.Generator, run: Run) -> list[np.ndarray]:
        """The labels of the best cuts found, the best first."""
        best = self._descend(cuts, random)
        idle = 0
        while cuts and idle < patience and not self.budget.spent and len(self.scores) < _MAX_TRIALS:
            run.report(f"moving the cuts, {len(self.scores):,} tried")
            perturbed = np.sort(
                np.rint(best + random.normal(size=len(best)) * max(len(self.order) / self.runs / 5, 0.7))
            )
            found = self._descend(tuple(perturbed.astype(int).tolist()), random) if self._valid(perturbed) else best
            best, idle = (found, 0) if self.score(found) < self.score(best) else (best, idle + 1)
        self.best = best
        return [self.labels(trial) for trial in sorted(self.scores, key=self.scores.__getitem__)[:_FINALISTS]]


def even(problem: Problem, runs: int) -> np.ndarray:
    """The group labels of runs of equal length."""
    return np.argsort(order_along(problem.positions)) * runs // len(problem.positions)


def _with_groups(problem: Problem, groups: Groups) -> Problem:
    return replace(problem, beams=(replace(problem.beams[0], groups=groups),))


def design(problem: Problem, run: Run) -> CheckedDesign:
    """The best runs that the search finds for a problem of one beam, with their best weights."""
    budget = run.budget
    beam = problem.beams[0]
    random = np.random.default_rng(problem.spec.search.seed)
    if beam.groups is None or not beam.groups.runs:
        return convex.design(problem, run)
    quiet = replace(run, notes=[], history=[])
    runs = min(beam.groups.runs, len(problem.positions))
    free = _with_groups(problem, Groups(whole_weight=beam.groups.whole_weight))
    no_runs = reductions.NoRuns(problem)
    ideal = convex.design(no_runs.apply(), quiet.share(_IDEAL_TIME_SHARE))
    if ideal.is_placeholder or (ideal.proof.kind == "impossible" and no_runs.accepts(ideal.proof)):
        return no_runs.invert(ideal.proof, ideal.checked_against(problem))
    convex_problem = (
        replace(free, beams=(replace(free.beams[0], kind="complex"),)) if free.has_constant_modulus(beam) else free
    )
    convex_problem = replace(
        convex_problem, beams=(convex_problem.beams[0].without(problem.goal.objective.name, "drr"),)
    )
    taper = ideal.tapers[0][order_along(problem.positions)]
    linear = convex.linear_beam(convex_problem)
    options = []
    cuts = _quantised(taper, runs)
    if linear.has_real_field and not (linear.is_complex or beam.difference) and runs > 2:
        search = _Search(linear, True, runs, budget.share(_MIRRORED_TIME_SHARE))
        options += search.improve(_quantised(taper[: search.end], (runs + 1) // 2), _PATIENCE, random, run)
        cuts = search.whole(search.best)
    search = _Search(LinearBeam(convex_problem), False, runs, budget.share(_SINGLE_TIME_SHARE))
    evenly = tuple((np.flatnonzero(np.diff(np.sort(even(problem, runs)))) + 1).tolist())
    if search.steers_runs:
        cuts = min(cuts, evenly, key=search.score)
    options += search.improve(cuts, _PATIENCE // 4 if options else _PATIENCE, random, run)
    best = None
    for labels in [even(problem, runs), *options][::-1]:
        fixed = _with_groups(problem, Groups(labels, whole_weight=beam.groups.whole_weight))
        best = better(
            best, convex.design(fixed, replace(quiet, budget=timing.SHORT_STEP.extend(budget))).checked_against(problem)
        )
    assert best is not None
    return no_runs.invert(ideal.proof, best)
