"""Selection on any fixed array by greedy backward elimination: the elements that matter least go first. A heuristic.

The orbits of a symmetry are removed whole, and sites that conflict are never on together.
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
from jaxarray.synthesis.checked import CheckedDesign, better, given_tapers, without_zero_elements
from jaxarray.synthesis.count_search import CountSearch
from jaxarray.synthesis.discrete import tabu
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run

_SHARE_AT_ONCE = 0.25
"""Of the elements that are still to go, this share goes between two solves."""
_FIRST_CUT = 0.4
"""Where the count is the objective, at most this share goes at once. The step halves whenever it fails."""
_ALTERNATIVES = 4
"""The number of other orbits that are tried instead of one that could not be removed."""
_MIN_CONTRIBUTION = 0.2
"""Added to each element's relative gain towards a beam, since one that faces away still shapes the sidelobes."""
_SWAPS = 120
"""The number of tabu moves on each selection of given weights."""
_PATIENCE = 3
"""With no count given, the search ends after this many smaller selections in a row are worse."""
_FREE_COUNT_STEPS = 16
"""With no count given, each step removes one in this many elements."""
_FEASIBILITY_STEPS = 10
"""While no selection meets the limits, each step removes one in this many elements."""
_SOLVE_SHARE = 0.12
"""Of the time that is left, for the weights of one selection."""
_FIRST_SHARE = 0.3
"""The same with every element on, which may give a bound on all selections."""


