"""From a good start to a design whose limits hold on the continuous pattern.

This is an exchange method for semi-infinite programs (Hettich and Kortanek, SIAM Review 35, 1993). Rounds of the
augmented Lagrangian alternate with the check, and the peaks that the check finds replace samples that no longer bind.
"""

import copy
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property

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
from jaxarray_solvers.program import PyTree
from jaxarray_solvers.rounds import Carry, Schedule

Listener = Callable[[CheckedDesign], None]

BATCH = 6
"""The most starts that are polished, which a GPU takes at once."""


@dataclass(frozen=True)
class Margin:
    """How far the limits are tightened, in nepers, so that a design meets them before the rounds have converged."""

    first: float = 0.01
    factor_when_safe: float = 0.4
    """After a round that met the limits, the margin only costs objective, so it shrinks fast."""
    factor_after_relapse: float = 0.9
    """After a round that missed limits which an earlier one met, it shrinks slowly."""
    factor_until_safe: float = 1.3
    growth_rounds: int = 8
    """Until a round meets the limits it grows, but only for so many rounds, or it would make them infeasible."""

    def factor(self, is_safe: bool, was_safe: bool, rounds: int) -> float:
        """The factor on the margin after this many rounds."""
        if is_safe:
            return self.factor_when_safe
        if was_safe:
            return self.factor_after_relapse
        return self.factor_until_safe if rounds < self.growth_rounds else 1


@dataclass(frozen=True)
class Stopping:
    """When the polish of a start ends."""

    min_gain_db: float = 1e-3
    min_relative_gain: float = 2e-6
    """A round is idle if it gains less than `min_gain_db` in a level, or than this share of any other figure."""
    idle_rounds: int = 2
    idle_rounds_with_exchange: int = 3
    """More idle rounds in a row than these end the polish. New peaks can undo the gain of one round."""
    warm_up_rounds: int = 7
    """The first rounds of an exchange still gather peaks, so they do not count as idle."""
    count_rounds: int = 12
    """The rounds in which a count must reach its limits."""
    hopeless_excess: float = 0.002
    hopeless_rounds: int = 4
    """A count that still exceeds its limits by `hopeless_excess` nepers after so many rounds is given up."""


@dataclass(frozen=True)
class PolishSettings:
    """The schedule of the polish, and the size of its exchange."""

    margin: Margin = Margin()
    stopping: Stopping = Stopping()
    rounds: int = 40
    round_seconds: float = 0.5
    min_steps: int = 60
    max_steps: int = 400
    """A round has the steps that fit `round_seconds` by their estimated cost, within these bounds."""
    penalty_growth: float = 1.3
    max_penalty_growth: float = 30
    """The penalty grows in each round from the search's last one, up to this factor in all."""
    extra_peaks: int = 100
    samples_per_peak: int = 6
    max_peaks: int = 6000
    """There is room for two peaks per variable or for the lobes of the grid, whichever is less, and a few extra."""
    renewal_divisor: int = 8
    """At least one peak in so many is replaced in each round, even if all of them bind."""


def settle(model: SmoothProblem, candidate: Candidate) -> CheckedDesign:
    """A candidate as a design: its active elements, moved the last step into their limits."""
    problem = model.problem
    kept = np.flatnonzero(candidate.active)
    positions = np.hstack([candidate.positions, problem.heights])
    if problem.goal.varies_positions:
        marks = {
            name: mask[kept]
            for name, mask in (("fixed", problem.fixed), ("transmits", problem.mimo.transmits))
            if mask is not None
        }
        positions[kept] = repair(problem.geometry, positions[kept], candidate.orbits.take(kept), problem.rank, **marks)
    return CheckedDesign.of(problem, positions, candidate.tapers, active=candidate.active)


