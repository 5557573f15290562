"""A new optimiser on the bench: normalised steps with momentum, beside L-BFGS on the same starts."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxarray

STEPS = 400


@jax.jit(static_argnums=0)
def heavy_ball(program: jaxarray.Differentiable, start: np.ndarray) -> jax.Array:
    def step(carry: tuple[jax.Array, jax.Array], share: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        x, speed = carry
        slope = jax.grad(program.loss)(x, 1000**share)
        speed = 0.8 * speed - 0.03 * (1 - share) ** 2 * slope / (jnp.linalg.norm(slope) + 1e-9)
        return (x + speed, speed), None

    return jax.lax.scan(step, (start, 0 * start), jnp.linspace(0, 1, STEPS))[0][0]


found = jaxarray.bench(["efficiency-line-10"], {"L-BFGS": "lbfgs", "heavy ball": heavy_ball}, starts=4)
for row in found.table:
    print(row)
assert np.nanmax(found.figures[1]) > 0.9