class _Pruner:
    """A selection is a mask over the sites. `weights` finds the best weights on one, and `all_on` those on all."""

    def __init__(self, problem: Problem, run: Run, all_on: Method | None, weights: Method | None) -> None:
        self.problem = replace(problem, goal=replace(problem.goal, count=None))
        self.wanted_count = problem.goal.count
        self.run = run
        self._all_on = all_on
        self._weights = weights
        self.random = np.random.default_rng(problem.spec.search.seed)
        self.orbits = sites.orbits_of(problem)
        self.members = self.orbits.source == np.unique(self.orbits.source)[:, None]
        self.varies_weights = any(map(problem.varies_taper, problem.beams))
        self.tapers = given_tapers(problem)
        self.cost = None if self.varies_weights else tabu.DesignCost(self.problem)
        self.all_on_proof = Proof()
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
        removed, added = (self.members[random.choice(np.flatnonzero(side), tabu.MAX_MOVES)] for side in (used, ~used))
        masks = (on & ~removed) | added
        return self._allowed(np.unique(np.vstack([on, masks[masks.sum(1) == on.sum()]]), axis=0))

    def _with_given_weights(self, mask: np.ndarray) -> CheckedDesign:
        """The given weights on these elements, or on as many others if those do better."""
        assert self.cost is not None
        problem = self.problem
        start = CheckedDesign.of(problem, problem.positions, self.tapers * mask)
        if not (problem.goal.minimises_count and start.safe) and mask.sum() <= (self.wanted_count or math.inf):
            steered = CheckedDesign.of(problem, problem.positions, self.tapers).weights

            def swaps(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
                return self._swapped(np.asarray(weights.any(0)), random)[:, None] * steered

            return tabu.search(start, self.cost, swaps, _SWAPS, self.random, self.run.budget, self._checked)
        return self._checked(start.weights)

    def _checked(self, weights: np.ndarray) -> CheckedDesign:
        mask = np.asarray(weights.any(0))
        part = sites.selected(self.problem, np.flatnonzero(mask))
        return sites.expanded(
            CheckedDesign.of(part, part.positions, self.tapers[:, mask]), self.problem, np.flatnonzero(mask)
        )

    def on(self, mask: np.ndarray, share: float = _SOLVE_SHARE) -> CheckedDesign:
        """The best design on these elements."""
        if (key := mask.tobytes()) not in self._tried:
            self._tried[key] = (
                self._with_best_weights(mask, share) if self.varies_weights else self._with_given_weights(mask)
            )
            found = self._tried[key]
            counts = found.met and found.count == (self.wanted_count or found.count)
            self.run.report(f"removing elements, {found.count} on", found.figure if counts else None)
        return self._tried[key]

    def _with_best_weights(self, mask: np.ndarray, share: float) -> CheckedDesign:
        part = sites.selected(self.problem, np.flatnonzero(mask))
        method = self._all_on if mask.all() else self._weights
        assert method is not None
        found = method.solve(part, self.run.silent(part, timing.SHORT_STEP.extend(self.run.budget.share(share))))
        if mask.all():
            self.all_on_proof = found.proof
        if (
            self.problem.keeps_rows
            and (self.wanted_count or self.problem.goal.symmetry)
            and not found.weights.any(0).all()
        ):
            found = CheckedDesign.of(part, part.positions, without_zero_elements(found.tapers))
        return sites.expanded(found, self.problem, np.flatnonzero(mask))

    @cached_property
    def _contributions(self) -> np.ndarray:
        """Each element's relative gain (beams, sites) towards each beam."""
        problem = self.problem
        rows = []
        for beam in problem.beams:
            gains = np.abs(response_of(problem, beam, problem.positions).ports(np.array([beam.aim]))[0, 0])
            rows.append(gains / gains.max() + _MIN_CONTRIBUTION)
        return np.array(rows)

    def weakest(self, design: CheckedDesign) -> np.ndarray:
        """The orbits (m, sites) that are on, the least important first."""
        mask = design.active
        weights = design.weights
        kept = sites.kept_on(self.problem, -np.abs(weights).sum(0))
        orbits = self.members[(self.members & mask).any(1) & ~(self.members & kept).any(1)]
        if self.cost is None:
            return orbits[np.argsort(orbits @ (np.abs(weights * self._contributions) ** 2).sum(0) / orbits.sum(1))]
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
        enough = [mask for mask in masks if mask.sum() >= (self.wanted_count or 1)] or [max(masks, key=np.sum)]
        return better(*map(self.on, enough))

    def _without(self, design: CheckedDesign, max_removed: int, skipped: int = 0) -> CheckedDesign | None:
        """The design without its weakest orbits, after the first `skipped`, up to `max_removed` elements in all."""
        mask = design.active
        left = max_removed
        for orbit in self.weakest(design)[skipped:]:
            if orbit.sum() <= left and (mask & ~orbit).any():
                mask = mask & ~orbit
                left -= int(orbit.sum())
        return None if left == max_removed else self.on(mask)

    def smaller(self, design: CheckedDesign, max_removed: int, tries: int) -> Iterator[CheckedDesign]:
        for skipped in range(tries):
            if (found := self._without(design, max_removed, skipped)) is not None:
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
            tries = _ALTERNATIVES if step == excess and self.varies_weights else 1
            if not (options := list(self.smaller(design, step, tries))):
                break
            design = better(*options)
        return design

    def any_count(self) -> CheckedDesign:
        design = best = self.first()
        if (
            best.met
            and self.all_on_proof.kind == "optimal"
            and reductions.EveryElement(self.problem).accepts(self.all_on_proof)
        ):
            return best
        worse = 0
        while worse < _PATIENCE and not self.run.budget.spent and not best.good_enough:
            step = max(math.ceil(design.active.sum() / _FREE_COUNT_STEPS), self.orbit_size)
            if (smaller := self._without(design, step)) is None:
                break
            design = smaller
            worse = 0 if smaller.rank < best.rank or not best.met else worse + 1
            best = better(best, design)
        return best

    def first_feasible(self) -> CheckedDesign:
        """The largest selection that meets the limits. Weights that cannot be small need gaps to form a taper."""
        design = best = self.first()
        refuted = self.all_on_proof.kind == "impossible" and reductions.EveryElement(self.problem).accepts(
            self.all_on_proof
        )
        while not best.met and not refuted and not self.run.budget.spent:
            if (
                smaller := self._without(
                    design, max(math.ceil(design.active.sum() / _FEASIBILITY_STEPS), self.orbit_size)
                )
            ) is None:
                break
            design = smaller
            best = better(best, smaller)
        return best

    def concluded(self, problem: Problem, design: CheckedDesign) -> CheckedDesign:
        """A design of the original problem, with what the weights on every element prove of it."""
        return reductions.EveryElement(problem).invert(self.all_on_proof, design.checked_against(problem))


class FewestByPruning(CountSearch):
    """Each attempt removes the weakest elements of the last design that met the limits. A failure halves the step."""

    def __init__(self, problem: Problem, run: Run, all_on: Method | None, weights: Method | None) -> None:
        self.problem = problem
        self.budget = run.budget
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
