"""The gradient family: batches of starts in float32, bred over generations, and the best polished in float64."""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.synthesis.breeding import LARGE, Breeder
from jaxarray.synthesis.objectives import OBJECTIVES
from jaxarray.synthesis.plan import STIFF, Plan
from jaxarray.synthesis.polish import Polisher, settle
from jaxarray.synthesis.run import Attempt, Found, Run, better, reaches
from jaxarray.synthesis.variables import Draft
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cluster import Cluster
from jaxarray_solvers.engine import Engine, Job, cores, free_memory, local_devices
from jaxarray_solvers.multistart import Member, Population, Proposal
from jaxarray_solvers.outcome import Finish, Status


class Search:
    """A population of starts on one compiled program, and the means to finish its members."""

    def __init__(
        self, problem: Problem, run: Run, method: str, count: int, ancestors: list[Draft] | None = None
    ) -> None:
        self.problem, self.run, devices = problem, run, local_devices(run.platform)
        plan, free = Plan(problem, method, count, devices[0].platform == "cpu"), free_memory(devices[0])
        if plan.bytes_per_start > 0.8 * free:
            raise InputError(
                f"one start needs about {plan.bytes_per_start / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free: reduce "
                "the aperture, the count, the scan range or the band"
                + (", or use the method 'lbfgs'" if method in ("bfgs", "sqp") else "")
            )
        self.model = model = plan.model
        rounds = 1 if plan.dear else len(plan.schedule.steps)
        job = Job(
            model,
            model.shared(),
            model.placement.aux,
            plan.solver,
            plan.double,
            rounds,
            plan.bytes_per_start,
            run.platform,
        )
        self.runner: Any = Cluster(job, run.client, 1 if plan.on_cpu else 64) if run.client else Engine(job)
        breeder, size = Breeder(model, plan.schedule, count, ancestors or []), plan.generation
        label = repr((problem.objective, [beam.main for beam in problem.beams], len(problem.positions)))
        self.population = Population(
            breeder, self.runner, problem.spec.search.seed, size, 2 * size, run.journal, self._report, label
        )
        self.most, self.budget = plan.most_starts, run.budget.shifted(-plan.reserve(min(run.budget.left, 1e9)))
        self.polisher = Polisher(plan.fine_model, run.platform, STIFF) if plan.fine_model else None
        self._polished: dict[int, Attempt] = {}
        self._background, self._sample = ThreadPoolExecutor(1), breeder.fresh(0, np.random.default_rng(0), []).note
        self._compiling: Future[Any] | None = None
        run.facts |= {"device": str(devices[0].device_kind), "devices": len(devices)}
        run.facts["search_precision"] = "float64" if plan.double else "float32"

    @property
    def breeder(self) -> Breeder:
        assert isinstance(self.population.breeder, Breeder)
        return self.population.breeder

    @property
    def going(self) -> bool:
        return self.population.begun < self.most and not self.budget.spent

    def _ready(self) -> Future[Any]:
        """The compilation of the polish, which runs beside the search from the first call on."""
        if self._compiling is None:
            self._compiling = self._background.submit(self.polisher.prepare if self.polisher else id, self._sample)
        return self._compiling

    def estimate(self, finish: Finish) -> float | None:
        """The objective's figure as the search sees it, with the price of any broken limit counted in."""
        if finish.status in (Status.NOT_FINITE, Status.DROPPED, Status.RUNNING) or abs(finish.merit) > 700:
            return None if self.problem.objective != "custom" or not math.isfinite(finish.merit) else finish.merit
        aimed = [beam.sll_db or 0.0 for beam in self.problem.beams if self.problem.aims_at(beam)]
        shift = aimed[0] if self.problem.objective == "sidelobe_level" and len(aimed) == 1 else 0.0
        return OBJECTIVES[self.problem.objective].figure(finish.merit) + shift

    def _report(self, index: int, proposal: Proposal, finish: Finish) -> None:
        figure, counting = self.estimate(finish), self.problem.objective == "count"
        self.run.log_start(
            index, proposal.origin, finish, proposal.note.count, "excess_db" if counting else "figure", figure
        )
        self.run.tell("searching", None if counting else figure)

    def step(self) -> None:
        if self.population.begun or self.problem.spec.search.stop_at is None:  # one generation may reach `stop_at`
            self._ready()
        # Where compiling takes up a short time limit, the first generation still gets a moment.
        self.population.step(self.budget.shifted(0 if self.population.begun else 5), self.most)
        self.run.facts["compile_seconds"] = round(self.runner.compile_seconds, 2)

    def finish(self, member: Member) -> Attempt:
        """The member, polished and checked."""
        if member.index not in self._polished:
            draft, budget = self.breeder.draft(member), self.run.budget
            grace = budget.shifted(0.1 * (self.problem.spec.search.time_limit_s or 0) + 20)
            if budget.interrupt.is_set():  # a moment more, so that what is written is likely to meet its limits
                budget, grace = Budget(0), Budget().within(3 if self._compiling and self._compiling.done() else 0)
            if self.polisher is None or grace.spent:
                self._polished[member.index] = settle(self.model, draft)
            elif self._compiling is None and (attempt := settle(self.model, draft)).good_enough:
                self._polished[member.index] = attempt
            else:
                self._ready().result()
                self._polished[member.index] = self.polisher.polish(draft, member.finish.x, budget, grace)
        return self._polished[member.index]

    def finish_all(self, members: list[Member]) -> list[Attempt]:
        with ThreadPoolExecutor(cores()) as threads:
            return list(threads.map(self.finish, members))

    def best(self) -> Attempt:
        """The best of the leading members once they are polished. More are tried while none meets the limits."""
        self.run.tell("polishing")
        pool, best = self.population.pool, None
        if not pool:
            if any(row["status"] == "not_finite" for row in self.run.starts):
                self.run.notes.append(f"Every start failed. {Status.NOT_FINITE.advice}")
            return settle(self.model, self.breeder.fresh(0, np.random.default_rng(0), []).note)
        for first in range(0, min(len(pool), 6), 2):
            best = better(best, *self.finish_all(pool[first : first + (2 if self.breeder.count < 5 * LARGE else 1)]))
            if best.met or self.run.budget.spent:
                break
        assert best is not None
        if self.polisher is None:  # repair alone completes a start that the clock cut short, and it may be the best
            best = better(best, self.finish(min(pool, key=lambda member: member.finish.merit)))
        if not best.met and (given := self.breeder.given(np.random.default_rng(0))) is not None:
            return better(best, settle(self.model, given))  # it may be the only layout that the limits leave
        return best

    def close(self) -> None:
        self._background.shutdown(cancel_futures=True)
        self.run.starts.sort(key=lambda row: row["index"])


def design(problem: Problem, run: Run, method: str, ancestors: list[Draft] | None = None) -> Found:
    search = Search(problem, run, method, problem.keep or len(problem.positions), ancestors)
    try:
        run.tell("first starts")
        while True:
            search.step()
            for leader in search.population.pool[:1]:
                figure = search.estimate(leader.finish)
                if figure is not None and reaches(problem, figure) and search.finish(leader).good_enough:
                    return Found(search.finish(leader))
            if not search.going:
                return Found(search.best())
    finally:
        search.close()
