"""A user's cvxpy constraints on a beam's weights: how they are stated, and by how much a design breaks each."""

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from jaxarray.model.beam import Beam
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.radiation import transform
from jaxarray.radiation.array import response_of


def field_rows(problem: Problem, beam: Beam, positions: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The co-polar field (m, n) of each element, with its phase about the origin."""
    response = response_of(problem, beam, positions)
    vectors, patterns = response.probes(directions)
    if beam.focus is not None:
        return response.ports(directions)[:, 0]
    return patterns[:, 0] * transform.phasors(vectors[:, : positions.shape[1]] @ positions.T)


def stated(problem: Problem, beam: Beam, positions: np.ndarray, weights: cp.Expression) -> list[cp.Constraint]:
    """What the user's function returns for these weights, or an InputError if that is no list of convex constraints."""

    def field(theta_deg: ArrayLike, phi_deg: ArrayLike = 0.0) -> cp.Expression:
        theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
        vectors = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1).reshape(-1, 3)
        if not problem.antenna.is_spatial and (vectors[:, 2] < -1e-12).any():
            raise InputError("convex: field takes θ within ±90° for a planar array")
        values = field_rows(problem, beam, positions, vectors[:, : len(beam.aim)]) @ weights
        return values if theta.ndim == 1 else cp.reshape(values, theta.shape, order="C")

    assert problem.user.convex is not None
    try:
        found = problem.user.convex(weights, field)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"convex: the function raised {type(error).__name__}: {error}") from error
    constraints = list(found) if isinstance(found, list | tuple) else [found]
    for number, constraint in enumerate(constraints, 1):
        if not isinstance(constraint, cp.Constraint):
            raise InputError(f"convex: must return cvxpy constraints; number {number} is {constraint!r:.60}")
        if not constraint.is_dcp():
            raise InputError(f"convex: constraint {number} is not convex by cvxpy's rules: {constraint!s:.120}")
    return constraints


def violations(problem: Problem, beam: Beam, positions: np.ndarray, weights: np.ndarray) -> list[float]:
    """For weights on the scale that the function takes them: by how much each constraint is broken.

    Where the constraints have variables of their own, it is the distance to the nearest weights that keep them all.
    """
    variable = cp.Variable(len(weights), complex=True)
    constraints = stated(problem, beam, positions, variable)
    if all(used is variable for constraint in constraints for used in constraint.variables()):
        variable.value = weights
        return [float(np.max(np.abs(constraint.violation()))) for constraint in constraints]
    distance = cp.Problem(cp.Minimize(cp.max(cp.abs(variable - weights))), constraints).solve(cp.CLARABEL)
    return [float(distance)] * len(constraints)
