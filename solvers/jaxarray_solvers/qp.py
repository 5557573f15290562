"""The elastic quadratic program inside SQP, by a primal-dual interior-point method."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_factor, cho_solve

from jaxarray_solvers.driver import choose, dot


def elastic_qp(hessian: Array, gradient: Array, jacobian: Array, values: Array, price: Array) -> tuple[Array, Array]:
    """Minimise gᵀd + ½dᵀBd + price·Σ max(0, c + Jd), which always has a solution.

    Returns d and the multipliers, which lie between 0 and `price`. With excess s ≥ 0 and slack z ≥ 0 the
    conditions are Bd + g + Jᵀλ = 0, c + Jd = s − z, λz = 0 and (price − λ)s = 0.
    """
    eps = float(jnp.finfo(gradient.dtype).eps)

    def gap(point: tuple[Array, ...]) -> Array:
        _, multiplier, spare, slack, excess = point
        return (multiplier * slack + spare * excess).mean() / 2

    def step(loop: tuple[Array, tuple[Array, ...]]) -> tuple[Array, tuple[Array, ...]]:
        count, point = loop
        d, multiplier, spare, slack, excess = point
        softness = slack / multiplier + excess / spare + eps**0.75
        factor = cho_factor(hessian + dot(jacobian.T, jacobian / softness[:, None]))
        stationarity = dot(hessian, d) + gradient + dot(multiplier, jacobian)
        linear = values + dot(jacobian, d)

        def newton(low: Array, high: Array) -> tuple[Array, tuple[Array, ...]]:
            miss = linear + low / multiplier - high / spare
            move = -cho_solve(factor, stationarity + dot(miss / softness, jacobian))
            rise = (dot(jacobian, move) + miss) / softness
            moves = (
                move,
                rise,
                -rise,
                (low - slack * rise) / multiplier - slack,
                (high + excess * rise) / spare - excess,
            )
            steepest = jnp.stack([(-m / p).max() for m, p in zip(moves[1:], point[1:], strict=True)]).max()
            return 1 / jnp.maximum(steepest / 0.995, 1), moves

        def advance(length: Array, moves: tuple[Array, ...]) -> tuple[Array, ...]:
            return tuple(p + length * m for p, m in zip(point, moves, strict=True))

        # Mehrotra's predictor and corrector.
        length, moves = newton(jnp.zeros_like(slack), jnp.zeros_like(slack))
        target = gap(advance(length, moves)) ** 3 / gap(point) ** 2
        after = advance(*newton(target - length * moves[1] * moves[3], target - length * moves[2] * moves[4]))
        finite = jnp.isfinite(after[0].sum() + gap(after))
        return jnp.where(finite & (gap(after) > eps**0.9), count + 1, 50), choose(finite, after, point)

    half = jnp.full_like(values, price / 2)
    start: tuple[Array, ...] = (
        jnp.zeros_like(gradient),
        half,
        half,
        jnp.maximum(-values, 0) + 1,
        jnp.maximum(values, 0) + 1,
    )
    d, multiplier, *_ = lax.while_loop(lambda loop: loop[0] < 50, step, (jnp.int32(0), start))[1]
    return d, multiplier
