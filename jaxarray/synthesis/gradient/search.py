"""The gradient family: batches of starts in float32, bred over generations, and the best polished in float64."""

import math
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.kernels.paths import chosen_path, kernel_path
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import timing
from jaxarray.synthesis.checked import CheckedDesign, better, reaches
from jaxarray.synthesis.gradient.breeding import Breeder
from jaxarray.synthesis.gradient.polish import BATCH, Polisher, settle
from jaxarray.synthesis.gradient.sector import Sector
from jaxarray.synthesis.gradient.settings import HUGE, SearchSettings, sector_for
from jaxarray.synthesis.gradient.starts import Starts
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cluster import Cluster, workers_of
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.errors import NoWorkers
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.machine import Hardware, cores, hardware, share_gpus
from jaxarray_solvers.multistart import Lineage, Population, Proposal
from jaxarray_solvers.outcome import StartResult, Status

_MEMORY_SHARE = 0.8
_MOST_NEPERS = 700
"""A merit beyond this is a penalty and no figure, and its exponential would overflow."""
_POLL_S = 0.05


def _path(in_lanes: bool) -> Any:
    return kernel_path("gpu" if in_lanes else "cpu")


def _waiting(run: Run) -> None:
    run.report("waiting for a worker")


def _hardware(run: Run) -> Hardware:
    """What the starts will run on: this machine's devices, or those of the cluster's best worker."""
    if run.client is None:
        return hardware(run.platform)
    share_gpus()
    workers = workers_of(run.client, run.platform, run.budget, lambda: _waiting(run))
    run.facts["workers"] = len(workers)
    return max(workers.values(), key=lambda own: (own.platform != "cpu", own.free))


