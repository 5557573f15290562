"""What a search sees of a layout, against the pattern in plain NumPy."""

import jax
import numpy as np
import pytest
import reference
from reference import disk, spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis.gradient.settings import SearchSettings, sector_for
from jaxarray.synthesis.gradient.variables import Candidate


def round_problem(count, radius, main, **design):
    limits = {"min_spacing": 0.5, "aperture": disk(radius)}
    stated = spec({"layout": "sunflower", "count": count}, "sidelobe_level", "positions", limits, main=main)
    stated["design"] |= design
    return problem_of(source_of(stated))


def rings(radii, counts, turns):
    circles = [
        radius * np.exp(2j * np.pi * (np.arange(n) / n + turn))
        for radius, n, turn in zip(radii, counts, turns, strict=True)
    ]
    return np.concatenate(circles).view(float).reshape(-1, 2)


def true_db(positions, main):
    radius, angle = np.meshgrid(np.linspace(main, 1, 400), np.linspace(0, np.pi, 400))
    field = reference.field(positions, np.ones(len(positions)), radius * np.cos(angle), radius * np.sin(angle))
    return 20 * np.log10(np.abs(field).max() / len(positions))


def seen_db(problem, positions, sector=None):
    """At a level of one, each constraint is the size of a sample over the peak, less one, times a scale."""
    count = len(positions)
    model = SearchSettings(problem, "lbfgs", count, True, sector).model
    start = Candidate(positions, np.ones((1, count)), np.ones(count, bool), Orbits.free(count))
    shared, x = model.shared(), model.variables.pack(start, 0.0)
    _, limits = jax.jit(lambda x: model.evaluate(shared, start.frame, x, model.placement.aux))(x)
    on_grid, on_points = limits["levels"][(0,)]["ceiling"]
    return 20 * np.log10(1 + max(on_grid.max(), on_points.max() / 2) / shared["tables"][(0,)].scales["goal"])


@pytest.mark.parametrize("seed", range(3))
def test_a_sector_shows_the_true_peak_of_a_sparse_layout(seed):
    random = np.random.default_rng(seed)
    positions = rings(random.uniform(2, 12, 8), [5] * 8, random.random(8))
    problem = round_problem(40, 12, 0.06, symmetry="rotation-5")
    sector = sector_for(problem, "lbfgs", 40)
    assert sector.angle == pytest.approx(np.pi / 5)
    assert seen_db(problem, positions, sector) == pytest.approx(true_db(positions, 0.06), abs=0.08)


def test_no_crest_is_seen_beyond_the_horizon():
    """These rings have their first grating lobe just out of view, so the pattern rises steeply through the horizon."""
    positions = rings(0.86 * np.arange(1, 5), [7, 14, 21, 28], [0] * 4)
    assert seen_db(round_problem(70, 3.5, 0.6), positions) == pytest.approx(true_db(positions, 0.6), abs=0.08)


def test_a_rotation_is_imposed_only_where_starts_are_slow():
    assert sector_for(round_problem(200, 5.5, 0.15), "lbfgs", 200) is None
    assert "rotation-5" in sector_for(round_problem(200, 30, 0.03), "lbfgs", 200).symmetries
