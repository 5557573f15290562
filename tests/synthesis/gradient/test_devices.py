"""The GPU's path, taken on a CPU, and what a cluster or a batch job allows."""

import jax
import numpy as np
import pytest
import reference
from reference import disk, spec

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis.gradient.search import Search
from jaxarray.synthesis.run import Run
from jaxarray_solvers import cluster, lanes, machine
from jaxarray_solvers.budget import Budget

LIMITS = {"min_spacing": 0.5, "aperture": disk(1.1)}
SPEC = spec({"layout": "random", "count": 7}, "efficiency", "positions", LIMITS, {"precision": "float64"}, main=0.5)
LINE = spec(7, "efficiency", "positions", {"min_spacing": 0.5}, {"precision": "float64"}, main=0.3)


def test_both_paths_give_the_same_values_and_gradients(x64, monkeypatch):
    monkeypatch.setattr("jaxarray.kernels.tiling._GPU_TILE_BYTES", 1 << 16)
    random, axis = np.random.default_rng(0), np.linspace(-1, 1, 48)
    positions, weights = random.uniform(0, 6, (301, 2)), np.exp(1j * random.random(301))

    def everything(p, w):
        fields = [jaxarray.array_factor_grid(p, w, axis, axis, method=name) for name in ("separable", "nufft")]
        powers = [jaxarray.directivity(p, w, method=name, extent=6) for name in ("exact", "spectral")]
        return sum(abs(own).mean() for own in (*fields, jaxarray.array_factor(p, w, axis[:, None], axis), *powers))

    found, texts = [], []
    for path in ("cpu", "gpu"):
        with jaxarray.kernel_path(path):
            lowered = jax.jit(jax.value_and_grad(everything, (0, 1))).lower(positions, weights)
        found.append(jax.tree.leaves(lowered.compile()(positions, weights)))
        texts.append(lowered.as_text())
    assert texts[0] != texts[1]
    for first, second in zip(*found, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-9)


def search_on(path):
    problem = problem_of(source_of(LINE))
    with jaxarray.kernel_path(path):
        return Search(problem, Run(problem), "lbfgs", 7)


def test_lanes_refill_and_halve_on_lack_of_memory_without_changing_a_start(monkeypatch):
    plain, engine = search_on("cpu"), search_on("gpu").runner
    tasks = [plain.breeder.fresh(index, np.random.default_rng(index), []).task for index in range(7)]
    expected, call = dict(plain.runner.run(tasks, Budget())), engine.call

    def short_of_memory(batch):
        if len(batch[-1]) > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: out of memory")
        return call(batch)

    monkeypatch.setattr(engine, "call", short_of_memory)
    engine.prepare(tasks[0], 2)
    monkeypatch.setattr(lanes, "free_memory", lambda device: 4.5 * engine.bytes_per_start / lanes.MEMORY_SHARE)
    found = dict(engine.run(tasks[:5], Budget(), lambda: tasks[5:]))
    found |= {5 + index: result for index, result in engine.run(tasks[5:], Budget())}
    assert engine.lanes.sizes == [4, 2]
    assert [found[k].merit for k in range(7)] == pytest.approx([expected[k].merit for k in range(7)], abs=1e-4)


@pytest.mark.parametrize(
    ("stated", "population"),
    # The paths breed differently, and a plane has many optima, so there all eight starts are fresh ones.
    [pytest.param(LINE, 2, id="line"), pytest.param(SPEC, 4, id="plane", marks=pytest.mark.slow)],
)
def test_a_design_in_lanes_with_a_batched_polish(stated, population):
    stated = stated | {"search": {"precision": "float64", "starts": 8, "population": population}}
    with jaxarray.kernel_path("gpu"):
        result = jaxarray.design(stated)
    assert result.met and len(result.starts) == 8 and reference.least_distance(result.positions) > 0.5 - 1e-6
    assert result.figures.efficiency == pytest.approx(jaxarray.design(stated).figures.efficiency, abs=2e-3)


class Client:
    """Answers as a Dask client does for workers with this hardware."""

    def __init__(self, workers):
        self.workers = workers

    def nthreads(self):
        return dict.fromkeys(self.workers, 1)

    def run(self, function, platform, on_error):
        return self.workers

    def submit(self, *arguments, **options):
        return None


def test_batches_are_planned_from_the_workers_hardware():
    workers = {"a": machine.Hardware("cpu", "cpu", 1, 1e9), "b": machine.Hardware("gpu", "A100", 2, 4e10)}
    problem = problem_of(source_of(SPEC))
    search = Search(problem, run := Run(problem, client=Client(workers)), "lbfgs", 7)
    assert run.facts["device"] == "A100" and search.population.generation == 256
    assert list(search.runner._chunks(256, Budget())) == [(range(256), {"workers": ["b"], "allow_other_workers": True})]


def test_a_cluster_with_no_worker_says_so_and_finds_nothing(monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_S", 0.01)
    stages = []
    with pytest.raises(jaxarray.InputError, match="no worker"):
        jaxarray.design(
            SPEC, client=Client({}), device="gpu", time_limit_s=1, progress=lambda own: stages.append(own.stage)
        )
    assert "waiting for a worker" in stages


def test_the_tightest_limit_of_a_jobs_control_groups_counts(tmp_path):
    for group, limit, used in (("", "max", 9000), ("job", 5000, 3000), ("job/step", 8000, 1000)):
        (tmp_path / group).mkdir(exist_ok=True)
        for name, text in (("max", limit), ("current", used), ("stat", "anon 1\ninactive_file 500")):
            (tmp_path / group / f"memory.{name}").write_text(f"{text}\n")
    (tmp_path / "listing").write_text("0::/job/step\n")
    assert machine.cgroup_room(tmp_path, tmp_path / "listing") == 2500


@pytest.mark.optimised
@pytest.mark.parametrize(
    "search",
    [
        pytest.param({"starts": 1, "stop_at": -30.01}, id="quick"),
        pytest.param({"starts": 2}, id="full", marks=pytest.mark.slow),
    ],
)
def test_a_long_line_starts_from_its_best_density(search):
    limits = {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 300}}
    result = jaxarray.design(spec(400, "sidelobe_level", "positions", limits, search, main=0.005))
    assert result.method == "density" and reference.least_distance(result.positions) > 0.5 - 1e-6
    assert reference.sll_db(result.positions, result.weights, 0.005) < -30
