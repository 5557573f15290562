import os
import subprocess
import sys

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# Two workers share two cores, and inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def environment(tmp_path_factory):
    """For the command line, with a compilation cache that is not the user's own."""
    return os.environ | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache"))}


@pytest.fixture
def command(environment, tmp_path):
    def run(*arguments, **more):
        line = [sys.executable, "-m", "jaxarray", *map(str, arguments)]
        done = subprocess.run(line, cwd=tmp_path, env=environment | more, capture_output=True, text=True, timeout=300)
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
