import json
import os
import re
import signal
import subprocess
import sys
import time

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

SPEC = spec(
    {"layout": "random", "count": 12},
    "efficiency",
    "positions",
    {"min_spacing": 0.5, "aperture": disk(1.5)},
    {"starts": 64, "seed": 5},
    main=0.4,
)


@pytest.fixture(scope="module")
def unbroken():
    return jaxarray.design(SPEC)


def assert_same(result, unbroken):
    assert [(row["index"], row["origin"], row["status"]) for row in result.starts] == [
        (row["index"], row["origin"], row["status"]) for row in unbroken.starts
    ]
    np.testing.assert_allclose(result.positions, unbroken.positions, atol=1e-6)


def test_starts_are_bred_and_the_hopeless_are_dropped(unbroken):
    assert any(row["status"] == "dropped" for row in unbroken.starts)
    assert any("from start" in row["origin"] for row in unbroken.starts)


@pytest.mark.optimised
def test_two_devices_give_the_same_starts_and_winner(process, tmp_path, unbroken):
    (tmp_path / "spec.json").write_text(json.dumps(SPEC))
    assert (
        process("design", "spec.json", "--out", "out", XLA_FLAGS="--xla_force_host_platform_device_count=2").returncode
        == 0
    )
    result = jaxarray.load_result(tmp_path / "out")
    assert result.run["devices"] == 2
    assert_same(result, unbroken)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.optimised
def test_a_cluster_gives_the_same_although_a_worker_is_killed(unbroken, monkeypatch):
    from dask.distributed import Client, LocalCluster

    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def progress(report):
            if report.starts >= 20 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        result = jaxarray.design(SPEC, client=cluster.scheduler_address, progress=progress)
    assert not victims
    assert_same(result, unbroken)


def launch(tmp_path, environment, *flags):
    """Start a design, and return once it has finished some starts."""
    (tmp_path / "spec.json").write_text(json.dumps(SPEC))
    line = [sys.executable, "-m", "jaxarray", "design", "spec.json", "--out", "out", *flags]
    job = subprocess.Popen(line, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    journal = tmp_path / "out" / "checkpoint.jsonl"
    while job.poll() is None and (not journal.exists() or journal.read_bytes().count(b"\n") < 12):
        time.sleep(0.005)
    return job


@pytest.mark.optimised
def test_sigkill_and_resume(tmp_path, environment, unbroken):
    job = launch(tmp_path, environment)
    job.kill()
    assert job.wait() == -signal.SIGKILL
    journal = tmp_path / "out" / "checkpoint.jsonl"
    journal.write_bytes(journal.read_bytes()[:-7])
    with pytest.raises(jaxarray.InputError, match=r"another spec.*search"):
        jaxarray.design(SPEC, out=tmp_path / "out", resume=True, seed=6)
    result = jaxarray.design(SPEC, out=tmp_path / "out", resume=True)
    assert int(re.search(r"Resumed: (\d+)", " ".join(result.notes))[1]) >= 10
    assert_same(result, unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.usefixtures("unbroken")  # which leaves its programs in the cache
def test_ctrl_c_or_the_end_of_a_job_writes_the_best_so_far(tmp_path, environment, number):
    job = launch(tmp_path, environment, "--starts", "1000000")
    job.send_signal(number)
    assert job.wait(120) == 130
    result = jaxarray.load_result(tmp_path / "out")
    assert result.status == "interrupted" and result.met and (tmp_path / "out" / "report.html").exists()


def batch_of(stated, method="lbfgs"):
    problem = problem_of(source_of(stated))
    search = Search(problem, Run(problem), method, len(problem.positions))
    tasks = [search.breeder.fresh(index, np.random.default_rng(index), []).task for index in range(3)]
    return search.runner, tasks, search.runner.arguments(tasks, [search.runner.begin(task) for task in tasks])


def assert_fit_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    products = [line for line in text.splitlines() if "dot_general" in line and "f32" in line]
    assert "callback" not in text.lower() and all("precision = [HIGHEST, HIGHEST]" in line for line in products)
    return len(products)


def test_kernels_lower_for_cuda():
    positions, weights, axis = np.ones((600, 2), np.float32), np.ones(600, np.complex64), np.linspace(-1, 1, 64)

    def everything(p, w):
        grids = [jaxarray.array_factor_grid(p, w, axis, axis, method=method) for method in ("separable", "nufft")]
        powers = (
            jaxarray.directivity(p, w)
            + jaxarray.directivity(p, w, method="spectral", extent=9)
            + jaxarray.beam_efficiency(p, w, disk(0.2), element="cos^1")
        )
        return abs(jaxarray.array_factor(p, w, axis, axis).sum() + sum(grids).sum()) + powers

    assert assert_fit_for_cuda(jax.value_and_grad(everything), positions, weights) > 5


@pytest.mark.parametrize(("count", "method"), [(12, "lbfgs"), (12, "bfgs"), (12, "sqp"), (300, "lbfgs")])
def test_the_batched_search_lowers_for_cuda(count, method):
    stated = spec(
        {"layout": "random", "count": count},
        "efficiency",
        "positions weights",
        {"min_spacing": 0.5},
        {"precision": "float32"},
        main=0.4,
        sll_db=-15,
        weights="complex",
    )
    engine, _, batch = batch_of(stated, method)
    assert assert_fit_for_cuda(engine.batched(True), engine.shared, batch) > 5


def test_a_mapped_batch_ends_where_single_starts_do():
    engine, tasks, batch = batch_of(SPEC | {"search": {"precision": "float64"}})
    batch[2].x[1, 0] = np.nan
    with jax.enable_x64(True):
        mapped = jax.jit(engine.batched(True))(engine.shared, batch)
        single = jax.jit(engine.batched(False))(engine.shared, engine.arguments(tasks[:1], [engine.begin(tasks[0])]))
    assert list(np.isfinite(mapped.value)) == [True, False, True]
    assert float(np.asarray(mapped.value)[0]) == pytest.approx(float(np.asarray(single.value)[0]), abs=1e-4)


def test_a_large_search_holds_no_n_by_n_array():
    engine, tasks, _ = batch_of(
        spec(
            {"layout": "random", "count": 5003}, "directivity", "positions", {"min_spacing": 0.5, "aperture": disk(28)}
        )
    )
    text = (
        jax.jit(engine.batched(False))
        .lower(engine.shared, engine.arguments(tasks[:1], [engine.begin(tasks[0])]))
        .as_text()
    )
    assert (
        max(np.prod(list(map(int, shape.split("x")))) for shape in re.findall(r"tensor<([\dx]+\d)x[a-z]", text))
        < 5003**2 / 20
    )


def test_too_little_memory_is_a_refusal(monkeypatch):
    monkeypatch.setattr("jaxarray_solvers.machine.free_memory", lambda device: 1e4)
    with pytest.raises(jaxarray.InputError, match="reduce the aperture"):
        jaxarray.design(reference.CASES / "efficiency-disk-76.toml")


def test_thinning_resumes_and_goes_further(tmp_path):
    stated = spec(24, "sidelobe_level", "selection", {"count": 15}, main=0.1)
    jaxarray.design(stated, starts=3, out=tmp_path)
    resumed = jaxarray.design(stated, starts=6, out=tmp_path, resume=True)
    assert any("Resumed: 3" in note for note in resumed.notes)
    np.testing.assert_array_equal(resumed.positions, jaxarray.design(stated, starts=6).positions)
