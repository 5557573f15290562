"""Runs of neighbours that are to be found beside positions, a selection, or limits that tie the beams together."""

from dataclasses import dataclass, replace

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.features import DESIGNS, Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import runs
from jaxarray.synthesis.method import Method, Stage
from jaxarray.synthesis.run import Run
from jaxarray.synthesis.stages.hybrids import without_coupling


def _with_labels(problem: Problem, labels: list[np.ndarray | None]) -> Problem:
    def labelled(beam: Beam, own: np.ndarray | None) -> Beam:
        return beam if beam.groups is None else replace(beam, groups=replace(beam.groups, labels=own))

    return replace(problem, beams=tuple(map(labelled, problem.beams, labels)))


@dataclass(frozen=True)
class FixRuns(Stage):
    """Hold the runs of neighbours fixed while the rest is designed, and search for the runs separately.

    This is a heuristic, and proves nothing.
    """

    requires = declare(Feature.RUNS)
    supports = DESIGNS

    runs: Method | None = None
    """Finds the runs on a fixed layout, from the limits on each beam alone. With none, the runs stay equally long."""
    runs_share: float = 0.5
    layout_share: float = 0.6

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        """The problem in which the runs are given, and equally long."""
        labels = [None if beam.groups is None else beam.groups.labels for beam in problem.beams]
        for index, beam in enumerate(problem.beams):
            if beam.groups is not None and beam.groups.runs:
                labels[index] = runs.even(problem, beam.groups.runs)
        return _with_labels(problem, labels)

    def _best_runs(self, problem: Problem, run: Run) -> CheckedDesign:
        assert self.runs is not None
        uncoupled = without_coupling(problem)
        return self.runs.solve(uncoupled, run.silent(uncoupled, run.budget.share(self.runs_share)))

    def _on_fixed_layout(self, problem: Problem, run: Run) -> CheckedDesign:
        labelled = self.reduced(problem)
        if self.runs is not None:
            found = self._best_runs(problem, run)
            labelled = _with_labels(problem, [found.group_labels(index) for index in range(len(problem.beams))])
        return self.inner.solve(labelled, run).checked_against(problem)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        if not features_of(problem) & {Feature.POSITIONS, Feature.SELECTION}:
            return self._on_fixed_layout(problem, run)
        first = self.inner.solve(self.reduced(problem), run.share(self.layout_share)).checked_against(problem)
        if self.runs is None or first.is_placeholder:
            return first
        placed = replace(problem, positions=first.positions)
        kept = np.flatnonzero(first.active)
        part = sites.selected(placed, kept)
        return better(first, sites.expanded(self._best_runs(part, run), placed, kept).checked_against(problem))
