"""The searches of one run share a checkpoint, and each must find its own starts there and no others."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from reference import ROOT, disk, spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.io.checkpoint import Checkpoint
from jaxarray.model.beam import Groups, Mask, Profile
from jaxarray.synthesis.gradient import Search, labels
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.outcome import StartResult, Status

SPEC = spec(6, "sidelobe_level", "weights", search={"starts": 2}, main=0.3, weights="phase")
PROBLEM = problem_of(source_of(SPEC))


def with_beam(**changes):
    return replace(PROBLEM, beams=(replace(PROBLEM.beams[0], **changes),))


def with_mask(level_db):
    region = problem_of(source_of(SPEC | {"beam": {"main": disk(0.1)}})).beams[0].main
    return with_beam(masks=(Mask("null", region, 1, Profile(level_db)),))


VARIANTS = {
    "mask": with_mask(-20.0),
    "sites": replace(PROBLEM, positions=PROBLEM.positions * 1.5),
    "groups": with_beam(groups=Groups(np.array([0, 0, 1, 1, 2, 2]))),
    "geometry": replace(PROBLEM, geometry=replace(PROBLEM.geometry, min_spacing=0.25)),
    "count": replace(PROBLEM, goal=replace(PROBLEM.goal, count=6)),
    "aim": with_beam(aim=(0.1, 0.0)),
}


def outcome(merit, size=3):
    return StartResult(np.zeros(size), merit, 0.0, np.zeros(0), 1, Status.CONVERGED, 0.0)


class Runner:
    """Ends each start where it began, with no compilation."""

    def run(self, tasks, budget, upcoming):
        for index, task in enumerate(tasks):
            yield index, outcome(-1.0)._replace(x=task.x, trace=np.zeros(len(task.schedule.penalties)))


def starts_reused(problem, folder, whole=PROBLEM):
    journal = Checkpoint(folder, whole, resume=True)
    search = Search(problem, Run(problem, journal=journal), "lbfgs", len(problem.positions))
    search.population.runner = Runner()
    search.population.report = lambda *_: None
    search.population.step(Budget(), search.pacing.max_starts)
    search.close()
    return journal.reused


@pytest.mark.parametrize("name", VARIANTS)
def test_a_search_takes_only_its_own_starts(name, tmp_path):
    assert starts_reused(PROBLEM, tmp_path) == 0
    assert starts_reused(VARIANTS[name], tmp_path) == 0
    assert starts_reused(VARIANTS[name], tmp_path) == 2
    assert starts_reused(PROBLEM, tmp_path) == 2


def test_a_label_ignores_rounding_and_the_settings_that_a_resumed_run_may_change():
    longer = problem_of(source_of(SPEC | {"search": {"starts": 9, "time_limit_s": 5}}))
    rounded = replace(longer, positions=longer.positions - 1e-12)
    assert labels.label(rounded, "lbfgs", False) == labels.label(PROBLEM, "lbfgs", False)
    assert labels.label(PROBLEM, "lbfgs", True) != labels.label(PROBLEM, "lbfgs", False)
    assert labels.label(with_mask(-20.0), "lbfgs", False) != labels.label(with_mask(-21.0), "lbfgs", False)


@pytest.mark.parametrize("name", ["format-1", "checkpoint-0.2.0"])
def test_the_starts_of_released_versions_are_reused(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / name, tmp_path / "out")
    problem = problem_of(source_of(folder / "spec.toml"))
    assert starts_reused(problem, folder, problem) == 3


def test_a_new_checkpoint_is_never_read_by_legacy_keys(tmp_path):
    Checkpoint(tmp_path, PROBLEM, resume=False).put("0:old", outcome(1.0))
    assert Checkpoint(tmp_path, PROBLEM, resume=True).get("0:new", 3, "0:old") is None


def test_searches_that_shared_a_legacy_key_get_their_starts_in_order(tmp_path):
    old = Checkpoint(tmp_path, PROBLEM, resume=False)
    del old.header["labels"]
    old.put("0:old", outcome(1.0))
    old.put("0:old", outcome(2.0))
    resumed = Checkpoint(tmp_path, PROBLEM, resume=True)
    assert [resumed.get(key, 3, "0:old").merit for key in ("0:first", "0:second")] == [1.0, 2.0]
    assert resumed.get("0:third", 3, "0:old") is None
