"""Real weights under a limit on their dynamic range ratio (DRR), by branch and bound over their signs.

With known signs the limit is convex: t ≤ sₙwₙ ≤ Dt. A node fixes some signs and relaxes the other weights to |wₙ| ≤ Dt.
Each node uses a coarse base of directions, plus those that were active at its parent.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxarray.radiation import sampling
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.exchange import ExchangeResult, refine
from jaxarray.synthesis.convex.proofs import CUTOFF_GAP, GAP
from jaxarray.synthesis.convex.working_set import ConeSolution, WorkingSet
from jaxarray.synthesis.run import Run
from jaxarray_solvers.branch_and_bound import NodeResult, Tree, branch_and_bound
from jaxarray_solvers.budget import Budget

_PATIENT_NODES = 300
_MAX_NODES = 20_000
"""Where the search stops if there is no time limit."""
_NODE_TOLERANCE = 3e-3
"""A node that is not pruned is branched on, for which a rough solution is enough."""
_FLIP_TOLERANCE = 1e-4
_NEAR = 0.9
"""A local maximum of the constraint ratio joins a node's directions above this value."""
_BINDING = 0.97
"""A direction that a node inherits stays while its constraint ratio is above this value."""
_FIRST_INCUMBENT_TIME_SHARE = 0.4
"""The share of the time for finding a first feasible design."""
_PATIENCE_TIME_SHARE = 0.3
"""After this share of the remaining time, or _PATIENT_NODES nodes, the search pauses to improve its incumbent."""
_IMPROVEMENT_TIME_SHARE = 0.6
"""The share of the time then left that this improvement may take."""
_RETRIED_FLIPS = 3


class Node(NamedTuple):
    """A partial assignment of signs, with 0 for a free one. `picks` indexes the pool of directions.

    A node is `symmetric` while its signs equal their mirror image.
    """

    signs: np.ndarray
    picks: np.ndarray
    edges: np.ndarray | None
    linearisation_point: np.ndarray | None
    symmetric: bool = False


class _Scored(NamedTuple):
    """A full assignment of signs. `rank` is (0, objective) if it is feasible, and otherwise (1, violation)."""

    rank: tuple[int, float]
    node: Node
    solution: ConeSolution


