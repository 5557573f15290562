"""How the search grows with the batch and with the array."""

import sys
import time

import jax
import numpy as np
from released import released_tree, run_in
from timing import CASES, Rows, disk_spec, peak_megabytes, timed

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import SpecLike, source_of
from jaxarray.synthesis.gradient.search import Search
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.engine import Engine
from jaxarray_solvers.job import Task


def engine_of(spec: SpecLike, starts: int) -> tuple[Engine, list[Task]]:
    """The engine of a spec's search, and so many fresh starts."""
    problem = problem_of(source_of(spec))
    search = Search(problem, Run(problem), "lbfgs", len(problem.positions))
    return search.runner, [search.breeder.fresh(k + 1, np.random.default_rng(k), []).task for k in range(starts)]


def batches() -> Rows:
    """Whole starts per second on efficiency-square-100, none dropped early"""
    sizes, rows = (1, 4, 16) if jax.default_backend() == "cpu" else (1, 16, 256, 1024), []
    engine, tasks = engine_of(CASES / "efficiency-square-100.toml", sizes[-1])
    for size in sizes:
        batch = engine.arguments(tasks[:size], [engine.begin(task) for task in tasks[:size]], 1000)
        began = time.perf_counter()
        mapped = jax.jit(engine.batched(True)).lower(engine.shared, batch).compile()
        compiled = time.perf_counter()
        jax.block_until_ready(mapped(engine.shared, batch))
        row = {
            "batch": size,
            "starts/s under vmap": size / (time.perf_counter() - compiled),
            "compile s": compiled - began,
        }
        fresh = Engine(engine.job)
        seconds = timed(lambda fresh=fresh, size=size: list(fresh.run(tasks[:size], Budget())), 0).seconds
        rows.append(row | {"starts/s as design runs them": size / seconds})
    return rows


def step(count: int) -> Rows:
    """One step of an efficiency search in float32 at one density, and the peak memory beyond the imports"""
    jax.numpy.zeros(1).block_until_ready()
    before, steps = peak_megabytes(), max(100, 100_000 // count)
    engine, (task,) = engine_of(disk_spec(count), 1)
    task = task._replace(schedule=task.schedule._replace(steps=np.full(len(task.schedule.steps), steps)))
    batch = engine.arguments([task], [engine.begin(task)])
    run = timed(lambda: engine.call(batch))
    ours, megabytes = 1e3 * run.seconds / int(run.value.steps[0]), peak_megabytes() - before
    with released_tree() as old:
        theirs = float(
            run_in(old, [sys.executable, "-c", f"import scale; print(scale.step({count})[0]['ms per step'])"])
        )
    row = {"elements": count, "ms per step": ours, "compile s": run.compile, "MB": megabytes}
    return [row | {"times as fast as 0.1.0": theirs / ours}]


def largest() -> Rows:
    """An efficiency design of 100,000 elements, to a checked result"""
    began = time.perf_counter()
    result = jaxarray.design(disk_spec(100_000), time_limit_s=180)
    row = {"status": result.status, "efficiency": result.figures.efficiency, "min_spacing": result.figures.min_spacing}
    return [row | {"seconds": time.perf_counter() - began, "peak MB": peak_megabytes()}]
