"""Optimisers side by side on the same starts, and the cost of a user's own loop."""

import jax
import numpy as np
import optax
from timing import Rows, disk_spec, timed

import jaxarray

STARTS, STEPS = 4, 200


def optimisers() -> Rows:
    """`bench` with four starts and no polish. A start is near the best if it comes within 0.01 nepers of it"""
    return jaxarray.bench(["directivity-49", "efficiency-line-32"], starts=STARTS).table


def loop() -> Rows:
    """A step of Adam on `loss` in the user's own scan, beside a step of the search, for 1,000 elements"""
    spec, optimiser = disk_spec(1000), optax.adam(1e-3)
    program = jaxarray.differentiable(spec)

    def step(carry: tuple, _: None) -> tuple[tuple, None]:
        updates, state = optimiser.update(jax.grad(program.loss)(carry[0]), carry[1])
        return (carry[0] + updates, state), None

    descend = jax.jit(lambda x: jax.lax.scan(step, (x, optimiser.init(x)), length=STEPS)[0][0])
    start = program.starts(1)[0].astype(np.float32)
    scanned, searched = timed(lambda: descend(start)), jaxarray.design(spec, starts=1).starts[0]
    ours, theirs = searched["seconds"] / searched["steps"], scanned.seconds / STEPS
    return [
        {"own loop, ms": 1e3 * theirs, "compile s": scanned.compile, "search, ms": 1e3 * ours, "ratio": theirs / ours}
    ]
