"""Radiated power, exactly: as a sum over pairs of elements, or by a quadrature that sizes itself."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.factor import array_factor
from jaxarray.kernels.paths import by_path
from jaxarray.kernels.tiling import matmul, sum_tiles, tile_entries
from jaxarray.kernels.trig import TAU, sinc_of_square

PANEL_ORDER = 24
PANEL_TURNS = 5.0
"""A Gauss panel of PANEL_ORDER nodes integrates this many turns of phase to rounding error."""

Chart = Callable[[Array, Array], tuple[Array, Array, Array]]
"""Maps points of the unit square to u, v and the density of the measure there."""


def _pair_sum(on_gpu: bool, positions: Array, parts: Array) -> Array:
    def rows(some: Array, their_parts: Array) -> Array:
        square = sum((some[:, k, None] - positions[None, :, k]) ** 2 for k in (0, 1))
        sincs = sinc_of_square(jnp.asarray(square))
        if on_gpu:  # as one sum, which fuses with the sincs
            return (sincs * sum(their_parts[:, k, None] * parts[None, :, k] for k in range(parts.shape[1]))).sum()
        return (their_parts * matmul(sincs, parts)).sum()

    return sum_tiles(rows, (positions, parts), tile_entries(on_gpu, positions.dtype) // len(positions))


@jax.jit
def hemisphere_power(positions: Array, weights: Array) -> Array:
    """∫|AF|² dΩ over z ≥ 0, which is 2π Σ w̄ₚw_q sinc(2π|rₚ − r_q|)."""
    parts = jnp.stack([weights.real, weights.imag], 1) if jnp.iscomplexobj(weights) else weights[:, None]
    return TAU * by_path(_pair_sum, positions, parts)


def _over_panels(term: Callable[[Array, Array, Array], object], chart: Chart, panels: Array, like: object) -> object:
    """Sum `term(u, v, measure)` over the Gauss panels of the unit square."""
    nodes, weights = np.polynomial.legendre.leggauss(PANEL_ORDER)
    dtype = panels.dtype
    nodes, area = ((nodes + 1) / 2).astype(dtype), (np.outer(weights, weights) / 4).astype(dtype)

    def add(state: tuple[Array, object]) -> tuple[Array, object]:
        index, total = state
        a, b = (index // panels[1] + nodes) / panels[0], (index % panels[1] + nodes) / panels[1]
        u, v, density = chart(*jnp.meshgrid(a, b, indexing="ij"))
        return index + 1, jax.tree.map(jnp.add, total, term(u, v, (density * area / panels.prod()).astype(dtype)))

    start = (jnp.zeros((), dtype), jax.tree.map(jnp.zeros_like, like))
    return lax.while_loop(lambda state: state[0] < panels.prod(), add, start)[1]


def _panel_power(positions: Array, weights: Array, u: Array, v: Array, measure: Array) -> Array:
    field = array_factor(positions, weights, u, v)
    return (measure * (field.real**2 + field.imag**2)).sum()


def _panels(positions: Array, lengths: tuple[float, float], least: float) -> Array:
    span = jnp.hypot(*jnp.ptp(lax.stop_gradient(positions), axis=0))
    span = jnp.where(jnp.isfinite(span), span, 0) + least
    return jnp.ceil(span * np.array(lengths, positions.dtype) / PANEL_TURNS + 0.01)


@partial(jax.custom_jvp, nondiff_argnums=(2, 3, 4))
def chart_power(positions: Array, weights: Array, chart: Chart, lengths: tuple[float, float], least: float) -> Array:
    """∫|AF|² over a chart whose two sides are at most `lengths` long in (u, v).

    The number of panels follows the array's span at run time, plus `least` wavelengths for the detail of the
    measure, so the result is exact under `jit` too. The gradient is summed in the same loop and stores nothing.
    Second derivatives must be forward over reverse, as `jax.hessian` is.
    """
    term = partial(_panel_power, positions, weights)
    return jnp.asarray(_over_panels(term, chart, _panels(positions, lengths, least), positions[0, 0]))


@chart_power.defjvp
def _chart_power_jvp(
    chart: Chart, lengths: tuple[float, float], least: float, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    positions, weights = primals
    term = partial(jax.value_and_grad(_panel_power, (0, 1)), positions, weights)
    total = _over_panels(term, chart, _panels(positions, lengths, least), (positions[0, 0], (positions, weights)))
    assert isinstance(total, tuple)
    return total[0], sum(
        ((slope * tangent).real.sum() for slope, tangent in zip(total[1], tangents, strict=True)), 0.0 * total[0]
    )
