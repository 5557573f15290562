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
"""In each move this many orbits to switch on, and as many to switch off, are chosen by the gradient and evaluated."""
_FIRST_REPORT_S = 3
"""When the first start is first checked for a progress report. The intervals then double."""
_SEARCH_SHARE = 0.97
"""The share of the time for the search, if no weights remain to be found."""
_SEARCH_SHARE_BEFORE_WEIGHTS = 0.5
_WEIGHTS_SHARE = 0.4
"""Of the time that is left, for the weights of each selection that is tried."""
_DEFAULT_STARTS = 8
_DEFAULT_COUNT_STARTS = 40
_FILLS = (0.6, 0.8, 1.0, 0.45, 0.7, 0.9, 0.3)
"""The shares of the sites that are on in successive starts, while no count is given or known to be enough."""
_STRIDES = (0, 0.02, 0.05)
"""A start has fewer elements than the best design by one of these shares, and by at least one."""
_FRESH_STARTS = 4
_PERTURBED_SHARE = 0.7
"""After the fresh starts, this share of the starts begins from the best selection."""
_NOISE = (0.15, 0.4)
"""The range of the standard deviation by which such a start perturbs each site's state of zero or one."""
_DENSITY_TAPER = (0.3, 1.5)
"""The range of the exponent by which a random start's density falls with the normalised squared radius."""
_MOVES_PER_SITE = 5
_MOVES = (150, 4000)
"""The range of the number of moves in one start."""
_ENOUGH_MARGIN = 0.1
"""When the count is minimised, a start ends once its cost shows the limits to be met by this much."""
_MASKS_TRIED = 4


