"""Tabu search (Glover, 1989) over discrete settings. Moves are evaluated on the ports' fields, so any array works."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import NEPER_DB, Figure, Moduli, PowerRatio
from jaxarray.figures.monopulse import MAX_IMBALANCE_DB
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, sampling, transform
from jaxarray.radiation.states import State
from jaxarray.synthesis import first_states
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import LinearBeam, RowSampler
from jaxarray.synthesis.roles import FLOORS, GAINS, Role
from jaxarray_solvers.budget import Budget

Moves = Callable[[np.ndarray, np.random.Generator], np.ndarray]
"""From weights (beams, n) to those (k, beams, n) that are one move away."""
MAX_MOVES = 256
"""The most moves that are evaluated in one step."""
_MAX_ENTRIES = 3e7
_EVALUATED_SAMPLES = 1500
"""Only this many of a constraint's highest samples are evaluated, since one move cannot make another the highest."""
_SHARPNESS = 16
"""The order of the p-norm that approximates the highest sample."""
_PENALTY_WEIGHT = 30
_EXCHANGES = 4
"""The number of times that the true peaks of the best design are added to the samples."""
_IMBALANCE = 0.9 * MAX_IMBALANCE_DB / NEPER_DB
_MARGIN = 1.004
"""Limits are tightened by this factor, to allow for inter-sample peaks."""


class PortCost:
    """The cost of one beam's weights, in nepers: the objective plus a large penalty on each violated limit."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.beam = problem.beams[0]
        free = replace(
            problem,
            beams=(replace(self.beam, kind="complex"),),
            goal=replace(problem.goal, vary=frozenset({"weights"})),
        )
        self.linear = LinearBeam(free, untied=True)
        self.count = len(problem.positions)
        self.sampler = RowSampler(self.linear)
        response = self.linear.response()
        lobes = (4 * response.lengths[0]) ** response.domain.rank
        self.samples = self.sampler.grid(
            min(sampling.PORT_TABU_SEARCH.at(response.domain.rank), (_MAX_ENTRIES / self.count / lobes) ** 0.5)
        )
        self.peaks = self.linear.on_aim()[None, : self.count]
        self.states = first_states.figure_states(problem, self.beam)
        self._beams = {state: first_states.beam_in(problem, self.beam, state) for state in self.states}
        self._grams = dict[tuple[str, State], np.ndarray]()

    def learn(self, weights: np.ndarray) -> None:
        """Add the true peaks of these weights to the samples."""
        design = CheckedDesign(self.linear.problem, self.problem.positions, weights[None])
        z = self.linear.feed.variables(weights / self.linear.steering)
        self.samples = self.samples.join(self.sampler.peaks(design, z))
        if self.beam.shaped:
            pattern = design.patterns()[0]
            directions = [lobe.direction for lobe in (pattern.lobes if self.beam.difference else [pattern.peak])]
            self.peaks = self.linear.rows(np.array(directions))[:, 0, : self.count]

    def _power(self, name: str, state: State, weights: np.ndarray) -> np.ndarray:
        """The power of the weights (n, k), which are as they are in this state."""
        key = name, state if name in ("main", "guard") else state._replace(aim=self.beam.aim)
        if key not in self._grams:
            self._grams[key] = self.linear.response(state.ratio).named_gram(name, self._beams[state])
        return (weights.conj() * (self._grams[key] @ weights)).sum(0).real

    def _in_state(self, state: State, weights: np.ndarray) -> np.ndarray:
        """The weights (n, k) as the phase shifters and delays set them in a state."""
        if state == self.states[0]:
            return weights
        problem, positions = self.problem, self.problem.positions
        turns = feed.steering_turns(problem, self.beam, positions, np.array([state.aim]), state.ratio)[0]
        return weights * (transform.phasors(turns) * feed.delays(problem, self.beam, positions, state.ratio))[:, None]

    def _ratio(self, figure: Figure, state: State, weights: np.ndarray, peak: np.ndarray) -> np.ndarray:
        form = figure.cone
        beam = self._beams[state]
        response = self.linear.response(state.ratio)
        weights = self._in_state(state, weights)
        under: np.ndarray = peak * abs(self.linear.unit)
        if state != self.states[0] and not beam.difference:
            under = np.abs(response.ports(np.array([beam.aim]))[0, 0] @ weights)
        if isinstance(form, PowerRatio):
            over = sum(share * self._power(name, state, weights) for name, share in form.over.items())
            return np.sqrt(np.abs(over) / (self._power(form.under, state, weights) if form.under else under**2))
        assert isinstance(form, Moduli)
        if form.under is not None:
            under = np.abs(form.under(response, beam) @ weights)
        if form.coupled and response.lossless:
            under = under * np.sqrt(self._power("uncoupled", state, weights) / self._power("total", state, weights))
        return (np.abs(form.over(response, beam) @ weights) / np.where(under > 0, under, np.inf)).max(0)

    def __call__(self, options: np.ndarray) -> np.ndarray:
        """The cost of each row of weights (k, n). The first row is the current design, and selects the samples."""
        weights = options.T
        tapers = weights / self.linear.steering[:, None]
        heights = np.abs(self.peaks @ tapers) + 1e-20
        peak = heights.max(0)
        on_aim = np.abs(self.linear.on_aim()[: self.count] @ tapers) + 1e-20 if not self.beam.difference else peak
        cost = np.zeros(len(options))
        violations = []
        first = self.samples.magnitudes(self.linear.feed.variables(tapers[:, 0]))
        for constraint_index, role in enumerate(self.sampler.roles):
            selected = np.flatnonzero(self.samples.constraint_indices == constraint_index)
            sense = -1 if role in FLOORS else 1
            if role == Role.TOP or not len(selected):
                continue
            evaluated = selected[np.argsort(-sense * first[selected])[:_EVALUATED_SAMPLES]]
            rows = self.samples.rows[evaluated, :, : self.count]
            magnitudes = np.linalg.norm((rows.reshape(-1, self.count) @ tapers).reshape(*rows.shape[:2], -1), axis=1)
            reference = peak
            if role in GAINS:
                reference = np.sqrt(self._power("incident", self.states[0], weights) / (4 * np.pi)) / abs(
                    self.linear.unit
                )
            elif self.sampler.steered:
                steered = np.abs(self.samples.references[evaluated, : self.count] @ tapers)
                reference = np.where(steered > 0, steered, peak)
            levels = sense * np.log(magnitudes / reference + 1e-20)
            soft = np.logaddexp.reduce(_SHARPNESS * levels) / _SHARPNESS
            if role == Role.GOAL and not self.problem.goal.minimises_count:
                cost += (soft + levels.max(0)) / 2
            else:
                violations.append(levels.max(0))
                cost += 0.01 * soft
        if self.beam.difference:
            violations.append(np.log(peak / heights.min(0)) - _IMBALANCE)
        if self.problem.goal.minimises_drr:
            magnitudes = np.abs(weights)
            cost += np.log(magnitudes.max(0) / np.where(magnitudes > 0, magnitudes, np.inf).min(0))
        objectives = [(self.problem.goal.objective, None)] if self.problem.objective_covers(self.beam) else []
        for figure, limit in (*objectives, *self.beam.limited):
            if isinstance(figure.cone, PowerRatio | Moduli):
                worst = np.max([self._ratio(figure, state, weights, on_aim) for state in self.states], 0)
                if limit is None:
                    cost += np.log(worst + 1e-20)
                else:
                    violations.append(np.log(worst / figure.to_ratio(limit) + 1e-20))
        return cost + _PENALTY_WEIGHT * sum(np.maximum(violation + np.log(_MARGIN), 0) for violation in violations)


class DesignCost:
    """The cost of each of the weights (k, beams, n): that of every beam, and of the user's own functions."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.beams = [PortCost(problem.virtual.single_beam(index)) for index in range(len(problem.beams))]

    def learn(self, weights: np.ndarray) -> None:
        for cost, row in zip(self.beams, self.problem.mimo.virtual_weights(weights), strict=True):
            cost.learn(row)

    def _user_cost(self, options: np.ndarray) -> np.ndarray:
        import jax

        from jaxarray_solvers.compiler import Compiler

        problem = self.problem
        cost = np.zeros(len(options))
        with Compiler.for_host().active(double=True):
            for function in filter(None, (problem.user.objective, *problem.user.constraints)):
                rows = options[:, 0] if len(self.beams) == 1 else options
                values = np.asarray(jax.vmap(function, (None, 0))(jax.numpy.array(problem.positions), rows))
                worst = values.reshape(len(options), -1).max(1)
                cost += worst if function is problem.user.objective else _PENALTY_WEIGHT * np.maximum(worst, 0)
        return cost

    def __call__(self, options: np.ndarray) -> np.ndarray:
        cost = np.sum(
            [
                beam_cost(self.problem.mimo.virtual_weights(options[:, index]))
                for index, beam_cost in enumerate(self.beams)
            ],
            0,
        )
        return np.nan_to_num(
            cost + (self._user_cost(options) if self.problem.user.has_jax_functions else 0), nan=np.inf
        )


