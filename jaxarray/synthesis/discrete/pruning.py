"""Selection on any array that stays where it is, by taking away the elements that are missed least. A heuristic.

The orbits of a symmetry go as wholes, and sites that conflict are never on together.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.radiation.array import response_of
from jaxarray.synthesis import reductions, sites, timing
from jaxarray.synthesis.checked import CheckedDesign, better, without_zero_elements
from jaxarray.synthesis.count_search import CountSearch
from jaxarray.synthesis.discrete import tabu
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run

_SHARE_AT_ONCE = 0.25
"""Of the elements that are still to go, this share goes between two solves."""
_FIRST_CUT = 0.4
"""Where the count is the objective, at most this share goes at once. The step halves whenever it fails."""
_ALTERNATIVES = 4
"""So many other orbits are tried in the place of one that could not go."""
_FACING_AWAY = 0.2
_SWAPS = 120
_PATIENCE = 3
"""With no count given, so many smaller selections running must be worse before the search ends."""
_SOLVE_SHARE = 0.12
_FIRST_SHARE = 0.3


class _Pruner:
    """A selection is a mask over the sites. `weights` finds the best weights on one, and `all_on` those on all."""

    def __init__(self, problem: Problem, run: Run, all_on: Method | None, weights: Method | None) -> None:
        self.problem, self.run = replace(problem, goal=replace(problem.goal, count=None)), run
        self._all_on, self._weights = all_on, weights
        self.random, self.orbits = np.random.default_rng(problem.spec.search.seed), sites.orbits_of(problem)
        self.members = self.orbits.source == np.unique(self.orbits.source)[:, None]
        self.weighs, self.keep = any(map(problem.varies_taper, problem.beams)), problem.goal.count
        self.tapers = np.array([np.ones(len(problem.positions)) if b.taper is None else b.taper for b in problem.beams])
        self.cost = None if self.weighs else tabu.DesignCost(self.problem)
        self.whole = Proof()
        self._tried: dict[bytes, CheckedDesign] = {}

    def _allowed(self, masks: np.ndarray) -> np.ndarray:
        pairs = sites.conflicts(self.problem)
        allowed = ~(masks[:, pairs[:, 0]] & masks[:, pairs[:, 1]]).any(1) & masks[:, self.problem.fixed_mask].all(1)
        return masks[allowed & self.problem.mimo.virtual_weights(masks).any(1)]

    def _swapped(self, on: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Selections of as many elements, with one orbit exchanged."""
        used = (self.members & on).any(1)
        if used.all():
            return on[None]
        outs, ins = (self.members[random.choice(np.flatnonzero(side), tabu.MAX_MOVES)] for side in (used, ~used))
        masks = (on & ~outs) | ins
        return self._allowed(np.unique(np.vstack([on, masks[masks.sum(1) == on.sum()]]), axis=0))

    def _given(self, mask: np.ndarray) -> CheckedDesign:
        """The given weights on these elements, or on as many others if those do better."""
        assert self.cost is not None
        problem = self.problem
        start = CheckedDesign.of(problem, problem.positions, self.tapers * mask)
        if not (problem.goal.minimises_count and start.safe) and mask.sum() <= (self.keep or math.inf):
            everything = CheckedDesign.of(problem, problem.positions, self.tapers).weights

            def swaps(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
                return self._swapped(np.asarray(weights.any(0)), random)[:, None] * everything

            return tabu.search(start, self.cost, swaps, _SWAPS, self.random, self.run.budget, self._settled)
        return self._settled(start.weights)

    def _settled(self, weights: np.ndarray) -> CheckedDesign:
        mask = np.asarray(weights.any(0))
        part = sites.selected(self.problem, np.flatnonzero(mask))
        return sites.expanded(
            CheckedDesign.of(part, part.positions, self.tapers[:, mask]), self.problem, np.flatnonzero(mask)
        )

    def on(self, mask: np.ndarray, share: float = _SOLVE_SHARE) -> CheckedDesign:
        """The best design on these elements."""
        if (key := mask.tobytes()) not in self._tried:
            self._tried[key] = self._weighed(mask, share) if self.weighs else self._given(mask)
            found = self._tried[key]
            counts = found.met and found.count == (self.keep or found.count)
            self.run.report(f"removing elements, {found.count} on", found.figure if counts else None)
        return self._tried[key]

    def _weighed(self, mask: np.ndarray, share: float) -> CheckedDesign:
        part = sites.selected(self.problem, np.flatnonzero(mask))
        method = self._all_on if mask.all() else self._weights
        assert method is not None
        found = method.solve(part, self.run.silent(part, timing.SHORT_STEP.extend(self.run.budget.share(share))))
        if mask.all():
            self.whole = found.proof
        if self.problem.keeps_rows and (self.keep or self.problem.goal.symmetry) and not found.weights.any(0).all():
            found = CheckedDesign.of(part, part.positions, without_zero_elements(found.tapers))
        return sites.expanded(found, self.problem, np.flatnonzero(mask))

    @cached_property
    def _reach(self) -> np.ndarray:
        """What each element gives (beams, sites) towards each beam. One that faces away still counts a little."""
        problem, rows = self.problem, []
        for beam in problem.beams:
            own = np.abs(response_of(problem, beam, problem.positions).ports(np.array([beam.aim]))[0, 0])
            rows.append(own / own.max() + _FACING_AWAY)
        return np.array(rows)

    def weakest(self, design: CheckedDesign) -> np.ndarray:
        """The orbits (m, sites) that are on, the one that is missed least first."""
        mask = design.active
        weights = design.weights
        kept = sites.kept_on(self.problem, -np.abs(weights).sum(0))
        orbits = self.members[(self.members & mask).any(1) & ~(self.members & kept).any(1)]
        if self.cost is None:
            return orbits[np.argsort(orbits @ (np.abs(weights * self._reach) ** 2).sum(0) / orbits.sum(1))]
        return orbits[np.argsort(self.cost(np.vstack([weights[None], ~orbits[:, None] * weights]))[1:])]

    def first(self) -> CheckedDesign:
        """As many elements as the spacing allows, the strongest first."""
        count = len(self.problem.positions)
        design = self.on(np.ones(count, bool), _FIRST_SHARE)
        if not len(sites.conflicts(self.problem)):
            return design
        strengths = np.abs(design.weights).sum(0)
        orders = [-strengths, *(np.argsort(np.argsort(axis)) for axis in self.problem.positions.T), np.arange(count)]
        masks = [sites.choose(self.problem, self.orbits, order, count) for order in orders]
        enough = [mask for mask in masks if mask.sum() >= (self.keep or 1)] or [max(masks, key=np.sum)]
        return better(*map(self.on, enough))

    def _without(self, design: CheckedDesign, most: int, skipped: int = 0) -> CheckedDesign | None:
        """The design without its weakest orbits, after so many `skipped` ones, up to `most` elements in all."""
        mask, left = design.active, most
        for orbit in self.weakest(design)[skipped:]:
            if orbit.sum() <= left and (mask & ~orbit).any():
                mask, left = mask & ~orbit, left - int(orbit.sum())
        return None if left == most else self.on(mask)

    def smaller(self, design: CheckedDesign, most: int, tries: int) -> Iterator[CheckedDesign]:
        for skipped in range(tries):
            if (found := self._without(design, most, skipped)) is not None:
                yield found
            if self.run.budget.spent:
                return

    @property
    def orbit_size(self) -> int:
        return int(self.members.sum(1).max())

    def down_to(self, count: int) -> CheckedDesign:
        design = self.first()
        while (excess := int(design.active.sum()) - count) > 0:
            step = excess if self.run.budget.spent else math.ceil(_SHARE_AT_ONCE * excess)
            step = min(max(step, self.orbit_size), excess)
            if not (
                options := list(self.smaller(design, step, _ALTERNATIVES if step == excess and self.weighs else 1))
            ):
                break
            design = better(*options)
        return design

    def any_count(self) -> CheckedDesign:
        design = best = self.first()
        if best.met and self.whole.kind == "optimal" and reductions.EveryElement(self.problem).accepts(self.whole):
            return best
        worse = 0
        while worse < _PATIENCE and not self.run.budget.spent and not best.good_enough:
            step = max(math.ceil(design.active.sum() / 16), self.orbit_size)
            if (smaller := self._without(design, step)) is None:
                break
            design, worse = smaller, 0 if smaller.rank < best.rank or not best.met else worse + 1
            best = better(best, design)
        return best

    def first_feasible(self) -> CheckedDesign:
        """The largest selection that meets the limits. Weights that cannot be small need gaps to form a taper."""
        design = best = self.first()
        refuted = self.whole.kind == "impossible" and reductions.EveryElement(self.problem).accepts(self.whole)
        while not best.met and not refuted and not self.run.budget.spent:
            if (smaller := self._without(design, max(math.ceil(design.active.sum() / 10), self.orbit_size))) is None:
                break
            design, best = smaller, better(best, smaller)
        return best

    def concluded(self, problem: Problem, design: CheckedDesign) -> CheckedDesign:
        """A design of the original problem, with what the weights on every element prove of it."""
        return reductions.EveryElement(problem).invert(self.whole, design.checked_against(problem))


class FewestByPruning(CountSearch):
    """Each attempt removes the weakest elements of the last design that met the limits. A failure halves the step."""

    def __init__(self, problem: Problem, run: Run, all_on: Method | None, weights: Method | None) -> None:
        self.problem, self.budget = problem, run.budget
        self._pruner = _Pruner(problem, run, all_on, weights)
        self.best = self._latest = self._pruner.first_feasible()
        self._step = self._longest_step()
        self._exhausted = not self.best.met

    def _longest_step(self) -> int:
        return max(math.ceil(_FIRST_CUT * self._latest.active.sum()), self._pruner.orbit_size)

    def next_count(self) -> int | None:
        return None if self._exhausted or self.budget.spent else int(self._latest.active.sum()) - self._step

    def attempt(self, count: int) -> CheckedDesign | None:
        is_shortest = self._step <= self._pruner.orbit_size
        removed = int(self._latest.active.sum()) - count
        for trial in self._pruner.smaller(self._latest, removed, _ALTERNATIVES if is_shortest else 1):
            if trial.met:
                self._latest = trial
                self._step = min(self._step, self._longest_step())
                return trial
        self._exhausted = is_shortest
        self._step = max(self._step // 2, self._pruner.orbit_size)
        return None

    def finish(self) -> CheckedDesign:
        return self._pruner.concluded(self.problem, super().finish())


def design(problem: Problem, run: Run, all_on: Method | None, weights: Method | None) -> CheckedDesign:
    """The best design with `problem.goal.count` elements on, or with any number."""
    pruner = _Pruner(problem, run, all_on, weights)
    return pruner.concluded(problem, pruner.down_to(problem.goal.count) if problem.goal.count else pruner.any_count())
