"""The true sidelobe level as a pure JAX function."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Shaped

from jaxarray.api.powers import parse_element, parse_region
from jaxarray.kernels import arguments
from jaxarray.model import regions, spec
from jaxarray.model.elements import Element
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.traced_peaks import TracedPeaks


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _level(main: regions.Region, element: Element, extent: float, rank: int, positions: Array, weights: Array) -> Array:
    domain, peaks = planar_domain(rank), TracedPeaks(positions, weights, element, extent, rank)
    level = 10 * jnp.log10(peaks.highest(domain.sidelobes((main,))) / peaks.highest(domain.within(main)))
    return jnp.where(jnp.ptp(lax.stop_gradient(positions), axis=0).max() <= extent * (1 + 1e-6), level, jnp.nan)


def sidelobe_level(
    positions: Float[ArrayLike, "n 2"],
    weights: Shaped[ArrayLike, " n"],
    main: spec.RegionTable | Mapping[str, Any],
    theta_deg: float = 0.0,
    phi_deg: float = 0.0,
    *,
    extent: float | None = None,
    line: bool | None = None,
    element: str | Element = "isotropic",
) -> Float[Array, ""]:
    """The highest level outside `main`, on the continuous pattern. Its derivative is that of the highest peak.

    Args:
        positions: (n, 2) in wavelengths.
        weights: (n,), real or complex, steering included.
        main: A region as in a spec, such as {"shape": "disk", "radius": 0.3}. It and the angles are constants.
        theta_deg: The beam's angle from boresight, about which `main` lies.
        phi_deg: The beam's azimuth.
        extent: A promise that the array is at most this many wavelengths wide in x and in y. It is needed under `jit`
            and `vmap`. If it is broken, the level is NaN.
        line: Whether the pattern is looked at over u alone. By default it is if every y is zero.
        element: A name such as "cos^2", or what `load_element` gives.

    Returns:
        The level in dB below the highest point of `main`, as `analyze` gives it.

    Raises:
        ValueError: A shape or the region is wrong, or the positions are traced and there is no `extent`.

    Examples:
        >>> import numpy as np, jaxarray
        >>> line = np.c_[np.arange(16) / 2, np.zeros(16)]
        >>> round(float(jaxarray.sidelobe_level(line, np.ones(16), {"shape": "disk", "radius": 0.125})), 1)
        -13.1
    """
    positions, weights = arguments.elements(positions, weights)
    seen = arguments.concrete(lax.stop_gradient(positions))
    if extent is None:
        if seen is None:
            raise ValueError("sidelobe_level needs `extent` when the positions are traced")
        extent = math.ceil(np.ptp(seen, axis=0).max() + 0.26)
    level = partial(_level, parse_region(main, regions.direction(theta_deg, phi_deg)), parse_element(element), extent)
    if line is None and seen is None:
        on_x = (lax.stop_gradient(positions[:, 1]) == 0).all()
        return lax.cond(on_x, partial(level, 1), partial(level, 2), positions, weights)
    return level(1 if (seen is not None and not seen[:, 1].any() if line is None else line) else 2, positions, weights)