class Search:
    """A population of starts on one compiled program, and the means to finish its members."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        method: str,
        count: int,
        ancestors: list[Candidate] | None = None,
        sector: Sector | None = None,
    ) -> None:
        self.problem, self.run, found = problem, run, _hardware(run)
        forced = None if chosen_path() == "auto" else chosen_path() == "gpu"
        in_lanes = found.platform != "cpu" if forced is None else forced
        plan, free = SearchSettings(problem, method, count, not in_lanes, sector), found.free
        if plan.bytes_per_start > _MEMORY_SHARE * free:
            raise InputError(
                f"one start needs about {plan.bytes_per_start / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free: reduce "
                "the aperture, the count, the scan range or the band"
                + (", or use the method 'lbfgs'" if method in ("bfgs", "sqp") else "")
            )
        self.model = model = plan.model
        job = Job(
            build=model,
            shared=model.shared(),
            aux=model.placement.aux,
            method=plan.solver if run.optimizer is None else run.optimizer,
            double=plan.double,
            bytes_per_start=plan.bytes_per_start,
            compiler=run.compiler,
            lanes=forced,
            context=_path,
        )
        self.runner: Any = Cluster(job, run.client, lambda: _waiting(run)) if run.client else Engine(job, run.clock)
        breeder, size = Breeder(Starts(model, count, plan.by_density), plan.schedule, ancestors or []), plan.generation
        label = repr((problem.goal.objective.objective, [beam.main for beam in problem.beams], len(problem.positions)))
        label += repr([dict(beam.limits) for beam in problem.beams])
        if run.optimizer is not None:
            label += " with a user's optimizer"
        self.population = Population(
            breeder, self.runner, problem.spec.search.seed, size, 2 * size, run.journal, self._report, label, in_lanes
        )
        self.plan, self.most, self._seconds = plan, plan.most_starts, min(run.budget.left, 1e9)
        self.checked: CheckedDesign | None = None
        self._checking, self._check_seconds, self._least_merit = threading.Lock(), 0.0, math.inf
        self.polisher = None
        if plan.fine_model is not None:  # it runs here, on whatever this machine has
            self.polisher = Polisher(
                plan.fine_model, replace(job, compiler=run.local_compiler), plan.penalties[1], run.clock
            )
        self._polished: dict[int, CheckedDesign] = {}
        self._background, self._beside = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._prepared: Future[Any] | None = None
        self._compiling: Future[Any] | None = None
        self._stage = "first starts"
        run.facts |= {"device": found.kind, "devices": found.devices}
        if plan.double and problem.spec.search.precision == "float32":
            run.notes.append("search.precision was passed over: functions of your own are always traced in float64.")
        run.facts["search_precision"] = "float64" if plan.double else "float32"

    @cached_property
    def _sample(self) -> Candidate:
        return self.breeder.fresh(0, np.random.default_rng(0), []).note

    def _blank(self) -> Candidate:
        """A start of the right shapes, which is all that the compiler needs."""
        count, tapers = len(self.problem.positions), np.ones((len(self.problem.beams), len(self.problem.positions)))
        return Candidate(self.problem.xy, tapers, np.ones(count, bool), Orbits.free(count))

    def _begin(self) -> None:
        """Compile the search, while this thread draws the first seed and, under a time limit, checks it."""
        if isinstance(self.runner, Engine) and self.runner.lanes is None:
            blank = self._blank()
            task = Task(self.model.variables.pack(blank, 0.0), blank.frame, self.breeder.schedule)
            self._prepared = self._background.submit(self.runner.prepare, task, len(self.runner.devices))
        seed = self._sample
        if math.isfinite(self.run.budget.deadline) and not self.problem.goal.minimises_count:
            self.offer(settle(self.model, seed))
        if self.problem.spec.search.stop_at is None and cores() > 1:  # one generation may reach `stop_at`
            self._compiling = self._beside.submit(self._prepare_polish)
        if self._prepared is not None:
            self._prepared.result()

    def _prepare_polish(self) -> None:
        if self.polisher is not None:
            self.polisher.prepare(self._blank())

    @property
    def breeder(self) -> Breeder:
        assert isinstance(self.population.breeder, Breeder)
        return self.population.breeder

    def restart(self, count: int, ancestors: list[Candidate]) -> None:
        """Go on with starts of another count."""
        breeder = Breeder(Starts(self.model, count), self.breeder.schedule, ancestors)
        self.population.restart(breeder, self.population.generation)

    @property
    def budget(self) -> Budget:
        """What the starts may use, by the speed that the device and the check have shown."""
        measured = self.runner.pace.step_seconds if isinstance(self.runner, Engine) else None
        slowness = 1.0 if measured is None else measured / self.model.step_seconds
        return self.run.budget.shifted(-self.plan.reserve(self._seconds, slowness, self._check_seconds))

    @property
    def going(self) -> bool:
        has_time = self.runner.pace.has_time(self.budget) if isinstance(self.runner, Engine) else not self.budget.spent
        return self.population.begun < self.most and has_time

    def offer(self, design: CheckedDesign) -> None:
        """Keep a design if it is the best so far. The progress shows only what has passed the check."""
        began = time.monotonic()
        design.rank  # noqa: B018 (it runs the check)
        with self._checking:
            self._check_seconds = max(self._check_seconds, time.monotonic() - began)
            self.checked = better(self.checked, design)
            self.run.report(self._stage, self.checked.figure if self.checked.met else None)

    def _ready(self) -> Future[Any]:
        """The compilation of the polish, which runs beside the search from the first call on."""
        if self._compiling is None:
            self._compiling = self._beside.submit(self._prepare_polish)
        return self._compiling

    def estimate(self, result: StartResult) -> float | None:
        """The objective's figure as the search sees it, with the price of any broken limit counted in."""
        problem, form = self.problem, self.problem.goal.objective.smooth
        if problem.user.objective is not None:
            return result.merit if math.isfinite(result.merit) else None
        if result.status in (Status.NOT_FINITE, Status.DROPPED, Status.RUNNING) or abs(result.merit) > _MOST_NEPERS:
            return None
        assert form is not None
        aimed = [
            beam.limits.get(problem.goal.objective.name, 0.0)
            for beam in problem.beams
            if problem.objective_covers(beam)
        ]
        return form.from_terms(result.merit) + (aimed[0] if problem.goal.objective.level and len(aimed) == 1 else 0.0)

    def adopt(self, starts: list[tuple[Candidate, StartResult]], origin: str) -> None:
        """Take starts that were run elsewhere as the population."""
        for index, (candidate, result) in enumerate(starts):
            proposal = Proposal(Task(result.x, candidate.frame, self.breeder.schedule), origin, candidate)
            self.run.log_start(index, origin, result, candidate.count, "figure", self.estimate(result))
            if math.isfinite(result.merit):
                self.population.pool.append(Lineage(proposal, result, index))
        self.population.pool.sort(key=lambda member: member.rank)

    def fresh(self, count: int, seed: int) -> list[Proposal]:
        """Starts that owe nothing to one another."""
        return [self.breeder.fresh(index, np.random.default_rng([seed, index]), []) for index in range(count)]

    def _report(self, index: int, proposal: Proposal, result: StartResult) -> None:
        figure, counting = self.estimate(result), self.problem.goal.minimises_count
        name = "excess_db" if counting else "figure"
        self.run.log_start(index, proposal.origin, result, proposal.note.count, name, figure)
        if figure is not None and not counting and result.merit < self._least_merit:
            self._least_merit = result.merit
            self.offer(settle(self.model, self.model.variables.unpack(result.x, proposal.note)))
        self.run.report("searching")

    def step(self) -> None:
        self._stage = "searching"
        if self.population.begun:
            self._ready()
            budget = self.budget
        else:
            self._begin()
            budget = timing.FIRST_GENERATION.extend(self.budget)
        try:
            self.population.step(budget, self.most)
        except NoWorkers as error:
            if not self.population.pool:
                raise
            self.run.notes.append(f"The search ended early, because {error}.")

    def _can_polish(self, grace: Budget) -> bool:
        """Wait for the polish to be compiled, for as long as there is time to use it."""
        while not grace.spent:
            if wait([self._ready()], _POLL_S).done:
                self._ready().result()
                return True
        return False

    def finish(self, member: Lineage) -> CheckedDesign:
        """The member, polished and checked."""
        return self.finish_all([member])[0]

    def finish_all(self, members: list[Lineage]) -> list[CheckedDesign]:
        """The members, polished and checked."""
        budget, rough, self._stage = self.run.budget, [], "polishing"
        in_need = self.problem.goal.minimises_count or not (self.checked and self.checked.met)
        if in_need and not budget.interrupt.is_set() and not self._polished:
            self._can_polish(Budget(interrupt=budget.interrupt))  # a design that misses its limits is worth no haste
        grace = timing.POLISH.extend(budget) if in_need and not self._polished else budget
        if budget.interrupt.is_set():  # a moment more, so that what is written is likely to meet its limits
            compiled = self._compiling is not None and self._compiling.done()
            budget, grace = Budget(0), timing.AFTER_INTERRUPT.extend(Budget(0)) if compiled else Budget(0)
        for member in members:
            if member.index in self._polished:
                continue
            design = settle(self.model, self.breeder.candidate(member))
            settled = (self._compiling is None and design.good_enough) or (
                self.problem.goal.minimises_count and design.met
            )
            if self.polisher is None or settled or not self._can_polish(grace):
                self._polished[member.index] = design
                self.offer(design)
            else:
                rough.append(member)
        if rough and self.polisher is not None:
            starts = [(self.breeder.candidate(member), member.result.x) for member in rough]
            for member, design in zip(rough, self.polisher.polish(starts, budget, grace, self.offer), strict=True):
                self._polished[member.index] = design
        return [self._polished[member.index] for member in members]

    def best(self) -> CheckedDesign:
        """The best of the leading members once they are polished. More are tried while none meets the limits."""
        self.run.report("polishing")
        pool, best = self.population.pool, None
        if not pool:
            failed = any(row["status"] == "not_finite" for row in self.run.starts)
            cause = f"Every start failed. {Status.NOT_FINITE.advice}" if failed else "No start ran to its end."
            if self.checked is not None and self.checked.met and not failed:
                self.run.notes.append(f"{cause} This design is a start that meets the limits, and no better.")
                return self.checked
            self.run.notes.append(f"{cause} The layout and weights given are only a start.")
            return settle(self.model, self._sample).as_placeholder()
        size = 1 if self.breeder.starts.count >= HUGE else BATCH if self.population.breeds_ahead else 2
        for first in range(0, min(len(pool), BATCH), max(size, 2)):
            best = better(best, *self.finish_all(pool[first : first + size]))
            if best.met or self.run.budget.spent:
                break
        assert best is not None
        if self.polisher is None:  # repair alone completes a start that the clock cut short, and it may be the best
            best = better(best, self.finish(min(pool, key=lambda member: member.result.merit)))
        if self.run.budget.interrupt.is_set() or math.isfinite(self.run.budget.deadline):
            best = better(best, self.checked)  # which starts were checked on the way depends on their timing
        starts = Starts(replace(self.model, sector=None), self.breeder.starts.count, self.breeder.starts.by_density)
        if not best.met and (given := starts.given(np.random.default_rng(0))) is not None:
            return better(best, settle(self.model, given))  # it may be the only layout that the limits leave
        return best

    def close(self) -> None:
        for threads in (self._background, self._beside):
            threads.shutdown(wait=not self.run.budget.spent, cancel_futures=True)
        self.run.starts.sort(key=lambda row: row["index"])


def design(problem: Problem, run: Run, method: str, ancestors: list[Candidate] | None = None) -> CheckedDesign:
    """The best design that a search finds. `ancestors` are good candidates to start from."""
    count = problem.goal.count or len(problem.positions)
    sector = None if run.resumes_by_index else sector_for(problem, method, count)
    search = Search(problem, run, method, count, ancestors, sector)
    try:
        run.report("first starts")
        while True:
            first = not search.population.begun
            search.step()
            for leader in search.population.pool[:1]:
                figure = search.estimate(leader.result)
                if figure is not None and reaches(problem, figure) and search.finish(leader).good_enough:
                    return search.finish(leader)
            if not search.going:
                return search.best()
            if not (search.checked and search.checked.met) and math.isfinite(run.budget.deadline) and first:
                search.finish_all(search.population.pool[:2])
    finally:
        search.close()