def search(
    start: CheckedDesign,
    cost: DesignCost,
    moves: Moves,
    steps: int,
    random: np.random.Generator,
    budget: Budget,
    checked: Callable[[np.ndarray], CheckedDesign],
) -> CheckedDesign:
    """The best design found in `steps` moves. At intervals it is checked, and its true peaks join the samples."""
    best = checked(start.weights)
    lowest = start.weights
    for _ in range(_EXCHANGES):
        cost.learn(lowest)
        weights = lowest
        tabu_until = np.zeros(len(start.positions))
        lowest_cost = np.inf
        for step in range(steps // _EXCHANGES):
            options = moves(weights, random)
            changed = (options != weights).any(1)
            allowed = changed.any(1) & ~(changed & (tabu_until > step)).any(1)
            options = np.concatenate([weights[None], options[allowed]])
            changed = changed[allowed]
            costs = cost(options)
            if costs.min() < lowest_cost:
                lowest_cost = costs.min()
                lowest = options[costs.argmin()]
            if len(options) == 1 or budget.spent:
                break
            pick = int(costs[1:].argmin())
            weights = options[1 + pick]
            tabu_until[changed[pick]] = step + random.integers(2, 3 + min(len(tabu_until) // 4, 5))
        best = better(best, checked(lowest))
        if budget.spent or (start.problem.goal.minimises_count and best.safe):
            break
    return best
