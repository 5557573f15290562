"""The gradient family: batches of starts in float32, bred over generations, and the best polished in float64."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxarray.analysis import levels
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.synthesis.breeding import LARGE, Breeder
from jaxarray.synthesis.objectives import OBJECTIVES
from jaxarray.synthesis.polish import Polisher, settle
from jaxarray.synthesis.program import Model
from jaxarray.synthesis.run import Attempt, Found, Run, better, reaches
from jaxarray.synthesis.variables import Draft
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cluster import Cluster
from jaxarray_solvers.driver import Status
from jaxarray_solvers.engine import Engine, Finish, Job, cores, free_memory, local_devices
from jaxarray_solvers.multistart import Member, Population, Proposal
from jaxarray_solvers.rounds import Schedule

_PENALTIES = (0.3, 2000.0)
_SOLVERS = {"auto": "lbfgs", "augmented": "lbfgs"}


def _lowest_limit(problem: Problem) -> float:
    """The lowest ceiling, as an amplitude."""
    tables = [level.profile.levels for level in levels.levels_of(problem) if level.profile]
    return 10 ** (min((min(db for _, db in t) if isinstance(t, tuple) else t for t in tables), default=0) / 20)


def _schedule(model: Model, seconds: float) -> Schedule:
    """Penalties that rise from soft, so that elements can pass one another, to stiff.

    A start takes at most about `seconds`, and a round at most a few seconds, so that the clock is seen often.
    """
    count = model.variables.count
    total = min(800 + 8 * min(count, 1200), max(seconds / model.step_seconds, 150))
    rounds = int(np.clip(total * model.step_seconds / 4, 20 if model.placement.listed else 9, 60))
    rounds = min(rounds, max(int(total / 20), 6))
    return Schedule(np.geomspace(*_PENALTIES, rounds), np.full(rounds, int(total / rounds)), np.full(rounds, np.inf))


class Search:
    """A population of starts on one compiled program, and the means to finish its members."""

    def __init__(
        self, problem: Problem, run: Run, method: str, count: int, ancestors: list[Draft] | None = None
    ) -> None:
        settings, lowest = problem.spec.search, _lowest_limit(problem)
        self.problem, self.run = problem, run
        self.model = model = Model.of(problem, settings.accuracy or min(1e-4, lowest / 100), False)
        device = local_devices(run.platform)[0]
        dense = (2 * model.variables.outer + 2 * count) ** 2 * 8 * {"bfgs": 4, "sqp": 16}.get(method, 0)
        if (needed := model.bytes_per_start + dense) > 0.8 * free_memory(device):
            raise InputError(
                f"one start needs about {needed / 1e9:.1f} GB, and {free_memory(device) / 1e9:.1f} GB are free: reduce "
                "the aperture, the count, the scan range or the band" + (", or use the method 'lbfgs'" if dense else "")
            )
        double = settings.precision == "float64" or (
            settings.precision == "auto" and (lowest < 1e-3 or method in ("sqp", "nested"))
        )
        limit = math.inf if settings.starts else settings.time_limit_s or math.inf
        schedule = _schedule(model, 0.7 * limit if math.isfinite(limit) else 600.0)
        dear = model.step_seconds * schedule.steps.sum() * (30 if method in ("sqp", "nested") else 1) > 2
        rounds = 1 if dear else len(schedule.steps)
        solver = _SOLVERS.get(method, method)
        job = Job(model, model.shared(), model.placement.aux, solver, double, rounds, needed, run.platform)
        size = settings.population or (
            (
                2
                if count >= LARGE
                else 4
                if dear or settings.stop_at is not None
                else 8
                if problem.objective == "count"
                else 16
            )
            * (1 if device.platform == "cpu" else 16)
        )
        self.runner: Any = (
            Cluster(job, run.client, 1 if device.platform == "cpu" else 64) if run.client else Engine(job)
        )
        breeder = Breeder(model, schedule, count, ancestors or [])
        label = repr((problem.objective, [beam.main for beam in problem.beams], len(problem.positions)))
        self.population = Population(
            breeder, self.runner, settings.seed, size, 2 * size, run.journal, self._report, label
        )
        self.most = settings.starts or (math.inf if settings.time_limit_s else 2 if count >= LARGE else 4 * size)
        fine = Model.of(problem, min(model.sampling.accuracy, 1e-7, lowest * 1e-4), True)
        # Without a level to hold, float64 adds nothing that shows in the figures of a large array.
        pays = (
            count < 5 * LARGE or bool(job.shared["tables"]) or any(len(b) for b in job.shared["powers"] if len(b) > 2)
        )
        pays = pays or any(b.efficiency or b.directivity_dbi or b.q_factor for b in problem.beams)
        self.polisher = Polisher(fine, run.platform, _PENALTIES[1]) if pays else None
        # The polish compiles while the search does.
        self._background, draft = ThreadPoolExecutor(1), breeder.fresh(0, np.random.default_rng(0), []).note
        self._ready = self._background.submit(lambda: self.polisher and self.polisher.prepare(draft))
        self._polished: dict[int, Attempt] = {}
        run.facts |= {"device": str(device.device_kind), "devices": len(local_devices(run.platform))}
        run.facts |= {"search_precision": "float64" if double else "float32"}
        reserve = 2 + (
            max(9000 * fine.step_seconds, 0.05 * run.budget.left * bool(job.shared["tables"])) if pays else 3e-4 * count
        )
        self.budget = (
            run.budget.shifted(-min(reserve, 0.2 * run.budget.left)) if math.isfinite(run.budget.left) else run.budget
        )

    @property
    def breeder(self) -> Breeder:
        assert isinstance(self.population.breeder, Breeder)
        return self.population.breeder

    @property
    def going(self) -> bool:
        return self.population.begun < self.most and not self.budget.spent

    def estimate(self, finish: Finish) -> float | None:
        """The objective's figure as the search sees it, with the price of any broken limit counted in."""
        if finish.status in (Status.NOT_FINITE, Status.DROPPED, Status.RUNNING) or abs(finish.merit) > 700:
            return None if self.problem.objective != "custom" or not math.isfinite(finish.merit) else finish.merit
        aimed = [beam.sll_db or 0.0 for beam in self.problem.beams if self.problem.aims_at(beam)]
        shift = aimed[0] if self.problem.objective == "sidelobe_level" and len(aimed) == 1 else 0.0
        return OBJECTIVES[self.problem.objective].figure(finish.merit) + shift

    def _report(self, index: int, proposal: Proposal, finish: Finish) -> None:
        figure, counting = self.estimate(finish), self.problem.objective == "count"
        row = {
            "index": index,
            "origin": proposal.origin,
            "status": finish.status.name.lower(),
            "count": proposal.note.count,
        }
        row |= {
            "excess_db" if counting else "figure": figure,
            "steps": finish.steps,
            "seconds": round(finish.seconds, 4),
        }
        self.run.starts.append(row)
        self.run.tell("searching", None if counting else figure)

    def step(self) -> None:
        # Where compiling takes up a short time limit, the first generation still gets a moment.
        self.population.step(self.budget.shifted(0 if self.population.begun else 5), self.most)
        self.run.facts["compile_seconds"] = round(self.runner.compile_seconds, 2)

    def finish(self, member: Member) -> Attempt:
        """The member, polished and checked."""
        if member.index not in self._polished:
            draft, budget = self.breeder.draft(member), self.run.budget
            grace = budget.shifted(0.1 * (self.problem.spec.search.time_limit_s or 0) + 20)
            if budget.interrupt.is_set():  # a moment more, so that what is written is likely to meet its limits
                budget, grace = Budget(0), Budget().within(3 if self._ready.done() else 0)
            if self.polisher is None or grace.spent:
                self._polished[member.index] = settle(self.model, draft)
            else:
                self._ready.result()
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
        if not best.met and (given := self.breeder.given(np.random.default_rng(0))) is not None:
            return better(best, settle(self.model, given))  # it may be the only layout that the limits leave
        return best

    def close(self) -> None:
        self._background.shutdown(cancel_futures=True)
        self.run.starts.sort(key=lambda row: row["index"])


def design(problem: Problem, run: Run, method: str, ancestors: list[Draft] | None = None) -> Found:
    search = Search(problem, run, method, problem.keep or len(problem.positions), ancestors)
    try:
        run.tell("compiling")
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
