"""The convex family: weights for fixed positions by cone programs, with proofs. This is its front door."""

from jaxarray.synthesis.convex.cone_program import ConeProgram, ConeSolution
from jaxarray.synthesis.convex.conflicts import remedies
from jaxarray.synthesis.convex.large import with_bound
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.samples import RowSampler, Samples
from jaxarray.synthesis.convex.sparse import least_amplitudes
from jaxarray.synthesis.convex.symmetries import invariances
from jaxarray.synthesis.convex.weights import design, linear_beam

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
