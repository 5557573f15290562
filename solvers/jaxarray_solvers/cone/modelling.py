"""The one adapter to cvxpy, on its public interface: Clarabel for cone programs and HiGHS for mixed-integer ones."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxarray_solvers.cone.program import ConeProgram
from jaxarray_solvers.cone.standard import Dual, Standard, flat

_LONGEST_S = 1e9
_HIGHS_FEASIBLE = 2
"""HiGHS's code for a solution that meets the constraints."""


class Stated(NamedTuple):
    """A cvxpy problem, its one variable, and a constraint for each block of the standard form."""

    problem: Any
    x: Any
    cones: list[Any]
    equalities: list[Any]


def state(program: ConeProgram, form: Standard | None = None) -> Stated:
    """The program as a cvxpy problem."""
    import cvxpy as cp

    form, cones = form or Standard(program), []
    whole = np.flatnonzero(program.join(dict.fromkeys(program.binary, 1)))
    x = cp.Variable(form.width, boolean=(whole,) if len(whole) else False)
    for block in form.blocks:
        head = block.head @ x[block.head_columns] + form.offset[block.head_rows]
        if block.tail.size:
            tail = flat(block.tail) @ x[block.tail_columns] + form.offset[block.tail_rows]
            cones.append(cp.SOC(head, cp.reshape(tail, block.tail.shape[:2], order="C"), axis=1))
        else:
            cones.append(head >= 0)
    equalities = [form.equalities @ x + form.equality_offset == 0] if len(form.equalities) else []
    return Stated(cp.Problem(cp.Minimize(form.cost @ x), cones + equalities), x, cones, equalities)


def _run(stated: Stated, solver: str, seconds: float, **options: Any) -> bool:
    """Whether the solver came to an end of its own accord or at its time limit."""
    import cvxpy as cp

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solve shows in the certificate
            stated.problem.solve(solver, time_limit=min(max(seconds, 1e-3), _LONGEST_S), **options)
    except (cp.SolverError, ValueError):
        return False
    return True


def by_clarabel(program: ConeProgram, form: Standard, seconds: float) -> tuple[np.ndarray | None, Dual | None]:
    """Clarabel's point and multipliers, as far as it has them. Neither is to be trusted unchecked."""
    stated = state(program, form)
    if not _run(stated, "CLARABEL", seconds):
        return None, None
    multipliers = np.zeros(len(form.owner))
    for block, cone in zip(form.blocks, stated.cones, strict=True):
        parts = cone.dual_value if block.tail.size else [cone.dual_value, np.zeros(0)]
        if parts is None or parts[0] is None:
            return stated.x.value, None
        multipliers[block.head_rows], multipliers[block.tail_rows] = np.ravel(parts[0]), np.ravel(parts[1])
    equalities = -np.ravel(stated.equalities[0].dual_value) if stated.equalities else np.zeros(0)
    return stated.x.value, Dual(multipliers, equalities)


class IntegerAnswer(NamedTuple):
    """`bound` is the solver's own: +inf if it finds no solution possible, and −inf if it failed."""

    finished: bool
    bound: float
    value: float = math.inf
    point: dict[str, np.ndarray] | None = None
    nodes: int = 0


def by_highs(program: ConeProgram, seconds: float) -> IntegerAnswer:
    """Solve a mixed-integer linear program within about `seconds`."""
    stated = state(program)
    if not _run(stated, "HIGHS", seconds, mip_rel_gap=1e-5):
        return IntegerAnswer(False, -math.inf)
    problem = stated.problem
    if problem.status == "infeasible":
        return IntegerAnswer(True, math.inf)
    info = problem.solver_stats.extra_stats
    bound, nodes = info.mip_dual_bound, max(int(info.mip_node_count), 0)
    if stated.x.value is None or int(info.primal_solution_status) != _HIGHS_FEASIBLE:
        return IntegerAnswer(False, bound if bound < math.inf else -math.inf, nodes=nodes)
    return IntegerAnswer(problem.status == "optimal", bound, problem.value, program.split(stated.x.value), nodes)
