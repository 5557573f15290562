"""Phases for a bright spot six wavelengths above a panel, and a dark one beside it."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxarray
from jaxarray_solvers import minimize

positions = (np.mgrid[:12, :12].reshape(2, -1).T - 5.5) / 2
points = np.array([[1.0, 0.0, 6.0], [-0.5, 0.0, 6.0]])


def powers(phases: jax.Array) -> jax.Array:
    return jnp.abs(jaxarray.near_field(positions, jnp.exp(1j * phases), points)) ** 2


focused = 2 * np.pi * np.linalg.norm(np.c_[positions, np.zeros(144)] - points[0], axis=1)
before = powers(focused)
after = powers(minimize(lambda phases: powers(phases) @ np.array([-1, 100]) / before[0], focused, "lbfgs").x)
bright_db, dark_db = 10 * np.log10(after / before[0])
print(f"the spot loses {-bright_db:.2f} dB, and the dark one lies at {dark_db:.1f} dB")
assert bright_db > -1 and dark_db < -40
