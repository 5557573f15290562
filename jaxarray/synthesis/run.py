"""What every method is given: a budget, a place to work, and a log."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.clock import Clock
from jaxarray_solvers.outcome import StartResult

if TYPE_CHECKING:
    from jaxarray_solvers.compiler import Compiler


class Progress(NamedTuple):
    """A report from a running design. `best` is the `figure` of the best design so far that has passed the check."""

    stage: str
    figure: str
    best: float | None
    starts: int
    seconds_left: float


class NoProofNote(str):
    """A note that explains why a design has no bound. It is dropped if another step finds one after all."""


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
    clock: Clock = field(default_factory=Clock)
    began: float = field(default_factory=time.monotonic)
    starts: list[dict[str, Any]] = field(default_factory=list)
    history: list[tuple[float, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)

    @property
    def compiler(self) -> "Compiler":
        """Compiles for the chosen device, with the spec's options. Asking for it imports JAX."""
        from jaxarray_solvers.compiler import Compiler

        return Compiler(self.platform, self.problem.spec.search.repeatable)

    @property
    def local_platform(self) -> str | None:
        """The platform for work in this process. With a cluster, a chosen GPU may exist on its workers only."""
        return self.platform if self.client is None or self.platform == "cpu" else None

    @property
    def local_compiler(self) -> "Compiler":
        return replace(self.compiler, platform=self.local_platform)

    def share(self, fraction: float) -> "Run":
        """The same run with the first `fraction` of the time that is left."""
        return replace(self, budget=self.budget.share(fraction))

    def silent(self, problem: Problem, budget: Budget) -> "Run":
        """A run for a part of the work, whose log and progress the user does not see."""
        return replace(self, problem=problem, budget=budget, notes=[], history=[], starts=[], progress=lambda _: None)

    def notes_beside(self, proof: Proof) -> tuple[str, ...]:
        """The distinct notes for a result with this proof."""
        has_proof = proof.kind != "local"
        return tuple(dict.fromkeys(str(own) for own in self.notes if not (has_proof and isinstance(own, NoProofNote))))

    def log_start(
        self, index: int, origin: str, result: StartResult, count: int, name: str, value: float | None
    ) -> None:
        """Record how a start ended, with its value of the figure `name`."""
        row = {"index": index, "origin": origin, "status": result.status.name.lower(), "count": count, name: value}
        self.starts.append(row | {"steps": result.steps, "seconds": round(result.seconds, 4)})

    def times(self) -> dict[str, float]:
        """The seconds so far, and how they divide. Whatever runs beside the device counts for the device."""
        seconds, counted = time.monotonic() - self.began, dict(self.clock.seconds)
        parts = counted | {"host": max(seconds - sum(counted.values()), 0)}
        return {"seconds": round(seconds, 2)} | {f"{name}_seconds": round(own, 2) for name, own in parts.items()}

    @property
    def resumes_by_index(self) -> bool:
        """Whether a checkpoint is resumed whose starts must be drawn as they were."""
        return self.journal is not None and self.journal.goes_by_index

    def report(self, stage: str, value: float | None = None, final: bool = False) -> None:
        """Report a stage, and a value of the objective's figure, which is kept if it is the best so far or `final`."""
        name, sign = self.problem.goal.objective.name, self.problem.goal.objective.sense
        known = value is not None and math.isfinite(value)
        if value is not None and known and final:  # rounding to steps, say, has cost some of what was shown
            self.history[:] = [row for row in self.history if sign * row[1] >= sign * value]
        if value is not None and known and (not self.history or sign * value < sign * self.history[-1][1]):
            self.history.append((time.monotonic() - self.began, float(value)))
        best = self.history[-1][1] if self.history else None
        self.progress(Progress(stage, name, best, len(self.starts), self.budget.left))
