"""A stage is added from outside the package by one class, and wraps whichever method the planner picks."""

from dataclasses import dataclass, replace

import pytest
import reference
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.planner import Planner
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class LeaveMargin(Stage):
    """Design for sidelobes 2 dB below their limit."""

    requires = declare(Feature.SIDELOBE_LIMIT)
    supports = DESIGNS

    @classmethod
    def reduced(cls, problem):
        beams = tuple(replace(beam, limits={**beam.limits, "sll_db": beam.sll_db - 2}) for beam in problem.beams)
        return replace(problem, beams=beams)

    def _solve(self, problem, run):
        # The inner proof concerns a stricter problem, so it is not passed on.
        return self.inner.solve(self.reduced(problem), run).checked_against(problem)


@pytest.mark.parametrize(("beam", "inner"), [({}, "ConvexWeights()"), ({"drr": 6}, "BranchAndBound()")])
def test_the_stage_wraps_any_method(beam, inner):
    problem = problem_of(source_of(spec(12, "directivity", "weights", main=0.3, weights="real", sll_db=-22, **beam)))
    plan = Planner().with_stage(LeaveMargin).plan(problem)
    assert str(plan) == f"ExplainConflicts(LeaveMargin({inner}))"
    design = plan.root.solve(problem, Run(problem))
    assert design.met and design.proof.kind == "local"
    assert reference.sll_db(design.positions, design.weights[0], 0.3) == pytest.approx(-24, abs=0.02)
