"""A tabu search over discrete settings that prices each move on the ports' own fields, so that it serves any array."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import NEPER_DB, Figure, Moduli, PowerRatio
from jaxarray.figures.monopulse import MOST_IMBALANCE_DB
from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import LinearBeam, RowSampler
from jaxarray.synthesis.roles import FLOORS, GAINS, Role
from jaxarray_solvers.budget import Budget

Moves = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""From weights (beams, n) to those (k, beams, n) that are one move away."""
MAX_MOVES = 256
_MOST_ENTRIES = 3e7
_PRICED = 1500
"""So many of the highest samples of a level are priced; one move cannot lift the others to the top."""
_SHARPNESS = 16
_MISS_WEIGHT = 30
_EXCHANGES = 4
_IMBALANCE = 0.9 * MOST_IMBALANCE_DB / NEPER_DB
_MARGIN = 1.004
"""Limits are drawn in by this factor, for the peaks between samples."""


class PortCost:
    """The cost of one beam's weights, in nepers: its objective, and a heavy price on each limit that it misses."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.beam = problem, problem.beams[0]
        free = replace(
            problem,
            beams=(replace(self.beam, kind="complex"),),
            goal=replace(problem.goal, vary=frozenset({"weights"})),
        )
        self.linear, self.count = LinearBeam(free, untied=True), len(problem.positions)
        self.sampler, response = RowSampler(self.linear), self.linear.response()
        lobes = (4 * response.lengths[0]) ** response.domain.rank
        self.samples = self.sampler.grid(
            min(sampling.PORT_TABU_SEARCH.at(response.domain.rank), (_MOST_ENTRIES / self.count / lobes) ** 0.5)
        )
        self.peaks, self._grams = self.linear.on_aim()[None, : self.count], dict[tuple[str, float], np.ndarray]()

    def learn(self, weights: np.ndarray) -> None:
        """Add the true peaks of these weights to the samples."""
        design = CheckedDesign(self.linear.problem, self.problem.positions, weights[None])
        z = self.linear.feed.variables(weights / self.linear.steering)
        self.samples = self.samples.join(self.sampler.peaks(design, z))
        if self.beam.shaped:
            pattern = design.patterns()[0]
            places = [own.direction for own in (pattern.lobes if self.beam.difference else [pattern.peak])]
            self.peaks = self.linear.rows(np.array(places))[:, 0, : self.count]

    def _power(self, name: str, ratio: float, weights: np.ndarray) -> np.ndarray:
        if (name, ratio) not in self._grams:
            self._grams[name, ratio] = self.linear.response(ratio).named_gram(name, self.beam)
        return (weights.conj() * (self._grams[name, ratio] @ weights)).sum(0).real

    def _ratio(self, figure: Figure, ratio: float, weights: np.ndarray, peak: np.ndarray) -> np.ndarray:
        form, response = figure.cone, self.linear.response(ratio)
        under: np.ndarray = peak * abs(self.linear.unit)
        if ratio != 1 and not self.beam.difference:
            under = np.abs(response.ports(np.array([self.beam.aim]))[0, 0] @ weights)
        if isinstance(form, PowerRatio):
            over = sum(share * self._power(name, ratio, weights) for name, share in form.over.items())
            return np.sqrt(np.abs(over) / (self._power(form.under, ratio, weights) if form.under else under**2))
        assert isinstance(form, Moduli)
        if form.under is not None:
            under = np.abs(form.under(response, self.beam) @ weights)
        return (np.abs(form.over(response, self.beam) @ weights) / np.where(under > 0, under, np.inf)).max(0)

    def __call__(self, options: np.ndarray) -> np.ndarray:
        """The cost of each of the weights (k, n). The first is the one that the others are near."""
        weights = options.T
        tapers = weights / self.linear.steering[:, None]
        heights = np.abs(self.peaks @ tapers) + 1e-20
        peak = heights.max(0)
        on_aim = np.abs(self.linear.on_aim()[: self.count] @ tapers) + 1e-20 if not self.beam.difference else peak
        cost, misses, first = (
            np.zeros(len(options)),
            [],
            self.samples.magnitudes(self.linear.feed.variables(tapers[:, 0])),
        )
        for constraint_index, role in enumerate(self.sampler.roles):
            own, sense = (
                np.flatnonzero(self.samples.constraint_indices == constraint_index),
                -1 if role in FLOORS else 1,
            )
            if role == Role.TOP or not len(own):
                continue
            priced = own[np.argsort(-sense * first[own])[:_PRICED]]
            rows = self.samples.rows[priced, :, : self.count]
            sizes = np.linalg.norm((rows.reshape(-1, self.count) @ tapers).reshape(*rows.shape[:2], -1), axis=1)
            against = peak
            if role in GAINS:
                against = np.sqrt(self._power("incident", 1.0, weights) / (4 * np.pi)) / abs(self.linear.unit)
            elif self.sampler.steered:
                steered = np.abs(self.samples.references[priced, : self.count] @ tapers)
                against = np.where(steered > 0, steered, peak)
            levels = sense * np.log(sizes / against + 1e-20)
            soft = np.logaddexp.reduce(_SHARPNESS * levels) / _SHARPNESS
            if role == Role.GOAL and not self.problem.goal.minimises_count:
                cost += (soft + levels.max(0)) / 2
            else:
                misses.append(levels.max(0))
                cost += 0.01 * soft
        if self.beam.difference:
            misses.append(np.log(peak / heights.min(0)) - _IMBALANCE)
        if self.problem.goal.minimises_drr:
            sizes = np.abs(weights)
            cost += np.log(sizes.max(0) / np.where(sizes > 0, sizes, np.inf).min(0))
        aimed = [(self.problem.goal.objective, None)] if self.problem.objective_covers(self.beam) else []
        for figure, limit in (*aimed, *self.beam.limited):
            if isinstance(figure.cone, PowerRatio | Moduli):
                worst = np.max([self._ratio(figure, own, weights, on_aim) for own in self.problem.held_ratios], 0)
                if limit is None:
                    cost += np.log(worst + 1e-20)
                else:
                    misses.append(np.log(worst / figure.to_ratio(limit) + 1e-20))
        return cost + _MISS_WEIGHT * sum(np.maximum(miss + np.log(_MARGIN), 0) for miss in misses)


class DesignCost:
    """The cost of each of the weights (k, beams, n): that of every beam, and of the user's own functions."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.beams = (
            problem,
            [PortCost(problem.virtual.single_beam(index)) for index in range(len(problem.beams))],
        )

    def learn(self, weights: np.ndarray) -> None:
        for cost, row in zip(self.beams, self.problem.mimo.virtual_weights(weights), strict=True):
            cost.learn(row)

    def _own(self, options: np.ndarray) -> np.ndarray:
        import jax

        from jaxarray_solvers.compiler import Compiler

        problem, cost = self.problem, np.zeros(len(options))
        with Compiler.for_host().active(double=True):
            for function in filter(None, (problem.user.objective, *problem.user.constraints)):
                rows = options[:, 0] if len(self.beams) == 1 else options
                values = np.asarray(jax.vmap(function, (None, 0))(jax.numpy.array(problem.positions), rows))
                worst = values.reshape(len(options), -1).max(1)
                cost += worst if function is problem.user.objective else _MISS_WEIGHT * np.maximum(worst, 0)
        return cost

    def __call__(self, options: np.ndarray) -> np.ndarray:
        cost = np.sum(
            [own(self.problem.mimo.virtual_weights(options[:, index])) for index, own in enumerate(self.beams)], 0
        )
        return np.nan_to_num(cost + (self._own(options) if self.problem.user.has_jax_functions else 0), nan=np.inf)


