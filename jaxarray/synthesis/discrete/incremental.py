"""Incremental evaluation of a design's cost in NumPy, for searches that change a few weights at a time."""

import math
from typing import NamedTuple

import numpy as np

from jaxarray.figures.figure import Figure, PowerRatio
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, sampling, transform
from jaxarray.radiation.array import response_of
from jaxarray.synthesis.gradient import TransformSampler
from jaxarray.synthesis.roles import Role, roles

_NEAR_PEAK = 0.15
"""Only samples above this fraction of the highest power are evaluated, since one move cannot raise the rest so far."""
_PENALTY_WEIGHT = 100
_MARGIN = 1.03
"""Limits are tightened by this power ratio, to allow for inter-sample peaks."""


class Ratio(NamedTuple):
    """The Rayleigh quotient wᴴ·over·w / wᴴ·under·w. It must be at most one if `limit`, and is otherwise minimised."""

    over: np.ndarray
    under: np.ndarray
    limit: bool


def _min_density(problem: Problem) -> float:
    """Samples per lobe. Inter-sample peaks are not evaluated, so a small array, which can afford it, gets more."""
    lobes = 2 * np.prod(np.maximum(np.ptp(problem.positions, axis=0), 1.5))
    return sampling.INCREMENTAL_SEARCH.at(2, float(lobes))


