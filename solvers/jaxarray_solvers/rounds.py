"""Constrained minimisation in rounds: an augmented Lagrangian about any descent rule, or SQP.

One round minimises f + Σ (max(0, λ + ρc)² − λ²)/2ρ and then sets λ ← max(0, λ + ρc). A caller gives the
penalty ρ and the steps of each round, and may stop and go on between rounds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxarray_solvers.descent import descent, oracle
from jaxarray_solvers.driver import StepFunctions, choose, first_of, run
from jaxarray_solvers.outcome import StartResult, Status
from jaxarray_solvers.program import Program
from jaxarray_solvers.projected import projected
from jaxarray_solvers.quasi_newton import bfgs, lbfgs
from jaxarray_solvers.sphere import envelope
from jaxarray_solvers.sqp import sqp

_STEPS_IN_ONE = {"sqp": 10, "nested": 5}
"""The steps of a schedule that one step of a more expensive method stands for."""


class Schedule(NamedTuple):
    """For each round: the penalty, the most steps, and the merit above which the start is dropped."""

    penalties: Any
    steps: Any
    cutoffs: Any


class Carry(NamedTuple):
    """A solve between two rounds. `trace` holds the merit after each round so far."""

    x: Any
    multipliers: Any
    aux: Any
    round: Any
    trace: Any
    value: Any
    violation: Any
    steps: Any
    status: Any

    def result(self, seconds: float) -> StartResult:
        """The outcome of a solve that is back on the host."""
        merit = float(self.trace[self.round - 1])
        status = Status(self.status)
        return StartResult(self.x, merit, float(self.violation), self.trace, int(self.steps), status, seconds)


def _inner(
    name: Any, function: Callable[[Array], Array], program: Program, tolerance: float, max_steps: Array
) -> StepFunctions:
    if not isinstance(name, str) or name in ("adam", "lbfgsb"):
        from jaxarray_solvers import outside

        return outside.method(name, function, program, tolerance, max_steps)
    if name == "projected":
        return descent(oracle(function, program.project), projected(program.project), tolerance, program.longest)
    evaluate = envelope(function, program.outer) if name == "nested" else oracle(function)
    return descent(evaluate, bfgs() if name == "bfgs" else lbfgs(), tolerance, program.longest)


def _total(tree: Any) -> Any:
    return sum(leaf.sum() for leaf in jax.tree.leaves(tree))


def advance(program: Program, name: Any, tolerance: float, schedule: Schedule, carry: Carry, last: Any) -> Carry:
    """Run the rounds from `carry.round` up to, but not including, `last`.

    `name` is that of a method, or is an optax transformation or a jaxopt solver.
    """
    steps_in_one = _STEPS_IN_ONE.get(name, 1) if isinstance(name, str) else 1

    def one(carry: Carry) -> Carry:
        aux, multipliers = program.refresh(carry.x, carry.aux, carry.multipliers)
        penalty = schedule.penalties[carry.round]
        max_steps = schedule.steps[carry.round] // steps_in_one
        evaluate = program.evaluate if program.in_round is None else program.in_round(penalty)

        def lagrangian(x: Array) -> tuple[Array, tuple[Array, Any, Any]]:
            value, limits = evaluate(x, aux)
            pushed = jax.tree.map(lambda m, c: jnp.maximum(m + penalty * c, 0), multipliers, limits)
            extra = _total(jax.tree.map(lambda p, m: (p - m) * (p + m), pushed, multipliers))
            return value + extra / (2 * penalty), (value, limits, pushed)

        def flat(x: Array) -> tuple[Array, Array]:
            value, limits = evaluate(x, aux)
            return value, ravel_pytree((limits, -jnp.ones_like(value)))[0]

        if name == "sqp":
            method = sqp(flat, tolerance, program.longest)
        else:
            method = _inner(name, lambda x: lagrangian(x)[0], program, tolerance, max_steps)
        state, steps = run(method, carry.x, max_steps)
        merit, (value, limits, pushed) = lagrangian(state.x)
        violation = jnp.stack([0 * value, *(leaf.max(initial=0) for leaf in jax.tree.leaves(limits))]).max()
        finite = jnp.isfinite(merit) & (state.status != Status.NOT_FINITE)
        status = first_of(
            (~finite, Status.NOT_FINITE),
            (merit > schedule.cutoffs[carry.round], Status.DROPPED),
            (carry.round + 1 < len(schedule.penalties), Status.RUNNING),
            state.status,
        )
        x, pushed = choose(finite, (state.x, multipliers if name == "sqp" else pushed), (carry.x, multipliers))
        trace = carry.trace.at[carry.round].set(merit)
        return Carry(x, pushed, aux, carry.round + 1, trace, value, violation, carry.steps + steps, status)

    return lax.while_loop(lambda carry: (carry.round < last) & (carry.status == Status.RUNNING), one, carry)
