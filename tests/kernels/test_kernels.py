import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads

import jaxarray
from jaxarray.kernels import intersample
from jaxarray.kernels.direction_grid import DirectionGrid, interpolate
from jaxarray.kernels.spacing import neighbours
from jaxarray.kernels.ties import highest
from jaxarray.kernels.trig import sincos


def array(count, size=3.0, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(-size, size, (count, 2)), random.normal(size=count) + 1j * random.normal(size=count)


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-13), (False, 2e-5)])
def test_array_factor_matches_numpy(double, tolerance):
    positions, weights = array(700)
    u, v = np.linspace(-1, 1, 45)[:, None], np.linspace(-0.5, 1, 37)
    with jax.enable_x64(double):
        found = jaxarray.array_factor(positions, weights, u, v)
    assert found.dtype == (np.complex128 if double else np.complex64)
    assert (
        np.abs(np.asarray(found) - reference.field(positions, weights, u, v)).max() < tolerance * np.abs(weights).sum()
    )


@pytest.mark.parametrize("method", ["separable", "nufft"])
@pytest.mark.parametrize("count", [1, 3000])
def test_grid_matches_numpy(x64, method, count):
    positions, weights = array(count, 40)
    u, v = np.linspace(-1, 0.7, 33), np.linspace(0.9, -1, 20)
    found = jaxarray.array_factor_grid(positions, weights, u, v, method=method)
    assert np.abs(found - reference.field(positions, weights, u[:, None], v)).max() < 1e-9 * np.abs(weights).sum()


def test_nufft_in_place_for_a_compact_array_far_from_the_origin(x64):
    (positions, weights), u, v = array(9, 20), np.linspace(-1, 1, 301), np.linspace(0, 1, 260)

    def size(positions, method):
        return jnp.abs(jaxarray.array_factor_grid(positions + 500, weights, u, v, method=method) - 1).sum()

    found, exact = (jax.value_and_grad(size)(positions, method) for method in ("nufft", "separable"))
    np.testing.assert_allclose(found[0], exact[0], rtol=1e-10)
    np.testing.assert_allclose(found[1], exact[1], atol=1e-3)


def test_nufft_skips_only_empty_strips_at_any_extent(x64):
    axis, random = np.linspace(-1, 1, 601), np.random.default_rng(0)
    for extent in np.linspace(1, 200, 25):
        positions, weights = random.uniform(-0.5, 0.5, (70, 2)) * extent, random.normal(size=70)
        found = jaxarray.array_factor_grid(positions, weights, axis, axis, method="nufft")
        along_u, along_v = (np.exp(2j * np.pi * np.outer(axis, column)) for column in positions.T)
        assert np.abs(found - along_u * weights @ along_v.T).max() < 1e-9 * np.abs(weights).sum()


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6, 1e-12])
def test_nufft_keeps_the_accuracy_asked_for(x64, accuracy):
    positions, weights = array(50, 20)
    axis = np.linspace(-1, 1, 64)
    found = jaxarray.array_factor_grid(positions, weights, axis, axis, method="nufft", accuracy=accuracy)
    assert (
        np.abs(found - reference.field(positions, weights, axis[:, None], axis)).max()
        < 2 * accuracy * np.abs(weights).sum()
    )


AXIS = np.linspace(-1, 1, 12)
KERNELS = {
    "direct": lambda p, w: jnp.abs(jaxarray.array_factor(p, w, AXIS, 0.3)).sum(),
    "separable": lambda p, w: jnp.abs(jaxarray.array_factor_grid(p, w, AXIS, AXIS, method="separable")).sum(),
    "nufft": lambda p, w: jnp.abs(jaxarray.array_factor_grid(p, w, AXIS, AXIS, method="nufft")).sum(),
    "directivity": jaxarray.directivity,
}


@pytest.mark.parametrize("name", KERNELS)
def test_derivatives_match_finite_differences_and_batches_match_singles(x64, name):
    kernel, (positions, weights) = jax.jit(KERNELS[name]), array(5, 1)
    check_grads(kernel, (positions, weights), 1, eps=1e-6)
    check_grads(jax.jit(jax.grad(kernel)), (positions, weights), 1, ["fwd"], eps=1e-6, rtol=1e-4, atol=1e-4)
    batch = np.stack([positions, 1.3 * positions])
    np.testing.assert_allclose(
        jax.vmap(kernel, (0, None))(batch, weights), [kernel(p, weights) for p in batch], rtol=1e-12
    )


