"""Beams on fixed positions that do not constrain one another are designed one at a time."""

from dataclasses import dataclass

import numpy as np

from jaxarray.model.features import ONE_BEAM, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis import reductions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class BeamByBeam(Stage):
    """Design each beam on its own, with an equal share of the time that is left."""

    requires = declare(Feature.SEVERAL_BEAMS)
    supports = declare(ONE_BEAM, Feature.SEVERAL_BEAMS, Feature.RUNS, Feature.USER_CONVEX)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        count = len(problem.beams)
        each = [self.inner.solve(problem.single_beam(index), run.share(1 / (count - index))) for index in range(count)]
        whole = CheckedDesign(problem, problem.positions, np.vstack([design.weights for design in each]))
        if any(design.is_placeholder for design in each):
            return whole.as_placeholder()
        return reductions.beam_by_beam(whole, [design.proof for design in each])
