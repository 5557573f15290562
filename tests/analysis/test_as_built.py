import itertools

import numpy as np
import pytest
import reference
from reference import spec
from scipy import stats

import jaxarray


def test_the_search_over_steps_finds_what_enumeration_does_and_beats_rounding():
    stated = spec(7, "sidelobe_level", "weights", main=0.3, weights="positive")
    ideal, result = (
        jaxarray.design(stated),
        jaxarray.design(stated | {"quantise": {"amplitude_step_db": 2.5, "amplitude_bits": 2}}),
    )
    options = 10 ** (-2.5 / 20 * np.array(list(itertools.product(range(4), repeat=7))))
    waves = np.exp(2j * np.pi * np.outer(reference.line(7)[:, 0], np.linspace(0.3, 1, 300)))
    best = 20 * np.log10((np.abs(options @ waves).max(1) / options.sum(1)).min())
    assert (
        result.met
        and result.figures.sll_db == pytest.approx(best, abs=0.02)
        and result.figures.sll_db > ideal.figures.sll_db
    )


def test_quantised_phases_lie_on_their_steps_and_beat_rounding():
    result = jaxarray.design(
        spec(24, "sidelobe_level", "weights", main=0.12, weights="complex", theta_deg=14)
        | {"quantise": {"phase_bits": 3}}
    )
    ideal, center = (
        jaxarray.design(spec(24, "sidelobe_level", "weights", main=0.12, weights="complex", theta_deg=14)).weights,
        (np.sin(np.radians(14)), 0),
    )
    rounded = np.abs(ideal) * np.exp(0.25j * np.pi * np.rint(np.angle(ideal / ideal[12]) * 4 / np.pi))
    np.testing.assert_allclose(np.exp(8j * np.angle(result.weights)), 1, atol=1e-9)
    assert (
        reference.sll_db(result.positions, result.weights, 0.12, center=center)
        < reference.sll_db(result.positions, rounded, 0.12, center=center) - 1
    )


def test_yield_at_a_null_follows_the_rayleigh_law():
    stated = spec(32, "directivity", "positions", nulls=[{"theta_deg": 30, "max_db": -36}])
    spread = jaxarray.check(
        stated | {"tolerance": {"amplitude_db": 0.5, "phase_deg": np.degrees(0.5 / 8.686), "trials": 600}},
        reference.line(32),
    ).tolerance
    expected = stats.rayleigh(scale=0.5 / 8.686 / np.sqrt(32)).cdf(10 ** (-36 / 20))
    assert spread["yield"] == pytest.approx(expected, abs=3.5 * spread["standard_error"]) and 0.3 < expected < 0.9
    low, middle, high = np.array(spread["cuts"][0]["db"])
    assert (low <= middle).all() and (middle <= high).all() and abs(middle.max()) < 0.1


def test_failed_elements_follow_the_binomial_law():
    stated = spec(10, "directivity", "positions", directivity_dbi=9.3)
    spread = jaxarray.check(stated | {"tolerance": {"failure_rate": 0.1, "trials": 500}}, reference.line(10)).tolerance
    assert spread["yield"] == pytest.approx(stats.binom(10, 0.1).cdf(1), abs=3.5 * spread["standard_error"])
    assert spread["missed"] == pytest.approx({"directivity_dbi": 1 - spread["yield"]})
