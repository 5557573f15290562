"""The weighted ℓ1 problem of several beams that share their elements, in cvxpy."""

from typing import TYPE_CHECKING

import numpy as np

from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.terms import Rows
from jaxarray.synthesis.convex.working_set import WorkingSet
from jaxarray_solvers.budget import Budget

if TYPE_CHECKING:  # the package imports cvxpy
    from jaxarray_solvers.cone import Answer

_TOLERANCE = 1e-6


def least_amplitudes(
    programs: list[ConeProgram],
    working_sets: list[WorkingSet],
    sites: np.ndarray,
    penalties: np.ndarray,
    budget: Budget,
) -> "Answer":
    """Minimise Σ penalty·amplitude, where every beam meets its limits and no weight exceeds its site's amplitude.

    The answer's point holds the variables of beam k as "zk".
    """
    import cvxpy as cp

    from jaxarray.synthesis.convex.formulation import BeamProgram, at_most
    from jaxarray_solvers.cone import Image, ParametricProgram

    amplitudes = cp.Variable(len(sites))
    constraints = []
    variables = dict[str, cp.Variable]()
    images = dict[str, Image]()
    rows = dict[str, Rows]()
    for number, (program, working_set) in enumerate(zip(programs, working_sets, strict=True)):
        terms = program.builder.limits(working_set)
        terms.add("site weights", program.linear.feed.basis[sites].toarray())
        beam = BeamProgram(terms, str(number))
        constraints += [*beam.limits(), beam.peak == 1, at_most(beam.fields["site weights"], amplitudes)]
        variables[f"z{number}"] = beam.z
        images |= beam.images
        rows |= beam.take(terms)
    parametric = ParametricProgram(cp.Problem(cp.Minimize(penalties @ amplitudes), constraints), variables, images)
    return parametric.solve(rows, budget, tolerance=_TOLERANCE, prove=False, solver=programs[0].solver)
