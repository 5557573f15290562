"""What every method is given: a budget, a place to work, and a log."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jaxarray.model.problem import Problem
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import StartResult


class Progress(NamedTuple):
    """A report from a running design. `best` is the best value of `figure` so far, which the search estimates."""

    stage: str
    figure: str
    best: float | None
    starts: int
    seconds_left: float


@dataclass
class Run:
    """The means of one design run, and its log."""

    problem: Problem
    budget: Budget = field(default_factory=Budget)
    platform: str | None = None
    client: Any = None
    journal: Any = None
    optimizer: Any = None
    progress: Callable[[Progress], None] = lambda _: None
    began: float = field(default_factory=time.monotonic)
    starts: list[dict[str, Any]] = field(default_factory=list)
    history: list[tuple[float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def aside(self, problem: Problem, budget: Budget) -> "Run":
        """A run for a part of the work, whose log and progress the user does not see."""
        return replace(self, problem=problem, budget=budget, notes=[], history=[], starts=[], progress=lambda _: None)

    def log_start(
        self, index: int, origin: str, result: StartResult, count: int, name: str, value: float | None
    ) -> None:
        """Record how a start ended, with its value of the figure `name`."""
        row = {"index": index, "origin": origin, "status": result.status.name.lower(), "count": count, name: value}
        self.starts.append(row | {"steps": result.steps, "seconds": round(result.seconds, 4)})

    def tell(self, stage: str, value: float | None = None) -> None:
        """Report a stage, and a value of the objective's figure, which is kept if it is the best so far."""
        name, sign = self.problem.objective.name, self.problem.objective.sense
        known = value is not None and math.isfinite(value)
        if value is not None and known and (not self.history or sign * value < sign * self.history[-1][1]):
            self.history.append((time.monotonic() - self.began, float(value)))
        best = self.history[-1][1] if self.history else None
        self.progress(Progress(stage, name, best, len(self.starts), self.budget.left))
