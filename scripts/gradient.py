"""The gradient of directivity with respect to every position, beside a finite difference."""

import jax
import numpy as np

import jaxarray

jax.config.update("jax_enable_x64", True)
positions, weights = np.random.default_rng(0).uniform(-2, 2, (20, 2)), np.ones(20)

value, slope = jax.value_and_grad(jaxarray.directivity)(positions, weights)

nudge = np.zeros((20, 2))
nudge[0, 0] = 1e-6
difference = (
    jaxarray.directivity(positions + nudge, weights) - jaxarray.directivity(positions - nudge, weights)
) / 2e-6
print(f"directivity {value:.3f}; slope in the first x {slope[0, 0]:.6f}; finite difference {difference:.6f}")
assert abs(slope[0, 0] - difference) < 1e-5
