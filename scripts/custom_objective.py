"""An objective of your own, minimised with optax: high directivity, and little power towards u = 0.5."""

import jax
import jax.numpy as jnp
import optax

import jaxarray

weights = jnp.ones(16)


def loss(positions: jax.Array) -> jax.Array:
    leak = jnp.abs(jaxarray.array_factor(positions, weights, jnp.linspace(0.45, 0.55, 9), 0.0) / 16) ** 2
    return 100 * leak.mean() - jnp.log(jaxarray.directivity(positions, weights))


optimiser = optax.adam(0.02)


@jax.jit
def step(positions: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
    updates, state = optimiser.update(jax.grad(loss)(positions), state)
    return positions + updates, state


start = positions = jax.random.uniform(jax.random.key(0), (16, 2), minval=-1.5, maxval=1.5)
state = optimiser.init(positions)
for _ in range(300):
    positions, state = step(positions, state)
print(
    f"loss {loss(start):.3f} -> {loss(positions):.3f}; "
    f"directivity {jaxarray.analyze(positions).directivity_dbi:.2f} dBi"
)
assert loss(positions) < loss(start) - 0.3
