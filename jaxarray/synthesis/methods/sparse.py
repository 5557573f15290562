"""The fewest elements by gradient search, from supports that two sparse heuristics propose."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

from jaxarray.model.features import Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis import reductions, sites
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.count_search import CountMethod, CountSearch, lower_count
from jaxarray.synthesis.discrete import reweighted
from jaxarray.synthesis.method import Method
from jaxarray.synthesis.methods.multistart import Multistart
from jaxarray.synthesis.roles import roles
from jaxarray.synthesis.run import Run

if TYPE_CHECKING:
    from jaxarray.synthesis.gradient import Candidate

Proposals = tuple[list["Candidate"], CheckedDesign | None]
"""Supports to cut starts from, the sparsest first, and the best design on any of them that meets the limits."""


@dataclass(frozen=True)
class SupportHeuristic(Method):
    """A heuristic that proposes sparse supports, on which an element is off when its weight is zero."""

    requires = declare(Feature.SELECTION, Feature.WEIGHTS, Feature.COUNT_OBJECTIVE)

    weights: Method
    """Finds the weights on a support."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return super().accepts(problem) and all(map(problem.varies_taper, problem.beams))

    @abstractmethod
    def propose(self, problem: Problem, run: Run) -> Proposals: ...

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        return self.propose(problem, run)[1] or CheckedDesign.given(problem)


@dataclass(frozen=True)
class ReweightedL1(SupportHeuristic):
    """Propose supports by reweighted ℓ1 minimisation (Candès, Wakin and Boyd, 2008).

    Limits that its cone programs leave out are checked on each support, and held by the search that follows.
    """

    supports = declare(
        SupportHeuristic.requires,
        Feature.POSITIONS,
        Feature.SIDELOBE_LIMIT,
        Feature.LEVEL_LIMIT,
        Feature.POWER_LIMIT,
        Feature.POWER_SHARE_LIMIT,
        Feature.MODULUS_LIMIT,
        Feature.L1_LIMIT,
        Feature.MASK,
        Feature.GAIN_MASK,
        Feature.SEVERAL_BEAMS,
        Feature.TWO_WAY_LIMIT,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.SHAPED_BEAM,
        Feature.ELEMENT_PATTERN,
        Feature.BAND,
        Feature.SYMMETRY,
        Feature.FIXED_ELEMENTS,
        Feature.APERTURE,
        Feature.KEEP_OUT,
        Feature.SPACING,
    )

    shares_on_grid: tuple[float, float] = (0.3, 0.15)
    """The shares of the time for finding the supports, and then for their weights."""
    shares_if_moving: tuple[float, float] = (0.1, 0.05)
    """Elements that move leave these supports soon, so they are worth less."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        return super().accepts(problem) and reweighted.fits(problem)

    def propose(self, problem: Problem, run: Run) -> Proposals:
        from jaxarray.synthesis.gradient import Candidate  # which imports JAX

        self.require_support(problem)
        run.report("reweighting")
        support_share, weights_share = self.shares_if_moving if problem.goal.varies_positions else self.shares_on_grid
        supports = reweighted.supports(problem, run.budget.share(support_share))
        orbits = sites.orbits_of(problem)
        candidates = [
            Candidate(problem.xy, tapers, active, orbits, problem.goal.symmetry) for tapers, active in supports
        ]
        masks = [active for _, active in supports]
        return candidates, reweighted.first_feasible(problem, masks, run.share(weights_share), self.weights)


@dataclass(frozen=True)
class HardThresholding(SupportHeuristic):
    """Propose supports on a large grid by iterative hard thresholding (Blumensath and Davies, 2009).

    It follows the ceilings on the pattern alone. Other limits are checked on each support.
    """

    supports = declare(
        SupportHeuristic.requires,
        Feature.SIDELOBE_LIMIT,
        Feature.LEVEL_LIMIT,
        Feature.POWER_LIMIT,
        Feature.POWER_SHARE_LIMIT,
        Feature.MODULUS_LIMIT,
        Feature.L1_LIMIT,
        Feature.MASK,
        Feature.SEVERAL_BEAMS,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.ELEMENT_PATTERN,
        Feature.BAND,
        Feature.SYMMETRY,
        Feature.FIXED_ELEMENTS,
        Feature.APERTURE,
        Feature.KEEP_OUT,
        Feature.SPACING,
    )

    share: float = 0.6
    """Of the time."""

    @classmethod
    def accepts(cls, problem: Problem) -> bool:
        """Fewer than 200 sites do as well without it, and the supports of over 5,000 are too large to solve."""
        if not super().accepts(problem) or not 200 <= len(problem.positions) <= 5000:
            return False
        every_beam_has_a_ceiling = len(roles(problem)) == len(problem.beams)
        return every_beam_has_a_ceiling and not len(sites.conflicts(problem))

    def propose(self, problem: Problem, run: Run) -> Proposals:
        from jaxarray.synthesis.discrete import thresholding  # which imports JAX

        self.require_support(problem)
        run.report("thresholding")
        search = thresholding.ThresholdingSearch(problem, run.share(self.share), self.weights)
        lower_count(search, run)
        return search.supports, search.best


class _Concluded(CountSearch):
    """A search that had its answer before any count was tried."""

    def __init__(self, design: CheckedDesign) -> None:
        self.best = design

    def next_count(self) -> None:
        return None

    def attempt(self, count: int) -> None:
        return None


@dataclass(frozen=True)
class RemoveAndRestore(CountMethod):
    """Remove elements for as long as a gradient search can restore the limits."""

    requires = declare(Feature.SELECTION, Feature.COUNT_OBJECTIVE)
    supports = Multistart.supports

    inner: Multistart
    thresholding: HardThresholding | None = None
    reweighting: ReweightedL1 | None = None
    all_on: Method | None = None
    """Finds the weights with every element on, which may prove that no selection meets the limits."""
    all_on_share: float = 0.5

    def _proposals(self, problem: Problem, run: Run) -> Proposals:
        """The proposals of the heuristic that reaches the smaller count."""
        supports: list[Candidate] = []
        design = None
        # A checkpoint that finds its starts by their index was written without thresholding.
        if self.thresholding is not None and not run.resumes_by_index:
            supports, design = self.thresholding.propose(problem, run)
            if design is not None and design.good_enough:
                return supports, design
        if self.reweighting is not None:
            other_supports, other = self.reweighting.propose(problem, run)
            if design is None or (other is not None and other.count <= design.count):
                return other_supports, other
        return supports, design

    def _refutation(self, problem: Problem, run: Run) -> CheckedDesign | None:
        if self.all_on is None:
            return None
        every = reductions.EveryElement(problem)
        whole = self.all_on.solve(every.apply(), run.share(self.all_on_share))
        if whole.proof.kind == "impossible" and every.accepts(whole.proof):
            return every.invert(whole.proof, whole.checked_against(problem))
        return None

    def count_search(self, problem: Problem, run: Run) -> CountSearch:
        from jaxarray.synthesis.discrete import removal  # which imports JAX

        supports, first = self._proposals(problem, run)
        if first is not None and first.good_enough:
            return _Concluded(first)
        if not supports and (refuted := self._refutation(problem, run)) is not None:
            return _Concluded(refuted)
        return removal.RemovalSearch(problem, run, self.inner.search_name, supports, first)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        """With the count given, nothing is removed."""
        return self.inner.solve(problem, run)
