"""Weights for fixed positions by second-order cone programming, with proofs of optimality or infeasibility.

`weights.design` is the entry point. `linear` maps the variables to the field, `requirements` and `assembly` turn a
beam's limits into rows, `formulation` states them in cvxpy, `cone_program` solves one program, and `exchange` updates
its directions until the continuous pattern agrees. `beam_solver` chooses the strategy. Other packages import only the
names below.
"""

from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.conflicts import remedies
from jaxarray.synthesis.convex.lawson import with_bound
from jaxarray.synthesis.convex.linear import LinearBeam, linear_beam
from jaxarray.synthesis.convex.samples import RowSampler, Samples
from jaxarray.synthesis.convex.sparse import least_amplitudes
from jaxarray.synthesis.convex.symmetries import invariances
from jaxarray.synthesis.convex.weights import design
from jaxarray.synthesis.convex.working_set import ConeSolution

__all__ = [
    "ConeProgram",
    "ConeSolution",
    "LinearBeam",
    "RowSampler",
    "Samples",
    "design",
    "invariances",
    "least_amplitudes",
    "linear_beam",
    "remedies",
    "with_bound",
]