def _raised(values: np.ndarray, power: int) -> np.ndarray:
    """An integer power by repeated squaring, which is much faster than `**`."""
    if power == 1:
        return values
    result = np.square(_raised(values, power // 2))
    return result * values if power % 2 else result


def _ratios(problem: Problem) -> list[Ratio]:
    """The objective and the limits that are ratios of powers."""
    beam = problem.beams[0]
    response = response_of(problem, beam, centred := problem.positions - problem.positions.mean(0))
    steering = feed.steering(problem, beam, centred)

    def gram(name: str | None) -> np.ndarray:
        if name is None:
            row = response.ports(np.array([beam.aim]))[0, 0] * steering
            return np.outer(row.conj(), row)
        return steering.conj()[:, None] * response.named_gram(name, beam) * steering

    def ratio(figure: Figure, form: PowerRatio, limit: float | None) -> Ratio:
        over = sum(share * gram(name) for name, share in form.over.items())
        under = gram(form.under)
        upper_limit = 1.0 if limit is None else figure.to_ratio(limit) ** 2
        if form.under in form.over:  # a fraction near one is ill-conditioned, so use the total instead
            over = over + under
            upper_limit = 1.0 if limit is None else upper_limit + 1
        return Ratio(np.asarray(over, np.complex64), (upper_limit * under).astype(np.complex64), limit is not None)

    figures: list[tuple[Figure, float | None]] = [(problem.goal.objective, None), *beam.limited]
    return [ratio(figure, figure.cone, limit) for figure, limit in figures if isinstance(figure.cone, PowerRatio)]


class IncrementalCost:
    """The cost of one beam on fixed positions: a soft maximum of the levels being minimised, plus penalties.

    `slopes` ranks all changes to first order, using the separable grid, and `costs` evaluates a few exactly.
    """

    def __init__(self, problem: Problem, real: bool) -> None:
        centred = problem.positions - (problem.positions.min(0) + problem.positions.max(0)) / 2
        sampler = TransformSampler.of(
            problem, np.abs(centred).max(0) + 1e-3, real, ((),), 1e-4, False, _min_density(problem)
        )
        constraints = roles(problem).get((0,), [])
        axes = [axis.samples for axis in sampler.grid.axes] + [np.zeros(1)]
        table = sampler.table(constraints, 0) if constraints else None
        self.shape = (len(axes[0]), len(axes[1])) if table else (0, 0)
        self.index = []
        self.waves = []
        for k in (0, 1):
            values, index = np.unique(centred[:, k].round(9), return_inverse=True)
            self.index.append(index)
            self.waves.append(transform.phasors(np.outer(values, axes[k][: self.shape[k]])).astype(np.complex64))
        self.boundary_waves = transform.phasors(centred @ (table.directions if table else np.zeros((1, 2))).T).astype(
            np.complex64
        )
        self.factors = (
            {role: np.r_[table.grid[role].ravel(), table.points[role]].astype(np.float32) ** 2 for role in table.grid}
            if table
            else {}
        )
        self.ratios = _ratios(problem)
        self.minimises_count = problem.goal.minimises_count
        self.sharpness = 6

    def set(self, taper: np.ndarray) -> None:
        """Make this taper the current design, from which moves are evaluated."""
        self.taper = taper.astype(np.complex64)
        cells = np.zeros([len(waves) for waves in self.waves], np.complex64)
        np.add.at(cells, tuple(self.index), self.taper)
        self.field = np.r_[(self.waves[0].T @ cells @ self.waves[1]).ravel(), self.taper @ self.boundary_waves]
        self.images = [(ratio.over @ self.taper, ratio.under @ self.taper) for ratio in self.ratios]
        square = self.field.real**2 + self.field.imag**2
        near = np.zeros(len(square), bool)
        for role, factor in self.factors.items():
            levels = square * factor
            near |= (
                factor > 0
                if role in (Role.FLOOR, Role.TOP)
                else levels > _NEAR_PEAK * min(levels.max(), np.inf if role == Role.GOAL else abs(taper.sum()) ** 2)
            )
        self.evaluated = np.flatnonzero(near)

    def _cost_of(self, square: np.ndarray, sums: np.ndarray, ratios: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """For rows of |AF|² on the evaluated samples: the smooth cost, and the objective plus the worst violation."""
        factors = {role: factor[self.evaluated] for role, factor in self.factors.items()}
        peak = ((square * factors[Role.TOP]).max(1) if Role.TOP in factors else np.abs(sums) ** 2)[:, None] + 1e-20
        goals = [square * factors[Role.GOAL] * (1 / peak)] if Role.GOAL in factors else []
        limits = [square * factors[Role.FIXED] * _MARGIN / peak] if Role.FIXED in factors else []
        limits += [factors[Role.FLOOR] * peak / (square + 1e-20)] if Role.FLOOR in factors else []
        cost = np.zeros(len(square))
        worst = np.zeros(len(square))
        for ratio, values in zip(self.ratios, ratios, strict=True):
            if ratio.limit:
                limits.append(np.minimum(values[:, None], 10) ** 8)
            else:
                cost += np.log(values)
        worst += cost
        if levels := goals + limits if self.minimises_count else goals:
            top = np.max([part.max(1, initial=1e-20) for part in levels], 0)
            total = sum(_raised(part * (1 / top[:, None]), self.sharpness).sum(1) for part in levels)
            cost = cost + np.log(top) + np.log(total + 1e-30) / self.sharpness
            worst = worst + np.log(top)
        for part in [] if self.minimises_count else limits:
            excess = np.log(np.maximum(part, 1))
            cost = cost + (excess**2).sum(1) + excess.max(1, initial=0)
            worst = worst + _PENALTY_WEIGHT * excess.max(1, initial=0)
        return cost, worst

    def costs(self, sites: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the worst level after each of several moves. Move k adds steps[k] to the weights at sites[k]."""
        steps = steps.astype(np.complex64)
        on_grid = self.evaluated[self.evaluated < math.prod(self.shape)]
        rows, columns = np.divmod(on_grid, max(self.shape[1], 1))
        used, which = np.unique(sites, return_inverse=True)
        waves = self.waves[0][self.index[0][used]][:, rows] * self.waves[1][self.index[1][used]][:, columns]
        waves = np.hstack([waves, self.boundary_waves[used][:, self.evaluated[len(on_grid) :] - math.prod(self.shape)]])
        moves = np.zeros((len(sites), len(used)), np.complex64)
        np.add.at(moves, (np.arange(len(sites))[:, None], which.reshape(sites.shape)), steps)
        field = self.field[self.evaluated] + moves @ waves

        def power_after(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
            change = (moves.conj() * (2 * image[used] + moves @ matrix[np.ix_(used, used)].T)).sum(1)
            return np.maximum((np.vdot(self.taper, image) + change).real, 1e-20)

        ratios = [
            power_after(r.over, a) / power_after(r.under, b) for r, (a, b) in zip(self.ratios, self.images, strict=True)
        ]
        return self._cost_of(field.real**2 + field.imag**2, self.taper.sum() + steps.sum(1), ratios)

    def slopes(self) -> np.ndarray:
        """g with a change of cost of about Re(g·step), up to a positive factor, for a step in each weight."""
        field = self.field[self.evaluated]
        total = self.taper.sum()
        square = field.real**2 + field.imag**2 + 1e-20
        factors = {role: f[self.evaluated] for role, f in self.factors.items()}
        peak = ((square * factors[Role.TOP]).max() if Role.TOP in factors else abs(total) ** 2) + 1e-20
        sensitivities = np.zeros(len(field), np.float32)  # slopes against the logarithm of each sample's power
        if Role.GOAL in factors:
            levels = square * factors[Role.GOAL]
            shares = _raised(levels / levels.max(initial=1e-20), self.sharpness)
            sensitivities += shares / max(shares.sum(), 1e-20)
        if Role.FIXED in factors:
            sensitivities += 2 * np.log(np.maximum(square * factors[Role.FIXED] * _MARGIN / peak, 1))
        if Role.FLOOR in factors:
            sensitivities -= 2 * np.log(np.maximum(factors[Role.FLOOR] * peak / square, 1))
        spread = np.zeros(len(self.field), np.complex64)
        spread[self.evaluated] = sensitivities * field.conj() / square
        cells = math.prod(self.shape)
        slopes = (self.waves[0] @ spread[:cells].reshape(self.shape) @ self.waves[1].T)[tuple(self.index)]
        slopes = slopes + self.boundary_waves @ spread[cells:]
        if Role.TOP not in factors:
            slopes -= sensitivities.sum() * total.conjugate() / peak
        for ratio, (over, under) in zip(self.ratios, self.images, strict=True):
            above, below = (max(np.vdot(self.taper, image).real, 1e-20) for image in (over, under))
            if above > below or not ratio.limit:
                slopes = slopes + (8 if ratio.limit else 1) * (over / above - under / below).conj()
        return slopes
