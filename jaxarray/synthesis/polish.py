"""From a good start to a design whose limits hold on the continuous pattern.

Rounds at a high penalty alternate with the check. The true peaks that the check finds join the samples, in
place of points that no longer bind.
"""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.analysis.levels import Level
from jaxarray.synthesis import sampling
from jaxarray.synthesis.program import Model
from jaxarray.synthesis.repair import repair
from jaxarray.synthesis.roles import extremes, roles
from jaxarray.synthesis.run import Attempt, better
from jaxarray.synthesis.variables import Draft
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.engine import Engine, Job, Task
from jaxarray_solvers.outcome import Status
from jaxarray_solvers.rounds import Schedule

_ROUNDS = 40
_CAUTION = 0.01


def settle(model: Model, draft: Draft) -> Attempt:
    """A draft as a design: its active elements, moved the last step into their limits."""
    problem, kept = model.problem, np.flatnonzero(draft.active)
    positions = draft.positions[kept]
    if problem.moves:
        positions = repair(problem.geometry, positions, draft.orbits.take(kept), problem.line)
    return Attempt.of(problem, positions, draft.tapers[:, kept])


class Polisher:
    def __init__(self, model: Model, platform: str | None, penalty: float) -> None:
        self.model, self.platform = model, platform
        self.uses = roles(model.problem)
        lattice = model.sampling.lattice
        freedom = model.variables.count * (2 * model.problem.moves + 2 * ("weights" in model.problem.vary))
        self.spare = int(min(2 * freedom + 100, math.prod(lattice.shape) / 6 + 100, 6000)) * bool(self.uses)
        steps = int(np.clip(0.5 / model.step_seconds, 60, 400))
        penalties = penalty * np.minimum(1.3 ** np.arange(_ROUNDS), 30)
        self.schedule = Schedule(penalties, np.full(_ROUNDS, steps), np.full(_ROUNDS, np.inf))

    @cached_property
    def engine(self) -> Engine:
        model = self.model
        shared, size = model.shared(self.spare), 2 * model.bytes_per_start
        return Engine(Job(model, shared, model.placement.aux, "lbfgs", True, 1, size, self.platform))

    def _task(self, draft: Draft) -> Task:
        level = self.model.first_level(draft.count) if draft.level is None else draft.level
        return Task(self.model.variables.pack(draft, level), draft.frame, self.schedule)

    def prepare(self, draft: Draft) -> None:
        self.engine.prepare(self._task(draft))

    def polish(self, draft: Draft, x: np.ndarray, budget: Budget, grace: Budget) -> Attempt:
        """Work until the objective settles or `budget` ends; while a limit is still missed, until `grace` ends."""
        task, problem = self._task(draft)._replace(x=x), self.model.problem
        engine, shared = copy.copy(self.engine), copy.deepcopy(self.engine.job.shared)
        carry, best, calm = engine.begin(task), None, 0
        ages = {beams: np.zeros(self.spare) for beams in self.uses}
        while True:
            attempt = settle(self.model, self.model.variables.unpack(carry.x, draft))
            scale = 1e-3 if problem.objective == "sidelobe_level" else 2e-6 * abs(attempt.value)
            gained = best is None or not best.safe or (attempt.safe and attempt.value < best.value - scale)
            best = better(best, attempt)
            calm = 0 if gained or carry.round < 7 * bool(self.uses) else calm + 1
            done = best.met and (
                calm > 2 + bool(self.uses) or (problem.objective == "count" and best.safe) or best.good_enough
            )
            hopeless = problem.objective == "count" and carry.round >= 4 and carry.value > 0.002
            if done or hopeless or carry.status != Status.RUNNING or (budget if best.met else grace).spent:
                return best
            if carry.round == 0 or problem.objective == "count":
                shared["caution"] = _CAUTION * (problem.objective != "count")
            else:
                shared["caution"] *= 0.4 if attempt.safe else 0.9 if best.safe else 1.3 if carry.round < 8 else 1
            multipliers = copy.deepcopy(carry.multipliers)
            for beams in self.uses:
                self._exchange(attempt, beams, shared["tables"][beams], multipliers["levels"][beams], ages[beams])
            engine.share(shared)
            (carry,) = engine.proceed([task], [carry._replace(multipliers=multipliers)], Budget(0))

    def _peaks(self, attempt: Attempt, level: Level, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The taper's directions of a level's worst extremes, their factors, and how near each is to its limit."""
        directions, factors, urgency = extremes(attempt, level, role)
        directions = self.model.sampling.fold(directions)
        order = np.argsort(-urgency)
        distinct = order[np.unique(directions[order].round(4) + 0.0, axis=0, return_index=True)[1]]
        return directions[distinct], factors[distinct], urgency[distinct]

    def _exchange(
        self, attempt: Attempt, beams: tuple[int, ...], table: sampling.Table, multipliers: Any, ages: np.ndarray
    ) -> None:
        found = [(*self._peaks(attempt, level, role), role) for level, role in self.uses[beams]]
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
