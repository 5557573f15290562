"""Best-first branch and bound. Only a proved bound ever closes a node."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxarray_solvers.budget import Budget


class NodeResult(NamedTuple):
    """What a node's subproblem showed: a proved bound (−inf if it failed), the nodes that together cover what
    is left of it, and perhaps a feasible solution with its value."""

    bound: float
    children: Sequence[Any] = ()
    value: float = math.inf
    solution: Any = None


class Tree(NamedTuple):
    """No solution has a value below `bound`, which is infinite if there is proved to be none."""

    solution: Any
    value: float
    bound: float
    nodes: int


def branch_and_bound(
    explore: Callable[[Any, float], NodeResult],
    root: Any,
    budget: Budget,
    incumbent: tuple[float, Any] = (math.inf, None),
    tolerance: float = 1e-4,
    most_nodes: float = math.inf,
    report: Callable[[Tree], None] = lambda _: None,
) -> Tree:
    """Minimise a positive value. `explore(node, cutoff)` need not branch where its bound reaches `cutoff`.

    A node within the relative `tolerance` of the incumbent is closed, but its bound still counts in the
    result, as does that of a node whose subproblem failed and that cannot be split.
    """
    (value, solution), order = incumbent, itertools.count()
    waiting, closed, nodes = [(0.0, next(order), root)], math.inf, 0
    while waiting and not budget.spent and nodes < most_nodes and waiting[0][0] < value * (1 - tolerance):
        inherited, _, node = heapq.heappop(waiting)
        verdict, nodes = explore(node, value * (1 - tolerance)), nodes + 1
        bound = max(inherited, verdict.bound)
        if verdict.value < value:
            value, solution = verdict.value, verdict.solution
        if verdict.children and bound < value * (1 - tolerance):
            for child in reversed(verdict.children):
                heapq.heappush(waiting, (bound, -next(order), child))
        else:
            closed = min(closed, bound)
        report(Tree(solution, value, min(closed, value, waiting[0][0] if waiting else math.inf), nodes))
    return Tree(solution, value, min(closed, value, waiting[0][0] if waiting else math.inf), nodes)
