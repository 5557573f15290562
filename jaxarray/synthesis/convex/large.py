"""A bound on the sidelobes of an array that is too large for a cone program, at the cost of some transforms.

For any multipliers y with Σ|yₖ| = 1 on directions outside the guard, and any ν, the level is at least
ν − ‖Aᴴy − νa‖‖w‖, where A gives the field there and a that in the beam's direction. Lawson's iteration supplies y:
least squares under shares that grow where the pattern is high. Other limits are left out, which only lowers the bound.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from jaxarray.figures.figure import decibels
from jaxarray.radiation import sampling, transform
from jaxarray.radiation.array import response_of
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex.proofs import BY_DUAL
from jaxarray_solvers.budget import Budget

_ROUNDS = 25
_INNER_STEPS = 30
_RIDGE = 0.01
"""The cost of the squared size of the weights, as a share of the squared level."""
_SIZE_ROOM = 2.0
_MOST_ENTRIES = 6e7


class _Field:
    """The field of a taper over its sum, on a grid and on the borders of a zone, and the adjoint of that map."""

    def __init__(self, design: CheckedDesign) -> None:
        problem, beam = design.problem, design.problem.beams[0]
        positions, zone = design.positions - design.positions.mean(0), design.constraint("sll_db", 0).zone
        steps = 1 / (sampling.LAWSON_BOUND * response_of(problem, beam, positions).lengths)
        axes = [
            np.arange(-math.floor(1 / step), 1 / step) * step * free
            for step, free in zip(steps, problem.free_axes, strict=True)
        ]
        axes = [np.unique(axis) for axis in axes]
        rim = replace(zone, inside=zone.outside).borders(float(steps.min()))
        if len(positions) * (len(rim) + sum(map(len, axes))) > _MOST_ENTRIES:
            raise MemoryError
        self.waves = [transform.phasors(np.outer(axes[k] - beam.aim[k], positions[:, k])) for k in (0, 1)]
        self.rim = transform.phasors((rim - beam.aim) @ positions.T)
        u, v = np.vstack([np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2), rim]).T
        seen = zone.contains(u, v) & (np.hypot(u, v) <= 1)
        self.gains = np.where(seen, problem.antenna.element.gain(u, v) / problem.antenna.element.gain(*beam.aim), 0)

    def of(self, taper: np.ndarray) -> np.ndarray:
        return np.r_[((self.waves[0] * taper) @ self.waves[1].T).ravel(), self.rim @ taper] * self.gains

    def normal(self, shares: np.ndarray, ridge: float, taper: np.ndarray) -> np.ndarray:
        return self.adjoint(shares * self.of(taper)) + ridge * taper

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        on_grid, on_rim = np.split((values * self.gains).conj(), [len(values) - len(self.rim)])
        spread = (on_grid.reshape(len(self.waves[0]), -1) @ self.waves[1] * self.waves[0]).sum(0)
        return (spread + on_rim @ self.rim).conj()


def _least_level(field: _Field, taper: np.ndarray, most_norm: float, budget: Budget) -> float:
    count, bound, taper = len(taper), 0.0, taper / taper.sum()
    shares = np.abs(field.of(taper)) ** 4
    ridge = _RIDGE * math.sqrt(shares.max()) * count
    for _ in range(_ROUNDS):
        shares /= shares.sum()
        normal = LinearOperator((count, count), partial(field.normal, shares, ridge), dtype=complex)
        guess = taper / np.vdot(taper, normal @ taper).real
        taper = cg(normal, np.ones(count, complex), guess, rtol=1e-4, maxiter=_INNER_STEPS)[0]
        taper /= taper.sum()
        values = field.of(taper)
        image = field.adjoint(shares * values) / np.abs(shares * values).sum()
        bound = max(bound, image.mean().real - float(np.linalg.norm(image - image.mean().real)) * most_norm)
        shares *= np.abs(values)
        if budget.spent:
            break
    return bound


def with_bound(design: CheckedDesign, budget: Budget) -> CheckedDesign:
    """A design of least sidelobes from the gradient search, with a bound if one is found."""
    problem, objective = design.problem, design.problem.goal.objective
    if objective.level is None or len(problem.beams) > 1 or problem.beams[0].shaped or not design.met:
        return design
    if problem.needs_port_sum or objective.level.zone != "sidelobes":
        return design
    try:
        field = _Field(design)
    except MemoryError:
        return design
    taper, view = design.tapers[0], design.patterns()[0]
    most_size = math.ceil(_SIZE_ROOM * math.sqrt(len(taper)) * np.linalg.norm(taper) / abs(taper.sum()))
    bound = decibels(_least_level(field, taper, most_size / math.sqrt(len(taper)), budget))
    gap = design.figure + decibels(view.peak.height / view.on_aim) - bound
    if not 0 <= gap < 100:
        return design
    assumed = {assumptions.AGAINST_AIM: True, assumptions.MAX_RMS: most_size}
    return design.with_proof(assumptions.proof("bounded", BY_DUAL, assumed, objective.name, bound, gap))
