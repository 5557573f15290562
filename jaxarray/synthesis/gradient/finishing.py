"""The end of a gradient search: which starts are polished, for how long, and which design is returned."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.synthesis import timing
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.gradient.backend import Backend
from jaxarray.synthesis.gradient.log import SearchLog
from jaxarray.synthesis.gradient.polish import BATCH, settle
from jaxarray.synthesis.gradient.settings import HUGE
from jaxarray.synthesis.gradient.starts import Starts
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.multistart import Lineage
from jaxarray_solvers.outcome import Status

CPU_BATCH = 2
"""The starts that a CPU polishes at once. It is fixed, so that the result does not depend on the number of cores."""


class Finisher:
    """Turns members of a population into checked designs. No start is polished twice."""

    def __init__(self, backend: Backend, log: SearchLog, run: Run) -> None:
        self._backend = backend
        self._log = log
        self._run = run
        self._model = backend.settings.model
        self._finished: dict[int, CheckedDesign] = {}

    def _candidate(self, member: Lineage) -> Candidate:
        return self._model.variables.unpack(member.result.x, member.proposal.note)

    def _budgets(self) -> tuple[Budget, Budget]:
        """The budget for improving a design that meets its limits, and the longer one for reaching them."""
        budget = grace = self._run.budget
        needs_design = self._model.problem.goal.minimises_count or not self._log.limits_met
        if needs_design and not self._finished:
            self._backend.wait_for_polish(timing.until_interrupted(budget))
            grace = timing.POLISH.extend(budget)
        if budget.interrupt.is_set():
            spent = Budget(0)
            return spent, timing.AFTER_INTERRUPT.extend(spent) if self._backend.polish_compiled else spent
        return budget, grace

    def _is_final(self, design: CheckedDesign) -> bool:
        """Whether a design is good enough without a polish."""
        if not self._backend.polish_requested and design.good_enough:
            return True
        return self._model.problem.goal.minimises_count and design.met

    def finish(self, member: Lineage) -> CheckedDesign:
        """The member, polished and checked."""
        return self.finish_all([member])[0]

    def finish_all(self, members: list[Lineage]) -> list[CheckedDesign]:
        """The members, polished and checked."""
        self._log.stage = "polishing"
        budget, grace = self._budgets()
        polisher = self._backend.polisher
        to_polish = []
        for member in members:
            if member.index in self._finished:
                continue
            design = settle(self._model, self._candidate(member))
            if self._is_final(design) or polisher is None or not self._backend.wait_for_polish(grace):
                self._finished[member.index] = design
                self._log.offer(design)
            else:
                to_polish.append(member)
        if to_polish and polisher is not None:
            starts = [(self._candidate(member), member.result.x) for member in to_polish]
            for member, design in zip(to_polish, polisher.polish(starts, budget, grace, self._log.offer), strict=True):
                self._finished[member.index] = design
        return [self._finished[member.index] for member in members]

    def best_of(self, pool: list[Lineage], starts: Starts) -> CheckedDesign:
        """The best of the leading members once they are polished. More are tried while none meets the limits."""
        budget = self._run.budget
        size = 1 if starts.count >= HUGE else BATCH if self._backend.batched else CPU_BATCH
        best = None
        for first in range(0, min(len(pool), BATCH), max(size, CPU_BATCH)):
            best = better(best, *self.finish_all(pool[first : first + size]))
            if best.met or budget.spent:
                break
        assert best is not None
        if self._backend.polisher is None:  # the repair completes a start that was cut short, which may be the best
            best = better(best, self.finish(min(pool, key=lambda member: member.result.merit)))
        if budget.interrupt.is_set() or math.isfinite(budget.deadline):
            best = better(best, self._log.best)  # it depends on timing, so a repeatable run must not use it
        if best.met:
            return best
        # The spec's own layout may be the only one that the limits allow.
        given = replace(starts, model=replace(self._model, sector=None)).given(np.random.default_rng(0))
        return best if given is None else better(best, settle(self._model, given))

    def without_results(self, first_start: Candidate) -> CheckedDesign:
        """What to return, with a note on why, when no start gave a result."""
        failed = any(row["status"] == "not_finite" for row in self._run.starts)
        cause = f"Every start failed. {Status.NOT_FINITE.advice}" if failed else "No start ran to its end."
        checked = self._log.best
        if checked is not None and checked.met and not failed:
            self._run.notes.append(f"{cause} This design is a start that meets the limits, and no better.")
            return checked
        self._run.notes.append(f"{cause} The layout and weights given are only a start.")
        return settle(self._model, first_start).as_placeholder()
