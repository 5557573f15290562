"""A tabu search on a lattice for any problem: each move takes an orbit to a site beside it.

The search's own smooth program prices a batch of moves on the device, and its gradient says which to try.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxarray.model.geometry import Geometry
from jaxarray.synthesis import gradient, timing
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import rounding
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.clock import COMPILING, DEVICE

_BATCH = 24
_PENALTY = 3000.0
_MOVES_EACH = 25
_CHECKS = 6
_LEVEL_ROOM = 0.15
"""In nepers: the level is held so far below the start's, so that the penalty feels all the peaks near the top."""
_STEPS = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b])


def search(start: CheckedDesign, geometry: Geometry, run: Run, budget: Budget) -> CheckedDesign:
    """The best design that the moves come upon. The tapers stay as they are."""
    problem, random = start.problem, np.random.default_rng(start.problem.spec.search.seed)
    model = gradient.SmoothProblem.of(replace(problem, geometry=Geometry(aperture=geometry.aperture)), 1e-5, False)
    plan, orbits, variables = (
        start.positions[:, :2].copy(),
        rounding.orbits_of(problem, start.positions[:, :2]),
        model.variables,
    )
    candidate = gradient.Candidate(plan, start.tapers, np.ones(len(plan), bool), orbits)
    level = model.epigraph_of(start) - (_LEVEL_ROOM if problem.goal.objective.level else 0)
    rest, shared = variables.pack(candidate, level)[variables.coordinates :], model.shared()

    def loss(plan: Any) -> Any:
        x = jnp.concatenate([plan.T.ravel()[: variables.coordinates] / variables.unit, rest])
        value, limits = model.evaluate(shared, candidate.frame, x, jnp.asarray(model.placement.aux))
        return value + _PENALTY / 2 * sum((jnp.maximum(own, 0) ** 2).sum() for own in jax.tree.leaves(limits))

    steps = (_STEPS if problem.rank == 2 else _STEPS[_STEPS[:, 1] == 0]) * geometry.lattice
    sources, total = np.unique(orbits.source[~problem.fixed_mask]), _MOVES_EACH * len(plan)
    best, lowest, least, until = start, plan, np.inf, np.zeros(len(plan))
    with run.clock.counting(COMPILING):
        slope = run.local_compiler.compile(jax.grad(loss), plan, double=True)
        losses = run.local_compiler.compile(jax.vmap(loss), np.tile(plan, (_BATCH, 1, 1)), double=True)
    budget = timing.SHORT_STEP.extend(budget)
    for move in range(total if len(sources) else 0):
        gains = np.asarray(slope(plan))[sources] @ steps.T
        gains += random.normal(size=gains.shape) * gains.std() / 2 + 1e9 * (until[sources] > move)[:, None]
        options, moved = [], []
        for row, step in zip(*np.unravel_index(np.argsort(gains, None)[: 4 * _BATCH], gains.shape), strict=True):
            own = np.flatnonzero(orbits.source == sources[row])
            at = orbits.matrix[own] @ (plan[sources[row]] + steps[step])
            is_new = geometry.off_lattice(at).max() < 1e-9 and not np.allclose(at, plan[own]) and until[own[0]] <= move
            if is_new and rounding.fits(problem, geometry, plan, orbits.source != sources[row], own, at[None])[0]:
                options.append(plan.copy())
                options[-1][own] = at
                moved.append(sources[row])
            if len(options) == _BATCH:
                break
        if options:
            with run.clock.counting(DEVICE):
                prices = np.asarray(losses(np.array(options + options[:1] * (_BATCH - len(options)))))[: len(options)]
            plan, until[moved[prices.argmin()]] = (
                options[prices.argmin()],
                move + random.integers(2, 3 + min(len(sources) // 3, 8)),
            )
            if prices.min() < least:
                lowest, least = plan, prices.min()
        if budget.spent or (move + 1) % max(total // _CHECKS, 1) == 0:
            best = better(best, CheckedDesign.of(problem, np.hstack([lowest, problem.heights]), start.tapers))
            run.report("moving on the lattice", best.figure if best.met else None)
            if budget.spent or best.good_enough or (problem.goal.minimises_count and best.safe):
                break
    return best
