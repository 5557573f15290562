"""Real weights under a limit on their dynamic range: branch and bound over the signs.

With the signs known the limit is convex, t ≤ sₙwₙ ≤ Dt. A node fixes some signs and relaxes the other weights
to |wₙ| ≤ Dt. Each node keeps only the directions that bound its parent, on top of a coarse base.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxarray.radiation import sampling
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex.cone_program import ConeProgram, ConeSolution, WorkingSet
from jaxarray.synthesis.convex.exchange import Refined, refine
from jaxarray.synthesis.convex.proofs import GAP
from jaxarray.synthesis.run import Run
from jaxarray_solvers.branch_and_bound import NodeResult, Tree, branch_and_bound
from jaxarray_solvers.budget import Budget

_PATIENT_NODES = 300
_MOST_NODES = 20_000
"""Where the search stops if there is no time limit."""
_NODE_TOLERANCE = 3e-3
"""A node that is not cut off is split, for which a rough solution is enough."""
_FLIP_TOLERANCE = 1e-4
_NEAR, _BINDING = 0.9, 0.97
_RETRIED_FLIPS = 3


class Node(NamedTuple):
    """`picks` indexes the pool of directions. A node is `whole` while its signs are their own mirror image."""

    signs: np.ndarray
    picks: np.ndarray
    edges: np.ndarray | None
    about: np.ndarray | None
    whole: bool = False


class _Scored(NamedTuple):
    """A full set of signs. `rank` is 0 if they meet the limits, 1 if not, and then the value or the miss."""

    rank: tuple[int, float]
    node: Node
    solved: ConeSolution


class SignSearch:
    """`closest` is the best design that was looked at, whether or not it meets the limits."""

    def __init__(self, statement: ConeProgram, run: Run, budget: Budget, about: np.ndarray | None) -> None:
        self.statement, self.run, self.budget, self.base = statement, run, budget, statement.start(about)
        self.pool = statement.sampler.grid(sampling.SIGN_SEARCH_POOL.at(statement.linear.response().domain.rank))
        self.closest: CheckedDesign | None = None

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """The variable opposite each. Turning real weights end for end leaves |AF| as it is."""
        linear = self.statement.linear
        if linear.mirror is None or linear.beam.groups is not None or linear.problem.user.convex is not None:
            return None
        owners = linear.feed.taper(np.arange(linear.size)).real.astype(int)
        twins = owners[linear.mirror[linear.feed.first_ports]]
        return twins if (twins != np.arange(len(twins))).any() else None

    def _work(self, node: Node, elastic: bool = False) -> WorkingSet:
        samples = self.base.samples.join(self.pool.take(node.picks))
        about = node.about if self.statement.exact else self.base.about
        work = replace(self.base, samples=samples, signs=node.signs, edges=node.edges, about=about)
        return replace(work, elastic=self.statement.limit_names, scale=1.0) if elastic else work

    def _follow(self, node: Node, work: WorkingSet, solved: ConeSolution) -> Node:
        """The node with the directions that matter to this solution."""
        assert solved.z is not None
        strain, cells = self.statement.constraint_ratios(self.pool, work, solved), self.statement.cells
        peaks = np.flatnonzero((strain >= np.roll(strain, 1)) & (strain >= np.roll(strain, -1)) & (strain > _NEAR))
        peaks = peaks[np.argsort(-strain[peaks])[: 2 * len(solved.z)]]
        picks = np.union1d(node.picks[strain[node.picks] > _BINDING], peaks)
        return node._replace(
            picks=picks, edges=cells.split(cells.first, solved.z, 1e-3) if cells else None, about=solved.z
        )

    def _settle(self, node: Node, cutoff: float = math.inf, elastic: bool = False) -> Refined:
        found = refine(self.statement, self._work(node, elastic), self.budget, cutoff, 1e-7)
        if found.design is not None:
            self.closest = better(self.closest, found.design)
        return found

    def _score(self, node: Node, to_beat: tuple[int, float] = (2, math.inf)) -> _Scored:
        for elastic in (False, True) if to_beat[0] and self.statement.limit_names else (False,):
            work, rank = self._work(node, elastic), 1 if elastic else 0
            solved = self.statement.solve(
                work, self.budget, _FLIP_TOLERANCE, to_beat[1] if to_beat[0] == rank else math.inf
            )
            if solved.status == "solved":
                return _Scored((rank, solved.value), self._follow(node, work, solved), solved)
        return _Scored((2, math.inf), node, solved._replace(z=None))

    def _flips(self, signs: np.ndarray, solved: ConeSolution) -> list[tuple[int, ...]]:
        """Weights at their lower limit, alone or with their twins, and shifts of a negative weight by one place."""
        assert solved.z is not None
        low, mirror = np.flatnonzero(np.abs(solved.z) <= 1.01 * solved.least).tolist(), self.mirror
        lopsided = mirror is None or (signs != signs[mirror]).any()
        flips: set[tuple[int, ...]] = {(k,) for k in low if lopsided or (mirror is not None and k <= mirror[k])}
        flips |= {(k, int(mirror[k])) for k in low if mirror is not None and k < mirror[k]}
        flips |= {(k, k + d) for k in np.flatnonzero(signs < 0).tolist() for d in (-1, 1) if 0 <= k + d < len(signs)}
        return sorted(flips)

    def incumbent(self, budget: Budget, thorough: bool) -> Refined | None:
        """Flip the plainest taper's signs: until the limits are met, or if `thorough` for as long as it helps."""
        signs = np.where(self.statement.linear.equal < 0, -1.0, 1.0)
        node = Node(signs, np.zeros(0, int), self.base.edges, self.base.about)
        for _ in range(3):
            rank, node, solved = self._score(node)
            if not rank[0]:
                self.base = replace(self.base, about=solved.z, scale=max(solved.value, 1e-6))
        while solved.z is not None and (thorough or rank[0]) and not budget.spent:
            trials = []
            for flip in self._flips(node.signs, solved):
                if not budget.spent:
                    trials.append(
                        self._score(node._replace(signs=_with(node.signs, flip, -node.signs[list(flip)])), rank)
                    )
            leaders = sorted(trials, key=lambda trial: trial.rank)[:_RETRIED_FLIPS]
            trials = [self._score(trial.node, rank) for trial in leaders if trial.rank < rank]
            if not (trials := [trial for trial in trials if trial.rank < (rank[0], rank[1] * (1 - GAP))]):
                break
            rank, node, solved = self._score(min(trials, key=lambda trial: trial.rank).node)
        found = self._settle(node)
        if found.design is not None and found.design.met:
            return found
        if self.statement.limit_names:
            self._settle(node, elastic=True)
        return None

    def _children(self, node: Node, solved: ConeSolution) -> list[Node]:
        free = np.flatnonzero(node.signs == 0)
        if not len(free):
            return []
        z = np.ones(len(node.signs)) if solved.z is None else solved.z
        pick = int(free[np.abs(z[free]).round(9).argmin()])
        first = -1 if z[pick] < 0 else 1
        if node.whole and self.mirror is not None and (twin := int(self.mirror[pick])) != pick:
            # Of the two mirror images (+, −) and (−, +), one is enough.
            options = [((first, first), True), ((1, -1), False), ((-first, -first), True)]
            return [node._replace(signs=_with(node.signs, (pick, twin), pair), whole=whole) for pair, whole in options]
        return [node._replace(signs=_with(node.signs, (pick,), sign)) for sign in (first, -first)]

    def explore(self, node: Node, cutoff: float) -> NodeResult:
        work = self._work(node)
        solved = self.statement.solve(work, self.budget, _NODE_TOLERANCE, cutoff, prove=True)
        if solved.bound >= cutoff:
            return NodeResult(solved.bound)
        if solved.z is None:
            return NodeResult(solved.bound, self._children(node, solved))
        node, bound = self._follow(node, work, solved), solved.bound
        if node.signs.all() or _within_range(solved, _NODE_TOLERANCE):
            found = self._settle(node, cutoff)
            bound, solved = max(bound, found.solved.bound), found.solved
            if bound >= cutoff:
                return NodeResult(bound)
            if found.design is not None and found.design.met:
                return NodeResult(bound, self._children(node, solved), found.value, found)
        return NodeResult(bound, self._children(node, solved))

    def search(self) -> Tree:
        """The tree, whose solution is a `Refined`."""
        self.run.report("finding a first design")
        first = self.incumbent(self.budget.share(0.4), not self.statement.exact)
        incumbent = (math.inf, None) if first is None else (first.value, first)
        if not self.statement.exact:
            return Tree(first, incumbent[0], 0.0, 0)

        def report(tree: Tree) -> None:
            own = tree.solution is not None and self.statement.objective is self.run.problem.goal.objective
            self.run.report(f"branch and bound, {tree.nodes} nodes", tree.solution.design.figure if own else None)

        patience, nodes, improved = self.budget.share(0.3), 0, False

        def explore(node: Node, cutoff: float) -> NodeResult:
            """A search that is not soon over may be cut short, so it stops once to improve its incumbent."""
            nonlocal nodes, improved
            verdict, nodes = self.explore(node, cutoff), nodes + 1
            if improved or (nodes < _PATIENT_NODES and not patience.spent):
                return verdict
            improved, found = True, self.incumbent(self.budget.share(0.6), True)
            return (
                verdict._replace(value=found.value, solution=found)
                if found and found.value < verdict.value
                else verdict
            )

        root = Node(np.zeros(self.statement.linear.size), np.zeros(0, int), self.base.edges, self.base.about, True)
        most = math.inf if math.isfinite(self.budget.deadline) else _MOST_NODES
        return branch_and_bound(explore, root, self.budget, incumbent, 0.9 * GAP, most, report)


def _with(signs: np.ndarray, where: tuple[int, ...], values: object) -> np.ndarray:
    signs = signs.copy()
    signs[list(where)] = values
    return signs


def _within_range(solved: ConeSolution, tolerance: float) -> bool:
    return solved.z is not None and bool(np.abs(solved.z).min() >= solved.least * (1 - tolerance) > 0)
