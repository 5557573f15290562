"""The far field in space, against plain autodiff of its sum."""

import jax
import jax.numpy as jnp
import numpy as np
from timing import Rows, scattered, timed

import jaxarray


def far() -> Rows:
    """Value and gradient of the power for 4,096 elements in 16,384 directions, in float32. MB is XLA's plan"""
    random, (xy, weights) = np.random.default_rng(0), scattered(4096)
    positions, directions = np.c_[xy, random.random(4096)].astype(np.float32), random.normal(size=(16_384, 3))
    directions = (directions / np.linalg.norm(directions, axis=1, keepdims=True)).astype(np.float32)
    weights, rows = weights.astype(np.complex64), []
    fields = {
        "plain autodiff": lambda points, towards: jnp.exp(2j * np.pi * towards @ points.T) @ weights,
        "far_field": lambda points, towards: jaxarray.far_field(points, weights, towards),
    }
    for name, field in fields.items():
        slope = jax.jit(jax.value_and_grad(lambda *given, field=field: jnp.sum(jnp.abs(field(*given)) ** 2)))
        found = timed(lambda slope=slope: slope(positions, directions))
        planned = slope.lower(positions, directions).compile().memory_analysis().temp_size_in_bytes
        rows.append({"way": name, "ms": 1e3 * found.seconds, "compile s": found.compile, "MB": planned / 1e6})
    return [row | {"times as fast": rows[0]["ms"] / row["ms"]} for row in rows]
