"""Dense second-order cone programs: stated once, solved by our own method or through cvxpy, and certified apart."""

from jaxarray_solvers.cone.certificate import Certificate
from jaxarray_solvers.cone.modelling import by_highs
from jaxarray_solvers.cone.program import Affine, ConeProgram, combine
from jaxarray_solvers.cone.solving import Answer, solve

__all__ = ["Affine", "Answer", "Certificate", "ConeProgram", "by_highs", "combine", "solve"]
