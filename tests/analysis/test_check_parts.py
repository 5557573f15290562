"""The worst level over a band and a scan range, and the limits that are made of it."""

import numpy as np
import pytest
from reference import disk, field, line, spec

from jaxarray.analysis import grouping, limits, pointing, steps
from jaxarray.analysis.check import DesignCheck
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.figures.figure import OverStates
from jaxarray.model.result import Limit
from jaxarray.model.spec import Quantise

BAND = {"layout": "line", "count": 8, "spacing": 0.8, "frequency": "1 GHz", "band": ["0.8 GHz", "1.2 GHz"]}


def uniform(array, **beam):
    problem = problem_of(source_of(spec(array, "directivity", "weights", weights="real", **beam)))
    return DesignCheck(problem, problem.positions, np.ones((1, len(problem.positions))))


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("worst", [1.137, 1.197, 1.2])
def test_the_worst_frequency_is_found_between_samples_and_beside_an_edge(sense, worst):
    figure = OverStates(lambda pattern: sense * (2 - (pattern.ratio - worst) ** 2), sense)
    found = uniform(BAND).cases.worst_states(figure, 0)[0]
    assert found.value == pytest.approx(2 * sense, abs=1e-6)
    assert found.state.ratio == pytest.approx(worst, abs=1e-3)


def test_a_limit_holds_over_the_whole_band():
    design = uniform(BAND, main=disk(0.25), sll_db=-10)
    u = np.linspace(0.25, 1, 2001) * np.linspace(0.8, 1.2, 41)[:, None]
    expected = 20 * np.log10(np.abs(field(line(8, 0.8), np.ones(8), u, 0)).max() / 8)
    (limit,) = [limit for limit in design.limits if limit.name == "sll_db"]
    assert limit.value == pytest.approx(expected, abs=0.01)
    assert design.unscanned_sidelobes(0) < -10 < limit.value
    assert design.shortfall == pytest.approx(expected + 10, abs=0.01)


def test_sidelobes_without_a_main_region_begin_at_the_first_nulls():
    u = np.linspace(0.25, 1, 2001)
    expected = 20 * np.log10(np.abs(np.sin(4 * np.pi * u) / (8 * np.sin(np.pi * u / 2))).max())
    assert uniform(8).sidelobes(0) == pytest.approx(expected, abs=0.01)


def test_a_limit_of_unknown_value_is_the_worst_miss():
    missed, unknown = Limit("a", -10, -60, -50, False, "dB"), Limit("b", None, 1, None, False)
    assert limits.shortfall([missed, Limit("c", 1, 2, 1, True)]) == 50 < limits.shortfall([unknown])


def test_weights_round_to_the_nearest_step_within_the_attenuator_s_range():
    quantise = Quantise(phase_bits=2, amplitude_step_db=6.0, amplitude_bits=1)
    weights = np.array([0.9 * np.exp(0.7j), 0.55 * np.exp(0.9j), 0.01, 0])
    rounded = steps.rounded(weights, quantise)
    assert rounded == pytest.approx([1, 1j * 10**-0.3, 10**-0.3, 0])
    assert steps.miss(3j * rounded, quantise) < 1e-12 < steps.miss(weights, quantise)


def test_runs_follow_the_array_and_bridge_an_element_that_is_off():
    settings, order = np.array([1, 1, 0, 1, 2, 2.0]), np.array([3, 0, 5, 1, 4, 2])
    labels = grouping.runs_of(settings[order], line(6)[order], settings[order] > 0)
    assert labels.tolist() == np.array([0, 0, 0, 0, 1, 1])[order].tolist()
    assert grouping.spread(np.array([1, 1.5, 2, 2]), np.array([0, 0, 1, 1])) == 0.25


def test_the_beam_direction_is_found_from_the_steering_phases():
    weights = np.exp(-2j * np.pi * line(8)[:, 0] * np.sin(np.radians(25)))
    assert pointing.find(line(8), weights) == pytest.approx((25, 0), abs=0.01)