def search(
    start: CheckedDesign,
    cost: DesignCost,
    moves: Moves,
    steps: int,
    random: np.random.Generator,
    budget: Budget,
    checked: Callable[[np.ndarray], CheckedDesign],
) -> CheckedDesign:
    """The best design that `steps` moves come upon. Now and then it is checked, and its true peaks join the samples."""
    best, lowest = checked(start.weights), start.weights
    for _ in range(_EXCHANGES):
        cost.learn(lowest)
        weights, until, least = lowest, np.zeros(len(start.positions)), np.inf
        for step in range(steps // _EXCHANGES):
            options = moves(weights, random)
            changed = (options != weights).any(1)
            allowed = changed.any(1) & ~(changed & (until > step)).any(1)
            options, changed = np.concatenate([weights[None], options[allowed]]), changed[allowed]
            prices = cost(options)
            if prices.min() < least:
                least, lowest = prices.min(), options[prices.argmin()]
            if len(options) == 1 or budget.spent:
                break
            pick = int(prices[1:].argmin())
            weights, until[changed[pick]] = options[1 + pick], step + random.integers(2, 3 + min(len(until) // 4, 5))
        best = better(best, checked(lowest))
        if budget.spent or (start.problem.goal.minimises_count and best.safe):
            break
    return best
