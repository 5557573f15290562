"""A small network learns, through `loss` alone, to turn noise into good layouts."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxarray

program = jaxarray.differentiable("case:efficiency-line-10")
start, random = program.starts(1)[0], np.random.default_rng(0)
layers = [random.normal(size=(4, 16)) / 2, random.normal(size=(16, program.size)) / 20]
# The end of a point holds discrete choices, which have no gradient and must stay as they are.
is_free = np.asarray(jax.jit(jax.grad(program.loss))(start) != 0)
optimiser = optax.adam(3e-3)


def propose(layers: list[jax.Array], noise: jax.Array) -> jax.Array:
    return start + is_free * (jnp.tanh(noise @ layers[0] + 1) @ layers[1])


def mean_loss(layers: list[jax.Array], noises: jax.Array) -> jax.Array:
    return jax.vmap(lambda noise: program.loss(propose(layers, noise)))(noises).mean()


@jax.jit
def step(layers: list[jax.Array], state: optax.OptState, noises: jax.Array) -> tuple:
    loss, slope = jax.value_and_grad(mean_loss)(layers, noises)
    updates, state = optimiser.update(slope, state)
    return optax.apply_updates(layers, updates), state, loss


state, losses = optimiser.init(layers), []
for noises in random.normal(size=(400, 8, 4)):
    layers, state, loss = step(layers, state, noises)
    losses.append(float(loss))
result = program.result(propose(layers, random.normal(size=4)), polish=False)
print(f"loss {losses[0]:.3f} -> {losses[-1]:.3f}; a new proposal has {result.figures.efficiency:.1%} efficiency")
assert losses[-1] < losses[0] and result.figures.efficiency > 0.9
