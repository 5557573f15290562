"""The gradient search as a method."""

from collections.abc import Sequence
from dataclasses import dataclass

from jaxarray.model.features import LAYOUT_LIMITS, ONE_BEAM, USER_FUNCTIONS, Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.run import Run

STEPS = ("lbfgs", "bfgs", "sqp", "projected", "adam", "lbfgsb", "nested")


@dataclass(frozen=True)
class Multistart(Method):
    """Run generations of gradient searches under an augmented Lagrangian, and polish the best in float64."""

    supports = declare(
        ONE_BEAM,
        LAYOUT_LIMITS,
        USER_FUNCTIONS,
        Feature.POSITIONS,
        Feature.SELECTION,
        Feature.FIXED_COUNT,
        Feature.SEVERAL_BEAMS,
        Feature.TWO_WAY_LIMIT,
    )

    step: str
    """One of STEPS."""

    @property
    def search_name(self) -> str:
        """The name under which the gradient family knows this search."""
        return self.step

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return self.solve_from(problem, run, ())

    def solve_from(self, problem: Problem, run: Run, designs: Sequence[CheckedDesign]) -> CheckedDesign:
        """As `solve`, with most fresh starts drawn near these designs."""
        from jaxarray.synthesis import gradient  # which imports JAX

        self.require_support(problem)
        return gradient.design(problem, run, self.search_name, [gradient.Candidate.of(design) for design in designs])


@dataclass(frozen=True)
class DensityMultistart(Multistart):
    """Run gradient searches from layouts that are drawn from the element density with the lowest near sidelobes."""

    requires = declare(Feature.POSITIONS, Feature.SIDELOBE_OBJECTIVE, Feature.APERTURE)
    supports = declare(
        requires,
        Feature.SIDELOBE_LIMIT,
        Feature.LEVEL_LIMIT,
        Feature.POWER_LIMIT,
        Feature.POWER_SHARE_LIMIT,
        Feature.MODULUS_LIMIT,
        Feature.L1_LIMIT,
        Feature.DRR_LIMIT,
        Feature.MASK,
        Feature.GAIN_MASK,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.TAPER_GROUPS,
        Feature.ELEMENT_PATTERN,
        Feature.BAND,
        Feature.SYMMETRY,
        Feature.KEEP_OUT,
        Feature.SPACING,
        Feature.USER_CONSTRAINTS,
    )

    @property
    def search_name(self) -> str:
        return "density"

    @classmethod
    def pays(cls, problem: Problem) -> bool:
        """Whether there are enough elements for a smooth density to describe the near sidelobes. A heuristic."""
        return len(problem.positions) >= (100 if problem.line else 400)


def has_nested_form(problem: Problem) -> bool:
    """Whether positions vary beside weights that may lie anywhere on the unit sphere, as the step "nested" needs."""
    features = features_of(problem)
    free = [beam for beam in problem.beams if problem.varies_taper(beam)]
    on_sphere = all(beam.kind != "phase" and not problem.limits_drr(beam) for beam in free)
    return {Feature.POSITIONS, Feature.WEIGHTS} <= features and on_sphere
