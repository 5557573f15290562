"""Outside optimisers as the step of the search, and the best weights as a differentiable function."""

import jax
import numpy as np
import optax
import pytest
import reference
from reference import disk, spec
from scipy.signal.windows import dpss

import jaxarray
from jaxarray_solvers.outside import jaxopt

SPEC = spec(8, "efficiency", "positions", {"min_spacing": 0.4, "aperture": {"shape": "line", "width": 5}}, main=0.25)


@pytest.fixture(scope="module")
def best():
    return jaxarray.design(SPEC, starts=4).figures.efficiency


@pytest.mark.parametrize("name", ["adam", "lbfgsb", "optax", "jaxopt"])
def test_other_steps_reach_the_same_optimum(best, name):
    optimizer = {"optax": optax.chain(optax.clip(1), optax.rmsprop(3e-3)), "jaxopt": jaxopt().GradientDescent}.get(name)
    result = jaxarray.design(SPEC, starts=4, optimizer=optimizer, method=None if optimizer else name)
    assert result.met and result.figures.efficiency == pytest.approx(best, abs=1e-5)
    assert max(row["figure"] or 0 for row in result.starts) == pytest.approx(best, abs=0.01)


def test_a_step_that_goes_nowhere_is_the_one_that_is_taken():
    result = jaxarray.design(SPEC, starts=1, optimizer=optax.set_to_zero())
    start = jaxarray.check(SPEC, reference.line(8)).figures.efficiency
    assert result.method == "optimizer" and result.starts[0]["figure"] == pytest.approx(start, abs=1e-3)
    with pytest.raises(jaxarray.InputError, match="optax transformation"):
        jaxarray.design(SPEC, optimizer=optax.adam)


def test_best_weights_against_closed_forms(x64):
    line = reference.line(12)
    level = reference.sll_db(line, np.asarray(jaxarray.best_weights(line, disk(0.25), weights="real")), 0.25)
    assert level == pytest.approx(reference.chebyshev_db(12, 0.25), abs=0.1)
    slepian = dpss(12, 12 * 0.25 / 2)
    np.testing.assert_allclose(
        jaxarray.best_weights(line, disk(0.25), objective="efficiency"), slepian / slepian.sum(), atol=1e-6
    )
    np.testing.assert_allclose(abs(jaxarray.best_weights(line, theta_deg=20)), 1 / 12, atol=1e-7)


@pytest.mark.parametrize("objective", ["directivity", "efficiency", "sidelobe_power", "sidelobe_level"])
def test_best_weights_against_finite_differences(x64, objective):
    random = np.random.default_rng(1)
    positions, step = reference.grid(3, 2, 0.6) + random.normal(0, 0.05, (6, 2)), 1e-6 * random.normal(size=(6, 2))
    probe = random.normal(size=6) + 1j * random.normal(size=6)

    def score(points):
        return (
            probe @ jaxarray.best_weights(points, disk(0.6), 10, 30, objective=objective, extent=2, sharpness=50)
        ).real

    both = jax.jit(jax.value_and_grad(score))
    slope = (both(positions)[1] * step).sum()
    assert float(slope) == pytest.approx(float(both(positions + step)[0] - both(positions - step)[0]) / 2, rel=1e-4)


def test_best_weights_take_jax_numbers_and_are_differentiable_in_the_ridge(x64):
    def first(ridge):
        numbers = {"ridge": ridge, "extent": jax.numpy.array(2.0), "sharpness": jax.numpy.array(50.0)}
        return jaxarray.best_weights(reference.line(4, 0.4), **numbers)[0].real

    assert float(jax.grad(first)(0.01)) == pytest.approx(float(first(0.0101) - first(0.0099)) / 2e-4, rel=1e-3)
