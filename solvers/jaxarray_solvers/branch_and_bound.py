"""Best-first branch and bound (Land and Doig, 1960). A node is pruned only by a proved bound."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxarray_solvers.budget import Budget

Subproblem = Any
Incumbent = Any
"""The caller's own types for a node and for a feasible solution. The search never looks inside either."""


class NodeResult(NamedTuple):
    """A node's proved bound (−inf if its solve failed), the children that cover it, and any feasible solution."""

    bound: float
    children: Sequence[Subproblem] = ()
    value: float = math.inf
    solution: Incumbent = None


class Tree(NamedTuple):
    """The incumbent and its value, a lower `bound` (infinite if the problem is infeasible), and the nodes explored."""

    solution: Incumbent
    value: float
    bound: float
    nodes: int


def branch_and_bound(
    explore: Callable[[Subproblem, float], NodeResult],
    root: Subproblem,
    budget: Budget,
    incumbent: tuple[float, Incumbent] = (math.inf, None),
    tolerance: float = 1e-4,
    max_nodes: float = math.inf,
    report: Callable[[Tree], None] = lambda _: None,
) -> Tree:
    """Minimise a positive value. `explore(node, cutoff)` need not branch where its bound reaches `cutoff`.

    A node within the relative `tolerance` of the incumbent is closed, but its bound still counts in the
    result, as does that of a node whose subproblem failed and that cannot be split.
    """
    value, solution = incumbent
    order = itertools.count()
    queue = [(0.0, next(order), root)]
    closed_bound = math.inf
    nodes = 0
    while queue and not budget.spent and nodes < max_nodes and queue[0][0] < value * (1 - tolerance):
        inherited, _, node = heapq.heappop(queue)
        result = explore(node, value * (1 - tolerance))
        nodes = nodes + 1
        bound = max(inherited, result.bound)
        if result.value < value:
            value = result.value
            solution = result.solution
        if result.children and bound < value * (1 - tolerance):
            for child in reversed(result.children):
                heapq.heappush(queue, (bound, -next(order), child))
        else:
            closed_bound = min(closed_bound, bound)
        report(Tree(solution, value, min(closed_bound, value, queue[0][0] if queue else math.inf), nodes))
    return Tree(solution, value, min(closed_bound, value, queue[0][0] if queue else math.inf), nodes)
