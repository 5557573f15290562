"""A tabu search on a lattice for any problem: each move takes an orbit to a site beside it.

The gradient search's penalised loss evaluates a batch of moves on the device, and its gradient selects the batch.
"""

from dataclasses import replace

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
"""The number of moves that are evaluated at once."""
_PENALTY = 3000.0
"""The weight of the squared violations, high enough that limits come before the objective."""
_MOVES_PER_ELEMENT = 25
_CHECKS = 6
"""The number of times that the best layout so far goes through the full check."""
_EPIGRAPH_OFFSET = 0.15
"""In nepers: the epigraph is held this far below the start's level, so that the penalty sees all the high peaks."""
_STEPS = np.array([(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b])


def search(start: CheckedDesign, geometry: Geometry, run: Run, budget: Budget) -> CheckedDesign:
    """The best design that the search visits. The tapers stay as they are."""
    problem = start.problem
    random = np.random.default_rng(problem.spec.search.seed)
    model = gradient.SmoothProblem.of(replace(problem, geometry=Geometry(aperture=geometry.aperture)), 1e-5, False)
    xy = start.positions[:, :2].copy()
    orbits = rounding.orbits_of(problem, xy)
    variables = model.variables
    candidate = gradient.Candidate(xy, start.tapers, np.ones(len(xy), bool), orbits)
    epigraph = model.epigraph_of(start) - (_EPIGRAPH_OFFSET if problem.goal.objective.level else 0)
    rest = variables.pack(candidate, epigraph)[variables.coordinates :]
    shared = model.shared()

    def loss(xy: jax.Array) -> jax.Array:
        x = jnp.concatenate([xy.T.ravel()[: variables.coordinates] / variables.unit, rest])
        value, limits = model.evaluate(shared, candidate.frame, x, jnp.asarray(model.placement.aux))
        return value + _PENALTY / 2 * sum((jnp.maximum(limit, 0) ** 2).sum() for limit in jax.tree.leaves(limits))

    steps = (_STEPS if problem.rank == 2 else _STEPS[_STEPS[:, 1] == 0]) * geometry.lattice
    sources = np.unique(orbits.source[~problem.fixed_mask])
    total = _MOVES_PER_ELEMENT * len(xy)
    best = start
    lowest_xy, lowest_cost = xy, np.inf
    tabu_until = np.zeros(len(xy))
    with run.clock.counting(COMPILING):
        loss_gradient = run.local_compiler.compile(jax.grad(loss), xy, double=True)
        losses = run.local_compiler.compile(jax.vmap(loss), np.tile(xy, (_BATCH, 1, 1)), double=True)
    budget = timing.SHORT_STEP.extend(budget)
    for move in range(total if len(sources) else 0):
        slopes = np.asarray(loss_gradient(xy))[sources] @ steps.T
        slopes += random.normal(size=slopes.shape) * slopes.std() / 2 + 1e9 * (tabu_until[sources] > move)[:, None]
        options, moved = [], []
        for row, step in zip(*np.unravel_index(np.argsort(slopes, None)[: 4 * _BATCH], slopes.shape), strict=True):
            members = np.flatnonzero(orbits.source == sources[row])
            targets = orbits.matrix[members] @ (xy[sources[row]] + steps[step])
            is_new = (
                geometry.off_lattice(targets).max() < 1e-9
                and not np.allclose(targets, xy[members])
                and tabu_until[members[0]] <= move
            )
            if (
                is_new
                and rounding.fits(problem, geometry, xy, orbits.source != sources[row], members, targets[None])[0]
            ):
                options.append(xy.copy())
                options[-1][members] = targets
                moved.append(sources[row])
            if len(options) == _BATCH:
                break
        if options:
            with run.clock.counting(DEVICE):
                costs = np.asarray(losses(np.array(options + options[:1] * (_BATCH - len(options)))))[: len(options)]
            xy = options[costs.argmin()]
            tabu_until[moved[costs.argmin()]] = move + random.integers(2, 3 + min(len(sources) // 3, 8))
            if costs.min() < lowest_cost:
                lowest_xy, lowest_cost = xy, costs.min()
        if budget.spent or (move + 1) % max(total // _CHECKS, 1) == 0:
            best = better(best, CheckedDesign.of(problem, np.hstack([lowest_xy, problem.heights]), start.tapers))
            run.report("moving on the lattice", best.figure if best.met else None)
            if budget.spent or best.good_enough or (problem.goal.minimises_count and best.safe):
                break
    return best
