"""Checks that the public kernels make on their arguments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike


def elements(positions: object, weights: ArrayLike, axes: tuple[int, ...] = (2,)) -> tuple[Array, Array]:
    """Positions and weights as JAX arrays of one precision, or a ValueError that names the fault."""
    positions, weights = jnp.asarray(positions), jnp.asarray(weights)
    if positions.ndim != 2 or positions.shape[1] not in axes or not len(positions):
        shapes = " or ".join(f"(n, {count})" for count in axes)
        raise ValueError(f"positions must have shape {shapes} with n ≥ 1; got {positions.shape}")
    if jnp.iscomplexobj(positions):
        raise ValueError(f"positions must be real; got {positions.dtype}")
    if weights.shape != positions.shape[:1]:
        raise ValueError(f"weights must have shape ({len(positions)},), one for each position; got {weights.shape}")
    real = jnp.finfo(jnp.result_type(positions, weights, jnp.float32)).dtype
    return positions.astype(real), weights.astype(jnp.result_type(real, weights))


def concrete(value: ArrayLike) -> np.ndarray | None:
    """The value as a NumPy array, or None while it is being traced."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def resolve_accuracy(accuracy: float | None, dtype: DTypeLike, double: float = 1e-10) -> float:
    """The relative accuracy to aim at: the caller's, or the default of this precision."""
    if accuracy is None:
        return double if dtype == jnp.float64 else 1e-6
    if not 1e-14 <= accuracy <= 0.1:
        raise ValueError(f"accuracy must lie between 1e-14 and 0.1; got {accuracy}")
    return accuracy
