"""A lower bound on the sidelobe level of an array that is too large for a cone program, by Lawson's algorithm.

For any multipliers y with Σ|yₖ| = 1 on directions in the sidelobe region, and any ν, the sidelobe amplitude is at least
ν − ‖Aᴴy − νa‖‖w‖, where A gives the field in those directions and a the field at the aim. Lawson's algorithm (1961)
supplies y by iteratively reweighted least squares. Other limits are ignored, which can only lower the bound.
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
"""The penalty on the squared size of the weights, as a fraction of the squared sidelobe amplitude."""
_SIZE_FACTOR = 2.0
"""The bound covers weights up to this multiple of the size of the design's weights."""
_MAX_ENTRIES = 6e7


class _Field:
    """The linear map from a taper to its field on a grid and on the sidelobe region's boundary, and its adjoint."""

    def __init__(self, design: CheckedDesign) -> None:
        problem = design.problem
        beam = design.problem.beams[0]
        positions = design.positions - design.positions.mean(0)
        zone = design.constraint("sll_db", 0).zone
        steps = 1 / (sampling.LAWSON_BOUND * response_of(problem, beam, positions).lengths)
        axes = [
            np.arange(-math.floor(1 / step), 1 / step) * step * free
            for step, free in zip(steps, problem.free_axes, strict=True)
        ]
        axes = [np.unique(axis) for axis in axes]
        boundary = replace(zone, inside=zone.outside).borders(float(steps.min()))
        if len(positions) * (len(boundary) + sum(map(len, axes))) > _MAX_ENTRIES:
            raise MemoryError
        self.waves = [transform.phasors(np.outer(axes[k] - beam.aim[k], positions[:, k])) for k in (0, 1)]
        self.boundary = transform.phasors((boundary - beam.aim) @ positions.T)
        u, v = np.vstack([np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2), boundary]).T
        included = zone.contains(u, v) & (np.hypot(u, v) <= 1)
        self.gains = np.where(included, problem.antenna.element.gain(u, v) / problem.antenna.element.gain(*beam.aim), 0)

    def of(self, taper: np.ndarray) -> np.ndarray:
        return np.r_[((self.waves[0] * taper) @ self.waves[1].T).ravel(), self.boundary @ taper] * self.gains

    def normal(self, multipliers: np.ndarray, ridge: float, taper: np.ndarray) -> np.ndarray:
        return self.adjoint(multipliers * self.of(taper)) + ridge * taper

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        on_grid, on_boundary = np.split((values * self.gains).conj(), [len(values) - len(self.boundary)])
        spread = (on_grid.reshape(len(self.waves[0]), -1) @ self.waves[1] * self.waves[0]).sum(0)
        return (spread + on_boundary @ self.boundary).conj()


def _least_level(field: _Field, taper: np.ndarray, max_norm: float, budget: Budget) -> float:
    count = len(taper)
    bound = 0.0
    taper = taper / taper.sum()
    multipliers = np.abs(field.of(taper)) ** 4
    ridge = _RIDGE * math.sqrt(multipliers.max()) * count
    for _ in range(_ROUNDS):
        multipliers /= multipliers.sum()
        normal = LinearOperator((count, count), partial(field.normal, multipliers, ridge), dtype=complex)
        guess = taper / np.vdot(taper, normal @ taper).real
        taper = cg(normal, np.ones(count, complex), guess, rtol=1e-4, maxiter=_INNER_STEPS)[0]
        taper /= taper.sum()
        values = field.of(taper)
        image = field.adjoint(multipliers * values) / np.abs(multipliers * values).sum()
        bound = max(bound, image.mean().real - float(np.linalg.norm(image - image.mean().real)) * max_norm)
        multipliers *= np.abs(values)
        if budget.spent:
            break
    return bound


def with_bound(design: CheckedDesign, budget: Budget) -> CheckedDesign:
    """A minimum-sidelobe design from the gradient search, with a lower bound attached if one is found."""
    problem = design.problem
    objective = design.problem.goal.objective
    if objective.level is None or len(problem.beams) > 1 or problem.beams[0].shaped or not design.met:
        return design
    if problem.needs_port_sum or objective.level.zone != "sidelobes":
        return design
    try:
        field = _Field(design)
    except MemoryError:
        return design
    taper = design.tapers[0]
    pattern = design.patterns()[0]
    max_size = math.ceil(_SIZE_FACTOR * math.sqrt(len(taper)) * np.linalg.norm(taper) / abs(taper.sum()))
    bound = decibels(_least_level(field, taper, max_size / math.sqrt(len(taper)), budget))
    gap = design.figure + decibels(pattern.peak.height / pattern.on_aim) - bound
    if not 0 <= gap < 100:
        return design
    assumed = {assumptions.AGAINST_AIM: True, assumptions.MAX_RMS: max_size}
    return design.with_proof(assumptions.proof("bounded", BY_DUAL, assumed, objective.name, bound, gap))
