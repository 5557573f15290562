"""What every method is given, and what it gives back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis import figures
from jaxarray.analysis.check import Inspection
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import Finish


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
    progress: Callable[[Progress], None] = lambda _: None
    began: float = field(default_factory=time.monotonic)
    starts: list[dict[str, Any]] = field(default_factory=list)
    history: list[tuple[float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    def log_start(self, index: int, origin: str, finish: Finish, count: int, name: str, value: float | None) -> None:
        row = {"index": index, "origin": origin, "status": finish.status.name.lower(), "count": count, name: value}
        self.starts.append(row | {"steps": finish.steps, "seconds": round(finish.seconds, 4)})

    def tell(self, stage: str, value: float | None = None) -> None:
        """Report a stage, and a value of the objective's figure, which is kept if it is the best so far."""
        name, sign = figures.OBJECTIVE_FIGURES[self.problem.objective]
        known = value is not None and math.isfinite(value)
        if value is not None and known and (not self.history or sign * value < sign * self.history[-1][1]):
            self.history.append((time.monotonic() - self.began, float(value)))
        best = self.history[-1][1] if self.history else None
        self.progress(Progress(stage, name, best, len(self.starts), self.budget.left))


class Attempt(Inspection):
    """A design that can be ranked: first by how far it misses its limits, then by the objective."""

    @staticmethod
    def of(problem: Problem, positions: np.ndarray, tapers: np.ndarray) -> "Attempt":
        """From tapers (beams, n). Each is steered, and scaled to a largest weight of one."""
        largest = np.take_along_axis(tapers, np.abs(tapers).argmax(1)[:, None], 1)
        tapers = tapers / np.where(largest == 0, 1, np.abs(largest) if np.iscomplex(tapers).any() else largest)
        # A solver only approaches the bound at zero, and what it leaves there would swamp the DRR.
        positive = np.array([[beam.kind == "positive" and problem.weighs(beam)] for beam in problem.beams])
        tapers = np.where(positive & (np.abs(tapers) < 1e-7), 0, tapers)
        return Attempt(problem, positions, tapers * np.array([beam.steering(positions) for beam in problem.beams]))

    @property
    def tapers(self) -> np.ndarray:
        return self.weights / np.array([beam.steering(self.positions) for beam in self.problem.beams])

    @cached_property
    def value(self) -> float:
        """The objective, signed so that less is better."""
        try:
            value = figures.objective_value(self)
        except ZeroDivisionError:
            return math.inf
        return value if math.isfinite(value) else math.inf

    @property
    def figure(self) -> float:
        return self.value * figures.OBJECTIVE_FIGURES[self.problem.objective][1]

    @property
    def safe(self) -> bool:
        """Whether the limits are met without leaning on the tolerance for levels."""
        return self.met and all((limit.margin or 0) > -0.004 for limit in self.limits if limit.unit == "dB")

    @cached_property
    def rank(self) -> tuple[float, float]:
        leans = self.met and not self.safe
        if self.problem.objective == "count":
            return self.shortfall, self.value + leans / 2
        return self.shortfall + 1e-9 * leans, self.value

    @property
    def good_enough(self) -> bool:
        """Whether the design meets its limits and the spec's `stop_at`."""
        return self.met and reaches(self.problem, self.figure)


def reaches(problem: Problem, figure: float) -> bool:
    goal, sign = problem.spec.search.stop_at, figures.OBJECTIVE_FIGURES[problem.objective][1]
    return goal is not None and sign * figure <= sign * goal


def better(*attempts: Attempt | None) -> Attempt:
    return min((attempt for attempt in attempts if attempt is not None), key=lambda attempt: attempt.rank)


class Found(NamedTuple):
    attempt: Attempt
    proof: Proof = Proof()