class Thinner:
    """Glover's tabu search over the orbits of the sites, for those beams whose weights are given."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.run = run
        self.orbits = site_rules.orbits_of(problem)
        given = tuple(beam for beam in problem.beams if not problem.varies_taper(beam))
        self.problem = replace(problem, beams=given, two_way=None)
        self.tapers = given_tapers(self.problem)
        real = not np.iscomplex(self.tapers).any()
        pairs = zip(given, self.tapers, strict=True)
        self.signed_tapers = [taper * feed.signs(problem, beam, problem.positions) for beam, taper in pairs]
        self.costs = [IncrementalCost(self.problem.single_beam(index), real) for index in range(len(given))]
        self.sources, self.sizes = np.unique(self.orbits.source, return_counts=True)
        order = np.argsort(self.orbits.source, kind="stable")
        # Each orbit is a row of `sites`. Short rows are padded with repeats, which `is_member` masks out.
        slots = np.arange(self.sizes.max())
        self.sites = order[(self.sizes.cumsum() - self.sizes)[:, None] + np.minimum(slots, self.sizes[:, None] - 1)]
        self.is_member = slots < self.sizes[:, None]
        self.removable = ~problem.fixed_mask[self.sites].any(1)
        self.rivals = site_rules.rivals(problem)
        self.usable = np.ones(len(self.sizes), bool)
        if self.rivals.nnz:  # an orbit may conflict with itself
            self.usable = np.array([not self.rivals[row][:, row].nnz for row in self.sites])

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """A random selection that is denser in the middle, by weighted sampling with exponential keys."""
        centred = self.problem.positions - self.problem.positions.mean(0)
        square = (centred**2).sum(1) / max(float((centred**2).sum(1).mean()), 1e-12)
        priority = random.uniform(*_DENSITY_TAPER) * square + np.log(random.exponential(size=len(square)))
        return site_rules.choose(self.problem, self.orbits, priority, count)

    def _gradient(self, active: np.ndarray, progress: float) -> np.ndarray:
        """Set the costs to this selection, and give their slope for each orbit. They sharpen as the search goes on."""
        slopes = np.zeros(len(active))
        for cost, taper in zip(self.costs, self.signed_tapers, strict=True):
            cost.sharpness = 2 if progress < 1 / 8 else 4 if progress < 1 / 2 else 8
            cost.set(taper * active)
            slopes += (cost.slopes() * taper).real
        return (slopes[self.sites] * self.is_member).sum(1) / self.sizes

    def _shortlist(self, active: np.ndarray, gradient: np.ndarray, is_tabu: np.ndarray, free: bool) -> np.ndarray:
        """Moves as rows (orbit to remove, orbit to add, whether to remove, whether to add). The first does nothing."""
        on = active[self.sources]
        order = np.argsort(gradient + 1e3 * (np.abs(gradient).max() + 1) * is_tabu * np.where(on, -1, 1))
        removals = order[on[order] & self.removable[order]][::-1][:_SHORTLIST]
        conflicts = (self.rivals @ active)[self.sites].max(1) if self.rivals.nnz else np.zeros(len(on))
        vacant = order[~on[order] & self.usable[order] & (conflicts[order] <= 1)]
        additions = vacant[: 2 * _SHORTLIST if self.rivals.nnz else _SHORTLIST]
        unblocked = additions[conflicts[additions] == 0]
        moves = [(0, 0, 0, 0)]
        moves += [
            (old, new, 1, 1) for old in removals for new in unblocked if free or self.sizes[old] == self.sizes[new]
        ]
        for new in additions[conflicts[additions] > 0]:  # an orbit with one conflict can only replace that one
            blocking = np.flatnonzero(on & np.isin(self.sites, self.rivals[self.sites[new]].indices).any(1))
            if len(blocking) == 1 and self.removable[blocking[0]] and self.sizes[blocking[0]] == self.sizes[new]:
                moves.append((blocking[0], new, 1, 1))
        if free:
            moves += [(old, old, 1, 0) for old in removals if on.sum() > 1]
            moves += [(new, new, 0, 1) for new in unblocked]
        return np.array(moves)

    def improve(
        self, active: np.ndarray, moves: int, free: bool, random: np.random.Generator, budget: Budget
    ) -> tuple[float, np.ndarray]:
        """The lowest peak level in `moves` swaps, and its selection. If `free`, the count may change."""
        active = active.copy()
        tabu_until = np.zeros(len(self.sizes))
        extra_tenure = min(len(self.sizes) // 40, 8)
        best_level, best = math.inf, active.copy()
        began = time.monotonic()
        seconds = budget.left
        next_report = began + _FIRST_REPORT_S
        for move in range(moves):
            progress = max(move / moves, (time.monotonic() - began) / max(seconds, 1e-9))  # by moves or by time
            options = self._shortlist(active, self._gradient(active, progress), tabu_until > move, free)
            old, new = options[:, 0], options[:, 1]
            sites = np.hstack([self.sites[old], self.sites[new]])
            signs = np.hstack([-options[:, 2:3] * self.is_member[old], options[:, 3:] * self.is_member[new]])
            pairs = zip(self.costs, self.signed_tapers, strict=True)
            of_beams = [cost.costs(sites, signs * taper[sites]) for cost, taper in pairs]
            costs = np.sum([cost for cost, _ in of_beams], 0)
            level = float(np.max([levels[0] for _, levels in of_beams]))
            if level < best_level:
                best_level, best = level, active.copy()
            if not self.run.starts and time.monotonic() > next_report:  # a long first start shows its progress
                design = self.checked(best)
                next_report = 2 * time.monotonic() - began
                self.run.report("swapping elements", design.figure if design.met else None)
            is_enough = self.problem.goal.minimises_count and best_level < -_ENOUGH_MARGIN
            if len(options) == 1 or budget.spent or is_enough:
                break
            pick = 1 + int(costs[1:].argmin())
            active[sites[pick][signs[pick] != 0]] ^= True
            tabu_until[options[pick, :2]] = move + 2 + random.integers(0, 3 + extra_tenure, 2)
        return best_level, best

    def start(self, index: int, active: np.ndarray, random: np.random.Generator, budget: Budget) -> StartResult:
        """Run one start, unless the checkpoint has it."""
        journal = self.run.journal
        key = f"swap-{index}-{zlib.crc32(active.tobytes()):08x}"
        if journal is not None and (known := journal.get(key)) is not None:
            return known
        began = time.monotonic()
        moves = int(np.clip(_MOVES_PER_SITE * len(active), *_MOVES))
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
