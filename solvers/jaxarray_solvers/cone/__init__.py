"""Second-order cone programs, modelled in cvxpy and solved by a dense interior-point method or an external solver.

Every bound comes from a dual certificate that is checked independently of the solver. Importing this imports cvxpy.
"""

from jaxarray_solvers.cone.certificate import Certificate
from jaxarray_solvers.cone.dense_cone import DenseCone
from jaxarray_solvers.cone.external import DENSE, solver_named
from jaxarray_solvers.cone.parametric import Image, ParametricProgram
from jaxarray_solvers.cone.solving import Answer

__all__ = ["DENSE", "Answer", "Certificate", "DenseCone", "Image", "ParametricProgram", "solver_named"]
