"""The fields of elements and of embedded ports as JAX functions of direction."""

import math
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxarray.model.elements import Element
from jaxarray.model.ports import FieldTable

_DEGREE = 3


def _root(square: Array) -> Array:
    """A square root whose derivatives at zero are zero, not infinite."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


def _azimuth(vectors: Array) -> tuple[Array, Array, Array]:
    """sin θ, and the cosine and sine of φ, which is zero at a pole."""
    x, y = vectors[..., 0], vectors[..., 1]
    sine = _root(x * x + y * y)
    safe = jnp.where(sine > 0, sine, 1)
    return sine, jnp.where(sine > 0, x / safe, 1), y / safe


def local_axes(vectors: Array) -> tuple[Array, Array]:
    """The unit vectors of θ and of φ at directions (…, 3)."""
    (sine, cos, sin), z = _azimuth(vectors), vectors[..., 2]
    return jnp.stack([z * cos, z * sin, -sine], -1), jnp.stack([-sin, cos, 0 * z], -1)


def _splines(knots: Array, at: Array) -> tuple[Array, Array]:
    """The first of the four B-splines that are not zero at each point, and their values, by de Boor's recurrence."""
    last = jnp.clip(jnp.searchsorted(knots, at, "right") - 1, _DEGREE, len(knots) - _DEGREE - 2)
    values = [jnp.ones_like(at)]
    for degree in range(1, _DEGREE + 1):
        raised = [jnp.zeros_like(at)] * (degree + 1)
        for k, value in enumerate(values):
            low, high = knots[last + k + 1 - degree], knots[last + k + 1]
            share = (at - low) / (high - low)
            raised[k], raised[k + 1] = raised[k] + value * (1 - share), value * share
        values = raised
    return last - _DEGREE, jnp.stack(values, -1)


def table_fields(table: FieldTable, vectors: Array) -> Array:
    """`FieldTable.at`: Eθ and Eφ (m, 2, ports)."""
    (knots, packed), columns = table.spline, table.values.shape[1]
    coefficients = jnp.asarray(packed.view(np.complex64).astype(jnp.result_type(vectors, 1j)))
    sine, cos, sin = _azimuth(vectors)
    theta, last = jnp.arctan2(sine, vectors[:, 2]), math.radians(table.theta_deg[-1])
    first, down = _splines(jnp.asarray(knots.astype(vectors.dtype)), jnp.minimum(theta, last))
    cell = jnp.arctan2(sin, cos) * columns / (2 * math.pi)
    t = cell - jnp.floor(cell)
    around = jnp.stack([(1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3], 1) / 6
    rows = first[:, None] + jnp.arange(4)[None]
    steps = (jnp.floor(cell).astype(int)[:, None] + jnp.arange(-1, 3)[None]) % columns
    taps = coefficients[rows[:, :, None] * columns + steps[:, None, :]]
    shares = down[:, :, None] * around[:, None, :] * (theta <= last + 1e-6)[:, None, None]
    return (taps * shares[..., None]).sum((1, 2)).reshape(len(vectors), 2, -1)


def _element_field(element: Element, vectors: Array, ratios: Array | float) -> Array:
    """`Element.far_field`, at `ratios` times the design frequency."""
    u, v, w = vectors.T
    if element.kind == "dipole":
        size = jnp.cos(math.pi / 2 * u) / jnp.maximum(1 - u * u, 1e-6)
        radiated = (jnp.eye(3, dtype=u.dtype)[:1] - u[:, None] * vectors) * size[:, None]
    elif element.table is not None and element.table.fields is not None:
        parts, (down, across) = table_fields(element.table.fields, vectors), local_axes(vectors)
        radiated = parts[:, 0] * down + parts[:, 1] * across
    elif element.kind == "cos":
        radiated = jnp.where(w > 0, jnp.where(w > 0, w, 1) ** element.q, 0)[:, None]
    else:
        radiated = _root(replace(element, tile_count=(1, 1)).power(u, v, w, jnp))[:, None]
    return radiated * jnp.reshape(math.prod(element.tile_factors(u * ratios, v * ratios, jnp)), (-1, 1))


def frames_of(normals: Array | None, dtype: DTypeLike) -> Array:
    """The axes (n or 1, 3, 3) of an element that faces along each normal, or as it stands."""
    if normals is None:
        return jnp.eye(3, dtype=dtype)[None]
    normals = normals / jnp.linalg.norm(normals, axis=1, keepdims=True)
    return jnp.stack([*local_axes(normals), normals], 1)


def along_rays(element: Element, rays: Array, frames: Array, ratios: Array | float = 1.0) -> Array:
    """The field of an element in each frame along unit vectors (m, n or 1, 3): a vector (m, n, 3) or (m, n, 1).

    `ratios` is the frequency over the design frequency, for all rays or for each of the m.
    """
    local = (frames[None] * rays[:, :, None, :]).sum(-1)
    each = jnp.broadcast_to(jnp.reshape(jnp.asarray(ratios, local.dtype), (-1, 1)), local.shape[:2])
    local_field = _element_field(element, local.reshape(-1, 3), each.ravel())
    local_field = local_field.reshape(*local.shape[:2], local_field.shape[-1])
    return (local_field[..., None] * frames[None]).sum(2) if element.polarised else local_field


def on_sphere(fields: Array, vectors: Array) -> Array:
    """Vector fields (m, n, 3) as Eθ and Eφ (m, 2, n) at the unit vectors (m, 3). A scalar stays one."""
    if fields.shape[2] == 1:
        return fields.transpose(0, 2, 1)
    return jnp.stack([(fields * axis[:, None]).sum(-1) for axis in local_axes(vectors)], 1)


def rays_to(points: Array, positions: Array) -> tuple[Array, Array]:
    """The unit vectors (m, n, 3) from positions (n, 2 or 3) to points (m, 3), and the distances (m, n)."""
    rays = points[:, None] - jnp.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))[None]
    distances = jnp.linalg.norm(rays, axis=-1)
    return rays / distances[..., None], distances


def element_fields(element: Element, vectors: Array, normals: Array | None) -> Array:
    """The far field (m, components, n or 1) of an element that faces along each normal, or as it stands."""
    return on_sphere(along_rays(element, vectors[:, None], frames_of(normals, vectors.dtype)), vectors)
