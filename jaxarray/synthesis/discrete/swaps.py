"""Equal-amplitude thinning of large grids: a tabu search that swaps elements. It is a heuristic."""

import math
import time
import zlib
from dataclasses import replace

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.radiation import feed
from jaxarray.synthesis import sites as site_rules
from jaxarray.synthesis.checked import CheckedDesign, better, given_tapers
from jaxarray.synthesis.count_search import CountSearch
from jaxarray.synthesis.discrete.incremental import IncrementalCost
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import StartResult, Status

_SHORTLIST = 6
"""So many sites to switch on, and as many off, are priced exactly in each move; the slopes pick them."""
_REPORT_S = 3
"""When the first start is first checked. The waits then double."""
_SEARCH_SHARE, _SEARCH_SHARE_BEFORE_WEIGHTS, _WEIGHTS_SHARE = 0.97, 0.5, 0.4
_DEFAULT_STARTS, _DEFAULT_COUNT_STARTS = 8, 40
_FILLS = (0.6, 0.8, 1.0, 0.45, 0.7, 0.9, 0.3)
"""The shares of the sites that are on in successive starts, while no count is given or known to be enough."""
_STRIDES = (0, 0.02, 0.05)
"""A start has fewer elements than the best design by one of these shares, and by at least one."""
_FRESH_STARTS, _PERTURBED_SHARE, _NOISE = 4, 0.7, (0.15, 0.4)
"""After the fresh starts, this share begins from the best selection, with noise in this range on each site."""
_MASKS_TRIED = 4


