"""The defaults of a gradient search. They follow from the problem and its spec, never from a clock."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.analysis import levels
from jaxarray.model.problem import Problem
from jaxarray.synthesis.breeding import LARGE
from jaxarray.synthesis.objectives import BOUNDS
from jaxarray.synthesis.program import Model
from jaxarray.synthesis.roles import roles
from jaxarray_solvers.rounds import Schedule

SOFT, STIFF = 0.3, 2000.0
"""The first penalty lets elements pass one another, and the last nearly holds the limits."""
_DEAR_METHODS = ("sqp", "nested")


@dataclass(frozen=True, eq=False)
class Plan:
    """For starts with `count` active elements."""

    problem: Problem
    method: str
    count: int
    on_cpu: bool

    @cached_property
    def _lowest(self) -> float:
        """The lowest limit on a level, as an amplitude."""
        stated = [level.profile.levels for level in levels.levels_of(self.problem) if level.profile]
        return 10 ** (min((min(db for _, db in t) if isinstance(t, tuple) else t for t in stated), default=0) / 20)

    @cached_property
    def model(self) -> Model:
        return Model.of(self.problem, self.problem.spec.search.accuracy or min(1e-4, self._lowest / 100), False)

    @cached_property
    def fine_model(self) -> Model | None:
        """The model of the polish. With only its geometry to hold, a large array gains nothing from one."""
        problem = self.problem
        bounded = any(getattr(beam, key) is not None for beam in problem.beams for key in BOUNDS)
        if self.count >= 5 * LARGE and not (bounded or roles(problem) or problem.user_constraints):
            return None
        return Model.of(problem, min(self.model.sampling.accuracy, 1e-7, self._lowest * 1e-4), True)

    @property
    def solver(self) -> str:
        return "lbfgs" if self.method in ("auto", "augmented") else self.method

    @property
    def double(self) -> bool:
        precision = self.problem.spec.search.precision
        needed = self._lowest < 1e-3 or self.method in _DEAR_METHODS
        return needed if precision == "auto" else precision == "float64"

    @property
    def bytes_per_start(self) -> float:
        size = self.model.variables.outer + 2 * self.count * ("weights" in self.problem.vary)
        return self.model.bytes_per_start + 8 * size**2 * {"bfgs": 8, "sqp": 32}.get(self.method, 0)

    @cached_property
    def schedule(self) -> Schedule:
        """A start fits in the time limit, and a round in a few seconds, so that the clock is seen often."""
        settings, model = self.problem.spec.search, self.model
        seconds = 0.7 * settings.time_limit_s if settings.time_limit_s and not settings.starts else 600.0
        total = min(800 + 8 * min(model.variables.count, 1200), max(seconds / model.step_seconds, 150))
        rounds = int(np.clip(total * model.step_seconds / 4, 20 if model.placement.listed else 9, 60))
        rounds = min(rounds, max(int(total / 20), 6))
        return Schedule(
            np.geomspace(SOFT, STIFF, rounds), np.full(rounds, int(total / rounds)), np.full(rounds, np.inf)
        )

    @property
    def dear(self) -> bool:
        """Whether a start takes seconds."""
        return self.model.step_seconds * self.schedule.steps.sum() * (30 if self.method in _DEAR_METHODS else 1) > 2

    @property
    def generation(self) -> int:
        settings = self.problem.spec.search
        if self.count >= LARGE:
            size = 2
        elif self.dear or settings.stop_at is not None:
            size = 4
        else:
            size = 8 if self.problem.objective == "count" else 16
        return settings.population or size * (1 if self.on_cpu else 16)

    @property
    def most_starts(self) -> float:
        settings = self.problem.spec.search
        return settings.starts or (
            math.inf if settings.time_limit_s else self.generation * (1 if self.count >= LARGE else 4)
        )

    def reserve(self, seconds: float) -> float:
        """How much of this time is kept for the polish and the check."""
        if self.fine_model is None:
            needed = 3e-4 * self.count
        else:
            needed = max(9000 * self.fine_model.step_seconds, 0.05 * seconds * bool(roles(self.problem)))
        return min(2 + needed, 0.2 * seconds)
