"""Elements that cannot be used are taken out before a method runs, and put back with no weight."""

from dataclasses import dataclass, replace

from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis import admission, sites
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Stage
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class DropUnusableElements(Stage):
    """Leave out dead elements, and candidates that lie outside the limits on the layout."""

    supports = declare(DESIGNS, Feature.DEAD_ELEMENTS, Feature.QUANTISATION, Feature.BEAMWIDTH_OBJECTIVE)

    @classmethod
    def applies(cls, problem: Problem) -> bool:
        return len(admission.usable_sites(problem)) < len(problem.positions)

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        return admission.usable(problem)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        design = self.inner.solve(self.reduced(problem), run)
        if not problem.keeps_dead_rows:
            return design
        # The inner method may have found the main regions. The design is the same, so its proof stands.
        pairs = zip(problem.beams, design.problem.beams, strict=True)
        beams = tuple(replace(beam, main=found.main, guard=found.guard) for beam, found in pairs)
        whole = replace(problem, beams=beams, spec=design.problem.spec)
        return sites.expanded(design, whole, admission.usable_sites(problem)).with_proof(design.proof)