class Thinner:
    """Searches for the beams whose weights are given; the others are left to whoever asked."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.orbits = run, site_rules.orbits_of(problem)
        given = tuple(beam for beam in problem.beams if not problem.varies_taper(beam))
        self.problem = replace(problem, beams=given, two_way=None)
        self.tapers = np.array([np.ones(len(problem.positions)) if b.taper is None else b.taper for b in given])
        real = not np.iscomplex(self.tapers).any()
        pairs = zip(given, self.tapers, strict=True)
        self.fed = [taper * feed.signs(problem, beam, problem.positions) for beam, taper in pairs]
        self.pricers = [IncrementalCost(self.problem.single_beam(index), real) for index in range(len(given))]
        sources, self.sizes = np.unique(self.orbits.source, return_counts=True)
        order = np.argsort(self.orbits.source, kind="stable")
        # Each orbit as a row of sites, filled up with repeats that `shares` gives no weight.
        slots = np.arange(self.sizes.max())
        self.sites = order[(self.sizes.cumsum() - self.sizes)[:, None] + np.minimum(slots, self.sizes[:, None] - 1)]
        self.shares, self.sources = slots < self.sizes[:, None], sources
        self.may_go = ~problem.fixed_mask[self.sites].any(1)
        self.rivals = site_rules.rivals(problem)
        self.usable = (
            np.array([not self.rivals[row][:, row].nnz for row in self.sites]) if self.rivals.nnz else self.sizes > 0
        )

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """A random choice that is denser in the middle."""
        centred = self.problem.positions - self.problem.positions.mean(0)
        square = (centred**2).sum(1) / max(float((centred**2).sum(1).mean()), 1e-12)
        priority = random.uniform(0.3, 1.5) * square + np.log(random.exponential(size=len(square)))
        return site_rules.choose(self.problem, self.orbits, priority, count)

    def improve(
        self, active: np.ndarray, moves: int, free: bool, random: np.random.Generator, budget: Budget
    ) -> tuple[float, np.ndarray]:
        """The best selection that `moves` swaps come upon, and its worst level. If `free`, the count may change."""
        active, until = active.copy(), np.zeros(len(self.sizes))
        best = (math.inf, active.copy())
        began, seconds = time.monotonic(), budget.left
        next_report = began + _REPORT_S
        for move in range(moves):
            done = max(move / moves, (time.monotonic() - began) / max(seconds, 1e-9))  # a slow machine hurries
            slopes = np.zeros(len(active))
            for pricer, taper in zip(self.pricers, self.fed, strict=True):
                pricer.sharpness = 2 if done < 1 / 8 else 4 if done < 1 / 2 else 8
                pricer.set(taper * active)
                slopes += (pricer.slopes() * taper).real
            on, gains = active[self.sources], (slopes[self.sites] * self.shares).sum(1) / self.sizes
            order = np.argsort(gains + 1e3 * (np.abs(gains).max() + 1) * (until > move) * np.where(on, -1, 1))
            outs = order[on[order] & self.may_go[order]][::-1][:_SHORTLIST]
            crowd = (self.rivals @ active)[self.sites].max(1) if self.rivals.nnz else np.zeros(len(on))
            free_sites = order[~on[order] & self.usable[order] & (crowd[order] <= 1)]
            ins = free_sites[: 2 * _SHORTLIST if self.rivals.nnz else _SHORTLIST]
            pairs = [
                (a, b, 1, 1) for a in outs for b in ins if (free or self.sizes[a] == self.sizes[b]) and not crowd[b]
            ]
            for b in ins[crowd[ins] > 0]:  # a site with one rival can only take its place
                blocking = np.flatnonzero(on & np.isin(self.sites, self.rivals[self.sites[b]].indices).any(1))
                if len(blocking) == 1 and self.may_go[blocking[0]] and self.sizes[blocking[0]] == self.sizes[b]:
                    pairs.append((blocking[0], b, 1, 1))
            if free:
                pairs += [(a, a, 1, 0) for a in outs if on.sum() > 1] + [(b, b, 0, 1) for b in ins if not crowd[b]]
            options = np.array([(0, 0, 0, 0), *pairs])
            sites = np.hstack([self.sites[options[:, 0]], self.sites[options[:, 1]]])
            signs = np.hstack(
                [-options[:, 2:3] * self.shares[options[:, 0]], options[:, 3:] * self.shares[options[:, 1]]]
            )
            priced = [
                pricer.costs(sites, signs * taper[sites]) for pricer, taper in zip(self.pricers, self.fed, strict=True)
            ]
            costs, worst = np.sum([cost for cost, _ in priced], 0), np.max([level for _, level in priced], 0)
            if worst[0] < best[0]:
                best = (float(worst[0]), active.copy())
            if not self.run.starts and time.monotonic() > next_report:  # a long first start shows what it has
                design, next_report = self.checked(best[1]), 2 * time.monotonic() - began
                self.run.report("swapping elements", design.figure if design.met else None)
            if not pairs or budget.spent or (self.problem.goal.minimises_count and best[0] < -0.1):
                break
            pick = 1 + int(costs[1:].argmin())
            active[sites[pick][signs[pick] != 0]] ^= True
            until[options[pick, :2]] = move + 2 + random.integers(0, 3 + min(len(on) // 40, 8), 2)
        return best

    def start(self, index: int, active: np.ndarray, random: np.random.Generator, budget: Budget) -> StartResult:
        """One start, unless the checkpoint has it."""
        journal, key = self.run.journal, f"swap-{index}-{zlib.crc32(active.tobytes()):08x}"
        if journal is not None and (known := journal.get(key)) is not None:
            return known
        began, moves = time.monotonic(), int(np.clip(5 * len(active), 150, 4000))
        free = not self.problem.goal.minimises_count and not self.problem.goal.count
        worst, active = self.improve(active, moves, free, random, budget)
        status = Status.RUNNING if budget.spent else Status.OUT_OF_BUDGET
        result = StartResult(active, worst, 0.0, np.zeros(0), moves, status, time.monotonic() - began)
        if journal is not None and status != Status.RUNNING:
            journal.put(key, result)
        return result

    def checked(self, active: np.ndarray) -> CheckedDesign:
        return CheckedDesign.of(self.problem, self.problem.positions, self.tapers, active=active)


class SwapSearch(CountSearch):
    """Starts of the tabu search for the beams whose weights are given. `weights` then finds those of the others.

    `best` is a design of those beams alone.
    """

    def __init__(self, problem: Problem, run: Run, weights: Method | None) -> None:
        self.problem, self.run, self.weights = problem, run, weights
        self.budget = run.budget.share(_SEARCH_SHARE if weights is None else _SEARCH_SHARE_BEFORE_WEIGHTS)
        self._thinner = Thinner(problem, run)
        settings = problem.spec.search
        default_starts = _DEFAULT_COUNT_STARTS if problem.goal.minimises_count else _DEFAULT_STARTS
        self._max_starts = settings.starts or (math.inf if settings.time_limit_s else default_starts)
        self._index = -1
        self._random = np.random.default_rng(0)
        self._best_mask: np.ndarray | None = None
        self._feasible_masks: list[np.ndarray] = []

    def next_count(self) -> int | None:
        self._index += 1
        if self._index >= self._max_starts:
            return None
        self._random = np.random.default_rng([self.problem.spec.search.seed, self._index])
        if self.problem.goal.minimises_count and self.fewest < math.inf:
            return int(self.fewest) - max(1, int(self.fewest * self._random.choice(_STRIDES)))
        fill = _FILLS[self._index % len(_FILLS)]
        return self.problem.goal.count or max(round(len(self.problem.positions) * fill), 1)

    def _first_mask(self, count: int) -> np.ndarray:
        """A random selection or, after the first few starts, mostly the best one with noise."""
        problem, random = self.problem, self._random
        mask = self._thinner.draw(count, random)
        if self._best_mask is None or self._index < _FRESH_STARTS or random.random() >= _PERTURBED_SHARE:
            return mask
        noise = random.normal(size=len(mask)) * random.uniform(*_NOISE)
        if not (problem.goal.minimises_count or problem.goal.count):
            count = int(self._best_mask.sum())
        return site_rules.choose(problem, self._thinner.orbits, noise - self._best_mask, count)

    def attempt(self, count: int) -> CheckedDesign | None:
        first = self._first_mask(count)
        if not first.any():
            return None
        result = self._thinner.start(self._index, first, self._random, self.budget)
        mask = result.x.astype(bool)
        design = self._thinner.checked(mask)
        if self.best is None or design.rank < self.best.rank:
            self._best_mask = mask
        if design.met:
            self._feasible_masks.append(mask)
        else:
            result = result._replace(status=Status.INFEASIBLE)
        self.run.log_start(self._index, "swaps", result, int(mask.sum()), "figure", design.figure)
        self.run.report("swapping elements", design.figure if design.met else None)
        return design

    def best_of_all_starts(self) -> CheckedDesign:
        """The best design, for an objective other than the count."""
        while (count := self.next_count()) is not None:
            if (design := self.attempt(count)) is not None:
                self.best = better(self.best, design)
            if self.budget.spent or (self.best is not None and self.best.good_enough):
                break
        return self.finish()

    def _masks_to_try(self) -> list[np.ndarray]:
        """The best selection, and a few larger ones in case the other beams cannot meet their limits on it."""
        if self._best_mask is None:
            return [np.arange(len(self.problem.positions)) == 0]
        if self.weights is None or not self.problem.goal.minimises_count:
            return [self._best_mask]
        larger = sorted((mask for mask in self._feasible_masks if mask.sum() > self._best_mask.sum()), key=np.sum)
        masks = [self._best_mask, *larger]
        return masks[:: max(len(masks) // _MASKS_TRIED, 1)]

    def _on(self, mask: np.ndarray) -> CheckedDesign:
        if self.weights is None:
            return CheckedDesign.of(self.problem, self.problem.positions, given_tapers(self.problem), active=mask)
        kept = np.flatnonzero(mask)
        part = site_rules.selected(self.problem, kept)
        run = self.run.share(_WEIGHTS_SHARE if self.problem.goal.minimises_count else 1)
        found = self.weights.solve(part, replace(run, problem=part, starts=[], history=[]))
        return site_rules.expanded(found, self.problem, kept)

    def finish(self) -> CheckedDesign:
        best = None
        for mask in self._masks_to_try():
            best = better(best, self._on(mask))
            if best.met or self.run.budget.spent:
                break
        assert best is not None
        return best
