"""A problem as one smooth program, for a user's own optimiser, and the way back from its designs."""

from dataclasses import dataclass, replace

from jaxarray.model.errors import InputError
from jaxarray.model.features import DESIGNS, Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis import admission, routes
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.methods.multistart import DensityMultistart
from jaxarray.synthesis.planner import Planner
from jaxarray.synthesis.run import Run
from jaxarray.synthesis.stages.dead_elements import DropUnusableElements
from jaxarray.synthesis.stages.lattice import RoundToLattice
from jaxarray.synthesis.stages.quantise import QuantiseWeights
from jaxarray.synthesis.stages.runs import FixRuns


@dataclass(frozen=True)
class _GivenDesign(Method):
    """Return a design that was found elsewhere."""

    supports = declare(DESIGNS)

    design: CheckedDesign

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return self.design.checked_against(problem)


def _without_steps(problem: Problem) -> Problem:
    return replace(problem, spec=problem.spec.model_copy(update={"quantise": None}))


def smooth_problem(problem: Problem) -> tuple[Problem, str, int]:
    """The problem without its discrete parts, the name of its gradient search, and the elements in a start."""
    admission.admit(problem)
    if Feature.BEAMWIDTH_OBJECTIVE in features_of(problem):
        raise InputError(
            "design.objective: 'beamwidth' is a series of programs, one for each width; give a main region and "
            "the objective 'sidelobe_level'"
        )
    usable = _without_steps(DropUnusableElements.reduced(problem))
    smooth = FixRuns.reduced(replace(usable, geometry=replace(usable.geometry, lattice=None)))
    if not routes.has_gradient(smooth):
        raise InputError("design.vary: a selection of given weights has no gradient; add 'positions' or 'weights'")
    from_density = DensityMultistart.accepts(smooth) and DensityMultistart.pays(smooth)
    count = int(min(smooth.goal.count or len(smooth.positions), smooth.capacity))
    return smooth, "density" if from_density else "lbfgs", count


def finished(design: CheckedDesign, problem: Problem, run: Run) -> CheckedDesign:
    """A design of the smooth problem as one of the whole problem: on its lattice, and with its quantised weights."""
    usable = _without_steps(DropUnusableElements.reduced(problem))
    method: Method = _GivenDesign(design)
    if RoundToLattice.applies(usable):
        method = replace(routes.rounded_to_lattice(usable, Planner(), method), selection=None)
    if QuantiseWeights.applies(problem):
        method = QuantiseWeights(method, allowances=(0.0,))
    if DropUnusableElements.applies(problem):
        method = DropUnusableElements(method)
    return method.solve(problem, run)
