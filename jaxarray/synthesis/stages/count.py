"""Stages that decide how many elements a selection keeps."""

from contextlib import closing
from dataclasses import dataclass, replace

from jaxarray.model import symmetry
from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.count_search import CountMethod, lower_count
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class LowerCount(Stage):
    """Ask for ever fewer elements, and keep the smallest design that meets the limits."""

    requires = declare(Feature.SELECTION, Feature.COUNT_OBJECTIVE)
    supports = DESIGNS

    inner: CountMethod

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        self.inner.require_support(problem)
        with closing(self.inner.count_search(problem, run)) as search:
            lower_count(search, run)
            return search.finish()


@dataclass(frozen=True)
class TryCounts(Stage):
    """Try ever smaller counts for as long as the objective improves."""

    requires = declare(Feature.FREE_COUNT)
    supports = DESIGNS

    fills: tuple[float, ...] = (1.0, 0.85, 0.7, 0.55, 0.4)
    """The counts to try, as shares of the most elements that there is room for."""
    packing: float = 0.85
    """The share of the aperture's capacity that can be filled while elements can still move."""
    share: float = 0.4
    """Of the time that is left, for each count."""

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        return replace(problem, goal=replace(problem.goal, count=len(problem.positions)))

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        most = min(len(problem.positions), self.packing * problem.capacity)
        best = None
        for count in dict.fromkeys(max(int(fill * most), 1) for fill in self.fills):
            while count > 1 and not symmetry.possible(problem.goal.symmetry, count, problem.rank):
                count -= 1
            part = replace(problem, goal=replace(problem.goal, count=count))
            found = self.inner.solve(part, replace(run.share(self.share), problem=part)).checked_against(problem)
            improved = best is None or not best.met or found.rank < best.rank
            best = better(best, found)
            if not improved or run.budget.spent or best.good_enough:
                break
        assert best is not None
        return best
