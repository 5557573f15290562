"""Directivity and beam efficiency as pure JAX functions, for any region and element."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Shaped
from pydantic import ValidationError

from jaxarray.kernels import arguments
from jaxarray.kernels.direction_grid import DirectionGrid
from jaxarray.kernels.factor import array_factor
from jaxarray.kernels.power import chart_power, hemisphere_power
from jaxarray.model import fields, regions, resolve_beam, spec
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.radiation import spectral
from jaxarray.radiation.quadrature import Measure

Method = Literal["auto", "exact", "spectral"]
Power = Callable[[Array, Array], Array]
_ACCURACY = 1e-8


@lru_cache(16)
def _spectral_rule(measure: Measure, extent: float, accuracy: float, real: bool) -> tuple[DirectionGrid, np.ndarray]:
    gap = spectral.gap_for(extent)
    reach = min(float(np.abs(measure.region.box).max()), 1) + spectral.spill(gap, accuracy)
    lattice = DirectionGrid.covering((extent / 2,) * 2, (2 * extent + gap,) * 2, (reach,) * 2, accuracy, real)
    return lattice, spectral.power_weights(measure, lattice, accuracy)


def _by_grid(measure: Measure, extent: float, accuracy: float, positions: Array, weights: Array) -> Array:
    lattice, shares = _spectral_rule(measure, extent, accuracy, not jnp.iscomplexobj(weights))
    return _weighted_sum(lattice, shares.astype(positions.dtype), positions, weights)


@partial(jax.jit, static_argnums=0)
def _weighted_sum(lattice: DirectionGrid, shares: Array, positions: Array, weights: Array) -> Array:
    return (shares[None] * lattice.field(positions, weights) ** 2).sum()


@partial(jax.jit, static_argnums=0)
def _exactly(measure: Measure, positions: Array, weights: Array) -> Array:
    if measure.plain:
        return measure.sides * hemisphere_power(positions, weights)

    def chart(piece: tuple[float, float], a: Array, b: Array) -> tuple[Array, Array, Array]:
        u, v, w, density = measure.chart(piece, a, b, jnp)
        return u, v, density * measure.element.density(u, v, w, measure.both_sides, jnp)

    total = jnp.zeros((), positions.dtype)
    for piece in measure.pieces:
        along, across = measure.lengths(piece)
        sides = (along, 0.0 if measure.line and measure.element.flat else across)
        total += chart_power(positions, weights, partial(chart, piece), sides, 2 + 2 * measure.element.detail)
    return total


def _grid_is_cheaper(measure: Measure, count: int, extent: float) -> bool:
    samples = (2 * (2 * extent + 16) * (min(measure.region.radius, 1) + 0.3)) ** 2
    exact = count * (count if measure.plain else measure.count(1.4 * extent))
    return not measure.line and samples < 5e7 and 20 * samples + 300 * count < exact


def _power(
    measure: Measure, positions: Array, weights: Array, method: Method, extent: float | None, accuracy: float
) -> Array:
    if method not in ("auto", "exact", "spectral"):
        raise ValueError(f"method must be 'auto', 'exact' or 'spectral'; got {method!r}")
    sides = jnp.ptp(lax.stop_gradient(positions), axis=0)
    positions = positions - lax.stop_gradient(positions.min(0) + sides / 2)[None, :]
    if extent is None and (seen := arguments.concrete(sides)) is not None and np.isfinite(seen).all():
        extent = 2 ** (math.ceil(8 * math.log2(max(float(seen.max()), 1))) / 8)  # few sizes, so few compilations
    exact: Power = partial(_exactly, measure)
    if method == "spectral" and extent is None:
        raise ValueError("method='spectral' needs `extent` when the positions are traced")
    if extent is not None:
        if (
            method == "exact"
            or measure.line
            or not (method == "spectral" or _grid_is_cheaper(measure, len(weights), extent))
        ):
            return exact(positions, weights)
        return _by_grid(measure, extent, accuracy, positions, weights) * jnp.where(sides.max() <= extent, 1, jnp.nan)
    # The span is known only at run time: hold grids for the usual densities, and the exact way for the rest.
    guesses = [math.ceil(pitch * math.sqrt(len(weights))) for pitch in (0.6, 0.85, 1.2)]
    if method == "exact" or len(weights) < 1500 or not _grid_is_cheaper(measure, len(weights), guesses[-1]):
        return exact(positions, weights)
    ways: list[Power] = [partial(_by_grid, measure, guess, accuracy) for guess in guesses]
    return _switched(
        tuple(map(jax.checkpoint, (*ways, exact))), (sides.max() > np.array(guesses)).sum(), positions, weights
    )


def _switched(ways: tuple[Power, ...], index: Array, positions: Array, weights: Array) -> Array:
    """`lax.switch` whose gradient is taken within the branch, so that no branch stores anything for another."""

    @jax.custom_jvp
    def power(index: Array, positions: Array, weights: Array) -> Array:
        return lax.switch(index, ways, positions, weights)

    @power.defjvp
    def power_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value, slopes = lax.switch(primals[0], [jax.value_and_grad(way, (0, 1)) for way in ways], *primals[1:])
        return value, (slopes[0] * tangents[1]).sum() + (slopes[1] * tangents[2]).real.sum()

    return power(index, positions, weights)


def parse_element(element: str | Element) -> Element:
    """An element, or the one of this name."""
    element = Element.named(element) if isinstance(element, str) else element
    element.require_coverage()
    return element


def directivity(
    positions: Float[ArrayLike, "n 2"],
    weights: Shaped[ArrayLike, " n"],
    theta_deg: ArrayLike = 0.0,
    phi_deg: ArrayLike = 0.0,
    *,
    element: str | Element = "isotropic",
    method: Method = "auto",
    extent: float | None = None,
    accuracy: float | None = None,
) -> Float[Array, ""]:
    """The directivity towards (θ, φ), differentiably.

    Args:
        positions: (n, 2), in wavelengths.
        weights: (n,), real or complex, with any steering phase.
        theta_deg: From boresight.
        phi_deg: From x towards y.
        element: A name such as "cos^1", or what `load_element` gives.
        method: How power is found: "exact" (over pairs, or by Gauss's rule for an element with a pattern),
            "spectral" (from a non-uniform FFT), or "auto" for the cheaper.
        extent: A promise that the array is at most this many wavelengths wide in x and in y. It gives large traced
            arrays one fitted grid, which matters under `vmap`. If it is broken, the spectral result is NaN.
        accuracy: Relative, of "spectral"; by default 1e-8 in float64 and 1e-6 in float32.

    Returns:
        A ratio, not in dB.

    Raises:
        ValueError: The shapes do not fit, or a name is unknown.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> round(float(jaxarray.directivity(positions, np.ones(8))), 3)
        8.0
    """
    positions, weights = arguments.elements(positions, weights)
    element = parse_element(element)
    theta, phi = (jnp.radians(jnp.asarray(angle, positions.dtype)) for angle in (theta_deg, phi_deg))
    u, v = jnp.sin(theta) * jnp.cos(phi), jnp.sin(theta) * jnp.sin(phi)
    field = array_factor(positions - lax.stop_gradient(positions.mean(0))[None, :], weights, u, v)
    measure = Measure(regions.VISIBLE, element, both_sides=True)
    total = _power(
        measure, positions, weights, method, extent, arguments.resolve_accuracy(accuracy, positions.dtype, _ACCURACY)
    )
    return 4 * math.pi * (field.real**2 + field.imag**2) * element.power(u, v, jnp.cos(theta), jnp) / total


def parse_region(region: spec.RegionTable | Mapping[str, Any], aim: regions.Pair) -> regions.Region:
    """A region as a spec states it, about `aim`."""
    try:
        table = spec.RegionTable.model_validate(region)
    except ValidationError as error:
        raise InputError(f"region: {fields.describe(error)}") from None
    if table.scales:
        raise InputError("region: scales has no meaning here, since this function works at one frequency; leave it out")
    return resolve_beam.region(table, aim)


def beam_efficiency(
    positions: Float[ArrayLike, "n 2"],
    weights: Shaped[ArrayLike, " n"],
    region: spec.RegionTable | Mapping[str, Any],
    theta_deg: float = 0.0,
    phi_deg: float = 0.0,
    *,
    element: str | Element = "isotropic",
    measure: Literal["solid_angle", "uv"] = "solid_angle",
    line: bool | None = None,
    method: Method = "auto",
    extent: float | None = None,
    accuracy: float | None = None,
) -> Float[Array, ""]:
    """The power in a region over the power in the front half-space, differentiably.

    Args:
        positions: (n, 2), in wavelengths.
        weights: (n,), real or complex, with any steering phase.
        region: As in a spec, such as {"shape": "cone", "half_angle_deg": 5}. It and the angles are constants.
        theta_deg: Of the region's middle, from boresight.
        phi_deg: Of its middle, from x towards y.
        measure: "solid_angle", or "uv" to integrate the region over du dv.
        line: Whether the region is an interval of u. By default an array is a line if every y is zero.
        element: A name such as "cos^1", or what `load_element` gives.
        method: How power is found: "exact" (over pairs, or by Gauss's rule for an element with a pattern),
            "spectral" (from a non-uniform FFT), or "auto" for the cheaper.
        extent: A promise that the array is at most this many wavelengths wide in x and in y. It gives large traced
            arrays one fitted grid, which matters under `vmap`. If it is broken, the spectral result is NaN.
        accuracy: Relative, of "spectral"; by default 1e-8 in float64 and 1e-6 in float32.

    Returns:
        A fraction.

    Raises:
        ValueError: The shapes do not fit, or the region is wrong.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> round(float(jaxarray.beam_efficiency(positions, np.ones(8), {"shape": "disk", "radius": 0.25})), 2)
        0.91
    """
    positions, weights = arguments.elements(positions, weights)
    if measure not in ("solid_angle", "uv"):
        raise ValueError(f"measure must be 'solid_angle' or 'uv'; got {measure!r}")
    element = parse_element(element)
    main = Measure(parse_region(region, regions.direction(theta_deg, phi_deg)), element, uv=measure == "uv")
    power = partial(
        _power, method=method, extent=extent, accuracy=arguments.resolve_accuracy(accuracy, positions.dtype, _ACCURACY)
    )
    ways = (partial(power, main), partial(power, replace(main, line=True, uv=False)))
    flat = jnp.all(lax.stop_gradient(positions[:, 1]) == 0) if line is None else line
    if (known := arguments.concrete(flat)) is not None:
        inside = ways[bool(known)](positions, weights)
    else:
        inside = _switched(ways, jnp.asarray(flat, int), positions, weights)
    return inside / power(Measure(regions.VISIBLE, element), positions, weights)
