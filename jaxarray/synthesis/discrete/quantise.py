"""Weights for phase shifters and attenuators with finite steps: the best of many roundings, then a tabu search."""

from dataclasses import replace

import numpy as np

from jaxarray.analysis import steps
from jaxarray.figures.count import COUNT
from jaxarray.figures.figure import DynamicRange, Moduli, PowerRatio
from jaxarray.model.beam import Beam
from jaxarray.model.features import Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.model.spec import Quantise
from jaxarray.radiation import feed
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import allowance, tabu
from jaxarray.synthesis.discrete.incremental import IncrementalCost
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_ROUNDINGS = 12
"""So many common phases are rounded, and the best _SEARCHED of them are searched."""
_SEARCHED = 3
_RANKING_SHARE = 0.3
_SHORTLIST = 24
_MOST_PORT_MOVES = 240
INCREMENTAL_SUPPORTS = declare(
    Feature.QUANTISATION,
    Feature.WEIGHTS,
    Feature.SIDELOBE_OBJECTIVE,
    Feature.POWER_OBJECTIVE,
    Feature.COUNT_OBJECTIVE,
    Feature.SIDELOBE_LIMIT,
    Feature.LEVEL_LIMIT,
    Feature.POWER_LIMIT,
    Feature.POWER_SHARE_LIMIT,
    Feature.L1_LIMIT,
    Feature.DRR_LIMIT,
    Feature.MASK,
    Feature.STEERED,
    Feature.SCAN,
    Feature.FIELD_OF_VIEW,
    Feature.SHAPED_BEAM,
    Feature.CONSTANT_MODULUS,
    Feature.FREE_SIGNS,
    Feature.ELEMENT_PATTERN,
    Feature.BAND,
    Feature.SYMMETRY,
)
"""What the fast search on the array factor supports. Any other problem is priced port by port."""


def _neighbours(weights: np.ndarray, quantise: Quantise, sizes_vary: bool) -> np.ndarray:
    """The settings (options, n) one step from each weight."""
    factors = [np.exp(sign * 2j * np.pi / 2**quantise.phase_bits) for sign in (1, -1)] if quantise.phase_bits else []
    if quantise.amplitude_step_db and sizes_vary:
        factors += [10 ** (sign * quantise.amplitude_step_db / 20) for sign in (1, -1)]
    return steps.rounded(np.outer(factors, weights), quantise)


def _search(
    pricer: IncrementalCost,
    weights: np.ndarray,
    steering: np.ndarray,
    part: Problem,
    moves: int,
    random: np.random.Generator,
    budget: Budget,
) -> np.ndarray:
    beam, quantise = part.beams[0], part.spec.quantise
    assert quantise is not None
    sizes_vary, floor = part.varies_taper(beam) and beam.kind != "phase", 1 / (beam.drr or np.inf)
    weights, until, best = weights.copy(), np.zeros(len(weights)), (np.inf, weights)
    for move in range(moves):
        pricer.set(weights / steering)
        options = _neighbours(weights, quantise, sizes_vary)
        changes = (options - weights) / steering
        closed = (np.abs(changes) < 1e-9) | (until > move) | (np.abs(options) < floor * (1 - 1e-9))
        gains = (pricer.slopes() * changes).real / np.maximum(np.abs(changes), 1e-9)
        picks = np.argsort(np.where(closed, np.inf, gains), axis=None)[: min(_SHORTLIST, int((~closed).sum()))]
        kinds, sites = np.unravel_index(picks, changes.shape)
        costs, worst = pricer.costs(np.r_[0, sites][:, None], np.r_[0, changes[kinds, sites]][:, None])
        if worst[0] < best[0] and np.abs(weights).max() > 1 - 1e-9:
            best = (worst[0], weights.copy())
        if not len(picks) or budget.spent:
            break
        pick = costs[1:].argmin()
        weights[sites[pick]], until[sites[pick]] = options[kinds[pick], sites[pick]], move + random.integers(2, 7)
    return best[1]


