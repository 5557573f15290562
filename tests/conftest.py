import contextlib
import gc
import os
import subprocess
import sys
from unittest import mock

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from jaxarray.cli.main import main
from jaxarray_solvers.compiler import CPU_OPTIONS

# Two workers share two cores, and inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_configure():
    """Most of the suite's time is compilation, so all but the search take XLA's quickest options.
    XLA aborts on a flag it does not know, so they are tried in another process first."""
    flags = {"XLA_FLAGS": "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"}
    probe = [sys.executable, "-c", "import jax; jax.devices()"]
    if (
        "XLA_FLAGS" not in os.environ
        and not subprocess.run(probe, env=os.environ | flags, capture_output=True).returncode
    ):
        os.environ.update(flags)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module", autouse=True)
def pass_over_what_is_kept():
    """JAX's caches hold millions of objects, which each full collection would visit again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def search_is_compiled_quickly(request, monkeypatch):
    """Unoptimised, a search compiles in a quarter of the time and runs four times as long."""
    if not request.node.get_closest_marker("optimised"):
        monkeypatch.setitem(CPU_OPTIONS, "xla_backend_optimization_level", 0)


@pytest.fixture(scope="session")
def environment(tmp_path_factory, worker_id):
    """For another process: a compilation cache that all the tests share, and that is not the user's own."""
    own = tmp_path_factory.getbasetemp()
    of_all_workers = own if worker_id == "master" else own.parent
    return os.environ | {"XDG_CACHE_HOME": str(of_all_workers / "cache")}


@pytest.fixture(scope="session", autouse=True)
def compile_each_program_once(environment):
    jax.config.update("jax_compilation_cache_dir", os.path.join(environment["XDG_CACHE_HOME"], "jaxarray"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


@pytest.fixture
def process(environment, tmp_path):
    """The command line in a process of its own."""

    def run(*arguments, **more):
        line = [sys.executable, "-m", "jaxarray", *map(str, arguments)]
        done = subprocess.run(line, cwd=tmp_path, env=environment | more, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture
def command(environment, tmp_path, capsys):
    """The command line in this process, which spares the imports. What would be a traceback fails the test."""

    def run(*arguments):
        line = ["jaxarray", *map(str, arguments)]
        capsys.readouterr()
        with (
            contextlib.chdir(tmp_path),
            mock.patch.dict(os.environ, XDG_CACHE_HOME=environment["XDG_CACHE_HOME"]),
            mock.patch.object(sys, "argv", line),
            pytest.raises(SystemExit) as end,
        ):
            main()
        return subprocess.CompletedProcess(line, end.value.code, *capsys.readouterr())

    return run
