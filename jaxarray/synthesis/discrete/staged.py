"""Problems that are solved in stages, each by whichever method serves it. Both are heuristics, and prove nothing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import runs
from jaxarray.synthesis.run import Run

Solver = Callable[[Problem, Run], CheckedDesign]

_SHARES = (1.0, 0.85, 0.7, 0.55, 0.4)
"""Of the most elements that there is room for, the counts that are tried in turn."""
_PACKING = 0.85
_LAYOUT_SHARE = 0.6


def any_count(problem: Problem, run: Run, solve: Solver) -> CheckedDesign:
    """A selection with no count: ever fewer elements, for as long as that does better."""
    most, best = min(len(problem.positions), _PACKING * problem.capacity), None
    counts = [max(int(share * most), 1) for share in _SHARES]
    for count in dict.fromkeys(counts):
        while count > 1 and not symmetry.possible(problem.symmetry, count, problem.rank):
            count -= 1
        part = replace(problem, keep=count)
        found = solve(part, replace(run, problem=part, budget=run.budget.share(0.4))).under(problem)
        gained, best = best is None or not best.met or found.rank < best.rank, better(best, found)
        if not gained or run.budget.spent or best.good_enough:
            break
    assert best is not None
    return best


def _labelled(problem: Problem, labels: list[np.ndarray | None]) -> Problem:
    def own(beam: Beam, labels: np.ndarray | None) -> Beam:
        return beam if beam.groups is None else replace(beam, groups=replace(beam.groups, labels=labels))

    return replace(problem, beams=tuple(map(own, problem.beams, labels)))


def with_even_runs(problem: Problem) -> Problem:
    """The problem in which runs are given, and equally long."""
    labels = [None if beam.groups is None else beam.groups.labels for beam in problem.beams]
    for index, beam in enumerate(problem.beams):
        if beam.groups is not None and beam.groups.runs:
            labels[index] = runs.even(problem, beam.groups.runs)
    return _labelled(problem, labels)


def _best_runs(problem: Problem, run: Run) -> CheckedDesign:
    """The runs for fixed positions, as far as the limits on each beam alone decide them."""
    plain = replace(problem, user_constraints=(), two_way=None)
    return runs.design(plain, run.aside(plain, run.budget.share(0.5)))


def with_runs(problem: Problem, run: Run, solve: Solver) -> CheckedDesign:
    """Runs to be found beside positions, a selection, or limits that tie beams and weights together."""
    even = with_even_runs(problem)
    if not (problem.moves or problem.selects):
        if problem.user_objective is None and problem.transmits is None:
            found = _best_runs(problem, run)
            even = _labelled(problem, [found.group_labels(index) for index in range(len(problem.beams))])
        return solve(even, run).under(problem)
    first = solve(even, replace(run, budget=run.budget.share(_LAYOUT_SHARE))).under(problem)
    if problem.user_objective is not None or problem.transmits is not None or first.is_start:
        return first
    placed, kept = replace(problem, positions=first.positions), np.flatnonzero(first.live)
    part = replace(sites.selected(placed, kept), vary=frozenset({"weights"}))
    return better(first, sites.expanded(_best_runs(part, run), placed, kept).under(problem))
