"""The convex family: weights for fixed positions by cone programs, with proofs. This is its front door."""

from jaxarray.synthesis.convex.conflicts import remedies
from jaxarray.synthesis.convex.large import with_bound
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.samples import Sampler, Samples
from jaxarray.synthesis.convex.sparse import least_amplitudes
from jaxarray.synthesis.convex.statement import Solved, Statement
from jaxarray.synthesis.convex.symmetries import invariances
from jaxarray.synthesis.convex.weights import design, linear_beam

__all__ = [
    "LinearBeam",
    "Sampler",
    "Samples",
    "Solved",
    "Statement",
    "design",
    "invariances",
    "least_amplitudes",
    "linear_beam",
    "remedies",
    "with_bound",
]
