"""A batch of random starts as one compiled program: the solver is mapped over them with vmap."""

import jax
import jax.numpy as jnp

import jaxarray
from jaxarray_solvers import minimize


def loss(x: jax.Array) -> jax.Array:
    return -jnp.log(jaxarray.directivity(x.reshape(12, 2), jnp.ones(12)))


starts = jax.random.uniform(jax.random.key(0), (32, 24), minval=-1.5, maxval=1.5)
solutions = jax.jit(jax.vmap(lambda x: minimize(loss, x, "lbfgs")))(starts)

gains = 10 * jnp.log10(jnp.exp(-solutions.value))
print(f"32 starts: worst {gains.min():.2f}, median {jnp.median(gains):.2f}, best {gains.max():.2f} dBi")
assert gains.max() > 10 * jnp.log10(12.0) + 1
