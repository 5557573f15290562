"""The least count by descent: take elements away for as long as a search can restore the limits.

Every stage runs the same compiled program, in which all limits give way by a common level t. A count is
reached when t falls below zero and the polished design passes the check.
"""

import math
from dataclasses import replace

from jaxarray.model.problem import Problem
from jaxarray.synthesis import candidates, reweighted
from jaxarray.synthesis.run import Attempt, Found, Run, better, reaches
from jaxarray.synthesis.search import Search
from jaxarray.synthesis.variables import Draft
from jaxarray_solvers.multistart import Member

_SURE = -0.04
"""A start this far inside its limits, in nepers, will survive the polish, and is checked only if it ends up last."""
_PATIENCE = 4
"""Generations spent on a count, where neither starts nor a time limit say how long to search."""


def _first_drafts(problem: Problem, run: Run, method: str) -> tuple[list[Draft], Attempt | None]:
    if not reweighted.serves(problem) or method not in ("auto", "reweighted"):
        return [], None
    run.tell("reweighting")
    supports = reweighted.supports(problem, run.budget.share(0.1 if problem.moves else 0.3))
    orbits = candidates.orbits_of(problem)
    drafts = [Draft(problem.positions, tapers, active, orbits, problem.symmetry) for tapers, active in supports]
    return drafts, reweighted.settled(problem, [draft.active for draft in drafts], run)


class _Descent:
    def __init__(self, search: Search, best: Attempt | None) -> None:
        self.search, self.best = search, best if best and best.met else None
        self.closest = best
        self.reached: list[Member] = []
        self.fewest = len(self.best.positions) if self.best else math.inf

    def succeeded(self) -> Member | None:
        """A member with fewer elements than any before that meets the limits, if there is one."""
        hopeful = [member for member in self.search.population.pool if member.finish.merit < 0 and not member.rank[0]]
        for member in sorted(hopeful, key=lambda member: (member.proposal.note.count, member.finish.merit))[:2]:
            if member.finish.merit < _SURE and member.finish.violation < 1e-3:
                return member
            if not self.search.budget.spent and self.search.finish(member).met:
                return member
        return None

    def result(self) -> Attempt:
        for member in self.search.population.pool[:1]:
            self.reached += [member] * (member.finish.merit < 0)
        for member in reversed(self.reached):
            if self.best is None or member.proposal.note.count < len(self.best.positions):
                self.closest = better(self.closest, attempt := self.search.finish(member))
                if attempt.met:
                    return attempt
        return self.best or better(self.closest, self.search.best())


def design(problem: Problem, run: Run, method: str) -> Found:
    ancestors, first = _first_drafts(problem, run, method)
    count = min((draft.count for draft in ancestors), default=len(problem.positions)) - bool(first and first.met)
    count = max(int(min(count, 0.9 * problem.geometry.capacity(problem.line) + 1)), 1)
    search = Search(problem, run, "auto" if method == "reweighted" else method, count, ancestors)
    population, descent, stale = search.population, _Descent(search, first), 0
    if not (problem.spec.search.starts or problem.spec.search.time_limit_s):
        search.most = math.inf
    try:
        run.tell("compiling", descent.fewest)
        while True:
            search.step()
            drafts = [search.breeder.draft(member) for member in population.pool[:4]]
            if (member := descent.succeeded()) is not None:
                descent.reached.append(replace(member))
                descent.fewest, stale = member.proposal.note.count, 0
                run.tell("removing elements", descent.fewest)
                # The more slack is left, the more elements go at once.
                count = descent.fewest - max(1, int(descent.fewest * min(-0.3 * member.finish.merit, 0.2)))
                ancestors = [search.breeder.draft(member), *drafts]
            elif (
                (stale := stale + 1) >= 2
                and count < min(descent.fewest - 1, len(problem.positions))
                and descent.reached
            ):
                count, stale = (count + int(descent.fewest)) // 2, 0
            elif stale >= 2 and descent.fewest == math.inf and (other := _next_guess(problem, count, run)) != count:
                count, stale, ancestors = other, 0, []
            elif search.going and (stale < _PATIENCE or math.isfinite(search.most) or problem.spec.search.time_limit_s):
                continue
            else:
                break
            if not search.going or count < 1 or reaches(problem, descent.fewest):
                break
            population.restart(replace(search.breeder, count=count, ancestors=ancestors), population.generation)
        run.tell("polishing")
        return Found(descent.result())
    finally:
        search.close()


def _next_guess(problem: Problem, count: int, run: Run) -> int:
    """While no count has met the limits, another to try: too many can fail for want of room, as too few do."""
    most = int(min(len(problem.positions), problem.geometry.capacity(problem.line)))
    tried = {row["count"] for row in run.starts}
    options = [max(round(most * share), 1) for share in (0.8, 1.0, 0.65, 0.9, 0.5)]
    if fresh := [option for option in options if not any(abs(option - old) <= 0.03 * most for old in tried)]:
        return fresh[0]
    scored = [row for row in run.starts if row["excess_db"] is not None]
    return min(scored, key=lambda row: row["excess_db"])["count"] if scored else count
