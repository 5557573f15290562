"""A method is added from outside the package by one class."""

from dataclasses import dataclass

import numpy as np
import pytest
import reference
from reference import spec
from scipy.signal.windows import chebwin

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.features import Feature, declare
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.planner import Planner
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class DolphChebyshev(Method):
    """Write down the Dolph-Chebyshev taper of a half-wave line."""

    requires = declare(Feature.WEIGHTS, Feature.SIDELOBE_OBJECTIVE)
    supports = declare(requires, Feature.SIDELOBE_LIMIT)

    def _solve(self, problem, run):
        count = len(problem.positions)
        taper = chebwin(count, -reference.chebyshev_db(count, problem.beams[0].main.radius))
        return CheckedDesign.of(problem, problem.positions, taper[None])


PLANNER = Planner().with_method("dolph", DolphChebyshev())


def problem_with(array=16, **beam):
    return problem_of(source_of(spec(array, "sidelobe_level", "weights", main=0.3, weights="real", **beam)))


def test_the_method_is_planned_and_composes_with_the_stages():
    problem = problem_with()
    plan = PLANNER.plan(problem)
    assert (plan.method, str(plan)) == ("dolph", "ExplainConflicts(DolphChebyshev())")
    design = plan.root.solve(problem, Run(problem))
    assert design.met and design.figure == pytest.approx(reference.chebyshev_db(16, 0.3), abs=1e-3)
    assert np.isrealobj(np.real_if_close(design.weights))


def test_a_problem_with_an_undeclared_feature_goes_to_another_method():
    assert PLANNER.plan(problem_with(nulls=[{"theta_deg": 40}])).method == "convex"
