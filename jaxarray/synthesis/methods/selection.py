"""Methods that choose which elements stay on."""

from dataclasses import dataclass, replace

from jaxarray.model.features import (
    LAYOUT_LIMITS,
    ONE_BEAM,
    SELECTIONS,
    USER_FUNCTIONS,
    Feature,
    declare,
    features_of,
)
from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.count_search import CountMethod, CountSearch
from jaxarray.synthesis.discrete import integer
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.methods.weights import MAX_PORTS_WITH_RATIOS, RATIO_FIGURES
from jaxarray.synthesis.run import Run


@dataclass(frozen=True)
class Prune(CountMethod):
    """Remove the elements that are missed least and solve again; with given weights, also swap elements."""

    requires = declare(Feature.SELECTION)
    supports = declare(
        ONE_BEAM,
        LAYOUT_LIMITS,
        SELECTIONS,
        USER_FUNCTIONS,
        Feature.SEVERAL_BEAMS,
        Feature.TWO_WAY_LIMIT,
        Feature.RUNS,
        Feature.USER_CONVEX,
    )

    all_on: Method | None = None
    """Finds the weights with every element on, and proves what it can. None if the weights are given."""
    weights: Method | None = None
    """Finds the weights of each selection."""

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        from jaxarray.synthesis.discrete import pruning

        return pruning.design(problem, run, self.all_on, self.weights)

    def count_search(self, problem: Problem, run: Run) -> CountSearch:
        from jaxarray.synthesis.discrete import pruning

        return pruning.FewestByPruning(problem, run, self.all_on, self.weights)


@dataclass(frozen=True)
class Swap(CountMethod):
    """Thin an array of given weights by a tabu search that swaps elements.

    Limits that its incremental cost leaves out, such as masks in dBi, count when the check ranks the starts.
    """

    requires = declare(Feature.SELECTION)
    supports = declare(
        Feature.SELECTION,
        Feature.FIXED_COUNT,
        Feature.FREE_COUNT,
        Feature.WEIGHTS,
        Feature.COUNT_OBJECTIVE,
        Feature.SIDELOBE_OBJECTIVE,
        Feature.POWER_OBJECTIVE,
        Feature.SIDELOBE_LIMIT,
        Feature.LEVEL_LIMIT,
        Feature.POWER_LIMIT,
        Feature.POWER_SHARE_LIMIT,
        Feature.MODULUS_LIMIT,
        Feature.L1_LIMIT,
        Feature.DRR_LIMIT,
        Feature.MASK,
        Feature.GAIN_MASK,
        Feature.SEVERAL_BEAMS,
        Feature.TWO_WAY_LIMIT,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.SHAPED_BEAM,
        Feature.DIFFERENCE_BEAM,
        Feature.GIVEN_TAPER,
        Feature.CONSTANT_MODULUS,
        Feature.FREE_SIGNS,
        Feature.ELEMENT_PATTERN,
        Feature.BAND,
        Feature.SYMMETRY,
        Feature.FIXED_ELEMENTS,
        Feature.APERTURE,
        Feature.KEEP_OUT,
        Feature.SPACING,
    )

    weights: Method | None = None
    """Finds the weights of the other beams on the elements that stay. None if all weights are given."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        has_given_weights = not all(map(problem.varies_taper, problem.beams))
        fits = len(problem.positions) <= MAX_PORTS_WITH_RATIOS or not features_of(problem) & RATIO_FIGURES
        return super().accepts(problem) and has_given_weights and fits

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        from jaxarray.synthesis.discrete import swaps  # which imports JAX

        return swaps.SwapSearch(problem, run, self.weights).best_of_all_starts()

    def count_search(self, problem: Problem, run: Run) -> CountSearch:
        from jaxarray.synthesis.discrete import swaps

        return swaps.SwapSearch(problem, run, self.weights)


@dataclass(frozen=True)
class MixedInteger(Method):
    """Select exactly, by a mixed-integer linear program with tangent planes for the cones."""

    requires = declare(Feature.SELECTION)
    supports = declare(
        Feature.SELECTION,
        Feature.FIXED_COUNT,
        Feature.WEIGHTS,
        Feature.COUNT_OBJECTIVE,
        Feature.SIDELOBE_OBJECTIVE,
        Feature.SIDELOBE_LIMIT,
        Feature.LEVEL_LIMIT,
        Feature.POWER_LIMIT,
        Feature.L1_LIMIT,
        Feature.DRR_LIMIT,
        Feature.MASK,
        Feature.SEVERAL_BEAMS,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.FREE_SIGNS,
        Feature.ELEMENT_PATTERN,
        Feature.BAND,
        Feature.SYMMETRY,
        Feature.FIXED_ELEMENTS,
        Feature.APERTURE,
        Feature.KEEP_OUT,
        Feature.SPACING,
    )

    weights: Method
    """Solves again on each support, because the solver leaves small weights on elements that are off."""
    incumbent: Method | None = None
    """A heuristic that gives the design to beat."""
    incumbent_share: float = 0.2
    incumbent_starts: int = 8

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        ratios_over_band = {Feature.BAND, Feature.POWER_LIMIT} <= features_of(problem)
        return super().accepts(problem) and not ratios_over_band and integer.is_exact(problem)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        first = None
        if self.incumbent is not None:
            brief = replace(problem, spec=problem.spec.with_value("search.starts", self.incumbent_starts))
            first = self.incumbent.solve(brief, run.share(self.incumbent_share)).checked_against(problem)
        return integer.design(problem, run, self.weights, first)
