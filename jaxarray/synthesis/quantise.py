"""Weights for phase shifters and attenuators with finite steps: the best of many roundings, then a tabu search."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.analysis import steps
from jaxarray.model.problem import Mask, Problem, Profile
from jaxarray.model.spec import Quantise
from jaxarray.synthesis import linear
from jaxarray.synthesis.landscape import Landscape
from jaxarray.synthesis.run import Attempt, Run, better
from jaxarray_solvers.budget import Budget

_ROUNDINGS = 12
_SHORTLIST = 24


def _neighbours(weights: np.ndarray, quantise: Quantise, sizes_vary: bool) -> np.ndarray:
    """The settings (options, n) one step from each weight."""
    factors = [np.exp(sign * 2j * np.pi / 2**quantise.phase_bits) for sign in (1, -1)] if quantise.phase_bits else []
    if quantise.amplitude_step_db and sizes_vary:
        factors += [10 ** (sign * quantise.amplitude_step_db / 20) for sign in (1, -1)]
    return steps.rounded(np.outer(factors, weights), quantise)


def _search(
    landscape: Landscape,
    weights: np.ndarray,
    steering: np.ndarray,
    quantise: Quantise,
    sizes_vary: bool,
    floor: float,
    random: np.random.Generator,
    budget: Budget,
) -> np.ndarray:
    weights, until, best = weights.copy(), np.zeros(len(weights)), (np.inf, weights)
    for move in range(int(np.clip(6 * len(weights), 200, 3000))):
        landscape.set(weights / steering)
        options = _neighbours(weights, quantise, sizes_vary)
        changes = (options - weights) / steering
        closed = (np.abs(changes) < 1e-9) | (until > move) | (np.abs(options) < floor * (1 - 1e-9))
        gains = (landscape.slopes() * changes).real / np.maximum(np.abs(changes), 1e-9)
        picks = np.argsort(np.where(closed, np.inf, gains), axis=None)[: min(_SHORTLIST, int((~closed).sum()))]
        kinds, sites = np.unravel_index(picks, changes.shape)
        costs, worst = landscape.costs(np.r_[0, sites][:, None], np.r_[0, changes[kinds, sites]][:, None])
        if worst[0] < best[0] and np.abs(weights).max() > 1 - 1e-9:
            best = (worst[0], weights.copy())
        if not len(picks) or budget.spent:
            break
        pick = costs[1:].argmin()
        weights[sites[pick]], until[sites[pick]] = options[kinds[pick], sites[pick]], move + random.integers(2, 7)
    return best[1]


def with_allowance(problem: Problem) -> Problem:
    """The problem without steps, its limits drawn in by about what rounding will add to the pattern."""
    quantise = problem.spec.quantise
    assert quantise is not None
    phase = 2 * np.pi / 2**quantise.phase_bits if quantise.phase_bits else 0.0
    variance = (phase**2 + ((quantise.amplitude_step_db or 0) / 8.686) ** 2) / 12
    noise = 0.7 * math.sqrt(variance / (problem.keep or len(problem.positions)))

    def lower(db: float) -> float:
        return db + 20 * math.log10(max(1 - noise / 10 ** (db / 20), 0.5))

    def drawn_in(mask: Mask) -> Mask:
        plain = mask.sense > 0 and isinstance(db := mask.profile.levels, float) and db < -3
        return replace(mask, profile=Profile(lower(mask.profile.levels))) if plain else mask  # type: ignore[arg-type]

    beams = tuple(
        replace(
            beam,
            sll_db=beam.sll_db and lower(beam.sll_db),
            ripple_db=beam.ripple_db and max(beam.ripple_db - 2 * 8.686 * noise, beam.ripple_db / 2),
            directivity_dbi=beam.directivity_dbi and beam.directivity_dbi + 4.343 * variance,
            efficiency=beam.efficiency and min(beam.efficiency * (1 + variance), (1 + beam.efficiency) / 2),
            masks=tuple(map(drawn_in, beam.masks)),
        )
        for beam in problem.beams
    )
    return replace(problem, beams=beams, spec=problem.spec.model_copy(update={"quantise": None}))


def refine(ideal: Attempt, run: Run) -> Attempt:
    """The design with every beam's weights on the steps of `spec.quantise`."""
    problem, rows = run.problem, []
    quantise = problem.spec.quantise
    assert quantise is not None
    # With the layout settled, what is left to lower is the objective if it has a landscape, else the sidelobes.
    own = problem.objective in ("efficiency", "directivity", "sidelobe_level", "sidelobe_power")
    pairs = zip(problem.beams, ideal.problem.beams, strict=True)
    beams = tuple(replace(beam, taper=None, main=found.main, guard=found.guard) for beam, found in pairs)
    final = replace(ideal.problem, beams=beams, spec=ideal.problem.spec.model_copy(update={"quantise": quantise}))
    fixed = replace(
        final,
        positions=ideal.positions,
        beams=beams,
        objective=problem.objective if own else "count",
        user_objective=None,
    )
    for index, weights in enumerate(ideal.weights):
        run.tell("quantising")
        part, budget = linear.alone(fixed, index), run.budget.share(1 / (len(beams) - index))
        beam, random = part.beams[0], np.random.default_rng([problem.spec.search.seed, index])
        landscape, weights = Landscape(part, False), weights / np.abs(weights).max()
        turns = np.arange(_ROUNDINGS) / _ROUNDINGS / 2 ** (quantise.phase_bits or 30)
        judged = replace(final, beams=(beam,), two_way=None)
        options = [
            Attempt(judged, ideal.positions, steps.rounded(weights * np.exp(2j * np.pi * turn), quantise)[None])
            for turn in np.unique(turns.round(6))
        ]
        options = sorted(options[: 1 if budget.spent or len(weights) > 2000 else None], key=lambda option: option.rank)
        best, varies = options[0], problem.weighs(beam) and beam.kind != "phase"
        for option in options[: 3 * bool(landscape.factors or landscape.ratios)]:
            if not budget.spent:
                found = _search(
                    landscape,
                    option.weights[0],
                    beam.steering(ideal.positions),
                    quantise,
                    varies,
                    1 / (beam.drr or np.inf),
                    random,
                    budget,
                )
                best = better(best, Attempt(judged, ideal.positions, found[None]))
        rows.append(best.weights[0])
    return Attempt(final, ideal.positions, np.array(rows))
