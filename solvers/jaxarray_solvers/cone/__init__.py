"""Second-order cone programs that cvxpy states, solved by a dense method or any other solver, and certified apart.

Importing this package imports cvxpy.
"""

from jaxarray_solvers.cone.certificate import Certificate
from jaxarray_solvers.cone.dense_cone import DenseCone
from jaxarray_solvers.cone.others import DENSE, solver_named
from jaxarray_solvers.cone.parametric import Image, ParametricProgram
from jaxarray_solvers.cone.solving import Answer

__all__ = ["DENSE", "Answer", "Certificate", "DenseCone", "Image", "ParametricProgram", "solver_named"]
