"""Multistart gradient search: generations of starts in float32, of which the best are polished in float64."""

import math
from functools import cached_property

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.synthesis import timing
from jaxarray.synthesis.checked import CheckedDesign, reaches
from jaxarray.synthesis.gradient import labels
from jaxarray.synthesis.gradient.backend import Backend
from jaxarray.synthesis.gradient.breeding import Breeder
from jaxarray.synthesis.gradient.finishing import CPU_BATCH, Finisher
from jaxarray.synthesis.gradient.log import SearchLog
from jaxarray.synthesis.gradient.pacing import Pacing
from jaxarray.synthesis.gradient.polish import settle
from jaxarray.synthesis.gradient.sector import Sector
from jaxarray.synthesis.gradient.settings import sector_for
from jaxarray.synthesis.gradient.starts import Starts
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.run import Run
from jaxarray_solvers.errors import NoWorkers
from jaxarray_solvers.job import Task
from jaxarray_solvers.machine import cores
from jaxarray_solvers.multistart import Lineage, Population, Proposal
from jaxarray_solvers.outcome import StartResult

_OPENING_GENERATIONS = 2
"""Generations of fresh starts before the first is bred from another."""


class Search:
    """A population of starts with `count` active elements, advanced one generation at a time.

    The `breeder` proposes starts, the `backend` runs them for as long as the `pacing` allows, the `log` records them,
    and the `finisher` polishes the best.
    """

    def __init__(
        self,
        problem: Problem,
        run: Run,
        method: str,
        count: int,
        ancestors: list[Candidate] | None = None,
        sector: Sector | None = None,
    ) -> None:
        self.problem = problem
        self.run = run
        self.backend = Backend(problem, run, method, count, sector)
        self.settings = self.backend.settings
        self.runner = self.backend.runner
        self.model = self.settings.model
        self.pacing = Pacing(self.settings, run.budget, self.backend.pace)
        self.log = SearchLog(self.model, run)
        self.finisher = Finisher(self.backend, self.log, run)
        starts = Starts(self.model, count, self.settings.by_density)
        self.breeder = Breeder(starts, self.settings.schedule, ancestors or [])
        has_user_optimizer = run.optimizer is not None
        self.population = Population(
            breeder=self.breeder,
            runner=self.runner,
            seed=problem.spec.search.seed,
            generation=self.settings.generation,
            opening=_OPENING_GENERATIONS * self.settings.generation,
            journal=run.journal,
            report=self.log.record,
            label=labels.label(problem, method, has_user_optimizer),
            legacy_label=labels.legacy_label(problem, has_user_optimizer),
            breeds_ahead=self.backend.batched,
        )

    @cached_property
    def _first_start(self) -> Candidate:
        return self.breeder.fresh(0, np.random.default_rng(0), []).note

    def _begin(self) -> None:
        """Compile in the background, while this thread draws a first start and, under a time limit, checks it."""
        compilation = self.backend.compile_search()
        first_start = self._first_start
        if math.isfinite(self.run.budget.deadline) and not self.problem.goal.minimises_count:
            self.log.offer(settle(self.model, first_start))
        if self.problem.spec.search.stop_at is None and cores() > 1:  # with `stop_at`, no polish may be needed
            self.backend.compile_polish()
        if compilation is not None:
            compilation.result()

    def step(self) -> None:
        """Run one generation."""
        self.log.stage = "searching"
        is_first = not self.population.begun
        if is_first:
            self._begin()
        else:
            self.backend.compile_polish()
        budget = self.pacing.budget_for_starts(self.log.check_seconds)
        if is_first:
            budget = timing.FIRST_GENERATION.extend(budget)
        try:
            self.population.step(budget, self.pacing.max_starts)
        except NoWorkers as error:
            if not self.population.pool:
                raise
            self.run.notes.append(f"The search ended early, because {error}.")

    @property
    def can_continue(self) -> bool:
        """Whether starts and time are left for another generation."""
        return self.pacing.allows_more(self.population.begun, self.log.check_seconds)

    def restart(self, count: int, ancestors: list[Candidate]) -> None:
        """Continue with starts of another count."""
        self.breeder = Breeder(Starts(self.model, count), self.settings.schedule, ancestors)
        self.population.restart(self.breeder, self.population.generation)

    def fresh(self, count: int, seed: int) -> list[Proposal]:
        """Starts that are independent of one another."""
        return [self.breeder.fresh(index, np.random.default_rng([seed, index]), []) for index in range(count)]

    def adopt(self, starts: list[tuple[Candidate, StartResult]], origin: str) -> None:
        """Take starts that were run elsewhere as the population."""
        for index, (candidate, result) in enumerate(starts):
            proposal = Proposal(Task(result.x, candidate.frame, self.settings.schedule), origin, candidate)
            self.run.log_start(index, origin, result, candidate.count, "figure", self.log.estimate(result))
            if math.isfinite(result.merit):
                self.population.pool.append(Lineage(proposal, result, index))
        self.population.pool.sort(key=lambda member: member.rank)

    def good_enough(self) -> CheckedDesign | None:
        """The design of the leading start, if it reaches the spec's `stop_at`."""
        if not self.population.pool:
            return None
        leader = self.population.pool[0]
        figure = self.log.estimate(leader.result)
        if figure is None or not reaches(self.problem, figure):
            return None
        finished = self.finisher.finish(leader)
        return finished if finished.good_enough else None

    def best(self) -> CheckedDesign:
        """The best design of the population, polished and checked."""
        self.run.report("polishing")
        if not self.population.pool:
            return self.finisher.without_results(self._first_start)
        return self.finisher.best_of(self.population.pool, self.breeder.starts)

    def close(self) -> None:
        self.backend.close()
        self.log.close()


def design(problem: Problem, run: Run, method: str, ancestors: list[Candidate] | None = None) -> CheckedDesign:
    """The best design that a search finds. `ancestors` are good candidates to start from."""
    count = problem.goal.count or len(problem.positions)
    sector = None if run.resumes_by_index else sector_for(problem, method, count)
    search = Search(problem, run, method, count, ancestors, sector)
    try:
        run.report("first starts")
        while True:
            is_first = not search.population.begun
            search.step()
            if (found := search.good_enough()) is not None:
                return found
            if not search.can_continue:
                return search.best()
            if is_first and math.isfinite(run.budget.deadline) and not search.log.limits_met:
                search.finisher.finish_all(search.population.pool[:CPU_BATCH])  # so that an early stop has a design
    finally:
        search.close()
