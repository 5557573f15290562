"""The costs and helpers of the discrete searches, against enumeration and plain NumPy."""

import itertools

import numpy as np
import pytest
import reference
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.discrete import allowance, reweighted, runs, tabu
from jaxarray.synthesis.discrete.incremental import IncrementalCost
from jaxarray_solvers.budget import Budget


def problem(count=10, objective="sidelobe_level", vary="weights", tables=None, **beam):
    return problem_of(
        source_of(spec(count, objective, vary, **{"main": 0.25, "weights": "real"} | beam) | (tables or {}))
    )


def sll_db(weights):
    return reference.sll_db(reference.line(len(weights)), weights, 0.25, count=50)


@pytest.mark.parametrize("count", [1, 2, 4])
def test_the_first_cuts_are_the_best_piecewise_constant_fit(count):
    taper = np.random.default_rng(count).normal(size=9)

    def error(cuts):
        return sum(((part - part.mean()) ** 2).sum() for part in np.split(taper, cuts))

    assert runs._quantised(taper, count) == min(itertools.combinations(range(1, 9), count - 1), key=error)


def test_even_runs():
    assert sorted(np.bincount(runs.even(problem(), 3))) == [3, 3, 4]


@pytest.mark.parametrize(("bits", "expected_db"), [(6, 9.0), (2, 4.5)])
def test_the_attainable_drr_is_a_whole_number_of_steps(bits, expected_db):
    quantise = problem(tables={"quantise": {"amplitude_step_db": 1.5, "amplitude_bits": bits}}).spec.quantise
    assert 20 * np.log10(allowance.attainable_drr(10**0.5, quantise)) == pytest.approx(expected_db)


def test_the_allowance_is_most_of_the_simulated_quantisation_noise():
    quantised = problem(16, "directivity", tables={"quantise": {"phase_bits": 5}}, sll_db=-20)
    errors = np.random.default_rng(0).uniform(-np.pi / 32, np.pi / 32, (4000, 16))
    noise = np.exp(1j * errors).mean(1).std()
    tightened = allowance.with_allowance(quantised)
    assert tightened.spec.quantise is None
    assert 0.6 * noise < 0.1 - 10 ** (tightened.beams[0].sll_db / 20) < 0.8 * noise


def test_incremental_costs_are_the_sidelobe_power_after_each_move():
    cost, taper = IncrementalCost(problem(), True), np.hanning(14)[2:-2]
    cost.set(taper)
    steps = np.array([0.1, -0.1, 0.05])
    _, worst = cost.costs(np.array([[0], [4], [8]]), steps[:, None])
    expected = [sll_db(taper + step * np.eye(10)[site]) for site, step in zip([0, 4, 8], steps, strict=True)]
    assert 10 * worst / np.log(10) == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize("objective", ["sidelobe_level", "directivity"])
def test_incremental_slopes_follow_finite_differences(objective):
    cost = IncrementalCost(problem(10, objective), True)
    cost.set(np.random.default_rng(0).uniform(0.5, 1, 10))
    sites, steps = np.arange(10)[:, None], np.full((10, 1), 0.01)
    differences = (cost.costs(sites, steps)[0] - cost.costs(sites, -steps)[0]) / 0.02
    assert 2 * cost.slopes().real == pytest.approx(differences, abs=0.01 * np.abs(differences).max())


def test_the_port_cost_is_the_directivity_plus_a_penalty_on_violations():
    weights = np.array([np.ones(10), np.hanning(14)[2:-2]], complex)
    directivities = np.abs(weights.sum(1)) ** 2 / (np.abs(weights) ** 2).sum(1)
    costs = tabu.PortCost(problem(10, "directivity"))(weights)
    assert costs[1] - costs[0] == pytest.approx(np.log(directivities[0] / directivities[1]) / 2)
    assert sll_db(weights[1]) < -15 < sll_db(weights[0])
    limited = tabu.PortCost(problem(10, "directivity", sll_db=-15))(weights)
    assert limited[0] > costs[0] + 1 and limited[1] == pytest.approx(costs[1], abs=0.01)


def test_tabu_search_finds_the_best_of_two_amplitudes():
    lowest = problem(6, main=0.4)

    def toggles(weights, _):
        return np.where(np.eye(6, dtype=bool), 1.5 - weights, weights)[:, None]

    def checked(weights):
        return CheckedDesign.of(lowest, lowest.positions, weights)

    random = np.random.default_rng(0)
    best = tabu.search(CheckedDesign.given(lowest), tabu.DesignCost(lowest), toggles, 40, random, Budget(), checked)
    options = itertools.product([0.5, 1], repeat=6)
    expected = min(reference.sll_db(reference.line(6), np.array(option), 0.4, count=50) for option in options)
    assert best.figure == pytest.approx(expected, abs=0.01)


def test_reweighting_finds_a_sparse_support_that_meets_the_limit():
    array = {"layout": "line", "count": 21, "spacing": 0.25}
    fewest = problem(array, "count", "selection weights", weights="positive", sll_db=-15)
    assert reweighted.fits(fewest)
    tapers, used = reweighted.supports(fewest, Budget())[0]
    assert used.sum() <= 9
    assert reference.sll_db(reference.line(21, 0.25), tapers[0] * used, 0.25) < -14.8
