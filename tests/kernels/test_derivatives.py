"""One test for every public differentiable function: along a line through its arguments, against differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from reference import disk, spec

import jaxarray

RANDOM = np.random.default_rng(0)
POSITIONS = np.mgrid[:3, :2].reshape(2, -1).T * 0.6 + RANDOM.uniform(-0.1, 0.1, (6, 2))
WEIGHTS, MOVE, CHANGE = RANDOM.uniform(0.5, 1, 6) + 0.2j, RANDOM.normal(size=(6, 2)), RANDOM.normal(size=6) * 1j
AXIS, VECTORS = np.linspace(-0.5, 0.5, 4), np.array([[0.6, 0, 0.8], [0, -0.28, 0.96]])
FUNCTIONS = {
    "array_factor": lambda p, w: jaxarray.array_factor(p, w, AXIS, 0.2),
    "array_factor_grid": lambda p, w: jaxarray.array_factor_grid(p, w, AXIS, AXIS),
    "far_field": lambda p, w: jaxarray.far_field(p, w, VECTORS, element="cos^1"),
    "near_field": lambda p, w: jaxarray.near_field(p, w, 3 * VECTORS),
    "directivity": lambda p, w: jaxarray.directivity(p, w, method="exact"),
    "beam_efficiency": lambda p, w: jaxarray.beam_efficiency(p, w, disk(0.5), line=False, method="exact"),
    "sidelobe_level": lambda p, w: jaxarray.sidelobe_level(p, w, disk(0.55), extent=2, line=True),
    "best_weights": lambda p, w: jaxarray.best_weights(p, extent=2, line=False),
}


def check(along):
    value = jax.jit(along)  # traced once, for all the transforms
    first = jax.jit(jax.grad(value))
    low, middle, high = (float(value(t)) for t in (-1e-4, 0.0, 1e-4))
    forward, second = jax.jit(lambda t: (jax.jacfwd(value)(t), jax.hessian(value)(t)))(0.0)
    assert [float(first(0.0)), float(forward)] == pytest.approx([(high - low) / 2e-4] * 2, rel=1e-4)
    assert float(second) == pytest.approx((high + low - 2 * middle) / 1e-8, rel=1e-3)
    assert float(along(0.0)) == pytest.approx(middle, rel=1e-8)
    assert jax.jit(jax.vmap(value))(jnp.array([-1e-4, 1e-4])).tolist() == pytest.approx([low, high], rel=1e-8)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_and_transforms(name, x64):
    check(lambda t: jnp.sum(jnp.abs(FUNCTIONS[name](POSITIONS + t * MOVE, WEIGHTS + t * CHANGE)) ** 2))


def test_the_loss_of_a_spec(x64):
    program = jaxarray.differentiable(spec(6, "efficiency", "positions", {"min_spacing": 0.5}, main=0.3))
    start = program.starts(2)[1]
    direction = np.where(np.arange(program.size) < 6, RANDOM.normal(size=program.size), 0)
    check(lambda t: program.loss(start + t * direction))
