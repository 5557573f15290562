"""From a good start to a design whose limits hold on the continuous pattern.

Rounds at a high penalty alternate with the check. The true peaks that the check finds join the samples, in
place of points that no longer bind.
"""

import copy
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.repair import repair
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.roles import roles
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.clock import Clock
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.machine import cores
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.rounds import Carry, Schedule

Listener = Callable[[CheckedDesign], None]

BATCH = 6
"""The most starts that are polished, which a GPU takes at once."""
_ROUNDS = 40
_FIRST_MARGIN = 0.01
"""In nepers: how far the limits are drawn in while no design meets them yet."""
_WARM_UP_ROUNDS = 7
"""The first rounds still gather peaks, so a lack of gain in them means nothing."""
_MOST_SPARE = 6000
_ROUND_S = 0.5
_PENALTY_GROWTH, _MOST_GROWTH = 1.3, 30
_LEAST_GAIN_DB, _LEAST_GAIN_SHARE = 1e-3, 2e-6
_MOST_COUNT_ROUNDS = 12
_HOPELESS_LEVEL = 0.002
"""A count whose limits still give way by this much after a few rounds will not be reached."""


def settle(model: SmoothProblem, candidate: Candidate) -> CheckedDesign:
    """A candidate as a design: its active elements, moved the last step into their limits."""
    problem, kept = model.problem, np.flatnonzero(candidate.active)
    positions = np.hstack([candidate.positions, problem.heights])
    if problem.goal.varies_positions:
        marks = {
            name: own[kept]
            for name, own in (("fixed", problem.fixed), ("transmits", problem.mimo.transmits))
            if own is not None
        }
        positions[kept] = repair(problem.geometry, positions[kept], candidate.orbits.take(kept), problem.rank, **marks)
    return CheckedDesign.of(problem, positions, candidate.tapers, active=candidate.active)


