"""Real weights under a limit on their dynamic range: branch and bound over the signs.

With the signs known the limit is convex, t ≤ sₙwₙ ≤ Dt. A node fixes some signs and relaxes the other weights
to |wₙ| ≤ Dt. Each node keeps only the directions that bound its parent, on top of a coarse base.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxarray.synthesis import exchange
from jaxarray.synthesis.conic import Conic, Solved, Work
from jaxarray.synthesis.linear import Samples
from jaxarray.synthesis.run import Attempt, Run, better
from jaxarray_solvers.branch_and_bound import Tree, Verdict, branch_and_bound
from jaxarray_solvers.budget import Budget

TOLERANCE = 2e-4
"""The relative gap, 0.002 dB, within which a design counts as optimal."""
_PATIENT_NODES = 300
_MOST_NODES = 20_000
"""Where the search stops if there is no time limit."""


class Node(NamedTuple):
    """`picks` indexes the pool of directions. A node is `whole` while its signs are their own mirror image."""

    signs: np.ndarray
    picks: np.ndarray
    edges: np.ndarray | None
    whole: bool = False


class SignSearch:
    def __init__(self, conic: Conic, run: Run, budget: Budget) -> None:
        self.conic, self.run, self.budget, self.base = conic, run, budget, conic.start()
        self.pool = conic.linear.samples(40 if conic.problem.line else 6)
        self.rows = conic.linear.rows(self.pool.directions)
        self.closest: Attempt | None = None

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """The variable opposite each. Turning real weights end for end leaves |AF| as it is."""
        linear = self.conic.linear
        if linear.mirror is None:
            return None
        twins = linear.basis[linear.mirror[linear.basis.argmax(0)]].argmax(1)
        return twins if (twins != np.arange(len(twins))).any() else None

    def _work(self, node: Node, elastic: bool = False) -> Work:
        samples = Samples.join(self.base.samples, self.pool.take(node.picks))
        return replace(
            self.base,
            samples=samples,
            signs=node.signs,
            edges=node.edges,
            elastic=elastic,
            scale=1.0 if elastic else self.base.scale,
        )

    def _follow(self, node: Node, solved: Solved, elastic: bool = False) -> Node:
        """The node with the directions that matter to this solution."""
        assert solved.z is not None
        strain = exchange.strain(self.pool, self.rows, solved, elastic)
        peaks = np.flatnonzero((strain >= np.roll(strain, 1)) & (strain >= np.roll(strain, -1)) & (strain > 0.9))
        peaks = peaks[np.argsort(-strain[peaks])[: 2 * self.conic.size]]
        cells = self.conic.cells
        edges = cells.split(cells.first, solved.z, 1e-3) if cells else None
        return node._replace(picks=np.union1d(node.picks[strain[node.picks] > 0.995], peaks), edges=edges)

    def _settle(self, node: Node, cutoff: float = math.inf, elastic: bool = False) -> tuple[Solved, Attempt | None]:
        _, solved, attempt = exchange.refine(self.conic, self._work(node, elastic), self.budget, cutoff)
        if attempt is not None:
            self.closest = better(self.closest, attempt)
        return solved, attempt

    def _score(self, node: Node, feasible: bool) -> tuple[tuple[int, float], Node, Solved]:
        """A quick rank of a full set of signs; while none is `feasible`, by how far it misses the limits."""
        for elastic in (False,) if feasible else (False, True):
            solved = self.conic.solve(self._work(node, elastic), self.budget.shifted(5))
            if solved.z is not None:
                return (int(elastic), solved.value), self._follow(node, solved, elastic), solved
        return (2, math.inf), node, solved

    def incumbent(self, budget: Budget, thorough: bool) -> tuple[float, Attempt | None]:
        """From all signs positive, flip weights that sit at their lower limit: until the limits are met, or if
        `thorough` for as long as that helps."""
        node = Node(np.ones(self.conic.size), np.zeros(0, int), self.base.edges)
        for _ in range(3):
            score, node, solved = self._score(node, False)
            if solved.z is not None and not score[0]:
                self.base = replace(self.base, about=solved.z, scale=max(solved.value, 1e-6))
        while solved.z is not None and (thorough or score[0]) and not budget.spent:
            low = np.flatnonzero(np.abs(solved.z) <= 1.001 * solved.least)
            flips: set[tuple[Any, ...]] = {
                (k,)
                for k in low
                if self.mirror is None or k <= self.mirror[k] or (node.signs != node.signs[self.mirror]).any()
            }
            flips |= {(k, self.mirror[k]) for k in low if self.mirror is not None and k < self.mirror[k]}
            flips |= {
                (k, k + d) for k in np.flatnonzero(node.signs < 0) for d in (-1, 1) if 0 <= k + d < len(node.signs)
            }
            trials = []
            for flip in sorted(flips):
                signs = node.signs * np.where(np.isin(np.arange(len(node.signs)), flip), -1, 1)
                trials += [] if budget.spent else [self._score(node._replace(signs=signs), not score[0])]
            trials = [self._score(t[1], not score[0]) for t in sorted(trials, key=lambda t: t[0])[:3] if t[0] < score]
            trials = [trial for trial in trials if trial[0] < (score[0], score[1] * (1 - TOLERANCE))]
            if not trials:
                break
            score, node, solved = self._score(min(trials, key=lambda trial: trial[0])[1], False)
        solved, attempt = self._settle(node)
        if attempt is None or not attempt.met:
            self._settle(node, elastic=True)
            return math.inf, None
        return solved.value, attempt

    def _children(self, node: Node, solved: Solved) -> list[Node]:
        free = np.flatnonzero(node.signs == 0)
        if not len(free):
            return []
        z = np.ones(len(node.signs)) if solved.z is None else solved.z
        pick = free[np.abs(z[free]).round(9).argmin()]
        first = -1 if z[pick] < 0 else 1
        if node.whole and self.mirror is not None and (twin := self.mirror[pick]) != pick:
            # Of the two mirror images (+, −) and (−, +), one is enough.
            options = [((first, first), True), ((1, -1), False), ((-first, -first), True)]
            return [node._replace(signs=_set(node.signs, [pick, twin], pair), whole=whole) for pair, whole in options]
        return [node._replace(signs=_set(node.signs, [pick], (sign,))) for sign in (first, -first)]

    def explore(self, node: Node, cutoff: float) -> Verdict:
        solved = self.conic.solve(self._work(node), self.budget)
        if solved.bound >= cutoff:
            return Verdict(solved.bound)
        if solved.z is None:
            return Verdict(solved.bound, self._children(node, solved))
        node, bound = self._follow(node, solved), solved.bound
        if _within_range(solved):
            solved, attempt = self._settle(node, cutoff)
            bound = max(bound, solved.bound)
            if bound >= cutoff:
                return Verdict(bound)
            if attempt is not None and attempt.met and _within_range(solved):
                return Verdict(bound, self._children(node, solved), solved.value, attempt)
        return Verdict(bound, self._children(node, solved))

    def search(self) -> Tree:
        self.run.tell("finding a first design")
        value, attempt = self.incumbent(self.budget.share(0.4), not self.conic.exact)
        if not self.conic.exact:
            return Tree(attempt, value, 0.0, 0)

        def report(tree: Tree) -> None:
            own = tree.solution is not None and self.conic.objective == self.run.problem.objective
            self.run.tell(f"branch and bound, {tree.nodes} nodes", tree.solution.figure if own else None)

        patience, nodes, improved = self.budget.share(0.3), 0, False

        def explore(node: Node, cutoff: float) -> Verdict:
            """A search that is not soon over may be cut short, so it stops once to improve its incumbent."""
            nonlocal nodes, improved
            verdict, nodes = self.explore(node, cutoff), nodes + 1
            if improved or (nodes < _PATIENT_NODES and not patience.spent):
                return verdict
            improved, (value, attempt) = True, self.incumbent(self.budget.share(0.6), True)
            return verdict._replace(value=value, solution=attempt) if value < verdict.value else verdict

        root = Node(np.zeros(self.conic.size), np.zeros(0, int), self.base.edges, True)
        most = math.inf if math.isfinite(self.budget.deadline) else _MOST_NODES
        return branch_and_bound(explore, root, self.budget, (value, attempt), TOLERANCE, most, report)


def _set(signs: np.ndarray, where: list[int], values: tuple[int, ...]) -> np.ndarray:
    signs = signs.copy()
    signs[where] = values
    return signs


def _within_range(solved: Solved) -> bool:
    return solved.z is not None and bool(np.abs(solved.z).min() >= solved.least * (1 - 1e-6) > 0)
