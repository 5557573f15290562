"""Stages that put the convex family and the gradient search to work on one problem."""

from dataclasses import dataclass, replace

from jaxarray.model.features import Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis import convex
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.method import Method, Stage
from jaxarray.synthesis.methods.multistart import Multistart
from jaxarray.synthesis.methods.weights import BySize
from jaxarray.synthesis.run import Run


def without_coupling(problem: Problem) -> Problem:
    """The problem without the limits that only the gradient search can hold."""
    return replace(problem, two_way=None, user=replace(problem.user, constraints=()))


@dataclass(frozen=True)
class ConvexStart(Stage):
    """Start the gradient search from the best weights under those limits that a cone program can hold."""

    supports = Multistart.supports

    inner: Multistart
    start: Method
    start_share: float = 0.2

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        relaxed = without_coupling(problem)
        found = self.start.solve(relaxed, run.silent(relaxed, run.budget.share(self.start_share)))
        return self.inner.solve_from(problem, run, [] if found.is_placeholder else [found])


@dataclass(frozen=True)
class FreePhases(Stage):
    """Continue with a gradient search if a shaped beam's linearised cone programs prove nothing."""

    requires = declare(Feature.SHAPED_BEAM)
    supports = BySize.supports - {Feature.USER_CONVEX}

    search: Multistart
    inner_share: float = 0.5

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        found = self.inner.solve(problem, run.share(self.inner_share))
        if found.proof.kind in ("optimal", "impossible") or run.budget.spent:
            return found
        return better(found, self.search.solve_from(problem, run, [found]))


@dataclass(frozen=True)
class LawsonBound(Stage):
    """Bound the sidelobe level of weights that are too many for the cone solver, by Lawson's iteration."""

    supports = BySize.supports - {Feature.USER_CONVEX}

    bound_share: float = 0.15

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        found = self.inner.solve(problem, run.share(1 - self.bound_share))
        run.report("finding a bound")
        return convex.with_bound(found, run.budget)
