"""Selection among the ports of an array in space, by taking away those that are missed least. It is a heuristic."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import convex, sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import tabu
from jaxarray.synthesis.run import Run

_SHARE_AT_ONCE = 0.25
"""Of the ports that are still to go, this share goes between two solves."""
_ALTERNATIVES = 4
"""So many other ports are tried in the place of one that could not go."""
_SWAPS = 120


class _Pruner:
    """`given` holds each beam's weights with every port on, for the beams whose weights are not to be found."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self.problem, self.run, self.random = problem, run, np.random.default_rng(problem.spec.search.seed)
        self.weighs, self.given = any(map(problem.weighs, problem.beams)), CheckedDesign.given(problem).weights
        self.costs = [] if self.weighs else [tabu.PortCost(problem.alone(k)) for k in range(len(problem.beams))]

    def _swaps(self, weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
        on = weights.any(0)
        masks = np.tile(on, (tabu.MOST_MOVES, 1))
        if not on.all():
            for side in (on, ~on):
                masks[np.arange(len(masks)), random.choice(np.flatnonzero(side), len(masks))] ^= True
        return np.unique(masks, axis=0)[:, None] * self.given

    def on(self, mask: np.ndarray) -> CheckedDesign:
        """The best design on these ports; with given weights, on as many ports, starting from these."""
        problem, kept = replace(self.problem, keep=None), np.flatnonzero(mask)
        if not self.weighs:
            start = CheckedDesign(problem, problem.positions, self.given * mask)
            if (problem.counting and start.safe) or mask.sum() > (self.problem.keep or math.inf):
                return start
            return tabu.search(start, self.costs, self._swaps, _SWAPS, self.random, self.run.budget)
        part = replace(sites.restricted(problem, kept), vary=frozenset({"weights"}))
        quiet = replace(self.run, problem=part, notes=[], history=[], progress=lambda _: None)
        found = convex.design(part, quiet, self.run.budget.shifted(1.0).share(0.5), prove=False)
        return sites.expanded(found, problem, kept).with_proof(found.proof if mask.all() else Proof())

    def weakest(self, design: CheckedDesign) -> np.ndarray:
        """The ports that are on, the one that is missed least first."""
        on = np.flatnonzero(design.live)
        if self.weighs:
            return on[np.argsort(np.linalg.norm(design.weights, axis=0)[on])]
        without = design.weights * (np.arange(len(design.live)) != np.r_[-1, on][:, None])[:, None]
        return on[np.argsort(tabu.total(self.costs, without)[1:])]

    def without(self, design: CheckedDesign, lost: np.ndarray) -> CheckedDesign:
        found = self.on(design.live & ~np.isin(np.arange(len(design.live)), lost))
        self.run.tell(
            f"removing ports, {found.count} on", found.figure if found.met and self.problem.counting else None
        )
        return found

    def down_to(self, count: int) -> CheckedDesign:
        design = self.on(np.ones(len(self.problem.positions), bool))
        while (excess := design.count - count) > 0:
            order = self.weakest(design)
            step = excess if self.run.budget.spent else math.ceil(_SHARE_AT_ONCE * excess)
            tried = min(_ALTERNATIVES, len(order)) if step == 1 and self.weighs and not self.run.budget.spent else 1
            design = better(*(self.without(design, order[first : first + step]) for first in range(tried)))
        return design

    def fewest(self) -> CheckedDesign:
        design = best = self.on(np.ones(len(self.problem.positions), bool))
        step = math.ceil(_SHARE_AT_ONCE * design.count / 2)
        while not self.weighs and not best.met and design.count > 1 and not self.run.budget.spent:
            design = self.without(
                design, self.weakest(design)[: math.ceil(design.count / 10)]
            )  # equal weights taper so
            best = better(best, design)
        while best.met and best.count > 1 and not self.run.budget.spent and not best.good_enough:
            order, step = self.weakest(best), min(step, best.count - 1)
            tried = min(_ALTERNATIVES, len(order)) if step == 1 else 1
            trials = (self.without(best, order[first : first + step]) for first in range(tried))
            if (smaller := next((trial for trial in trials if trial.met), None)) is None and step == 1:
                break
            best, step = (best, step // 2) if smaller is None else (smaller, step)
        return best


def design(problem: Problem, run: Run) -> CheckedDesign:
    """The fewest ports that meet the limits, or the best with `problem.keep` of them on. The others keep their rows."""
    pruner = _Pruner(problem, run)
    found = pruner.fewest() if problem.counting else pruner.down_to(problem.keep or len(problem.positions))
    checked = found.under(problem)
    return checked.with_proof(found.proof) if found.proof.kind == "impossible" else checked