def _steps_of(design: CheckedDesign, quantise: Quantise) -> tabu.Moves:
    """One step of one control: the attenuator of a group, and the phase shifter of an element or of a whole group."""
    beam, own = design.problem.beams[0], np.arange(len(design.positions))
    labels = own if (grouped := design.group_labels(0)) is None else grouped
    shifters = labels if beam.groups is not None and beam.groups.whole_weight else own
    controls = []
    if quantise.phase_bits:
        turn = np.exp(2j * np.pi / 2**quantise.phase_bits)
        controls += [np.where(shifters == label, turn**sign, 1) for label in np.unique(shifters) for sign in (1, -1)]
    if quantise.amplitude_step_db and design.problem.varies_taper(beam) and beam.kind != "phase":
        notch = 10 ** (quantise.amplitude_step_db / 20)
        controls += [np.where(labels == label, notch**sign, 1) for label in np.unique(labels) for sign in (1, -1)]
    factors = np.reshape(controls, (-1, len(own)))

    def moves(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
        chosen = factors[random.permutation(len(factors))[: tabu.MAX_MOVES]]
        options = np.where(chosen == 1, weights, steps.rounded(chosen * weights, quantise))
        sizes = np.abs(options)
        within = (sizes.max(1, initial=0) > 1 - 1e-9) & ((sizes == 0) | (sizes >= 1 / (beam.drr or np.inf) - 1e-9)).all(
            1
        )
        return options[within, None]

    return moves


def _improved(
    options: list[CheckedDesign], part: Problem, random: np.random.Generator, budget: Budget
) -> CheckedDesign:
    """The best that a search makes of the best roundings. The array factor's fast path serves a plain pencil beam."""
    beam, quantise, best = part.beams[0], part.spec.quantise, options[0]
    assert quantise is not None
    count = int(np.clip(6 * len(part.positions), 200, 3000))
    if (
        not features_of(replace(part, goal=replace(part.goal, vary=part.goal.vary & {"weights"})))
        <= INCREMENTAL_SUPPORTS
    ):
        cost, count = tabu.DesignCost(replace(part, beams=best.fed.beams)), min(count, _MOST_PORT_MOVES)

        def checked(weights: np.ndarray) -> CheckedDesign:
            return CheckedDesign(options[0].problem, part.positions, weights)

        for option in options[:_SEARCHED]:
            if budget.spent and best.met:
                break
            best = better(best, tabu.search(option, cost, _steps_of(option, quantise), count, random, budget, checked))
        return best
    pricer, steering = IncrementalCost(part, False), feed.steering(part, beam, part.positions)
    for option in options[:_SEARCHED] if pricer.factors or pricer.ratios else []:
        if not budget.spent:
            found = _search(pricer, option.weights[0], steering, part, count, random, budget)
            best = better(best, CheckedDesign(option.problem, part.positions, found[None]))
    return best


def _within_range(weights: np.ndarray, beam: Beam, quantise: Quantise) -> np.ndarray:
    """Weights whose largest is one, with those raised that rounding would take beyond the limit on their range."""
    if beam.drr is None or not quantise.amplitude_step_db:
        return weights
    least = 1 / allowance.attainable_drr(beam.drr, quantise)
    return np.where(weights == 0, 0, np.maximum(np.abs(weights), least) * np.exp(1j * np.angle(weights)))


def refine(problem: Problem, ideal: CheckedDesign, run: Run) -> CheckedDesign:
    """The continuous design `ideal` with every beam's weights on the steps of the problem's `spec.quantise`."""
    quantised = np.zeros(ideal.weights.shape, complex)
    quantise = problem.spec.quantise
    assert quantise is not None
    # With the layout settled, what is left to lower is the objective if it can be priced, else the sidelobes.
    own = problem.goal.objective.level is not None or isinstance(
        problem.goal.objective.cone, PowerRatio | Moduli | DynamicRange
    )
    own = own or (problem.user.objective is not None and len(problem.beams) == 1)
    pairs = zip(problem.beams, ideal.problem.beams, strict=True)
    beams = tuple(replace(beam, taper=None, main=found.main, guard=found.guard) for beam, found in pairs)
    final = replace(ideal.problem, beams=beams, spec=ideal.problem.spec.model_copy(update={"quantise": quantise}))
    listed = ideal.listed
    # The search sees only the listed elements.
    compact = final if len(listed.rows) == len(ideal.positions) else sites.restricted(final, listed.rows)
    fixed = replace(
        compact,
        positions=listed.positions,
        beams=beams,
        goal=replace(final.goal, objective=problem.goal.objective if own else COUNT),
    )
    if len(beams) > 1:  # a function of all beams cannot judge one
        fixed = replace(fixed, user=replace(fixed.user, objective=None, constraints=()))
    for index, weights in enumerate(listed.weights):
        run.report("quantising")
        part, budget = fixed.single_beam(index), run.budget.share(1 / (len(beams) - index))
        beam, random = part.beams[0], np.random.default_rng([problem.spec.search.seed, index])
        weights = _within_range(weights / np.abs(weights).max(), beam, quantise)
        turns = np.arange(_ROUNDINGS) / _ROUNDINGS / 2 ** (quantise.phase_bits or 30)
        judged = (
            compact
            if len(beams) == 1
            else replace(part, goal=replace(part.goal, objective=final.goal.objective if own else COUNT))
        )
        options = [
            CheckedDesign(judged, listed.positions, steps.rounded(weights * np.exp(2j * np.pi * turn), quantise)[None])
            for turn in np.unique(turns.round(6))
        ]
        ranking = budget.share(_RANKING_SHARE)
        ranked: list[tuple[tuple[float, float], int, CheckedDesign]] = []
        for option in options[: 1 if len(weights) > 2000 else None]:
            if not ranked or not ranking.spent:
                ranked.append((option.rank, len(ranked), option))
        options = [option for _, _, option in sorted(ranked)]
        quantised[index, listed.rows] = _improved(options, part, random, budget).weights[0]
    design = CheckedDesign(final, ideal.positions, quantised, active=ideal.active)
    return design.as_placeholder() if ideal.is_placeholder else design
