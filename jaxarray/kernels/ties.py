"""A maximum whose derivative is right where values tie, as the peaks of a symmetric pattern do."""

import jax.numpy as jnp
from jax import Array


def highest(values: Array) -> Array:
    """The maximum along the last axis, with the derivative of the first value that has it.

    The derivative of `max` counts its ties by comparing values, which a compiler may round in two ways.
    """
    return jnp.take_along_axis(values, values.argmax(-1, keepdims=True), -1, mode="promise_in_bounds")[..., 0]
