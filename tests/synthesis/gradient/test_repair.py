import numpy as np
import pytest
import reference
from reference import disk, spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.geometry import Geometry
from jaxarray.model.shapes import Shape
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.gradient.repair import repair
from jaxarray.synthesis.gradient.search import Search
from jaxarray.synthesis.run import Run
from jaxarray_solvers.multistart import Lineage
from jaxarray_solvers.outcome import StartResult, Status


def shaken(points, noise, line=False):
    return points + noise * np.random.default_rng(0).normal(size=points.shape) * [1, not line]


@pytest.mark.parametrize("noise", [1e-5, 2e-2])
def test_a_full_line_has_one_layout(noise):
    exact = np.c_[(np.arange(40) - 19.5) / 2, np.zeros(40)]
    geometry = Geometry(0.5, aperture=Shape("line", (9.75, 0)))
    found = repair(geometry, shaken(exact, noise, line=True), Orbits.free(40), 1)
    np.testing.assert_allclose(found, exact, atol=1e-7)


@pytest.mark.parametrize("noise", [1e-5, 2e-2])
def test_a_squeezed_close_packing_is_let_out(noise):
    i, j = np.mgrid[-20:21, -20:21].reshape(2, -1)
    points = shaken(np.c_[i + j / 2, j * np.sqrt(3) / 2] * (0.5 - noise / 10), noise)
    found = repair(Geometry(0.5), points, Orbits.free(len(points)), 2)
    assert reference.least_distance(found) > 0.5 - 1e-9
    assert np.abs(found - points).max() < 100 * noise


def test_a_start_cut_short_wins_if_it_is_the_best():
    limits = {"min_spacing": 0.5, "aperture": disk(20)}
    problem = problem_of(
        source_of(spec({"layout": "random", "count": 2000}, "efficiency", "positions", limits, main=0.04))
    )
    search = Search(problem, Run(problem), "lbfgs", 2000)
    members = []
    for index in (0, 1):
        proposal = search.breeder.fresh(index, np.random.default_rng(index), [])
        members.append(
            Lineage(proposal, StartResult(proposal.task.x, 0.0, 0.0, np.zeros(0), 0, Status.CONVERGED), index)
        )
    good, poor = sorted(members, key=lambda member: search.finisher.finish(member).value)
    good.result = good.result._replace(merit=-1.0, status=Status.RUNNING)
    search.population.pool = [poor, good]
    best = search.best()
    search.close()
    assert best.met
    assert best.value == search.finisher.finish(good).value < search.finisher.finish(poor).value
