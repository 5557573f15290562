"""Methods that find the weights of an array whose layout is fixed."""

from dataclasses import dataclass

from jaxarray.model.features import ONE_BEAM, Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis import convex
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.discrete import runs
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run

RATIO_FIGURES = declare(
    Feature.POWER_OBJECTIVE,
    Feature.MODULUS_OBJECTIVE,
    Feature.POWER_LIMIT,
    Feature.POWER_SHARE_LIMIT,
    Feature.MODULUS_LIMIT,
)
"""Figures that need a dense matrix over all the ports."""
MAX_PORTS_WITH_RATIOS = 5000
_MAX_PORTS = 40_000
_MAX_DENSE_VARIABLES = 2600
_MAX_STRUCTURED_VARIABLES = 9000
"""On a grid only the factorisation is expensive: at this size it takes seconds, and its matrix 650 MB."""
_MAX_SIGNS = 150


def _has_no_alternative(problem: Problem) -> bool:
    """Whether the gradient search is much slower than the cone solver on this problem, or cannot take it."""
    return problem.needs_port_sum or Feature.USER_CONVEX in features_of(problem)


def _needs_linearising(problem: Problem) -> bool:
    """Whether the program must be linearised again and again, where the gradient search does better."""
    features = features_of(problem)
    if Feature.CONSTANT_MODULUS in features:
        return True
    if Feature.BAND not in features or not features & RATIO_FIGURES:
        return False
    if features & {Feature.SHAPED_BEAM, Feature.DIFFERENCE_BEAM}:
        return True
    if problem.spectrum.squints and features & {Feature.STEERED, Feature.SCAN}:
        return True
    return not all(figure.is_against_aim for beam in problem.beams for figure in problem.figures_of(beam))


def _beam_fits(problem: Problem) -> bool:
    linear, features = convex.linear_beam(problem), features_of(problem)
    if Feature.FREE_SIGNS in features:
        return linear.size <= _MAX_SIGNS
    is_dense = linear.structure is None or features & RATIO_FIGURES
    return linear.size <= (_MAX_DENSE_VARIABLES if is_dense else _MAX_STRUCTURED_VARIABLES)


def fits_cone_solver(problem: Problem) -> bool:
    """Whether the problem is small enough for the cone solver to be the quicker way."""
    if _has_no_alternative(problem) or Feature.WEIGHTS not in features_of(problem):
        return True
    if len(problem.positions) > (MAX_PORTS_WITH_RATIOS if features_of(problem) & RATIO_FIGURES else _MAX_PORTS):
        return False
    return all(
        _beam_fits(problem.single_beam(index)) for index, beam in enumerate(problem.beams) if problem.varies_taper(beam)
    )


def always_fits_cone_solver(problem: Problem) -> bool:
    """Whether that is so for any subset and any positions of these elements, which may have no symmetry."""
    features = features_of(problem)
    most = _MAX_SIGNS if Feature.FREE_SIGNS in features else _MAX_DENSE_VARIABLES // 2
    return _has_no_alternative(problem) or Feature.WEIGHTS not in features or len(problem.positions) <= most


@dataclass(frozen=True)
class ConvexWeights(Method):
    """Solve second-order cone programs on directions that are exchanged until the continuous pattern agrees."""

    supports = declare(ONE_BEAM - {Feature.FREE_SIGNS}, Feature.USER_CONVEX)

    prove: bool = True
    """Whether to spend time on proving that limits which were missed cannot be met."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        features = features_of(problem)
        if {Feature.MIMO, Feature.WEIGHTS} <= features:  # the pattern is a product, and is not linear in the weights
            return False
        return super().accepts(problem) and (_has_no_alternative(problem) or not _needs_linearising(problem))

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return convex.design(problem, run, self.prove)


@dataclass(frozen=True)
class BranchAndBound(ConvexWeights):
    """Search the signs of real weights by branch and bound, with a cone program at each node."""

    supports = declare(ConvexWeights.supports, Feature.FREE_SIGNS)


@dataclass(frozen=True)
class BySize(Method):
    """Use the cone solver if the layout that is found is small enough for it, and otherwise the gradient search."""

    supports = declare(BranchAndBound.supports, Feature.SEVERAL_BEAMS)

    small: Method
    large: Method

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return (self.small if fits_cone_solver(problem) else self.large).solve(problem, run)


@dataclass(frozen=True)
class SearchRuns(Method):
    """Cut a line into runs of neighbours by a local search, with a small cone program for each trial."""

    supports = declare(ONE_BEAM - {Feature.MIMO}, Feature.RUNS, Feature.USER_CONVEX)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return runs.design(problem, run)


def accepts_each_beam(problem: Problem, method: type[Method]) -> bool:
    """Whether the beams do not constrain one another, and this method accepts each of them on its own."""
    if Feature.TWO_WAY_LIMIT in features_of(problem):
        return False
    return all(method.accepts(problem.single_beam(index)) for index in range(len(problem.beams)))


def is_conic(problem: Problem) -> bool:
    """Whether cone programs serve the problem, with a search over signs if need be."""
    return accepts_each_beam(problem, BranchAndBound)