class Polisher:
    """Finishes the starts of one search on a finer model, in float64."""

    settings = PolishSettings()

    def __init__(self, model: SmoothProblem, search: Job, penalty: float, clock: Clock) -> None:
        self.model = model
        self.roles = roles(model.problem)
        self._search = search
        self._clock = clock
        settings = self.settings
        steps = int(np.clip(settings.round_seconds / model.step_seconds, settings.min_steps, settings.max_steps))
        growth = np.minimum(settings.penalty_growth ** np.arange(settings.rounds), settings.max_penalty_growth)
        self.schedule = Schedule(penalty * growth, np.full(settings.rounds, steps), np.full(settings.rounds, np.inf))

    @cached_property
    def spare(self) -> int:
        """The number of points in each pattern's table that are kept for peaks."""
        if not self.roles:
            return 0
        model = self.model
        variables = 2 * model.variables.count * len(model.problem.goal.vary & {"positions", "weights"})
        peaks = min(2 * variables, model.sampling.samples / self.settings.samples_per_peak)
        return int(min(peaks + self.settings.extra_peaks, self.settings.max_peaks))

    @cached_property
    def engine(self) -> Engine:
        job = replace(
            self._search,
            build=self.model,
            shared=self.model.shared(self.spare),
            aux=self.model.placement.aux,
            method="lbfgs",
            double=True,
            bytes_per_start=2 * self.model.bytes_per_start,
        )
        return Engine(job, self._clock)

    def task(self, candidate: Candidate) -> Task:
        epigraph = self.model.first_epigraph(candidate.count) if candidate.epigraph is None else candidate.epigraph
        return Task(self.model.variables.pack(candidate, epigraph), candidate.frame, self.schedule)

    def prepare(self, candidate: Candidate) -> None:
        """Compile ahead of the first polish."""
        if self.engine.lanes is None:
            self.engine.prepare(self.task(candidate))

    def polish(
        self, starts: list[tuple[Candidate, np.ndarray]], budget: Budget, grace: Budget, listener: Listener
    ) -> list[CheckedDesign]:
        """Work until each objective settles or `budget` ends; while a limit is still missed, until `grace` ends.

        `listener` is given each start's best design after each round.
        """
        polishes = [_Polish(self, candidate, x, listener) for candidate, x in starts]
        if self.engine.lanes is not None or self.model.problem.goal.minimises_count:
            self._run_in_step(polishes, budget, grace)
        else:
            with ThreadPoolExecutor(cores()) as threads:
                list(threads.map(lambda polish: self._run_in_step([polish], budget, grace), polishes))
        return [polish.best for polish in polishes]

    def _run_in_step(self, polishes: list["_Polish"], budget: Budget, grace: Budget) -> None:
        """Take all through each round together, as a GPU's batch needs.

        A count is given up once another start has met the limits with no more elements. Starts are compared only
        between rounds, so that the outcome does not depend on which thread is faster.
        """
        running = polishes
        with ThreadPoolExecutor(cores()) as threads:
            while True:
                list(threads.map(_Polish.check, running))
                fewest = min((polish.best.count for polish in polishes if polish.best.met), default=math.inf)
                running = [polish for polish in running if not polish.is_over(fewest, budget, grace)]
                if not running:
                    return
                requests = list(threads.map(_Polish.next_round, running))
                if self.engine.lanes is None:
                    carries = list(threads.map(lambda one: self.engine.proceed_apart([one], BATCH)[0], requests))
                else:
                    carries = self.engine.proceed_apart(requests, BATCH)
                for polish, carry in zip(running, carries, strict=True):
                    polish.carry = carry


