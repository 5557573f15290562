import jax
import numpy as np
import pytest
import reference
from jax.test_util import check_grads

import jaxarray

pytestmark = pytest.mark.usefixtures("x64")
RANDOM = np.random.default_rng(3)
POSITIONS, WEIGHTS = RANDOM.uniform(-2, 2, (12, 2)), RANDOM.normal(size=12) + 1j * RANDOM.normal(size=12) + 2
CONE = {"shape": "cone", "half_angle_deg": 15}


def test_half_wave_line_has_a_directivity_equal_to_its_count():
    assert jaxarray.directivity(reference.line(256), np.ones(256)) == pytest.approx(256, rel=1e-12)
    assert jaxarray.directivity(reference.line(8), np.ones(8), element="hemisphere") == pytest.approx(16, rel=1e-12)


@pytest.mark.parametrize(("element", "expected"), [("cos^1", 6), ("cos^2.5", 12), ("dipole", 1.640922)])
def test_one_element(element, expected):
    assert jaxarray.directivity(np.zeros((1, 2)), np.ones(1), element=element) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("method", ["exact", "spectral"])
def test_steered_directivity_with_an_element_pattern(method):
    u, v = np.sin(0.5) * np.cos(2), np.sin(0.5) * np.sin(2)
    total = reference.cap_power(POSITIONS, WEIGHTS, gain=lambda u, v, w: w**2)
    expected = 4 * np.pi * abs(reference.field(POSITIONS, WEIGHTS, u, v) * np.cos(0.5) ** 2) ** 2 / total
    found = jaxarray.directivity(POSITIONS, WEIGHTS, np.degrees(0.5), np.degrees(2), element="cos^2", method=method)
    assert found == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("method", ["exact", "spectral"])
def test_steered_cone(method):
    expected = reference.cap_power(POSITIONS, WEIGHTS, np.radians(15), np.radians([40, 70])) / reference.cap_power(
        POSITIONS, WEIGHTS
    )
    assert jaxarray.beam_efficiency(POSITIONS, WEIGHTS, CONE, 40, 70, method=method) == pytest.approx(
        expected, rel=1e-8
    )


def test_rectangle_and_interval_match_their_closed_forms():
    dx, dy = (POSITIONS[:, None] - POSITIONS).transpose(2, 0, 1)
    inside = (WEIGHTS.conj() @ (0.24 * np.sinc(0.4 * dx) * np.sinc(0.6 * dy)) @ WEIGHTS).real
    found = jaxarray.beam_efficiency(
        POSITIONS, WEIGHTS, {"shape": "rectangle", "half_u": 0.2, "half_v": 0.3}, measure="uv"
    )
    assert found == pytest.approx(inside / reference.cap_power(POSITIONS, WEIGHTS), rel=1e-9)
    expected = (WEIGHTS.conj() @ (0.2 * np.sinc(0.4 * dx)) @ WEIGHTS).real / (
        WEIGHTS.conj() @ np.sinc(2 * dx) @ WEIGHTS
    ).real
    traced = jax.jit(lambda p: jaxarray.beam_efficiency(p, WEIGHTS, reference.disk(0.2)))
    assert traced(POSITIONS * [1, 0]) == pytest.approx(expected, rel=1e-9)


def test_efficiency_under_every_transform_and_where_elements_coincide():
    efficiency = jax.jit(lambda p, w: jaxarray.beam_efficiency(p, w, CONE, 10, 20))
    check_grads(efficiency, (POSITIONS, WEIGHTS), 1, eps=1e-6)
    batch = np.stack([POSITIONS, 6 * POSITIONS])
    np.testing.assert_allclose(
        jax.vmap(efficiency, (0, None))(batch, WEIGHTS), [efficiency(p, WEIGHTS) for p in batch], rtol=1e-10
    )
    twins = np.vstack([POSITIONS[:1], POSITIONS[:-1]])
    for function in (efficiency, jaxarray.directivity):
        hessian, step = jax.jit(jax.hessian(function))(twins, WEIGHTS), 1e-5 * np.eye(24)[0].reshape(12, 2)
        slope = jax.jit(jax.grad(function))
        np.testing.assert_allclose(
            hessian[0, 0], (slope(twins + step, WEIGHTS) - slope(twins - step, WEIGHTS)) / 2e-5, atol=1e-6
        )


def test_large_traced_array_agrees_with_the_pair_sum():
    positions, weights = np.random.default_rng(0).uniform(-11, 11, (1600, 2)), np.ones(1600)
    exact = jax.jit(jax.value_and_grad(lambda p: jaxarray.directivity(p, weights, method="exact")))(positions)
    quick = jax.jit(jax.value_and_grad(lambda p: jaxarray.directivity(p, weights)))(positions)
    assert float(quick[0]) == pytest.approx(float(exact[0]), rel=1e-8)
    assert np.abs(quick[1] - exact[1]).max() < 1e-6 * np.abs(exact[1]).max()


def test_float32_survives_a_large_offset():
    expected = jaxarray.directivity(reference.grid(6, 6), np.ones(36))
    with jax.enable_x64(False):
        assert jaxarray.directivity(reference.grid(6, 6) + 4096, np.ones(36)) == pytest.approx(
            float(expected), rel=1e-5
        )
