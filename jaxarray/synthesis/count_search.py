"""The one loop that lowers the number of elements, and what a search must offer to be driven by it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget


class CountSearch(ABC):
    """A search that can be asked for a design with a given number of elements, and that learns from each attempt."""

    budget: Budget
    best: CheckedDesign | None = None
    """The best design so far. A search may begin with one."""

    @property
    def fewest(self) -> float:
        """The smallest count that has met the limits; infinite while none has."""
        return self.best.count if self.best is not None and self.best.met else math.inf

    @abstractmethod
    def next_count(self) -> int | None:
        """The count to try next, or None if the search has nothing more to try."""

    @abstractmethod
    def attempt(self, count: int) -> CheckedDesign | None:
        """The best design that is found with at most this many elements, if there is any worth checking."""

    def finish(self) -> CheckedDesign:
        """The design to return once no more counts are tried."""
        assert self.best is not None
        return self.best

    def close(self) -> None:  # noqa: B027 (most searches hold nothing)
        """Release any threads."""


def lower_count(search: CountSearch, run: Run) -> None:
    """Try counts until the search has no more, the time is spent, or the design is good enough.

    A search that has no design yet makes one attempt even if its time is spent.
    """
    while search.fewest > 1 and not (search.best is not None and search.best.good_enough):
        if (count := search.next_count()) is None:
            return
        design = search.attempt(count)
        if design is not None:
            search.best = better(search.best, design)
        run.report("removing elements", search.fewest)
        if search.budget.spent:
            return


@dataclass(frozen=True)
class CountMethod(Method):
    """A method that can also search for the fewest elements, under the stage `LowerCount`."""

    @abstractmethod
    def count_search(self, problem: Problem, run: Run) -> CountSearch: ...
