"""The dense interior-point method as a custom cvxpy solver."""

import math
import time
from typing import Any, ClassVar

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, NonNeg
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import linalg

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import interior
from jaxarray_solvers.cone.standard import Dual, StandardForm
from jaxarray_solvers.cone.substitution import Substitution
from jaxarray_solvers.cone.threads import threads_for

_TOLERANCE = 1e-9
_INACCURATE = 1e-5
_DEPENDENT = 1e-11
"""An equality is linearly dependent on the others if its pivot is below this fraction of the largest."""


def _independent(form: StandardForm) -> np.ndarray | None:
    """The indices of a linearly independent set of equalities; None if the equalities are inconsistent."""
    if not len(form.equalities):
        return np.zeros(0, int)
    upper, pivots = linalg.qr(form.equalities.T, mode="r", pivoting=True)
    sizes = np.abs(upper.diagonal())
    nearest = np.linalg.lstsq(form.equalities, -form.equality_offset)[0]
    miss = np.abs(form.equalities @ nearest + form.equality_offset).max()
    if miss > _INACCURATE * (1 + np.abs(form.equality_offset).max()):
        return None
    return np.sort(pivots[: int((sizes > _DEPENDENT * sizes.max()).sum())])


def _with_finite_bounds(data: dict[str, Any]) -> dict[str, Any]:
    """cvxpy's data for b − Ax in a product of cones, with each infinite b replaced by a finite equivalent.

    A row that is bounded by +∞ becomes 1 ≥ 0, and one that nothing can satisfy becomes −1 ≥ 0. The matrix keeps its
    sparsity pattern.
    """
    constants = data[settings.B]
    cleared = np.isinf(constants)
    if not cleared.any():
        return data
    finite = np.where(cleared, np.sign(constants), constants)
    first = data["dims"].zero
    constraints = data[settings.PARAM_PROB].constraints
    for constraint in (each for kind in (NonNeg, SOC) for each in constraints if type(each) is kind):
        if type(constraint) is SOC:  # all heads come first, and then the tail of each cone
            count = constraint.num_cones()
            heads = np.arange(first, first + count)
            tails = np.arange(first + count, first + constraint.size).reshape(count, -1)
            infinite = cleared[heads] | cleared[tails].any(1)
            finite[heads[infinite]] = np.where(constants[heads[infinite]] == np.inf, 1.0, -1.0)
            finite[tails[infinite]] = 0.0
            cleared[heads[infinite]] = cleared[tails[infinite]] = True
        first += constraint.size
    matrix = data[settings.A].tocsc(copy=True)
    matrix.data[cleared[matrix.indices]] = 0.0
    return data | {settings.A: matrix, settings.B: finite}


def _errors(form: StandardForm, iterate: interior.Iterate) -> dict[str, float]:
    """For each status that the iterate may indicate, the relative residual of that status's conditions."""
    x, y, s, z, tau, _ = iterate.point
    size = max(abs(iterate.value), 1)
    costs, constants = (
        1 + np.abs(part).max(initial=0) for part in (form.cost, np.r_[form.offset, form.equality_offset])
    )
    gap = max(iterate.gap, abs(iterate.value - iterate.dual_value)) / size
    errors = {
        settings.OPTIMAL: max(gap, iterate.violation / constants, np.abs(iterate.dual_residual).max() / tau / costs)
    }
    if iterate.dual_value > 0:
        slope = form.transposed_times(z) + y @ form.equalities
        errors[settings.INFEASIBLE] = np.abs(slope).max() * constants / (iterate.dual_value * tau)
    if iterate.value < 0:
        drift = np.r_[form.times(x) - s, form.equalities @ x]
        errors[settings.UNBOUNDED] = np.abs(drift).max() * costs / (-iterate.value * tau)
    return errors


class DenseCone(ConicSolver):
    """A primal-dual interior-point solver for linear and second-order cone programs whose matrices are dense.

    Use it as `problem.solve(solver=DenseCone())`. It takes the options `tolerance`, the relative accuracy (1e-9), and
    `time_limit` in seconds. A step costs the cube of the number of variables, whatever their sparsity.

    Example:
        >>> import cvxpy as cp
        >>> from jaxarray_solvers import DenseCone
        >>> x = cp.Variable(2)
        >>> problem = cp.Problem(cp.Minimize(cp.norm(x)), [3 * x[0] + 4 * x[1] == 10])
        >>> round(float(problem.solve(solver=DenseCone())), 6)
        2.0
    """

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[Any]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC]  # type: ignore[misc]

    def name(self) -> str:
        return "DENSE_CONE"

    def import_solver(self) -> None:
        """It needs nothing but NumPy and SciPy."""

    def cite(self, data: Any) -> str:
        return "Vandenberghe, The CVXOPT linear and quadratic cone program solvers (2010), sets out the method."

    def apply(self, problem: Any) -> Any:
        """The rows stay in the order in which they were stated: cvxpy's reordering costs rows times columns."""
        problem.formatted = True
        data, inverse = super().apply(problem)
        return _with_finite_bounds(data), inverse

    def solve_via_data(
        self, data: Any, warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> dict[str, Any]:
        began = time.monotonic()
        options = dict(solver_opts or {})
        tolerance = options.pop("tolerance", _TOLERANCE)
        seconds = options.pop("time_limit", math.inf)
        if unknown := set(options) - {"use_quad_obj"}:
            raise ValueError(f"DenseCone takes the options tolerance and time_limit; got {min(unknown)}")
        layout = Substitution(data)
        form = layout.standard(data)
        count = len(layout.zeros.rows)
        if (kept := _independent(form)) is None:
            return {"status": settings.INFEASIBLE}
        form.equalities, form.equality_offset = form.equalities[kept], form.equality_offset[kept]
        least = math.inf
        status = settings.SOLVER_ERROR
        best = None
        steps = 0
        with threads_for(form):
            for steps, iterate in enumerate(interior.iterates(form, Budget(began + seconds))):
                shown, error = min(_errors(form, iterate).items(), key=lambda pair: pair[1])
                if verbose:
                    values = f"primal {iterate.value:+.8e}, dual {iterate.dual_value:+.8e}"
                    print(f"step {steps:2d}: {values}, error {error:.1e}")
                if error < least:
                    least = error
                    status = shown
                    best = iterate
                if error <= tolerance:
                    break
        if best is None or least > max(_INACCURATE, tolerance):
            status = settings.USER_LIMIT if time.monotonic() > began + seconds else settings.SOLVER_ERROR
        elif least > 100 * tolerance:
            status += "_inaccurate"
        solution = {"status": status, "steps": steps, "seconds": time.monotonic() - began}
        if best is None or status not in settings.SOLUTION_PRESENT:
            return solution
        equalities = np.zeros(count)
        equalities[kept] = best.point.y / best.point.tau
        duals = layout.multipliers(Dual(best.point.z / best.point.tau, equalities))
        return solution | {
            "value": best.value,
            "primal": best.x[layout.order],
            "eq_dual": duals[0],
            "ineq_dual": duals[1],
        }

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        found = super().invert(solution, inverse_data)
        found.attr |= {settings.NUM_ITERS: solution.get("steps"), settings.SOLVE_TIME: solution.get("seconds")}
        return found
