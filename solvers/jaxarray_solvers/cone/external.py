"""Calls any other cvxpy solver. Its point and its multipliers are checked before they are used."""

import contextlib
import re
import warnings
from functools import cache
from typing import Any

import cvxpy as cp
import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import interior
from jaxarray_solvers.cone.standard import Dual, Matrix, StandardForm, dense, is_operator
from jaxarray_solvers.errors import Unlicensed

DENSE = "dense"
_LONGEST_S = 1e6
_GUROBI_NOT_RUN = 1
_INSIDE = 1e-9
"""A solver's multipliers are moved this far inside the cones, where the Nesterov-Todd scaling exists."""


def _check_licence(solver: str, error: Exception) -> None:
    """Raise `Unlicensed` if a solver's error is about its licence. Each solver has its own class of error."""
    if re.search(r"licen[cs]", str(error), re.IGNORECASE):
        cause = " ".join(str(error).split())
        raise Unlicensed(
            f"{solver} has no licence for this problem; install one, or use the solver '{DENSE}'. It reports: {cause}"
        ) from None


def _solve(problem: cp.Problem, solver: str, options: dict[str, Any]) -> None:
    """As `problem.solve`, but a missing licence raises `Unlicensed`, and any other failure `cp.SolverError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate solve shows in the certificate
            data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
            solution = chain.solve_via_data(problem, data, solver_opts=options)
            if solver == "GUROBI" and solution["model"].Status == _GUROBI_NOT_RUN:
                solution["model"].optimize()  # cvxpy hid the error, such as a licence for small models only
            problem.unpack_results(solution, chain, inverse)
    except MemoryError:
        raise
    except Exception as error:
        _check_licence(solver, error)
        raise cp.SolverError(str(error)) from error


def _options(solver: str, seconds: float, tolerance: float) -> dict[str, Any]:
    """Each solver's options for a time limit. SCS also gets a tighter tolerance, because it overshoots its own."""
    seconds = min(max(seconds, 1e-3), _LONGEST_S)
    options: dict[str, dict[str, Any]] = {
        "CLARABEL": {"time_limit": seconds},
        "SCS": {"time_limit_secs": seconds, "eps": min(tolerance, 1e-5) / 10},
        "GUROBI": {"TimeLimit": seconds, "QCPDual": 1},
        "MOSEK": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}},
    }
    return options.get(solver, {})


def _tiny_problem() -> cp.Problem:
    return cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1)))


@cache
def _has_cones(solver: str) -> bool:
    try:
        _tiny_problem().get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


@cache
def _require_licence(solver: str) -> None:
    with contextlib.suppress(cp.SolverError):
        _solve(_tiny_problem(), solver, {})


def solver_named(name: str) -> str:
    """DENSE, or cvxpy's name for a licensed, installed solver with second-order cones. Otherwise a ValueError."""
    if name.strip().lower() == DENSE:
        return DENSE
    installed = cp.installed_solvers()
    wanted = name.strip().upper()
    if wanted in installed and _has_cones(wanted):
        _require_licence(wanted)
        return wanted
    fault = "has no second-order cones" if wanted in installed else "is not installed"
    raise ValueError(f"{name!r} {fault}; there are {', '.join([DENSE, *filter(_has_cones, installed)]).lower()}")


def solve_externally(
    form: StandardForm, solver: str, seconds: float, tolerance: float
) -> tuple[np.ndarray | None, Dual | None]:
    """The primal point and the multipliers from a cvxpy solver. Each is None if the solver gives none."""
    x = cp.Variable(form.width)
    cones = list[cp.Constraint]()

    def affine(matrix: Matrix, columns: slice, rows: slice) -> cp.Expression:
        if not matrix.shape[-1]:
            return cp.Constant(form.offset[rows])
        return (dense(matrix) if is_operator(matrix) else matrix) @ x[columns] + form.offset[rows]

    for block in form.blocks:
        head = affine(block.head, block.head_columns, block.head_rows)
        if block.dimension:
            tail = affine(block.tail, block.tail_columns, block.tail_rows)
            cones.append(cp.SOC(head, cp.reshape(tail, (head.size, block.dimension), order="C"), axis=1))
        else:
            cones.append(head >= 0)
    zeros = [form.equalities @ x + form.equality_offset == 0] if len(form.equalities) else []
    try:
        _solve(cp.Problem(cp.Minimize(form.cost @ x), cones + zeros), solver, _options(solver, seconds, tolerance))
    except cp.SolverError:
        return None, None
    multipliers = np.zeros(len(form.owner))
    for block, cone in zip(form.blocks, cones, strict=True):
        parts = cone.dual_value if block.dimension else [cone.dual_value, np.zeros(0)]
        if parts is None or parts[0] is None:
            return x.value, None
        multipliers[block.head_rows] = np.ravel(parts[0])
        multipliers[block.tail_rows] = np.ravel(parts[1])
    if zeros and zeros[0].dual_value is None:
        return x.value, None
    return x.value, Dual(multipliers, -np.ravel(zeros[0].dual_value) if zeros else np.zeros(0))


def corrected_dual(form: StandardForm, x: np.ndarray | None, dual: Dual) -> Dual:
    """The multipliers after the smallest correction that cancels their residual, which would weaken the bound."""
    z = dual.cones.copy()
    z[: form.count] = np.maximum(z[: form.count], form.tail_norms(z)) + _INSIDE * np.abs(z).max() / form.count
    residual = form.transposed_times(z) + dual.equalities @ form.equalities - (0 if x is None else form.cost)
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            return interior.without_residual(interior.newton_at(form, z, Budget()), Dual(z, dual.equalities), residual)
    except (FloatingPointError, np.linalg.LinAlgError):
        return dual
