"""From a good start to a design whose limits hold on the continuous pattern.

Rounds at a high penalty alternate with the check. The true peaks that the check finds join the samples, in
place of points that no longer bind.
"""

import copy
import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.analysis.levels import Level
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.gradient import sampling
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.repair import repair
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.roles import extremes, roles
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.machine import cores
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.rounds import Carry, Schedule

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
_HOPELESS_LEVEL = 0.002
"""A count whose limits still give way by this much after a few rounds will not be reached."""


def settle(model: SmoothProblem, candidate: Candidate) -> CheckedDesign:
    """A candidate as a design: its active elements, moved the last step into their limits."""
    problem, kept = model.problem, np.flatnonzero(candidate.active)
    positions = candidate.positions[kept]
    if problem.moves:
        positions = repair(problem.geometry, positions, candidate.orbits.take(kept), problem.rank)
    return CheckedDesign.of(problem, positions, candidate.tapers[:, kept])


class Polisher:
    """Finishes the starts of one search on a finer model, in float64."""

    def __init__(self, model: SmoothProblem, search: Job, penalty: float) -> None:
        self.model, self.search = model, search
        self.uses = roles(model.problem)
        lattice = model.sampling.lattice
        freedom = 2 * model.variables.count * len(model.problem.vary & {"positions", "weights"})
        self.spare = int(min(2 * freedom + 100, math.prod(lattice.shape) / 6 + 100, _MOST_SPARE)) if self.uses else 0
        steps = int(np.clip(_ROUND_S / model.step_seconds, 60, 400))
        penalties = penalty * np.minimum(_PENALTY_GROWTH ** np.arange(_ROUNDS), _MOST_GROWTH)
        self.schedule = Schedule(penalties, np.full(_ROUNDS, steps), np.full(_ROUNDS, np.inf))

    @cached_property
    def engine(self) -> Engine:
        model = self.model
        own: dict[str, Any] = {"build": model, "shared": model.shared(self.spare), "aux": model.placement.aux}
        own |= {"method": "lbfgs", "double": True, "rounds_per_call": 1, "bytes_per_start": 2 * model.bytes_per_start}
        return Engine(replace(self.search, **own))

    def _task(self, candidate: Candidate) -> Task:
        level = self.model.first_level(candidate.count) if candidate.level is None else candidate.level
        return Task(self.model.variables.pack(candidate, level), candidate.frame, self.schedule)

    def prepare(self, candidate: Candidate) -> None:
        if self.engine.lanes is None:
            self.engine.prepare(self._task(candidate))

    def polish(self, starts: list[tuple[Candidate, np.ndarray]], budget: Budget, grace: Budget) -> list[CheckedDesign]:
        """Work until each objective settles or `budget` ends; while a limit is still missed, until `grace` ends.

        A GPU takes each round of all the starts in one batch. On a CPU each has a core.
        """
        designs: dict[int, CheckedDesign] = {}
        runs = [self._rounds(candidate, x, budget, grace) for candidate, x in starts]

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
        self, candidate: Candidate, x: np.ndarray, budget: Budget, grace: Budget
    ) -> Generator[tuple[Any, Task, Carry], Carry, CheckedDesign]:
        """Yields what each round is to work on, and is sent its outcome."""
        task, problem = self._task(candidate)._replace(x=x), self.model.problem
        shared = copy.deepcopy(self.engine.job.shared)
        carry, best, idle_rounds = self.engine.begin(task), None, 0
        ages = {beams: np.zeros(self.spare) for beams in self.uses}
        while True:
            design = settle(self.model, self.model.variables.unpack(carry.x, candidate))
            scale = _LEAST_GAIN_DB if problem.objective.level else _LEAST_GAIN_SHARE * abs(design.value)
            gained = best is None or not best.safe or (design.safe and design.value < best.value - scale)
            best = better(best, design)
            idle_rounds = 0 if gained or (self.uses and carry.round < _WARM_UP_ROUNDS) else idle_rounds + 1
            done = best.met and (
                idle_rounds > (3 if self.uses else 2) or (problem.counting and best.safe) or best.good_enough
            )
            hopeless = problem.counting and carry.round >= 4 and carry.value > _HOPELESS_LEVEL
            if done or hopeless or carry.status != Status.RUNNING or (budget if best.met else grace).spent:
                return best
            if carry.round == 0 or problem.counting:
                shared["margin"] = 0.0 if problem.counting else _FIRST_MARGIN
            else:
                shared["margin"] *= 0.4 if design.safe else 0.9 if best.safe else 1.3 if carry.round < 8 else 1
            multipliers = copy.deepcopy(carry.multipliers)
            for beams in self.uses:
                self._exchange(design, beams, shared["tables"][beams], multipliers["levels"][beams], ages[beams])
            carry = yield shared, task, carry._replace(multipliers=multipliers)

    def _peaks(self, design: CheckedDesign, level: Level, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The taper's directions of a level's worst extremes, their factors, and how near each is to its limit."""
        directions, factors, urgency = extremes(design, level, role)
        directions = self.model.sampling.fold(directions)
        order = np.argsort(-urgency)
        distinct = order[np.unique(directions[order].round(4) + 0.0, axis=0, return_index=True)[1]]
        return directions[distinct], factors[distinct], urgency[distinct]

    def _exchange(
        self,
        design: CheckedDesign,
        beams: tuple[int, ...],
        table: sampling.SampleTable,
        multipliers: Any,
        ages: np.ndarray,
    ) -> None:
        found = [(*self._peaks(design, level, role), role) for level, role in self.uses[beams]]
        directions, factors, urgency = (np.concatenate([row[k] for row in found]) for k in range(3))
        roles = np.concatenate([[row[3]] * len(row[0]) for row in found])
        pull = np.sum([rows[1][-self.spare :] for rows in multipliers.values()], 0)
        new = np.argsort(-urgency)[: max(int((pull == 0).sum()), self.spare // 8)]
        slots = np.lexsort((-ages, pull))[: len(new)]
        ages += 1
        ages[slots] = 0
        slots = slots - self.spare
        table.corners[slots], table.stencils[slots] = self.model.sampling.lattice.stencils(
            directions[new], self.model.sampling.width
        )
        for role, row in table.points.items():
            row[slots] = np.where(roles[new] == role, factors[new], 0)
        for rows in multipliers.values():
            rows[1][slots] = 0