class _Polish:
    """The state of one start's polish. `latest` and `best` are set by the first `check`."""

    latest: CheckedDesign
    best: CheckedDesign

    def __init__(self, polisher: Polisher, candidate: Candidate, x: np.ndarray, listener: Listener) -> None:
        self._polisher = polisher
        self._goal = polisher.model.problem.goal
        self._candidate = candidate
        self._listener = listener
        self._task = polisher.task(candidate)._replace(x=x)
        self._shared = copy.deepcopy(polisher.engine.job.shared)
        self._ages = {beams: np.zeros(polisher.spare) for beams in polisher.roles}
        self._checked = False
        self._idle_rounds = 0
        self.carry = polisher.engine.begin(self._task)

    def _has_gained(self) -> bool:
        stopping = self._polisher.settings.stopping
        is_level = self._goal.objective.level is not None
        min_gain = stopping.min_gain_db if is_level else stopping.min_relative_gain * abs(self.latest.value)
        return not self.best.safe or (self.latest.safe and self.latest.value < self.best.value - min_gain)

    def check(self) -> None:
        """Check the current point on the continuous pattern."""
        polisher = self._polisher
        self.latest = settle(polisher.model, polisher.model.variables.unpack(self.carry.x, self._candidate))
        gained = not self._checked or self._has_gained()
        self.best = better(self.best, self.latest) if self._checked else self.latest
        self._checked = True
        self._listener(self.best)
        warming_up = polisher.roles and self.carry.round < polisher.settings.stopping.warm_up_rounds
        self._idle_rounds = 0 if gained or warming_up else self._idle_rounds + 1

    def is_over(self, fewest: float, budget: Budget, grace: Budget) -> bool:
        """Whether to stop. `fewest` is the least count with which any start has met the limits."""
        stopping = self._polisher.settings.stopping
        if self.carry.status != Status.RUNNING or (budget if self.best.met else grace).spent:
            return True
        if self._goal.minimises_count:
            is_far = self.carry.value > stopping.hopeless_excess
            max_rounds = stopping.hopeless_rounds if is_far else stopping.count_rounds
            return fewest <= self.best.count or self.carry.round >= max_rounds
        patience = stopping.idle_rounds_with_exchange if self._polisher.roles else stopping.idle_rounds
        return self.best.met and (self._idle_rounds > patience or self.best.good_enough)

    def next_round(self) -> tuple[PyTree, Task, Carry]:
        """Update the margin and the peaks, and return what the engine needs for the next round."""
        margin = self._polisher.settings.margin
        if self._goal.minimises_count:
            self._shared["margin"] = 0.0  # the epigraph variable already tightens the limits
        elif self.carry.round == 0:
            self._shared["margin"] = margin.first
        else:
            self._shared["margin"] *= margin.factor(self.latest.safe, self.best.safe, self.carry.round)
        multipliers = copy.deepcopy(self.carry.multipliers)
        for beams in self._polisher.roles:
            self._exchange(beams, multipliers["levels"][beams])
        return self._shared, self._task, self.carry._replace(multipliers=multipliers)

    def _exchange(self, beams: tuple[int, ...], multipliers: PyTree) -> None:
        """Put one pattern's most urgent peaks in place of the spare points with the least multipliers, oldest first."""
        polisher = self._polisher
        sampler = polisher.model.sampling
        uses = polisher.roles[beams]
        found = [sampler.peaks(self.latest, constraint, role) for constraint, role in uses]
        urgency = np.concatenate([peaks.urgency for peaks in found])
        factors = np.concatenate([peaks.factors for peaks in found])
        columns = [np.concatenate(column) for column in zip(*(peaks.columns for peaks in found), strict=True)]
        peak_roles = np.repeat([role for _, role in uses], [len(peaks.urgency) for peaks in found])

        binding = np.sum([on_points[-polisher.spare :] for _, on_points in multipliers.values()], 0)
        room = max(int((binding == 0).sum()), polisher.spare // polisher.settings.renewal_divisor)
        entering = np.argsort(-urgency)[:room]
        ages = self._ages[beams]
        slots = np.lexsort((-ages, binding))[: len(entering)]
        ages += 1
        ages[slots] = 0

        slots = slots - polisher.spare  # the spare points end the table
        table = self._shared["tables"][beams]
        sampler.place(table, beams, slots, tuple(column[entering] for column in columns))
        for role, row in table.points.items():
            row[slots] = np.where(peak_roles[entering] == role, factors[entering], 0)
        for _, on_points in multipliers.values():
            on_points[slots] = 0
