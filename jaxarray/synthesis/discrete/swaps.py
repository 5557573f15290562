"""Equal-amplitude thinning of large grids: a tabu search that swaps elements. It is a heuristic."""

import math
import time
import zlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.radiation import feed
from jaxarray.synthesis import sites as site_rules
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete.incremental import IncrementalCost
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import StartResult, Status

_SHORTLIST = 6
"""So many sites to switch on, and as many off, are priced exactly in each move; the slopes pick them."""
_REPORT_S = 3
"""When the first start is first checked. The waits then double."""


class Thinner:
    """Searches for the beams whose weights are given; the others are left to whoever asked."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.run, self.orbits = run, site_rules.orbits_of(problem)
        given = tuple(beam for beam in problem.beams if not problem.weighs(beam))
        self.problem = replace(problem, beams=given, two_way=None)
        self.tapers = np.array([np.ones(len(problem.positions)) if b.taper is None else b.taper for b in given])
        real = not np.iscomplex(self.tapers).any()
        pairs = zip(given, self.tapers, strict=True)
        self.fed = [taper * feed.signs(problem, beam, problem.positions) for beam, taper in pairs]
        self.pricers = [IncrementalCost(self.problem.alone(index), real) for index in range(len(given))]
        sources, self.sizes = np.unique(self.orbits.source, return_counts=True)
        order = np.argsort(self.orbits.source, kind="stable")
        # Each orbit as a row of sites, filled up with repeats that `shares` gives no weight.
        slots = np.arange(self.sizes.max())
        self.sites = order[(self.sizes.cumsum() - self.sizes)[:, None] + np.minimum(slots, self.sizes[:, None] - 1)]
        self.shares, self.sources = slots < self.sizes[:, None], sources
        self.may_go = ~problem.stays[self.sites].any(1)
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
                self.run.tell("swapping elements", design.figure if design.met else None)
            if not pairs or budget.spent or (self.problem.counting and best[0] < -0.1):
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
        free = not self.problem.counting and not self.problem.keep
        worst, active = self.improve(active, moves, free, random, budget)
        status = Status.RUNNING if budget.spent else Status.OUT_OF_BUDGET
        result = StartResult(active, worst, 0.0, np.zeros(0), moves, status, time.monotonic() - began)
        if journal is not None and status != Status.RUNNING:
            journal.put(key, result)
        return result

    def checked(self, active: np.ndarray) -> CheckedDesign:
        return CheckedDesign.of(self.problem, self.problem.positions[active], self.tapers[:, active])


def _selections(problem: Problem, run: Run, budget: Budget) -> list[np.ndarray]:
    """The best selection for the beams with given weights, followed by others that met their limits."""
    thinner, settings, total = Thinner(problem, run), problem.spec.search, len(problem.positions)
    counting, best, kept = problem.counting, None, list[np.ndarray]()
    most = settings.starts or (math.inf if settings.time_limit_s else 40 if counting else 8)
    index, fewest, parent = 0, total + 1, None
    while index < most and not (index and budget.spent) and not (best and best.good_enough) and fewest > 1:
        random = np.random.default_rng([settings.seed, index])
        count = problem.keep or max(round(total * (0.6, 0.8, 1.0, 0.45, 0.7, 0.9, 0.3)[index % 7]), 1)
        if counting and kept:
            count = fewest - max(1, int(fewest * random.choice([0, 0.02, 0.05])))
        start = thinner.draw(count, random)
        if parent is not None and index > 3 and random.random() < 0.7:
            noise = random.normal(size=total) * random.uniform(0.15, 0.4)
            start = site_rules.choose(
                problem, thinner.orbits, noise - parent, count if counting or problem.keep else int(parent.sum())
            )
        if start.any():
            result = thinner.start(index, start, random, budget)
            active = result.x.astype(bool)
            design = thinner.checked(active)
            if best is None or design.rank < best.rank:
                best, parent = design, active
            if design.met:
                kept, fewest = [*kept, active], min(fewest, int(active.sum())) if counting else fewest
            result = result if design.met else result._replace(status=Status.INFEASIBLE)
            run.log_start(index, "swaps", result, int(active.sum()), "figure", design.figure)
            run.tell("swapping elements", design.figure if design.met else None)
        index += 1
    if parent is None:
        return [np.arange(total) == 0]
    return [parent, *sorted((mask for mask in kept if mask.sum() > parent.sum()), key=np.sum)]


def design(problem: Problem, run: Run, weights: Callable[[Problem, Run], CheckedDesign]) -> CheckedDesign:
    """Select for the beams with given weights, then let `weights` find those of the others on what stays."""
    mixed = any(map(problem.weighs, problem.beams))
    best: CheckedDesign | None = None
    masks = _selections(problem, run, run.budget.share(0.5 if mixed else 0.97))
    for mask in masks[:: max(len(masks) // 4, 1)] if mixed and problem.counting else masks[:1]:
        part = site_rules.selected(problem, np.flatnonzero(mask))
        tapers = np.array([np.ones(mask.sum()) if beam.taper is None else beam.taper for beam in part.beams])
        design = CheckedDesign.of(problem, part.positions, tapers)
        if mixed:
            share = run.budget.share(0.4 if problem.counting else 1)
            found = weights(part, replace(run, problem=part, budget=share, starts=[], history=[]))
            design = found.under(problem)
        best = better(best, design)
        if best.met or run.budget.spent:
            break
    assert best is not None
    return best
