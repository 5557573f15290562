"""The far field of any array, and the near field, as pure JAX functions."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Complex, Float, Shaped

from jaxarray.kernels import arguments, factor
from jaxarray.kernels.paths import by_path
from jaxarray.kernels.ports import path_turns
from jaxarray.kernels.tiling import map_tiles, tile_entries
from jaxarray.kernels.trig import phasors
from jaxarray.model import units
from jaxarray.model.elements import Element
from jaxarray.model.ports import SAME_FREQUENCY, FieldTable, Ports
from jaxarray.radiation import traced_patterns

_ENTRIES_PER_TERM = 32
"""A port's own pattern takes the taps of a spline, or a turned frame, for each term of the sum."""


def _vectors(name: str, values: ArrayLike, dtype: DTypeLike) -> Array:
    values = jnp.asarray(values, dtype)
    if values.ndim != 2 or values.shape[1] != 3:
        raise ValueError(f"{name} must have shape (m, 3); got {values.shape}")
    return values


def _normals(values: ArrayLike | None, coordinates: Array) -> Array | None:
    if values is None:
        return None
    normals = jnp.asarray(values, coordinates.dtype)
    if normals.shape != (len(coordinates), 3):
        raise ValueError(f"normals must have shape ({len(coordinates)}, 3); got {normals.shape}")
    return normals