class SignSearch:
    """The branch and bound, and its heuristic. `closest` is the best design seen, whether or not it is feasible."""

    def __init__(self, program: ConeProgram, run: Run, budget: Budget, linearisation_point: np.ndarray | None) -> None:
        self.program = program
        self.run = run
        self.budget = budget
        self.base = program.start(linearisation_point)
        self.pool = program.sampler.grid(sampling.SIGN_SEARCH_POOL.at(program.linear.response().domain.rank))
        self.closest: CheckedDesign | None = None

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """The index of the variable opposite each one. Reversing real weights leaves |AF| unchanged."""
        linear = self.program.linear
        if linear.mirror is None or linear.beam.groups is not None or linear.problem.user.convex is not None:
            return None
        owners = linear.feed.taper(np.arange(linear.size)).real.astype(int)
        twins = owners[linear.mirror[linear.feed.first_ports]]
        return twins if (twins != np.arange(len(twins))).any() else None

    def _working_set(self, node: Node, elastic: bool = False) -> WorkingSet:
        samples = self.base.samples.join(self.pool.take(node.picks))
        linearisation_point = node.linearisation_point if self.program.exact else self.base.linearisation_point
        working_set = replace(
            self.base, samples=samples, signs=node.signs, edges=node.edges, linearisation_point=linearisation_point
        )
        return replace(working_set, elastic=self.program.limit_names, scale=1.0) if elastic else working_set

    def _updated(self, node: Node, working_set: WorkingSet, solution: ConeSolution) -> Node:
        """The node with the directions that are nearly active at this solution."""
        assert solution.z is not None
        ratios = self.program.constraint_ratios(self.pool, working_set, solution)
        cells = self.program.cells
        peaks = np.flatnonzero((ratios >= np.roll(ratios, 1)) & (ratios >= np.roll(ratios, -1)) & (ratios > _NEAR))
        peaks = peaks[np.argsort(-ratios[peaks])[: 2 * len(solution.z)]]
        picks = np.union1d(node.picks[ratios[node.picks] > _BINDING], peaks)
        return node._replace(
            picks=picks,
            edges=cells.split(cells.first, solution.z, 1e-3) if cells else None,
            linearisation_point=solution.z,
        )

    def _refine(self, node: Node, cutoff: float = math.inf, elastic: bool = False) -> ExchangeResult:
        found = refine(self.program, self._working_set(node, elastic), self.budget, cutoff, 1e-7)
        self.base = replace(self.base, states=found.working_set.states)
        if found.design is not None:
            self.closest = better(self.closest, found.design)
        return found

    def _score(self, node: Node, to_beat: tuple[int, float] = (2, math.inf)) -> _Scored:
        for elastic in (False, True) if to_beat[0] and self.program.limit_names else (False,):
            working_set = self._working_set(node, elastic)
            rank = 1 if elastic else 0
            solution = self.program.solve(
                working_set, self.budget, _FLIP_TOLERANCE, to_beat[1] if to_beat[0] == rank else math.inf
            )
            if solution.status == "solved":
                return _Scored((rank, solution.value), self._updated(node, working_set, solution), solution)
        return _Scored((2, math.inf), node, solution._replace(z=None))

    def _flips(self, signs: np.ndarray, solution: ConeSolution) -> list[tuple[int, ...]]:
        """The sign changes to try: weights at their lower limit, alone or in mirror pairs, and moves of a negative
        sign.
        """
        assert solution.z is not None
        low = np.flatnonzero(np.abs(solution.z) <= 1.01 * solution.least).tolist()
        mirror = self.mirror
        asymmetric = mirror is None or (signs != signs[mirror]).any()
        flips: set[tuple[int, ...]] = {(k,) for k in low if asymmetric or (mirror is not None and k <= mirror[k])}
        flips |= {(k, int(mirror[k])) for k in low if mirror is not None and k < mirror[k]}
        flips |= {(k, k + d) for k in np.flatnonzero(signs < 0).tolist() for d in (-1, 1) if 0 <= k + d < len(signs)}
        return sorted(flips)

    def incumbent(self, budget: Budget, thorough: bool) -> ExchangeResult | None:
        """Local search over the signs, until the limits are met or, if `thorough`, until no flip helps."""
        signs = np.where(self.program.linear.equal < 0, -1.0, 1.0)
        node = Node(signs, np.zeros(0, int), self.base.edges, self.base.linearisation_point)
        for _ in range(3):
            rank, node, solution = self._score(node)
            if not rank[0]:
                self.base = replace(self.base, linearisation_point=solution.z, scale=max(solution.value, 1e-6))
        while solution.z is not None and (thorough or rank[0]) and not budget.spent:
            trials = []
            for flip in self._flips(node.signs, solution):
                if not budget.spent:
                    trials.append(
                        self._score(node._replace(signs=_with(node.signs, flip, -node.signs[list(flip)])), rank)
                    )
            leaders = sorted(trials, key=lambda trial: trial.rank)[:_RETRIED_FLIPS]
            trials = [self._score(trial.node, rank) for trial in leaders if trial.rank < rank]
            if not (trials := [trial for trial in trials if trial.rank < (rank[0], rank[1] * (1 - GAP))]):
                break
            rank, node, solution = self._score(min(trials, key=lambda trial: trial.rank).node)
        found = self._refine(node)
        if found.design is not None and found.design.met:
            return found
        if self.program.limit_names:
            self._refine(node, elastic=True)
        return None

    def _children(self, node: Node, solution: ConeSolution) -> list[Node]:
        """Branch on the free weight of smallest magnitude."""
        free = np.flatnonzero(node.signs == 0)
        if not len(free):
            return []
        z = np.ones(len(node.signs)) if solution.z is None else solution.z
        pick = int(free[np.abs(z[free]).round(9).argmin()])
        first = -1 if z[pick] < 0 else 1
        if node.symmetric and self.mirror is not None and (twin := int(self.mirror[pick])) != pick:
            # Of the two mirror images (+, −) and (−, +), one is enough.
            options = [((first, first), True), ((1, -1), False), ((-first, -first), True)]
            return [
                node._replace(signs=_with(node.signs, (pick, twin), pair), symmetric=symmetric)
                for pair, symmetric in options
            ]
        return [node._replace(signs=_with(node.signs, (pick,), sign)) for sign in (first, -first)]

    def explore(self, node: Node, cutoff: float) -> NodeResult:
        """Bound one node, and branch unless the bound reaches `cutoff`."""
        working_set = self._working_set(node)
        solution = self.program.solve(working_set, self.budget, _NODE_TOLERANCE, cutoff, prove=True)
        if solution.bound >= cutoff:
            return NodeResult(solution.bound)
        if solution.z is None:
            return NodeResult(solution.bound, self._children(node, solution))
        node = self._updated(node, working_set, solution)
        bound = solution.bound
        if node.signs.all() or _within_range(solution, _NODE_TOLERANCE):
            found = self._refine(node, cutoff)
            bound = max(bound, found.solution.bound)
            solution = found.solution
            if bound >= cutoff:
                return NodeResult(bound)
            if found.design is not None and found.design.met:
                return NodeResult(bound, self._children(node, solution), found.value, found)
        return NodeResult(bound, self._children(node, solution))

    def search(self) -> Tree:
        """Run the search. The tree's solution is an `ExchangeResult`."""
        self.run.report("finding a first design")
        first = self.incumbent(self.budget.share(_FIRST_INCUMBENT_TIME_SHARE), not self.program.exact)
        incumbent = (math.inf, None) if first is None else (first.value, first)
        if not self.program.exact:
            return Tree(first, incumbent[0], 0.0, 0)

        def report(tree: Tree) -> None:
            same_objective = tree.solution is not None and self.program.objective is self.run.problem.goal.objective
            self.run.report(
                f"branch and bound, {tree.nodes} nodes", tree.solution.design.figure if same_objective else None
            )

        patience = self.budget.share(_PATIENCE_TIME_SHARE)
        nodes = 0
        improved = False

        def explore(node: Node, cutoff: float) -> NodeResult:
            """A search that is not soon over may be cut short, so it stops once to improve its incumbent."""
            nonlocal nodes, improved
            outcome = self.explore(node, cutoff)
            nodes = nodes + 1
            if improved or (nodes < _PATIENT_NODES and not patience.spent):
                return outcome
            improved = True
            found = self.incumbent(self.budget.share(_IMPROVEMENT_TIME_SHARE), True)
            if found and found.value < outcome.value:
                return outcome._replace(value=found.value, solution=found)
            return outcome

        root = Node(
            np.zeros(self.program.linear.size), np.zeros(0, int), self.base.edges, self.base.linearisation_point, True
        )
        max_nodes = math.inf if math.isfinite(self.budget.deadline) else _MAX_NODES
        return branch_and_bound(explore, root, self.budget, incumbent, CUTOFF_GAP, max_nodes, report)


def _with(signs: np.ndarray, where: tuple[int, ...], values: object) -> np.ndarray:
    signs = signs.copy()
    signs[list(where)] = values
    return signs


def _within_range(solution: ConeSolution, tolerance: float) -> bool:
    return solution.z is not None and bool(np.abs(solution.z).min() >= solution.least * (1 - tolerance) > 0)
