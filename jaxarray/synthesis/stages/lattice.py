"""Elements that move, and must end on the sites of a lattice. A continuous design, rounded, is only a start."""

from dataclasses import dataclass, replace

import numpy as np

from jaxarray.model.features import DESIGNS, Feature, declare
from jaxarray.model.problem import Problem
from jaxarray.synthesis import sites, timing
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import rounding
from jaxarray.synthesis.method import Method, Stage
from jaxarray.synthesis.run import Run

_MAX_CANDIDATES = 3000


@dataclass(frozen=True)
class _LatticeStage(Stage):
    requires = declare(Feature.LATTICE)

    continuous_share: float = 0.5

    @classmethod
    def reduced(cls, problem: Problem) -> Problem:
        """The problem off the lattice, in which no two elements are closer than two sites are."""
        geometry = problem.geometry
        assert geometry.lattice is not None
        pitch = geometry.lattice[0] if problem.line else min(geometry.lattice)
        spacing = geometry.min_spacing if problem.heights.size else max(geometry.min_spacing, pitch)
        return replace(problem, geometry=replace(geometry, lattice=None, min_spacing=spacing))

    def _continuous(self, problem: Problem, run: Run) -> CheckedDesign:
        free = self.reduced(problem)
        aside = replace(run.silent(free, run.budget.share(self.continuous_share)), starts=run.starts)
        run.report("placing the elements freely")
        return self.inner.solve(free, aside)


@dataclass(frozen=True)
class AnnealOnLattice(_LatticeStage):
    """Anneal batches of layouts on the lattice; a large array starts from a rounded continuous design."""

    supports = declare(
        Feature.POSITIONS,
        Feature.LATTICE,
        Feature.SIDELOBE_OBJECTIVE,
        Feature.SIDELOBE_LIMIT,
        Feature.STEERED,
        Feature.SCAN,
        Feature.FIELD_OF_VIEW,
        Feature.GIVEN_TAPER,
        Feature.TAPER_GROUPS,
        Feature.ELEMENT_PATTERN,
        Feature.MIMO,
        Feature.BAND,
        Feature.FIXED_ELEMENTS,
        Feature.APERTURE,
        Feature.KEEP_OUT,
        Feature.SPACING,
    )

    max_from_random_sites: int = 40
    """Up to this many free elements, chains start from random sites and `inner` is not needed."""

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        from jaxarray.synthesis import gradient  # which imports JAX
        from jaxarray.synthesis.discrete.annealing_search import AnnealingSearch

        geometry = gradient.Placement(problem).geometry
        search = AnnealingSearch(problem, run, geometry)
        if len(search.annealer.free) <= self.max_from_random_sites and search.annealer.sees_every_site:
            return search.search(None)
        random = np.random.default_rng(problem.spec.search.seed)
        return search.search(rounding.rounded(problem, geometry, self._continuous(problem, run).positions, random))


def among_sites(problem: Problem) -> Problem | None:
    """The problem as a selection among all the lattice's sites, if the elements are alike and the sites are few."""
    if problem.keeps_rows or any(beam.taper is not None for beam in problem.beams):
        return None
    free = sites.lattice_sites(problem)
    if free is None or len(free) > _MAX_CANDIDATES:
        return None
    points = np.vstack([problem.xy[problem.fixed_mask], free])
    fixed = None if problem.fixed is None else np.arange(len(points)) < problem.fixed.sum()
    keep = problem.goal.count or (None if problem.goal.varies_selection else len(problem.positions))
    return replace(
        problem,
        positions=points,
        fixed=fixed,
        goal=replace(problem.goal, count=keep, vary=problem.goal.vary - {"positions"} | {"selection"}),
    )


def _active_part(problem: Problem, found: CheckedDesign) -> tuple[Problem, np.ndarray]:
    """The problem of the elements that a design uses, starting where it has them; and their rows."""
    kept = np.flatnonzero(found.active)
    part = sites.restricted(replace(problem, positions=found.positions), kept)
    beams = tuple(
        beam if problem.varies_taper(beam) else replace(beam, taper=taper[kept])
        for beam, taper in zip(part.beams, found.tapers, strict=True)
    )
    return replace(part, beams=beams, goal=replace(part.goal, vary=problem.goal.vary - {"selection"}, count=None)), kept


@dataclass(frozen=True)
class RoundToLattice(_LatticeStage):
    """Round a continuous design to the lattice, step elements to neighbouring sites, and find the weights again."""

    supports = DESIGNS - {Feature.USER_CONVEX}

    weights: Method | None = None
    """Finds the weights of the rounded layout. None if they are given."""
    selection: Method | None = None
    """Selects among all the sites, if the rounded design misses a limit."""
    stepping_share: float = 0.5
    weights_share: float = 0.7

    def _rounded(self, found: CheckedDesign, run: Run) -> CheckedDesign:
        from jaxarray.synthesis import gradient  # which imports JAX
        from jaxarray.synthesis.discrete import stepping

        problem = found.problem
        geometry = gradient.Placement(problem).geometry
        part, kept = _active_part(problem, found)
        plan = rounding.rounded(part, geometry, part.xy, np.random.default_rng(problem.spec.search.seed))
        first = CheckedDesign.of(part, np.hstack([plan, part.heights]), found.tapers[:, kept])
        best = stepping.search(first, geometry, run, run.budget.share(self.stepping_share))
        if self.weights is not None:
            fixed = replace(part, positions=best.positions, goal=replace(part.goal, vary=frozenset({"weights"})))
            budget = timing.SHORT_STEP.extend(run.budget.share(self.weights_share))
            best = better(best, self.weights.solve(fixed, run.silent(fixed, budget)).checked_against(part))
        return sites.expanded(best, problem, kept)

    def _solve(self, problem: Problem, run: Run) -> CheckedDesign:
        best = self._rounded(self._continuous(problem, run).checked_against(problem), run)
        if best.met or self.selection is None or run.budget.spent or (among := among_sites(problem)) is None:
            return best
        found = self.selection.solve(among, run.silent(among, run.budget))
        if found.is_placeholder or found.count > len(problem.positions):
            return best
        return better(best, CheckedDesign.from_layout(problem, found.listed.positions, found.listed.weights))