@partial(jax.jit, static_argnums=0)
def _port_by_port(
    source: Element | FieldTable, positions: Array, weights: Array, vectors: Array, normals: Array | None
) -> Array:
    def on(on_gpu: bool, positions: Array, weights: Array, vectors: Array, normals: Array | None) -> Array:
        def tile(rows: Array) -> Array:
            if isinstance(source, FieldTable):
                patterns = traced_patterns.table_fields(source, rows)
            else:
                patterns = traced_patterns.element_fields(source, rows, normals)
            return (patterns * (weights[None] * phasors(path_turns(rows, positions)))[:, None]).sum(-1)

        each = _ENTRIES_PER_TERM if isinstance(source, FieldTable) or source.table else 2
        return map_tiles(tile, vectors, tile_entries(on_gpu, positions.dtype) // (each * len(positions)))

    return by_path(on, positions, weights, vectors, normals)


def _solved_at(ports: Ports, frequency: float | str | None) -> int:
    if frequency is None and len(ports.frequencies) > 1:
        raise ValueError(f"the ports hold {len(ports.frequencies)} frequencies; name one with `frequency`")
    hertz = ports.frequencies[0] if frequency is None else units.hertz(frequency)
    if abs(ports.frequencies[index := ports.index_of(hertz)] / hertz - 1) > SAME_FREQUENCY:
        raise ValueError(f"the ports have no patterns at {hertz / 1e9:g} GHz")
    return index


def far_field(
    positions: Float[ArrayLike, "n axes"] | Ports,
    weights: Shaped[ArrayLike, " n"],
    directions: Float[ArrayLike, "m 3"],
    *,
    element: str | Element = "isotropic",
    normals: Float[ArrayLike, "n 3"] | None = None,
    frequency: float | str | None = None,
) -> Complex[Array, "m ..."]:
    """The far field Σ wₙ·gₙ(s)·exp(+j2π rₙ·s), summed in tiles so that memory is bounded in both passes.

    Args:
        positions: (n, 2) or (n, 3) in wavelengths, or what `load_ports` gives.
        weights: (n,), real or complex, steering included. For ports, the waves that arrive, in √W.
        directions: Unit vectors (m, 3).
        element: A name such as "cos^2", or what `load_element` gives.
        normals: (n, 3), the way that each element faces. By default all face +z.
        frequency: For ports that were solved at several frequencies, the one to use, in Hz or as "28 GHz".

    Returns:
        The complex field (m,). For ports, and for an element with a polarisation, Eθ and Eφ as (m, 2).

    Raises:
        ValueError: A shape is wrong, or ports are given an element, normals or no frequency that they have.

    Examples:
        >>> import jaxarray
        >>> field = jaxarray.far_field([[0, 0, 0], [0, 0, 0.25]], [1, -1j], [[0, 0, 1], [0, 0, -1]])
        >>> [round(float(size), 3) for size in abs(field)]
        [2.0, 0.0]
    """
    if isinstance(ports := positions, Ports):
        if normals is not None or element != "isotropic":
            raise ValueError("ports have patterns of their own, and take no element and no normals")
        index = _solved_at(ports, frequency)
        coordinates, weights = arguments.elements(
            ports.positions / units.Wave(ports.frequencies[index]).metres, weights, (3,)
        )
        return _port_by_port(
            ports.patterns[index], coordinates, weights, _vectors("directions", directions, coordinates.dtype), None
        )
    coordinates, weights = arguments.elements(positions, weights, (2, 3))
    vectors = _vectors("directions", directions, coordinates.dtype)
    element = Element.named(element) if isinstance(element, str) else element
    normals = _normals(normals, coordinates)
    if element == Element():
        return factor.direct(coordinates, weights, vectors)
    if normals is None:
        field = (
            traced_patterns.element_fields(element, vectors, None)[..., 0]
            * factor.direct(coordinates, weights, vectors)[:, None]
        )
    else:
        field = _port_by_port(element, coordinates, weights, vectors, normals)
    return field if element.polarised else field[:, 0]


@partial(jax.jit, static_argnums=0)
def _near_elements(element: Element, positions: Array, weights: Array, points: Array, frames: Array) -> Array:
    def on(on_gpu: bool, positions: Array, weights: Array, points: Array, frames: Array) -> Array:
        def tile(rows: Array) -> Array:
            rays, distances = traced_patterns.rays_to(rows, positions)
            waves = weights[None] * phasors(-distances) / distances
            return (traced_patterns.along_rays(element, rays, frames) * waves[..., None]).sum(1)

        return map_tiles(tile, points, tile_entries(on_gpu, positions.dtype) // (_ENTRIES_PER_TERM * len(positions)))

    return by_path(on, positions, weights, points, frames)


def near_field(
    positions: Float[ArrayLike, "n axes"],
    weights: Shaped[ArrayLike, " n"],
    points: Float[ArrayLike, "m 3"],
    *,
    element: str | Element = "isotropic",
    normals: Float[ArrayLike, "n 3"] | None = None,
) -> Complex[Array, "m ..."]:
    """The field Σ wₙ·gₙ·exp(−j2πdₙ)/dₙ, with dₙ the distance in wavelengths and gₙ taken along the element's own ray.

    Args:
        positions: (n, 2) or (n, 3) in wavelengths.
        weights: (n,), real or complex.
        points: (m, 3) in wavelengths. In float32 a phase is good to about 1e-6 radians for each wavelength of distance.
        element: A name such as "cos^2", or what `load_element` gives.
        normals: (n, 3), the way that each element faces. By default all face +z.

    Returns:
        The complex field (m,), or for an element with a polarisation Ex, Ey and Ez as (m, 3). Memory is bounded in
        both passes.

    Raises:
        ValueError: A shape is wrong.

    Examples:
        >>> import jaxarray
        >>> round(float(abs(jaxarray.near_field([[0, 0]], [1], [[0, 0, 4]])[0])), 3)
        0.25
    """
    coordinates, weights = arguments.elements(positions, weights, (2, 3))
    coordinates = jnp.pad(coordinates, ((0, 0), (0, 3 - coordinates.shape[1])))
    targets, facing = _vectors("points", points, coordinates.dtype), _normals(normals, coordinates)
    element = Element.named(element) if isinstance(element, str) else element
    if element == Element():
        return factor.near(coordinates, weights, targets)
    field = _near_elements(element, coordinates, weights, targets, traced_patterns.frames_of(facing, coordinates.dtype))
    return field if element.polarised else field[:, 0]
