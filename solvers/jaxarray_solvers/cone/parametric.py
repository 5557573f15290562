"""A cvxpy problem that is built once and solved many times, with new parameters and new rows for its images."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import solving
from jaxarray_solvers.cone.dense_cone import DenseCone
from jaxarray_solvers.cone.external import DENSE
from jaxarray_solvers.cone.standard import Matrix
from jaxarray_solvers.cone.substitution import Image, Substitution
from jaxarray_solvers.cone.threads import threads_for

_DEFAULT_RADIUS_FACTOR = 100.0
"""Each entry of a variable without a radius is assumed to be within this multiple of the largest radius."""

__all__ = ["Image", "ParametricProgram"]


class ParametricProgram:
    """A reusable cone program. `variables` names the variables to return, and `images` those that equal rows·source.

    A variable with a cost must be constrained to be non-negative.
    """

    def __init__(
        self, problem: cp.Problem, variables: Mapping[str, cp.Variable], images: Mapping[str, Image] = {}
    ) -> None:
        self.problem = problem
        self.variables = variables
        self.images = images
        self._solver: Any = DenseCone()
        self._layout: Substitution | None = None

    def solve(
        self,
        rows: Mapping[str, Matrix] = {},
        budget: Budget | None = None,
        *,
        radii: Mapping[str, float] = {},
        start: Mapping[str, np.ndarray | float] | None = None,
        solver: str = DENSE,
        tolerance: float = 1e-7,
        cutoff: float = math.inf,
        prove: bool = True,
        report: Callable[[], None] = lambda: None,
    ) -> solving.Answer:
        """Solve to a relative `tolerance`, within the budget. Numerical trouble is a status, not an exception.

        `rows` holds each image's array (m, d, k) or operator. A bound holds for variables within their Euclidean
        `radii`. With a `cutoff` the solve ends once the bound reaches it, and otherwise not before the cost is seen to
        lie below it. `start` is a point near the solution. Unless `prove`, a solved program need not have a bound.
        """
        data = self.problem.get_problem_data(self._solver)[0]
        if self._layout is None or not self._layout.fits(data):
            self._layout = Substitution(data, list(self.images.values()))
        form = self._layout.standard(data, [rows[name] for name in self.images])
        all_spans = self._layout.spans
        spans = {name: all_spans[variable.id] for name, variable in self.variables.items() if variable.id in all_spans}
        named = {self.variables[name].id: radius for name, radius in radii.items() if name in spans}
        unnamed = _DEFAULT_RADIUS_FACTOR * max(radii.values(), default=math.inf)
        column_radii = [
            (span, named.get(key, unnamed * math.sqrt(span.stop - span.start))) for key, span in all_spans.items()
        ]
        first = None if start is None else np.zeros(form.width)
        if first is not None and start is not None:
            for name in spans.keys() & start.keys():
                first[spans[name]] = start[name]
        request = solving.Request(budget or Budget(), column_radii, tolerance, cutoff, first, prove, report)
        with threads_for(form):
            answer = solving.solve(form, request, solver)
        if answer.x is None:
            return answer
        return answer._replace(point={name: answer.x[span] for name, span in spans.items()})
