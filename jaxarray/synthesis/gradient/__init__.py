"""Multistart gradient search on a compiled program. Other packages import it from here; doing so imports JAX."""

from jaxarray.synthesis.gradient.placement import Placement
from jaxarray.synthesis.gradient.polish import settle
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.search import Search, design
from jaxarray.synthesis.gradient.traced import TracedBeam
from jaxarray.synthesis.gradient.transform_sampler import TransformSampler
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.gradient.vectors import Vectors

__all__ = [
    "Candidate",
    "Placement",
    "Search",
    "SmoothProblem",
    "TracedBeam",
    "TransformSampler",
    "Vectors",
    "design",
    "settle",
]
