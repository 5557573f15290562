"""The user's cvxpy constraints, homogenised so that they hold whichever equation fixes the program's scale."""

import cvxpy as cp
import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC

from jaxarray.analysis import user_constraints
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray_solvers.cone import DenseCone


class UserConstraints:
    """cvxpy turns the constraints into b − Ax in a product of cones. With a scale s, that becomes b·s − Ax."""

    def __init__(self, problem: Problem) -> None:
        parts = cp.Variable((len(problem.positions), 2))
        weights = parts[:, 0] + 1j * parts[:, 1]
        constraints = user_constraints.stated(problem, problem.beams[0], problem.positions, weights)
        try:
            self.data = cp.Problem(cp.Minimize(cp.sum(parts)), constraints).get_problem_data(DenseCone())[0]  # type: ignore[arg-type]
        except cp.SolverError:
            raise InputError(
                "convex: the constraints must come down to linear and second-order cones, as abs, norm, sum_squares "
                "and max do; exponential and semidefinite cones, and integers, have no certificate here"
            ) from None
        self.columns = np.flatnonzero(self.data[settings.C])

    def constraints(self, weights: cp.Expression, scale: cp.Expression) -> list[cp.Constraint]:
        """The constraints on the real and imaginary parts (n, 2) of the weights, normalised by the field `scale`."""
        matrix = self.data[settings.A].tocsc()
        dims = self.data["dims"]
        others = np.setdiff1d(np.arange(matrix.shape[1]), self.columns)
        slack = self.data[settings.B] * cp.sum(scale) - matrix[:, self.columns] @ cp.vec(weights, order="F")
        if len(others):
            slack = slack - matrix[:, others] @ cp.Variable(len(others))
        first = dims.zero + dims.nonneg
        found = [slack[: dims.zero] == 0] if dims.zero else []
        found += [slack[dims.zero : first] >= 0] if dims.nonneg else []
        for cone in (
            constraint for constraint in self.data[settings.PARAM_PROB].constraints if type(constraint) is SOC
        ):
            # DenseCone keeps the rows as they were stated: all heads, and then the tails by columns.
            middle = first + cone.num_cones()
            tails = cp.reshape(slack[middle : first + cone.size], cone.args[1].shape, order="F")
            found.append(cp.SOC(slack[first:middle], tails, axis=cone.axis))
            first += cone.size
        return found
