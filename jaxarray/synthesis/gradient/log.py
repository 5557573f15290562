"""The log of a gradient search: a row for each start, and the best design that has been checked so far."""

import math
import threading
import time

from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.gradient.polish import settle
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.run import Run
from jaxarray_solvers.multistart import Proposal
from jaxarray_solvers.outcome import StartResult, Status

_MAX_NEPERS = 700
"""A merit beyond this is a penalty rather than a figure, and its exponential would overflow."""
_WITHOUT_FIGURE = (Status.NOT_FINITE, Status.DROPPED, Status.RUNNING)


class SearchLog:
    """`best` is the best checked design so far, and `check_seconds` the longest time that a check has taken."""

    def __init__(self, model: SmoothProblem, run: Run) -> None:
        self.stage = "first starts"
        self.best: CheckedDesign | None = None
        self.check_seconds = 0.0
        self._model = model
        self._run = run
        self._lock = threading.Lock()
        self._best_merit = math.inf

    @property
    def limits_met(self) -> bool:
        """Whether any design so far meets the limits."""
        return self.best is not None and self.best.met

    def offer(self, design: CheckedDesign) -> None:
        """Check a design, and keep it if it is the best so far. Progress shows only designs that meet the limits."""
        began = time.monotonic()
        design.rank  # noqa: B018 (runs the check outside the lock)
        with self._lock:
            self.check_seconds = max(self.check_seconds, time.monotonic() - began)
            self.best = better(self.best, design)
            self._run.report(self.stage, self.best.figure if self.best.met else None)

    def estimate(self, result: StartResult) -> float | None:
        """The objective's figure as the search sees it, including the penalty for any violated limit."""
        problem = self._model.problem
        if problem.user.objective is not None:
            return result.merit if math.isfinite(result.merit) else None
        if result.status in _WITHOUT_FIGURE or abs(result.merit) > _MAX_NEPERS:
            return None
        form = problem.goal.objective.smooth
        assert form is not None
        return form.from_terms(result.merit) + self._model.reference_level_db

    def record(self, index: int, proposal: Proposal, result: StartResult) -> None:
        """Log a start that has ended, and check it if its merit is the best so far."""
        figure = self.estimate(result)
        minimises_count = self._model.problem.goal.minimises_count
        column = "excess_db" if minimises_count else "figure"
        self._run.log_start(index, proposal.origin, result, proposal.note.count, column, figure)
        if figure is not None and not minimises_count and result.merit < self._best_merit:
            self._best_merit = result.merit
            self.offer(settle(self._model, self._model.variables.unpack(result.x, proposal.note)))
        self._run.report("searching")

    def close(self) -> None:
        self._run.starts.sort(key=lambda row: row["index"])
