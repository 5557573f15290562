"""Which sites may be on together, rounding to a lattice, and quantising a selection."""

import itertools

import numpy as np
import pytest
from reference import least_distance, line, sll_db, spec

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis import sites
from jaxarray.synthesis.discrete import rounding

BOARD = {"lattice": 0.5, "min_spacing": 1.0, "aperture": {"shape": "line", "width": 6}}


def problem(*arguments, **more):
    return problem_of(source_of(spec(*arguments, main=0.3, **more)))


def test_conflicts_are_the_pairs_that_are_too_close():
    grid = problem([3, 3], "sidelobe_level", "selection", {"min_spacing": 0.8})
    close = [pair for pair in itertools.combinations(range(9), 2) if least_distance(grid.positions[list(pair)]) < 0.8]
    assert sorted(map(tuple, sites.conflicts(grid).tolist())) == close


def test_a_choice_takes_fixed_sites_first_and_skips_conflicts():
    row = problem(8, "sidelobe_level", "selection", {"min_spacing": 1.0, "fixed": [2]})
    assert np.flatnonzero(sites.choose(row, sites.orbits_of(row), np.arange(8.0), 3)).tolist() == [1, 3, 5]


def test_the_sites_of_a_lattice_fill_the_aperture():
    assert sites.lattice_sites(problem(4, "sidelobe_level", "positions", BOARD)) == pytest.approx(line(13))


def test_rounding_takes_the_nearest_site_that_is_free():
    board = problem(4, "sidelobe_level", "positions", BOARD)
    xy = np.c_[[-2.9, 0.05, 0.6, 2.4], np.zeros(4)]
    rounded = rounding.rounded(board, board.geometry, xy, np.random.default_rng(0))
    assert rounded[:, 0] == pytest.approx([-3, 0, 1, 2.5])


@pytest.mark.parametrize("groups", [{}, {"groups": {"size": 1}}], ids=["swaps", "pruning"])
def test_thinning_finds_the_best_of_all_selections(groups):
    stated = spec(8, "sidelobe_level", "selection", {"count": 6}, main=0.25, **groups)
    result = jaxarray.design(stated, starts=2, method="auto" if groups else "swap")
    best = min(sll_db(line(8)[list(kept)], np.ones(6), 0.25) for kept in itertools.combinations(range(8), 6))
    assert np.count_nonzero(result.weights) == 6
    assert result.figures.sll_db == pytest.approx(best, abs=0.01)


def test_a_quantised_selection_lists_its_elements_with_weights_on_the_steps():
    stated = spec(10, "sidelobe_level", "selection", {"count": 7}, main=0.3, theta_deg=17)
    result = jaxarray.design(stated | {"quantise": {"phase_bits": 3}}, starts=1, method="swap")
    assert result.met
    assert result.weights**8 == pytest.approx(np.ones(7))
    assert np.isin(result.positions[:, 0], line(10)[:, 0]).all()
