"""The least count by descent: take elements away for as long as a search can restore the limits.

Every stage runs the same compiled program, in which all limits give way by a common level t. A count is
reached when t falls below zero and the polished design passes the check.
"""

import math
from dataclasses import replace

from jaxarray.model.problem import Problem
from jaxarray.synthesis import convex, reductions, sites
from jaxarray.synthesis.checked import CheckedDesign, better, reaches
from jaxarray.synthesis.discrete import reweighted, thresholding
from jaxarray.synthesis.gradient import Candidate, Search
from jaxarray.synthesis.run import Run
from jaxarray_solvers.multistart import Lineage

_FIRST_MARGIN = 0.004
"""A start this far inside its limits, in nepers, should survive the polish."""
_MARGINAL_PERIOD = 3
"""Every so many idle generations, starts that only just seem to meet the limits are polished too."""
_PACKING = 0.9
"""The first count leaves this much of the aperture's capacity taken, since a full one cannot move."""
_FIRST_STRIDE = 0.04
"""On a grid, this share of the elements goes at once at first. A limit that always binds leaves no slack to go by."""
_THRESHOLDING_SHARE = 0.6
_PATIENCE = 6
"""Generations spent on a count, where neither starts nor a time limit say how long to search."""


def _by_reweighting(problem: Problem, run: Run, method: str) -> tuple[list[Candidate], CheckedDesign | None]:
    if not reweighted.serves(problem) or method not in ("auto", "reweighted"):
        return [], None
    run.tell("reweighting")
    supports = reweighted.supports(problem, run.budget.share(0.1 if problem.moves else 0.3))
    orbits = sites.orbits_of(problem)
    candidates = [Candidate(problem.plan, tapers, active, orbits, problem.symmetry) for tapers, active in supports]
    return candidates, reweighted.settled(problem, [candidate.active for candidate in candidates], run)


def _first_candidates(problem: Problem, run: Run, method: str) -> tuple[list[Candidate], CheckedDesign | None]:
    """Supports to cut starts from, and the best design on any of them."""
    if method not in ("auto", "reweighted") or run.keeps_draws or not thresholding.serves(problem):
        return _by_reweighting(problem, run, method)
    candidates, design = thresholding.design(problem, run, run.budget.share(_THRESHOLDING_SHARE))
    if design is not None and design.good_enough:
        return candidates, design
    others, other = _by_reweighting(problem, run, method)
    if design is None or (other is not None and other.count <= design.count):
        return others, other
    return candidates, design


class _Descent:
    """`best` has passed the check, or is the closest attempt. `leader` is the start that it came from."""

    def __init__(self, search: Search, first: CheckedDesign | None) -> None:
        self.search, self.best = search, first
        self.leader: Lineage | None = None
        self.refuted: set[int] = set()
        self.margin = _FIRST_MARGIN

    @property
    def fewest(self) -> float:
        return self.best.count if self.best and self.best.met else math.inf

    def check(self, margin: float) -> None:
        """Check, and polish if need be, the two best starts with fewer elements and this margin to their limits."""
        pool = [member for member in self.search.population.pool if member.index not in self.refuted]
        pool = [m for m in pool if m.result.merit < -margin and not m.rank[0] and m.proposal.note.count < self.fewest]
        pool = sorted(pool, key=lambda member: (member.proposal.note.count, member.result.merit))[:2]
        for member, design in zip(pool, self.search.finish_all(pool), strict=True):
            if better(self.best, design) is design:
                self.best, self.leader = design, replace(member)
            if not design.met:
                self.refuted.add(member.index)
            # On a grid a limit may always bind, so that no start has a wider margin than the one that failed.
            if not design.met and self.search.problem.moves:
                self.margin = max(self.margin, -1.2 * member.result.merit)


def design(problem: Problem, run: Run, method: str) -> CheckedDesign:
    """The fewest elements that the descent can bring within the limits."""
    ancestors, first = _first_candidates(problem, run, method)
    if first is not None and first.good_enough:
        return first
    if not problem.moves and not ancestors and reweighted.serves(problem) and method in ("auto", "reweighted"):
        every = reductions.EveryElement(problem)
        whole = convex.design(every.apply(), run, run.budget.share(0.5))
        if whole.proof.kind == "impossible" and every.accepts(whole.proof):
            return every.invert(whole.proof, whole.under(problem))
    count = min((candidate.count for candidate in ancestors), default=len(problem.positions))
    stride = 1.0 if problem.moves else max(_FIRST_STRIDE * count, 1.0)
    if first is not None and first.met:
        count -= int(stride)
    count = max(int(min(count, _PACKING * problem.capacity + 1)), 1)
    search = Search(problem, run, "auto" if method == "reweighted" else method, count, ancestors)
    population, descent, stale = search.population, _Descent(search, first), 0
    unbounded = not (problem.spec.search.starts or problem.spec.search.time_limit_s)
    search.most = math.inf if unbounded else search.most
    try:
        run.tell("first starts", descent.fewest)
        while True:
            search.step()
            before, stale = descent.fewest, stale + 1
            marginal = stale % _MARGINAL_PERIOD == 2 and count >= before - 1
            descent.check(0 if marginal else descent.margin)
            if (
                not search.going
                or (unbounded and stale > _PATIENCE)
                or descent.fewest == 1
                or reaches(problem, descent.fewest)
            ):
                break
            if descent.fewest < before:
                # The more slack is left, and the sooner it was found, the more elements go at once.
                leaders = [*filter(None, [descent.leader]), *population.pool[:3]]
                stride = max(stride * (2 if stale == 1 else 0.5), -0.3 * leaders[0].result.merit * descent.fewest)
                stride, ancestors = (
                    min(max(stride, 1), 0.2 * descent.fewest + 1),
                    list(map(search.breeder.candidate, leaders)),
                )
                run.tell("removing elements", descent.fewest)
            elif stale >= 2 and count < before - 1 < math.inf:
                stride = max(stride / 2, 1)
            elif stale >= 2 and before == math.inf and (other := _next_guess(problem, count, run)) != count:
                count, ancestors = other, []
            elif descent.fewest == before:
                continue
            count, stale = count if descent.fewest == math.inf else max(int(descent.fewest) - int(stride), 1), 0
            search.restart(count, ancestors)
        run.tell("polishing")
        descent.check(0)
        return descent.best if descent.best and descent.best.met else better(descent.best, search.best())
    finally:
        search.close()


def _next_guess(problem: Problem, count: int, run: Run) -> int:
    """While no count has met the limits, another to try: too many can fail for want of room, as too few do."""
    most = int(min(len(problem.positions), problem.capacity))
    tried = {row["count"] for row in run.starts}
    options = [max(round(most * share), 1) for share in (0.8, 1.0, 0.65, 0.9, 0.5)]
    if fresh := [option for option in options if not any(abs(option - old) <= 0.03 * most for old in tried)]:
        return fresh[0]
    scored = [row for row in run.starts if row["excess_db"] is not None]
    return min(scored, key=lambda row: row["excess_db"])["count"] if scored else count
