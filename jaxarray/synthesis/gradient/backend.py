"""Where a gradient search runs: its hardware, the runner of its starts, and the compilation of its programs."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from jaxarray.kernels.paths import chosen_path, kernel_path
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.gradient.polish import Polisher
from jaxarray.synthesis.gradient.sector import Sector
from jaxarray.synthesis.gradient.settings import SearchSettings
from jaxarray.synthesis.gradient.variables import Candidate
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cluster import Cluster, workers_of
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.job import Job, Task
from jaxarray_solvers.machine import Hardware, hardware, share_gpus
from jaxarray_solvers.pace import Pace

_MEMORY_SHARE = 0.8
"""The share of a device's free memory that one start may need."""
_POLL_SECONDS = 0.05


def _kernel_path(batched: bool) -> AbstractContextManager[None]:
    return kernel_path("gpu" if batched else "cpu")


class Backend:
    """The compiled programs of one search, on this machine's devices or on a cluster.

    If the backend is `batched`, starts run side by side under `vmap`, as suits a GPU. Otherwise each has a core.
    """

    def __init__(self, problem: Problem, run: Run, method: str, count: int, sector: Sector | None) -> None:
        self._run = run
        device = self._find_hardware()
        forced = None if chosen_path() == "auto" else chosen_path() == "gpu"
        self.batched = device.platform != "cpu" if forced is None else forced
        self.settings = SearchSettings(problem, method, count, not self.batched, sector)
        self._require_memory(device.free)
        job = self._job(forced)
        self.runner = Cluster(job, run.client, self._report_waiting) if run.client else Engine(job, run.clock)
        self.polisher: Polisher | None = None
        if (fine_model := self.settings.fine_model) is not None:
            local_job = replace(job, compiler=run.local_compiler)  # the polish never runs on a cluster
            self.polisher = Polisher(fine_model, local_job, self.settings.penalties[1], run.clock)
        self._search_thread = ThreadPoolExecutor(1)
        self._polish_thread = ThreadPoolExecutor(1)
        self._polish_compilation: Future[None] | None = None
        self._record_facts(device)

    def _report_waiting(self) -> None:
        self._run.report("waiting for a worker")

    def _find_hardware(self) -> Hardware:
        """This machine's devices, or those of the cluster's best worker."""
        run = self._run
        if run.client is None:
            return hardware(run.platform)
        share_gpus()
        workers = workers_of(run.client, run.platform, run.budget, self._report_waiting)
        run.facts["workers"] = len(workers)
        return max(workers.values(), key=lambda worker: (worker.platform != "cpu", worker.free))

    def _require_memory(self, free_bytes: float) -> None:
        needed = self.settings.bytes_per_start
        if needed > _MEMORY_SHARE * free_bytes:
            raise InputError(
                f"one start needs about {needed / 1e9:.1f} GB, and {free_bytes / 1e9:.1f} GB are free: reduce "
                "the aperture, the count, the scan range or the band"
                + (", or use the method 'lbfgs'" if self.settings.method in ("bfgs", "sqp") else "")
            )

    def _job(self, lanes: bool | None) -> Job:
        model = self.settings.model
        return Job(
            build=model,
            shared=model.shared(),
            aux=model.placement.aux,
            method=self.settings.solver if self._run.optimizer is None else self._run.optimizer,
            double=self.settings.double,
            bytes_per_start=self.settings.bytes_per_start,
            compiler=self._run.compiler,
            lanes=lanes,
            context=_kernel_path,
        )

    def _record_facts(self, device: Hardware) -> None:
        run = self._run
        run.facts |= {"device": device.kind, "devices": device.devices}
        run.facts["search_precision"] = "float64" if self.settings.double else "float32"
        if self.settings.double and self.settings.problem.spec.search.precision == "float32":
            run.notes.append("search.precision was passed over: functions of your own are always traced in float64.")

    @property
    def pace(self) -> Pace | None:
        """The measured speed of the starts. A cluster's workers each measure their own."""
        return self.runner.pace if isinstance(self.runner, Engine) else None

    def _placeholder(self) -> Candidate:
        """A start of the right shapes, which is all that the compiler needs."""
        problem = self.settings.problem
        count = len(problem.positions)
        return Candidate(problem.xy, np.ones((len(problem.beams), count)), np.ones(count, bool), Orbits.free(count))

    def compile_search(self) -> Future[object] | None:
        """Begin to compile the search in the background. Batches and clusters compile when they first run."""
        if not isinstance(self.runner, Engine) or self.runner.lanes is not None:
            return None
        start = self._placeholder()
        task = Task(self.settings.model.variables.pack(start, 0.0), start.frame, self.settings.schedule)
        return self._search_thread.submit(self.runner.prepare, task, len(self.runner.devices))

    def _prepare_polisher(self) -> None:
        if self.polisher is not None:
            self.polisher.prepare(self._placeholder())

    def compile_polish(self) -> Future[None]:
        """The compilation of the polish, which the first call begins in the background."""
        if self._polish_compilation is None:
            self._polish_compilation = self._polish_thread.submit(self._prepare_polisher)
        return self._polish_compilation

    @property
    def polish_requested(self) -> bool:
        return self._polish_compilation is not None

    @property
    def polish_compiled(self) -> bool:
        return self._polish_compilation is not None and self._polish_compilation.done()

    def wait_for_polish(self, budget: Budget) -> bool:
        """Whether the polish is compiled before the budget ends."""
        while not budget.spent:
            if wait([self.compile_polish()], _POLL_SECONDS).done:
                self.compile_polish().result()  # raises what the compilation raised
                return True
        return False

    def close(self) -> None:
        for thread in (self._search_thread, self._polish_thread):
            thread.shutdown(wait=not self._run.budget.spent, cancel_futures=True)