class Polisher:
    """Finishes the starts of one search on a finer model, in float64."""

    def __init__(self, model: SmoothProblem, search: Job, penalty: float, clock: Clock) -> None:
        self.model, self.search, self.clock = model, search, clock
        self.uses = roles(model.problem)
        freedom = 2 * model.variables.count * len(model.problem.goal.vary & {"positions", "weights"})
        self.spare = int(min(2 * freedom + 100, model.sampling.samples / 6 + 100, _MOST_SPARE)) if self.uses else 0
        steps = int(np.clip(_ROUND_S / model.step_seconds, 60, 400))
        penalties = penalty * np.minimum(_PENALTY_GROWTH ** np.arange(_ROUNDS), _MOST_GROWTH)
        self.schedule = Schedule(penalties, np.full(_ROUNDS, steps), np.full(_ROUNDS, np.inf))

    @cached_property
    def engine(self) -> Engine:
        model = self.model
        own: dict[str, Any] = {"build": model, "shared": model.shared(self.spare), "aux": model.placement.aux}
        own |= {"method": "lbfgs", "double": True, "bytes_per_start": 2 * model.bytes_per_start}
        return Engine(replace(self.search, **own), self.clock)

    def _task(self, candidate: Candidate) -> Task:
        level = self.model.first_level(candidate.count) if candidate.level is None else candidate.level
        return Task(self.model.variables.pack(candidate, level), candidate.frame, self.schedule)

    def prepare(self, candidate: Candidate) -> None:
        """Compile ahead of the first polish."""
        if self.engine.lanes is None:
            self.engine.prepare(self._task(candidate))

    def polish(
        self, starts: list[tuple[Candidate, np.ndarray]], budget: Budget, grace: Budget, seen: Listener
    ) -> list[CheckedDesign]:
        """Work until each objective settles or `budget` ends; while a limit is still missed, until `grace` ends.

        A GPU takes each round of all the starts in one batch. On a CPU each has a core. `seen` hears of the best
        design of each round.
        """
        designs: dict[int, CheckedDesign] = {}
        met_counts: list[int] = []
        runs = [self._rounds(candidate, x, budget, grace, seen, met_counts) for candidate, x in starts]

        def resume(index: int, carry: Any) -> Any:
            try:
                return runs[index].send(carry)
            except StopIteration as end:
                designs[index] = end.value
                return None

        def together(indices: list[int]) -> None:
            carries: list[Any] = [None] * len(indices)
            while indices:
                with ThreadPoolExecutor(cores()) as checks:
                    asked = dict(zip(indices, checks.map(resume, indices, carries), strict=True))
                if indices := [index for index in indices if asked[index]]:
                    carries = self.engine.proceed_apart([asked[index] for index in indices], BATCH)

        size = 1 if self.engine.lanes is None else BATCH
        batches = [list(range(first, min(first + size, len(runs)))) for first in range(0, len(runs), size)]
        with ThreadPoolExecutor(cores() if size == 1 else 1) as threads:
            list(threads.map(together, batches))
        return [designs[index] for index in range(len(runs))]

    def _rounds(
        self, candidate: Candidate, x: np.ndarray, budget: Budget, grace: Budget, seen: Listener, met_counts: list[int]
    ) -> Generator[tuple[Any, Task, Carry], Carry, CheckedDesign]:
        """Yields what each round is to work on, and is sent its outcome. All runs share `met_counts`."""
        task, problem = self._task(candidate)._replace(x=x), self.model.problem
        shared = copy.deepcopy(self.engine.job.shared)
        carry, best, idle_rounds = self.engine.begin(task), None, 0
        ages = {beams: np.zeros(self.spare) for beams in self.uses}
        while True:
            design = settle(self.model, self.model.variables.unpack(carry.x, candidate))
            scale = _LEAST_GAIN_DB if problem.goal.objective.level else _LEAST_GAIN_SHARE * abs(design.value)
            gained = best is None or not best.safe or (design.safe and design.value < best.value - scale)
            best = better(best, design)
            seen(best)
            idle_rounds = 0 if gained or (self.uses and carry.round < _WARM_UP_ROUNDS) else idle_rounds + 1
            done = best.met and (
                idle_rounds > (3 if self.uses else 2) or problem.goal.minimises_count or best.good_enough
            )
            met_counts += [best.count] * best.met
            is_stuck = carry.round >= (4 if carry.value > _HOPELESS_LEVEL else _MOST_COUNT_ROUNDS)
            hopeless = problem.goal.minimises_count and (is_stuck or min(met_counts, default=np.inf) <= best.count)
            if done or hopeless or carry.status != Status.RUNNING or (budget if best.met else grace).spent:
                return best
            if carry.round == 0 or problem.goal.minimises_count:
                shared["margin"] = 0.0 if problem.goal.minimises_count else _FIRST_MARGIN
            else:
                shared["margin"] *= 0.4 if design.safe else 0.9 if best.safe else 1.3 if carry.round < 8 else 1
            multipliers = copy.deepcopy(carry.multipliers)
            for beams in self.uses:
                self._exchange(design, beams, shared["tables"][beams], multipliers["levels"][beams], ages[beams])
            carry = yield shared, task, carry._replace(multipliers=multipliers)

    def _exchange(
        self,
        design: CheckedDesign,
        beams: tuple[int, ...],
        table: Any,
        multipliers: Any,
        ages: np.ndarray,
    ) -> None:
        sampling, uses = self.model.sampling, self.uses[beams]
        found = [sampling.peaks(design, level, role) for level, role in uses]
        urgency, factors = (
            np.concatenate([own.urgency for own in found]),
            np.concatenate([own.factors for own in found]),
        )
        columns = [np.concatenate(column) for column in zip(*(own.columns for own in found), strict=True)]
        roles = np.repeat([role for _, role in uses], [len(own.urgency) for own in found])
        pull = np.sum([rows[1][-self.spare :] for rows in multipliers.values()], 0)
        new = np.argsort(-urgency)[: max(int((pull == 0).sum()), self.spare // 8)]
        slots = np.lexsort((-ages, pull))[: len(new)]
        ages += 1
        ages[slots] = 0
        slots = slots - self.spare
        sampling.place(table, beams, slots, tuple(column[new] for column in columns))
        for role, row in table.points.items():
            row[slots] = np.where(roles[new] == role, factors[new], 0)
        for rows in multipliers.values():
            rows[1][slots] = 0
