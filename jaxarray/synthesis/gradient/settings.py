"""The defaults of a gradient search. They follow from the problem; only a time limit brings in the clock."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.analysis import pattern_constraints
from jaxarray.model.problem import Problem
from jaxarray.synthesis.gradient.program import SmoothProblem, smooth_limits
from jaxarray.synthesis.gradient.sector import Sector, sector_of
from jaxarray.synthesis.gradient.starts import LARGE
from jaxarray.synthesis.roles import roles
from jaxarray_solvers.rounds import Schedule

SOFT = 0.3
STIFF = 2000.0
"""The first penalty lets elements pass one another, and the last nearly holds the limits."""
_STIFF_FOR_PEAKS = 1.2e4
"""In a plane few of many samples bind. Under less they end well above the level, and under more a start stalls."""
_DENSITY_PENALTIES = {1: (1.0, 1e6), 2: (100.0, 1e5)}
"""By the rank. Near the best density few of many samples bind, and a chain of tight gaps adds its errors up."""
HUGE = 5 * LARGE
"""From this many elements on, one polish at a time is all that fits the time and the memory."""
_EXPENSIVE_METHODS = ("sqp", "nested")
_EXPENSIVE_FACTOR = 30
"""A step of these methods costs about this many of L-BFGS."""
_EXPENSIVE_START_S = 2
"""Starts that take longer run in small generations, so that breeding begins sooner."""
_SECTOR_START_S = 5
"""Quicker starts stay free of symmetry, which costs a dense layout of 200 elements 0.4 dB."""
_UNLIMITED_START_S = 600.0
"""Without a time limit, a start has the steps that fit this time by their estimated cost."""
_ROUND_S = 4
_GPU_GENERATION_FACTOR = 16
_MATRICES = {"bfgs": 8, "sqp": 32}
"""About how many dense matrices, of the number of variables squared, a method holds."""


@dataclass(frozen=True, eq=False)
class SearchSettings:
    """For starts with `count` active elements."""

    problem: Problem
    method: str
    count: int
    on_cpu: bool
    sector: Sector | None = None

    @cached_property
    def _lowest_limit(self) -> float:
        """The lowest limit on a level, as an amplitude."""
        stated = [
            constraint.profile.lowest_db
            for constraint in pattern_constraints.constraints_of(self.problem)
            if constraint.profile
        ]
        return 10 ** (min(stated, default=0) / 20)

    @cached_property
    def model(self) -> SmoothProblem:
        accuracy = self.problem.spec.search.accuracy or min(1e-4, self._lowest_limit / 100)
        return SmoothProblem.of(self.problem, accuracy, False, self.sector)

    @cached_property
    def fine_model(self) -> SmoothProblem | None:
        """The model of the polish. With only its geometry to hold, a large array gains nothing from one."""
        problem = self.problem
        bounded = any(map(smooth_limits, problem.beams))
        if self.count >= HUGE and not (bounded or roles(problem) or problem.user.constraints):
            return None
        return SmoothProblem.of(problem, min(self.model.sampling.accuracy, 1e-7, self._lowest_limit * 1e-4), True)

    @property
    def by_density(self) -> bool:
        return self.method == "density"

    @property
    def _lowers_peaks(self) -> bool:
        problem = self.problem
        return problem.rank == 2 and (problem.goal.objective.level is not None or problem.goal.minimises_count)

    @property
    def penalties(self) -> tuple[float, float]:
        """Those of the first round and of the last."""
        if self.by_density:
            return _DENSITY_PENALTIES[self.problem.rank]
        return SOFT, _STIFF_FOR_PEAKS if self._lowers_peaks else STIFF

    @property
    def solver(self) -> str:
        return "lbfgs" if self.by_density else self.method

    @property
    def double(self) -> bool:
        precision = self.problem.spec.search.precision
        needed = self._lowest_limit < 1e-3 or self.method in _EXPENSIVE_METHODS
        if self.by_density and self.problem.rank == 1 and self.count >= LARGE:
            needed = True  # far from its middle, float32 cannot hold the small moves that a stiff penalty allows
        if self.problem.user.has_jax_functions:  # JAX cannot trace an array that they close over in both precisions
            return True
        return needed if precision == "auto" else precision == "float64"

    @property
    def bytes_per_start(self) -> float:
        size = self.model.variables.outer + (2 * self.count if "weights" in self.problem.goal.vary else 0)
        matrices = 8 * size**2 * _MATRICES.get(self.method, 0)
        return self.model.bytes_per_start * (2 if self.double else 1) + matrices

    @cached_property
    def schedule(self) -> Schedule:
        """A round takes a few seconds of a CPU at most. Under a time limit the engine shortens rounds as it must."""
        model = self.model
        total = 800.0 + 8 * min(self.model.variables.count, 1200)
        if not self.problem.spec.search.time_limit_s:
            total = min(total, max(_UNLIMITED_START_S / model.step_seconds, 150))
        min_rounds = 12 if self._lowers_peaks else 9
        if model.placement.listed:  # neighbour lists are renewed only between rounds
            min_rounds = 20
        rounds = int(np.clip(total * model.step_seconds / _ROUND_S, min_rounds, 60))
        rounds = min(rounds, max(int(total / 20), 6))
        if self.by_density and self.problem.rank == 1:  # a start enters late, and so takes only some of the rounds
            rounds = 2 * rounds
            total = 2 * total
        return Schedule(
            np.geomspace(*self.penalties, rounds), np.full(rounds, int(total / rounds)), np.full(rounds, np.inf)
        )

    @property
    def start_seconds(self) -> float:
        """A rough cost of one start on one CPU core."""
        seconds = self.model.step_seconds * self.schedule.steps.sum()
        return seconds * (_EXPENSIVE_FACTOR if self.method in _EXPENSIVE_METHODS else 1)

    @property
    def has_expensive_starts(self) -> bool:
        return self.start_seconds > _EXPENSIVE_START_S

    @property
    def generation(self) -> int:
        settings = self.problem.spec.search
        if self.count >= LARGE:
            size = 2
        elif self.has_expensive_starts or settings.stop_at is not None:
            size = 4
        else:
            size = 8 if self.problem.goal.minimises_count else 16
        return settings.population or size * (1 if self.on_cpu else _GPU_GENERATION_FACTOR)

    @property
    def max_starts(self) -> float:
        settings = self.problem.spec.search
        return settings.starts or (
            math.inf if settings.time_limit_s else self.generation * (1 if self.count >= LARGE else 4)
        )


def sector_for(problem: Problem, method: str, count: int) -> Sector | None:
    """The sector that a search looks at, if the spec has its symmetry or the time saved is worth imposing one."""
    sector = sector_of(problem)
    if sector is None or problem.goal.symmetry:
        return sector
    return sector if SearchSettings(problem, method, count, on_cpu=True).start_seconds > _SECTOR_START_S else None
