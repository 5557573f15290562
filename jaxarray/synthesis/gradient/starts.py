"""Fresh candidates for a gradient search: the spec's own layout, and random ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import sites
from jaxarray.synthesis.gradient import seeds
from jaxarray.synthesis.gradient.density import Density
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.seeds import Random
from jaxarray.synthesis.gradient.variables import Candidate

LARGE = 400
"""From this many elements on, a start costs too much to spend on a random cloud."""
_MAX_DRAWS = 200
_DENSITY_ODDS = 0.6
_FAMILY_ODDS = {"lattice": 0.25, "spiral": 0.3, "random": 0.45}
_LEADERS_SYMMETRY_ODDS = 0.5
_NO_SYMMETRY_ODDS = 0.2
"""How often a start takes the symmetry of a leading one, and otherwise none: heuristics."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Candidates with `count` active elements, or at most so many if the count is the objective."""

    model: SmoothProblem
    count: int
    by_density: bool = False

    @cached_property
    def _density(self) -> Density:
        return Density(self.model.placement, self.count)

    @cached_property
    def _symmetries(self) -> list[str | None]:
        problem = self.model.problem
        if not problem.goal.varies_positions and not problem.goal.varies_selection:
            return [None]
        if not problem.interchangeable or problem.fixed is not None or problem.mimo.transmits is not None:
            return [problem.goal.symmetry]
        if self.model.sector is not None:
            # A layout drawn from its best density needs little freedom, and settles sooner with a high order.
            return [*(self.model.sector.symmetries if self.by_density else self.model.sector.freest)]
        return seeds.symmetries(self.model.placement, self.count, not problem.goal.minimises_count)

    def random(self, index: int, random: Random, leaders: list[str | None]) -> tuple[Candidate, str] | None:
        """A candidate and its family, if any fits. `leaders` holds the symmetries of the best starts so far."""
        problem = self.model.problem
        large = self.count >= LARGE
        by_power = problem.goal.objective.smooth is not None and bool(problem.goal.objective.smooth.powers)
        for draw in range(_MAX_DRAWS):
            name = self._symmetries[random.integers(len(self._symmetries))]
            if leaders and random.random() < _LEADERS_SYMMETRY_ODDS:
                name = leaders[min(random.geometric(0.4), len(leaders)) - 1]
            elif random.random() < _NO_SYMMETRY_ODDS or draw > _MAX_DRAWS / 2:
                name = self._symmetries[0]
            odds = [0.0, 1.0, 0.0] if large else list(_FAMILY_ODDS.values())
            family = str(random.choice(list(_FAMILY_ODDS), p=odds)) if problem.goal.varies_positions else "thinned"
            if family == "spiral" and large and index % 2 and by_power:
                name = self._symmetries[0] if index == 1 else name
                family = "gentle spiral"
            if self.by_density and draw < _MAX_DRAWS / 2 and (large or random.random() < _DENSITY_ODDS):
                name = name if leaders else self._odd_symmetry(random)
                family = "density"
            candidate = self._drawn(name, family, random)
            any_count = problem.goal.minimises_count or draw > 0.9 * _MAX_DRAWS
            if candidate and candidate.count and (candidate.count == self.count or any_count):
                return candidate, family
        return None

    def _odd_symmetry(self, random: Random) -> str | None:
        """An odd order of rotation, if any fits. With an even one the field is real, and its sidelobes are higher."""
        odd = [name for name in self._symmetries if len(symmetry.group(name, self.model.problem.rank)) % 2]
        return (odd or self._symmetries)[-min(random.geometric(0.5), len(odd or self._symmetries))]

    def given(self, random: Random) -> Candidate | None:
        """The spec's own layout, if it can serve as a start."""
        problem = self.model.problem
        orbits = Orbits.of(problem.positions, symmetry.group(problem.goal.symmetry, problem.rank))
        stock = problem.spec.array.layout == "random" or (self.by_density and problem.spec.array.layout is not None)
        scattered = stock and self.count >= LARGE and problem.goal.varies_positions
        if (
            orbits is None
            or scattered
            or (self.model.sector and not problem.goal.symmetry)
            or self.count < len(problem.positions)
        ):
            return None
        if not problem.goal.varies_positions and len(sites.conflicts(problem)):
            return None
        tapers = self._tapers(problem.positions, random)
        for row, beam in zip(tapers, problem.beams, strict=True):
            row[:] = row if beam.taper is None else beam.taper
        return Candidate(problem.xy, tapers, np.ones(self.count, bool), orbits, problem.goal.symmetry)

    def _tapers(self, positions: np.ndarray, random: Random) -> np.ndarray:
        problem = self.model.problem
        return np.array([seeds.taper(problem, index, positions, random) for index in range(len(problem.beams))])

    def _drawn(self, name: str | None, family: str, random: Random) -> Candidate | None:
        problem = self.model.problem
        slots = self.model.variables.count
        in_roles = problem.fixed is not None or problem.mimo.transmits is not None
        if (
            not problem.goal.varies_positions
            or not problem.interchangeable
            or (in_roles and (problem.goal.symmetry or problem.goal.varies_selection))
        ):
            orbits = Orbits.of(problem.positions, symmetry.group(name, problem.rank)) or Orbits.free(slots)
            tapers = self._tapers(problem.positions, random)
            priority = -np.abs(tapers).max(0) * random.uniform(0.3, 1, slots)
            if not problem.goal.varies_positions:
                return Candidate(problem.xy, tapers, sites.choose(problem, orbits, priority, self.count), orbits, name)
            priority[sites.kept_on(problem, priority)] = -np.inf
            active = np.isin(np.arange(slots), seeds.take_orbits(orbits, priority, self.count))
            return Candidate(orbits.place(seeds.shaken(self.model.placement, random)), tapers, active, orbits, name)
        if family == "density":
            drawn = self._density.layout(name, random)
        else:
            drawn = seeds.layout(self.model.placement, self.count, name, family, random)
        if drawn is None or not len(drawn[0]):
            return None
        points, orbits = drawn
        if len(points) == slots and any(beam.taper is not None for beam in problem.beams):
            # Each element keeps its own weight, so it should stand about where it stood.
            old, new = (p[:, 0] if problem.line else np.hypot(*(p - p.mean(0)).T) for p in (problem.positions, points))
            order = np.argsort(new)[np.argsort(np.argsort(old))]
            points = points[order]
            orbits = orbits.take(order)
        if in_roles:
            if len(points) < slots:
                return None
            points = seeds.in_roles(problem, points, random)
        spare = slots - len(points)
        orbits = Orbits(
            np.r_[orbits.source, np.arange(len(points), slots)], np.r_[orbits.matrix, Orbits.free(spare).matrix]
        )
        tapers = np.pad(self._tapers(points, random), ((0, 0), (0, spare)))
        return Candidate(np.pad(points, ((0, spare), (0, 0))), tapers, np.arange(slots) < len(points), orbits, name)
