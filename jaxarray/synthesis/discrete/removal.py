"""The smallest count by descent: remove elements for as long as a search can restore the limits.

Every stage runs the same compiled program, in which the epigraph t relaxes all limits alike. A count is
reached when t falls below zero and the polished design passes the check.
"""

import math
from dataclasses import replace

from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.count_search import CountSearch
from jaxarray.synthesis.gradient import Candidate, Search
from jaxarray.synthesis.run import Run
from jaxarray_solvers.multistart import Lineage

_FIRST_MARGIN = 0.004
"""A start this far inside its limits, in nepers, should survive the polish."""
_MARGIN_GROWTH = 1.2
"""After a start fails the check, the next must have this many times its margin."""
_MARGINAL_PERIOD = 3
"""Every so many generations without a gain, starts that only just seem to meet the limits are polished too."""
_PACKING = 0.9
"""The first count fills at most this share of the aperture's capacity, since elements cannot move in a full one."""
_FIRST_STRIDE = 0.04
"""On a grid, this share of the elements goes at once at first. A limit that always binds leaves no slack to go by."""
_STRIDE_PER_NEPER = 0.3
"""The share of the elements that may go for each neper of slack."""
_MAX_STRIDE = 0.2
_GENERATIONS_PER_COUNT = 2
"""After this many generations without a gain, the stride is halved or another count is guessed."""
_PATIENCE = 6
"""Generations spent on a count, where neither starts nor a time limit say how long to search."""
_GUESSES = (0.8, 1.0, 0.65, 0.9, 0.5)
"""Shares of the capacity to try while no count has met the limits."""
_MIN_GUESS_GAP = 0.03
"""A guess within this share of the capacity of a count that was tried is skipped."""


class RemovalSearch(CountSearch):
    """Each attempt is one generation of a gradient search, whose starts are cut from the best designs so far.

    `supports` are the candidates for the first generation, and `first` is the design to beat.
    """

    def __init__(
        self, problem: Problem, run: Run, search_name: str, supports: list[Candidate], first: CheckedDesign | None
    ) -> None:
        self.problem = problem
        self.run = run
        self.budget = run.budget
        self.best = first
        count = min((candidate.count for candidate in supports), default=len(problem.positions))
        self._stride = 1.0 if problem.goal.varies_positions else max(_FIRST_STRIDE * count, 1.0)
        if first is not None and first.met:
            count -= int(self._stride)
        self._count = max(int(min(count, _PACKING * problem.capacity + 1)), 1)
        self._search = Search(problem, run, search_name, self._count, supports)
        self._open_ended = not (problem.spec.search.starts or problem.spec.search.time_limit_s)
        if self._open_ended:
            self._search.pacing.max_starts = math.inf
        self._ancestors = supports
        self._leader: Lineage | None = None
        self._failed_starts: set[int] = set()
        self._margin = _FIRST_MARGIN
        self._generations = 0
        self._fewest_before = math.inf
        run.report("first starts", self.fewest)

    def _check(self, margin: float) -> CheckedDesign | None:
        """Check, and polish if need be, the two best starts with fewer elements and this margin to their limits."""
        members = [
            member
            for member in self._search.population.pool
            if member.index not in self._failed_starts
            and not member.rank[0]
            and member.result.merit < -margin
            and member.proposal.note.count < self.fewest
        ]
        members = sorted(members, key=lambda member: (member.proposal.note.count, member.result.merit))[:2]
        best = self.best
        for member, design in zip(members, self._search.finisher.finish_all(members), strict=True):
            if better(best, design) is design:
                best, self._leader = design, replace(member)
            if not design.met:
                self._failed_starts.add(member.index)
                # On a grid a limit may always bind, so that no start has a wider margin than the one that failed.
                if self.problem.goal.varies_positions:
                    self._margin = max(self._margin, -_MARGIN_GROWTH * member.result.merit)
        return best

    def attempt(self, count: int) -> CheckedDesign | None:
        self._search.step()
        self._generations += 1
        self._fewest_before = self.fewest
        take_marginal = self._generations % _MARGINAL_PERIOD == 2 and count >= self.fewest - 1
        return self._check(0 if take_marginal else self._margin)

    def _lengthen_stride(self) -> None:
        """The more slack is left, and the sooner it was found, the more elements go at once."""
        leaders = [*filter(None, [self._leader]), *self._search.population.pool[:3]]
        by_pace = self._stride * (2 if self._generations == 1 else 0.5)
        by_slack = -_STRIDE_PER_NEPER * leaders[0].result.merit * self.fewest
        self._stride = min(max(by_pace, by_slack, 1), _MAX_STRIDE * self.fewest + 1)
        self._ancestors = [self._search.breeder.candidate(leader) for leader in leaders]

    def _guess(self) -> int:
        """While no count has met the limits, another to try: too many can fail for want of room, as too few do."""
        max_count = int(min(len(self.problem.positions), self.problem.capacity))
        tried = {row["count"] for row in self.run.starts}
        for share in _GUESSES:
            option = max(round(max_count * share), 1)
            if all(abs(option - old) > _MIN_GUESS_GAP * max_count for old in tried):
                return option
        scored = [row for row in self.run.starts if row["excess_db"] is not None]
        return min(scored, key=lambda row: row["excess_db"])["count"] if scored else self._count

    def _restart(self, count: int) -> int:
        self._count = count
        self._generations = 0
        self._search.restart(count, self._ancestors)
        return count

    def next_count(self) -> int | None:
        if not self._search.population.begun:
            return self._count
        if not self._search.can_continue or (self._open_ended and self._generations > _PATIENCE):
            return None
        is_stale = self._generations >= _GENERATIONS_PER_COUNT
        if self.fewest < self._fewest_before:
            self._lengthen_stride()
        elif is_stale and self._count < self.fewest - 1 < math.inf:
            self._stride = max(self._stride / 2, 1)
        elif is_stale and self.fewest == math.inf and (guess := self._guess()) != self._count:
            self._ancestors = []
            return self._restart(guess)
        else:
            return self._count
        return self._restart(max(int(self.fewest) - int(self._stride), 1))

    def finish(self) -> CheckedDesign:
        self.run.report("polishing")
        best = self._check(0)
        return best if best is not None and best.met else better(best, self._search.best())

    def close(self) -> None:
        self._search.close()
