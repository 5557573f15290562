"""Figures of merit against their definitions, and the conversions that the optimisers rely on."""

import numpy as np
import pytest
from reference import disk

import jaxarray
from jaxarray import figures


def test_a_half_wave_line_against_closed_forms():
    x = np.arange(6) / 2
    weights = np.array([1.0, 2, 3, 3, 2, 1])
    found = jaxarray.analyze(np.c_[x, 0 * x], weights, main=disk(0.4))
    u = np.linspace(-1, 1, 200_001)
    magnitude = np.abs(np.exp(2j * np.pi * np.outer(u, x)) @ weights) / weights.sum()
    assert found.drr == pytest.approx(3)
    assert found.q_factor == pytest.approx(1)
    assert found.min_spacing == pytest.approx(0.5)
    assert found.directivity_dbi == pytest.approx(10 * np.log10(weights.sum() ** 2 / (weights**2).sum()))
    assert found.efficiency == pytest.approx((magnitude[abs(u) < 0.4] ** 2).sum() / (magnitude**2).sum(), abs=1e-4)
    assert found.l1 == pytest.approx(4 * np.pi * magnitude.mean(), rel=1e-3)
    assert found.sll_db == pytest.approx(20 * np.log10(magnitude[abs(u) >= 0.4].max()), abs=0.01)


@pytest.mark.parametrize(
    ("name", "value"),
    [("directivity_dbi", 12.0), ("efficiency", 0.9), ("q_factor", 2.0), ("sidelobe_power", 0.1), ("l1", 0.5)],
)
def test_conversions_are_inverses_and_lower_is_better(name, value):
    figure = figures.LIMITS[name]
    assert figure.from_ratio(figure.to_ratio(value)) == pytest.approx(value)
    assert figure.smooth.from_terms(figure.smooth.to_terms(value)) == pytest.approx(value, rel=1e-4)
    better = value - 0.01 * figure.sense
    assert figure.to_ratio(better) < figure.to_ratio(value)
    assert figure.smooth.to_terms(better) < figure.smooth.to_terms(value)