def test_backward_pass_holds_no_array_of_elements_by_directions():
    positions, weights, u = jnp.zeros((2000, 2)), jnp.ones(2000), jnp.zeros(50_000)
    for function in (
        lambda p: jnp.abs(jaxarray.array_factor(p, weights, u, u)).sum(),
        lambda p: jaxarray.directivity(jnp.tile(p, (5, 1)), jnp.ones(10_000), method="exact"),
    ):
        memory = jax.jit(jax.grad(function)).lower(positions).compile().memory_analysis()
        assert memory.temp_size_in_bytes < 0.1 * 4 * 1e8


@given(st.floats(-1e6, 1e6))
def test_sine_and_cosine(turns):
    with jax.enable_x64(True):
        sine, cosine = sincos(jnp.asarray(turns))
    angle = 2 * np.pi * (turns - round(turns))
    assert abs(float(sine) - np.sin(angle)) < 1e-13 and abs(float(cosine) - np.cos(angle)) < 1e-13


@pytest.mark.parametrize(
    ("size", "real"), [(2.0, True), (2.0, False), (10.0, True), (10.0, False), (45.0, True), (45.0, False)]
)
def test_lattice_and_its_stencils(x64, size, real):
    positions, weights = array(20, size)
    weights = weights.real if real else weights
    lattice = DirectionGrid.covering((size, size), (12 * size, 12 * size), (1.0, 1.0), 1e-7, real, 4)
    found, (u, v) = np.asarray(jax.jit(lattice.field)(positions, weights)), lattice.directions()
    np.testing.assert_allclose(
        (found[0] + 1j * found[1])[::7, ::5], reference.field(positions, weights, u[::7, ::5], v[::7, ::5]), atol=1e-5
    )
    between = np.random.default_rng(1).uniform(-1, 1, (30, 2))
    sizes = np.hypot(*jax.jit(interpolate)(found, *lattice.stencils(between, 8)))
    np.testing.assert_allclose(sizes, np.abs(reference.field(positions, weights, *between.T)), atol=1e-4)


@pytest.mark.parametrize("size", [2.0, 30.0, 160.0], ids=["by products", "by folded products", "by FFT"])
def test_a_centred_lattice_is_smaller_and_gives_the_same_field(x64, size):
    positions, weights = array(20, size)
    whole = DirectionGrid.covering((size, size), (5 * size, 5 * size), (2.0, 0.3), 1e-7, True, 3, quadrant=True)
    lattice = whole.centred()
    assert lattice.axes[0].cells < 0.8 * whole.axes[0].cells
    found, (u, v) = np.asarray(jax.jit(lattice.field)(positions, weights.real)), whole.directions()
    expected = reference.field(positions, weights.real, u[::7, ::5], v[::7, ::5])
    np.testing.assert_allclose((found[0] + 1j * found[1])[::7, ::5], expected, atol=1e-5)


def test_neighbour_lists_hold_every_close_pair():
    positions = reference.grid(20, 20) + np.random.default_rng(0).normal(0, 0.1, (400, 2))
    lists = np.asarray(jax.jit(lambda places: neighbours(places, jnp.ones(400, bool), 0.85, 9))(positions))
    close = np.argwhere(np.linalg.norm(positions[:, None] - positions, axis=-1) + np.eye(400) < 0.55)
    assert len(close) > 500 and all(j in lists[i] for i, j in close)


@pytest.mark.parametrize(
    ("positions", "weights", "named"),
    [(np.zeros((3, 3)), np.ones(3), "positions"), (np.zeros((3, 2)), np.ones(4), "weights")],
)
def test_bad_shapes_are_named(positions, weights, named):
    with pytest.raises(ValueError, match=named):
        jaxarray.array_factor(positions, weights, 0.0, 0.0)


def test_a_tied_maximum_has_the_derivative_of_one_of_its_ties():
    slope = jax.grad(lambda rows: highest(rows).sum())(jnp.array([[1.0, 3, 3], [2, 2, 0]]))
    assert slope.tolist() == [[0, 1, 0], [1, 0, 0]]


def test_a_crest_moves_as_the_surface_does_at_its_summit(x64):
    u, v = np.mgrid[-2:3, -2:4].astype(float)

    def change(u, v):
        return 0.3 * u - v + 2 * u * u + 0.7 * u * v - 0.4 * v * v

    def height(t):
        return intersample.rise(9 - (u - 0.3) ** 2 - 2 * (v + 0.2) ** 2 + t * change(u, v))[2, 2]

    assert float(height(0.0)) == pytest.approx(0.3**2 + 2 * 0.2**2)
    slopes = [float(jax.jit(way(height))(0.0)) for way in (jax.grad, jax.jacfwd)]
    assert slopes == pytest.approx([change(0.3, -0.2)] * 2)
