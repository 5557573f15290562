"""The best weights as a pure JAX function of the positions, differentiated through their optimality conditions."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxarray.api.powers import parse_element, parse_region
from jaxarray.kernels import arguments
from jaxarray.kernels.tiling import matmul
from jaxarray.kernels.trig import sincos
from jaxarray.model import regions, spec
from jaxarray.model.elements import Element
from jaxarray.radiation import sampling
from jaxarray.radiation.planar import planar_domain

_OBJECTIVES = ("directivity", "efficiency", "sidelobe_power", "sidelobe_level")
_STAGES, _STEPS_IN_STAGE = 10, 8
_STEP_LENGTHS = 2.0 ** -np.arange(-2, 14)
_MAX_ENTRIES = 1e8
_TRACED_STEPS = 2
"""From the solution, k Newton steps have its derivatives up to the order 2ᵏ − 1."""


def _rows(positions: Array, directions: np.ndarray, scales: np.ndarray, real: bool) -> Array:
    """The real and imaginary field (2, m, variables) of a taper's real, and then imaginary, parts."""
    sine, cosine = sincos(matmul(directions.astype(positions.dtype), positions.T))
    parts = [[cosine], [sine]] if real else [[cosine, -sine], [sine, cosine]]
    return jnp.stack([jnp.hstack(row) for row in parts]) * scales.astype(positions.dtype)[None, :, None]


def _gram(rows: Array) -> Array:
    flat = rows.reshape(-1, rows.shape[-1])
    return matmul(flat.T, flat)


def _minimised(
    cost: Callable[[Array, Array, Array | float], Array], start: Array, rows: Array, sharpness: float
) -> Array:
    """Newton's method on `cost(z, rows, p)` as p rises. Only its last steps are differentiated."""

    def newton(z: Array, rows: Array, p: Array | float) -> Array:
        return jnp.linalg.solve(jax.hessian(cost)(z, rows, p), jax.grad(cost)(z, rows, p))

    def step(z: Array, p: Array) -> tuple[Array, None]:
        trials = z[None] - _STEP_LENGTHS.astype(z.dtype)[:, None] * jnp.nan_to_num(newton(z, held, p))[None]
        values = jax.vmap(cost, (0, None, None))(trials, held, p)
        # Near the end the values differ by rounding alone, and the plain Newton step is the one to take.
        values = jnp.where(_STEP_LENGTHS == 1, values * (1 - 8 * jnp.finfo(z.dtype).eps), values)
        return trials[jnp.nanargmin(values)], None

    held, powers = (
        lax.stop_gradient(rows),
        np.r_[np.geomspace(2, sharpness, _STAGES), sharpness].repeat(_STEPS_IN_STAGE),
    )
    z = lax.scan(step, start, powers.astype(start.dtype))[0]
    for _ in range(_TRACED_STEPS):
        move = newton(z, rows, sharpness)
        z = z - (move - lax.stop_gradient(move))
    return z


def _least_level(rows: Array, count: int, ridge: float, sharpness: float) -> Array:
    """The taper of least p-norm of the pattern. Its parts sum to one and to zero, which `lift` keeps so."""
    block = np.linalg.qr(np.eye(count) - 1 / count)[0][:, :-1]
    parts = rows.shape[-1] // count
    lift = np.kron(np.eye(parts), block).astype(rows.dtype)
    equal = np.r_[np.full(count, 1 / count), np.zeros((parts - 1) * count)].astype(rows.dtype)

    def cost(z: Array, rows: Array, p: Array | float) -> Array:
        taper = equal + matmul(lift, z)
        square = (matmul(rows, taper) ** 2).sum(0) + 1e-20
        return jnp.exp(jax.nn.logsumexp(p / 2 * jnp.log(square)) * 2 / p) + ridge * count * (taper**2).sum()

    return equal + matmul(lift, _minimised(cost, jnp.zeros(lift.shape[1], rows.dtype), rows, sharpness))


