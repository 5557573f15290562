"""The weighted ℓ1 problem of several beams that share their elements, in cvxpy."""

from typing import Any

import numpy as np

from jaxarray.synthesis.convex.cone_program import ConeProgram, WorkingSet
from jaxarray_solvers.budget import Budget

_TOLERANCE = 1e-6


def least_amplitudes(
    statements: list[ConeProgram], works: list[WorkingSet], sites: np.ndarray, prices: np.ndarray, budget: Budget
) -> Any:
    """Minimise Σ price·amplitude, where each beam keeps its limits and its weight at a site is at most the amplitude.

    The answer's point holds the variables of beam k as "zk".
    """
    import cvxpy as cp

    from jaxarray.synthesis.convex.formulation import BeamProgram, at_most
    from jaxarray_solvers.cone import ParametricProgram

    amplitudes, constraints = cp.Variable(len(sites)), []
    variables, images, rows = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    for number, (statement, work) in enumerate(zip(statements, works, strict=True)):
        terms = statement.limits(work)
        terms.add("site weights", statement.linear.feed.basis[sites].toarray())
        beam = BeamProgram(terms, str(number))
        constraints += [*beam.limits(), beam.peak == 1, at_most(beam.fields["site weights"], amplitudes)]
        variables[f"z{number}"] = beam.z
        images |= beam.images
        rows |= beam.take(terms)
    stated = ParametricProgram(cp.Problem(cp.Minimize(prices @ amplitudes), constraints), variables, images)
    return stated.solve(rows, budget, tolerance=_TOLERANCE, prove=False, solver=statements[0].solver)