def best_weights(
    positions: Float[ArrayLike, "n 2"],
    main: spec.RegionTable | Mapping[str, Any] | None = None,
    theta_deg: float = 0.0,
    phi_deg: float = 0.0,
    *,
    objective: str | None = None,
    weights: Literal["complex", "real"] = "complex",
    element: str | Element = "isotropic",
    line: bool | None = None,
    extent: float | None = None,
    ridge: float = 1e-8,
    sharpness: float = 400.0,
) -> Complex[Array, " n"]:
    """The best weights for these positions, differentiable in them through the conditions of optimality.

    It uses dense algebra, so it suits up to a few hundred elements. Use float64.

    Args:
        positions: (n, 2), in wavelengths.
        main: The main region, as in a spec.
        theta_deg: The beam's angle from boresight.
        phi_deg: Its angle from x towards y.
        objective: "directivity" (the default with no `main`), "sidelobe_level" (the default with one),
            "sidelobe_power" or "efficiency".
        weights: "complex" or "real".
        element: A name such as "cos^1", or what `load_element` gives.
        line: Whether the array is a line; it must be given under `jit` or `vmap`.
        extent: A promise of the array's width in wavelengths; it must be given under `jit` or `vmap`.
        ridge: The cost of the weights' size.
        sharpness: The level is a norm of this order over samples. 400 is within about 0.1 dB of the least level.

    Returns:
        Complex weights (n,), steering included, whose array factor is one towards (θ, φ).

    Raises:
        ValueError: A name is unknown, or what cannot be seen under `jit` was not given.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> weights = jaxarray.best_weights(positions)
        >>> bool(np.allclose(weights, 1 / 8, atol=1e-3))
        True
    """
    positions, _ = arguments.elements(positions, jnp.ones(jnp.shape(positions)[:1], jnp.float32))
    objective = objective or ("directivity" if main is None else "sidelobe_level")
    if objective not in _OBJECTIVES or weights not in ("complex", "real"):
        raise ValueError(f"objective must be one of {', '.join(_OBJECTIVES)}, and weights 'complex' or 'real'")
    if main is None and objective != _OBJECTIVES[0]:
        raise ValueError(f"the objective {objective!r} needs a `main` region")
    seen = arguments.concrete(lax.stop_gradient(positions))
    if extent is None:
        if seen is None:
            raise ValueError("best_weights needs `extent` when the positions are traced")
        extent = math.ceil(np.ptp(seen, axis=0).max() + 0.26)  # a small move leaves the samples as they are
    aim = regions.direction(theta_deg, phi_deg)
    region = regions.VISIBLE if main is None else parse_region(main, aim)
    asked = _Asked(objective, weights, region, aim, parse_element(element), float(extent), float(sharpness))
    if line is None and seen is None:
        return lax.cond(
            (lax.stop_gradient(positions[:, 1]) == 0).all(),
            partial(_best, asked, 1),
            partial(_best, asked, 2),
            positions,
            ridge,
        )
    is_line = seen is not None and not seen[:, 1].any() if line is None else line
    return _best(asked, 1 if is_line else 2, positions, ridge)


class _Asked(NamedTuple):
    """What shapes the compiled program, and so must be hashable."""

    objective: str
    weights: str
    region: regions.Region
    aim: regions.Pair
    pattern: Element
    extent: float
    sharpness: float


@partial(jax.jit, static_argnums=(0, 1))
def _best(asked: _Asked, rank: int, positions: Array, ridge: float) -> Array:
    objective, weights, region, aim, pattern, extent, sharpness = asked
    domain, count = planar_domain(rank), len(positions)

    def rows(directions: np.ndarray, scales: np.ndarray) -> Array:
        if len(directions) * count > _MAX_ENTRIES:
            raise ValueError(f"{count:,} elements over {extent} wavelengths are too many for dense algebra")
        return _rows(positions, directions - aim, scales / pattern.gain(*aim), weights == "real")

    def power(region: regions.Region, both_sides: bool = False) -> Array:
        nodes, shares = domain.measure(region, pattern, both_sides).nodes(math.sqrt(domain.rank) * extent)
        return _gram(rows(nodes, np.sqrt(shares)))

    if objective == "sidelobe_level":
        step = 1 / (sampling.BEST_WEIGHTS.at(domain.rank) * (extent + pattern.detail))
        directions = domain.sidelobes((region,)).samples(np.full(2, step))
        z = _least_level(rows(directions, pattern.gain(*directions.T)), count, ridge, sharpness)
    else:
        whole = power(regions.VISIBLE, objective == "directivity")
        whole += ridge * count * jnp.eye(len(whole), dtype=whole.dtype)
        sums = (jnp.arange(len(whole)) < count).astype(whole.dtype)
        if objective == "efficiency":
            z = _top_eigenvector(power(region), whole, count)
        else:
            z = jnp.linalg.solve(whole if objective == "directivity" else whole - power(region), sums)
    taper = z + 0j if weights == "real" else lax.complex(z[:count], z[count:])
    sine, cosine = sincos(positions[:, 0] * aim[0] + positions[:, 1] * aim[1])
    return taper / taper.sum() * lax.complex(cosine, -sine)


def _top_eigenvector(inside: Array, whole: Array, count: int) -> Array:
    """The z with Az = λBz for the largest λ, with Newton steps from the solution, which carry its derivatives."""
    if len(whole) > count:  # the real form of a Hermitian matrix has each eigenvalue twice
        inside, whole = (lax.complex(gram[:count, :count], gram[count:, :count]) for gram in (inside, whole))
    known, inverse = lax.stop_gradient(inside), jnp.linalg.inv(jnp.linalg.cholesky(lax.stop_gradient(whole)))
    values, vectors = jnp.linalg.eigh(matmul(matmul(inverse, known), inverse.conj().T))
    z = matmul(inverse.conj().T, vectors[:, -1])
    image, value = lax.stop_gradient(matmul(whole, z)), values[-1].astype(z.dtype)
    for _ in range(_TRACED_STEPS):
        pencil = inside - value * whole
        bordered = jnp.block([[pencil, -matmul(whole, z)[:, None]], [image.conj()[None], jnp.zeros((1, 1), z.dtype)]])
        move = jnp.linalg.solve(bordered, jnp.append(matmul(pencil, z), 0))
        z, value = z - move[:-1], value - move[-1]
    return jnp.concatenate([z.real, z.imag]) if jnp.iscomplexobj(z) else z
