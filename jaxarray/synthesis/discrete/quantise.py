"""Weights for phase shifters and attenuators with finite steps: the best of many roundings, then a tabu search."""

import time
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
from jaxarray.radiation.states import OperatingStates
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.discrete import allowance, tabu
from jaxarray.synthesis.discrete.incremental import IncrementalCost
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_ROUNDINGS = 12
"""The weights are rounded after each of this many common phase shifts within one step."""
_SEARCHED = 3
"""The number of the best roundings from which a search starts."""
_RANKING_SHARE = 0.3
"""Of a beam's time, for checking the roundings."""
_SEARCH_SHARE = 0.5
"""Of the time that is left, for the search, if it is followed by the far more expensive check of a rounded scan."""
_MAX_RANKED_ELEMENTS = 2000
"""The check of a larger array is so expensive that only one rounding is made."""
_SHORTLIST = 24
"""In each move this many steps are chosen by the gradient and evaluated."""
_MOVES_PER_ELEMENT = 6
_MOVES = (200, 3000)
"""The range of the number of moves in one search."""
_MAX_PORT_MOVES = 240
"""Moves that are evaluated port by port are far more expensive."""
_TENURE = (2, 7)
"""The range of the number of moves for which an element that has changed is tabu."""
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
"""What the fast search on the array factor supports. Any other problem is evaluated port by port."""


def _neighbours(weights: np.ndarray, quantise: Quantise, sizes_vary: bool) -> np.ndarray:
    """The settings (options, n) one step from each weight."""
    factors = [np.exp(sign * 2j * np.pi / 2**quantise.phase_bits) for sign in (1, -1)] if quantise.phase_bits else []
    if quantise.amplitude_step_db and sizes_vary:
        factors += [10 ** (sign * quantise.amplitude_step_db / 20) for sign in (1, -1)]
    return steps.rounded(np.outer(factors, weights), quantise)


def _search(
    incremental: IncrementalCost,
    weights: np.ndarray,
    steering: np.ndarray,
    part: Problem,
    moves: int,
    random: np.random.Generator,
    budget: Budget,
) -> np.ndarray:
    """A tabu search over single steps, with the array factor updated incrementally."""
    beam = part.beams[0]
    quantise = part.spec.quantise
    assert quantise is not None
    sizes_vary = part.varies_taper(beam) and beam.kind != "phase"
    min_size = 1 / (beam.drr or np.inf)
    best_level, best = np.inf, weights
    weights = weights.copy()
    tabu_until = np.zeros(len(weights))
    period = steps.PHASE_PERIODS.get(beam.kind) if quantise.phase_bits else None
    common_phase = steps.phase_spread(weights / steering, period or 2 * np.pi)[1]
    for move in range(moves):
        incremental.set(weights / steering)
        options = _neighbours(weights, quantise, sizes_vary)
        changes = (options - weights) / steering
        barred = (np.abs(changes) < 1e-9) | (tabu_until > move) | (np.abs(options) < min_size * (1 - 1e-9))
        if period is not None:  # the weights keep their kind, but for the rounding
            errors = (np.angle(options / steering) - common_phase + period / 2) % period - period / 2
            barred |= np.abs(errors) >= steps.phase_allowance(quantise)
        slopes = (incremental.slopes() * changes).real / np.maximum(np.abs(changes), 1e-9)
        picks = np.argsort(np.where(barred, np.inf, slopes), axis=None)[: min(_SHORTLIST, int((~barred).sum()))]
        kinds, elements = np.unravel_index(picks, changes.shape)
        # The first row changes nothing, and so gives the level of the present weights.
        costs, levels = incremental.costs(np.r_[0, elements][:, None], np.r_[0, changes[kinds, elements]][:, None])
        if levels[0] < best_level and np.abs(weights).max() > 1 - 1e-9:
            best_level, best = levels[0], weights.copy()
        if not len(picks) or budget.spent:
            break
        pick = costs[1:].argmin()
        weights[elements[pick]] = options[kinds[pick], elements[pick]]
        tabu_until[elements[pick]] = move + random.integers(*_TENURE)
    return best


def _steps_of(design: CheckedDesign, quantise: Quantise) -> tabu.Moves:
    """One step of one control: the attenuator of a group, and the phase shifter of an element or of a whole group."""
    beam = design.problem.beams[0]
    elements = np.arange(len(design.positions))
    labels = elements if (grouped := design.group_labels(0)) is None else grouped
    shifters = labels if beam.groups is not None and beam.groups.whole_weight else elements
    controls = []
    if quantise.phase_bits:
        turn = np.exp(2j * np.pi / 2**quantise.phase_bits)
        controls += [np.where(shifters == label, turn**sign, 1) for label in np.unique(shifters) for sign in (1, -1)]
    if quantise.amplitude_step_db and design.problem.varies_taper(beam) and beam.kind != "phase":
        step = 10 ** (quantise.amplitude_step_db / 20)
        controls += [np.where(labels == label, step**sign, 1) for label in np.unique(labels) for sign in (1, -1)]
    factors = np.reshape(controls, (-1, len(elements)))
    steering = design.steering(design.fed)[0]

    def keeps_feed(options: np.ndarray) -> np.ndarray:
        """Whether rounding explains all by which the phases of each option leave their kind and their groups."""
        misses = np.zeros(len(options))
        if quantise.phase_bits and beam.kind in steps.PHASE_PERIODS:
            misses += steps.phase_miss(options / steering, quantise, steps.PHASE_PERIODS[beam.kind])
        if design.rounds_within_groups(0):
            misses += steps.group_phase_miss(options / steering, labels, quantise)
        return misses == 0

    def moves(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
        chosen = factors[random.permutation(len(factors))[: tabu.MAX_MOVES]]
        options = np.where(chosen == 1, weights, steps.rounded(chosen * weights, quantise))
        sizes = np.abs(options)
        is_normalised = sizes.max(1, initial=0) > 1 - 1e-9
        is_within_drr = ((sizes == 0) | (sizes >= 1 / (beam.drr or np.inf) - 1e-9)).all(1)
        return options[is_normalised & is_within_drr & keeps_feed(options), None]

    return moves


def _improved(
    options: list[CheckedDesign], part: Problem, random: np.random.Generator, budget: Budget
) -> CheckedDesign:
    """The best design that a tabu search finds from the first few roundings."""
    quantise = part.spec.quantise
    assert quantise is not None
    best = options[0]
    moves = int(np.clip(_MOVES_PER_ELEMENT * len(part.positions), *_MOVES))

    def checked(weights: np.ndarray) -> CheckedDesign:
        return CheckedDesign(options[0].problem, part.positions, weights)

    on_fixed_layout = replace(part, goal=replace(part.goal, vary=part.goal.vary & {"weights"}))
    if not features_of(on_fixed_layout) <= INCREMENTAL_SUPPORTS:
        cost = tabu.DesignCost(replace(part, beams=best.fed.beams))
        moves = min(moves, _MAX_PORT_MOVES)
        for option in options[:_SEARCHED]:
            if budget.spent and best.met:
                break
            best = better(best, tabu.search(option, cost, _steps_of(option, quantise), moves, random, budget, checked))
        return best
    incremental = IncrementalCost(part, False)
    steering = feed.steering(part, part.beams[0], part.positions)
    for option in options[:_SEARCHED] if incremental.factors or incremental.ratios else []:
        if not budget.spent:
            found = _search(incremental, option.weights[0], steering, part, moves, random, budget)
            best = better(best, checked(found[None]))
    return best


def _within_range(weights: np.ndarray, beam: Beam, quantise: Quantise) -> np.ndarray:
    """Weights whose largest is one, with those raised that rounding would take beyond the limit on their range."""
    if beam.drr is None or not quantise.amplitude_step_db:
        return weights
    min_size = 1 / allowance.attainable_drr(beam.drr, quantise)
    return np.where(weights == 0, 0, np.maximum(np.abs(weights), min_size) * np.exp(1j * np.angle(weights)))


def _roundings(
    problem: Problem, positions: np.ndarray, weights: np.ndarray, quantise: Quantise, budget: Budget
) -> list[CheckedDesign]:
    """One beam's weights, rounded after each of several common phase shifts. The best comes first."""
    weights = _within_range(weights / np.abs(weights).max(), problem.beams[0], quantise)
    turns = np.unique((np.arange(_ROUNDINGS) / _ROUNDINGS / 2 ** (quantise.phase_bits or 30)).round(6))
    ranked = []
    for turn in turns[: 1 if len(weights) > _MAX_RANKED_ELEMENTS else None]:
        option = CheckedDesign(problem, positions, steps.rounded(weights * np.exp(2j * np.pi * turn), quantise)[None])
        ranked.append((option.rank, option))
        if budget.spent:
            break
    return [option for _, option in sorted(ranked, key=lambda pair: pair[0])]


def _depends_on_weights(problem: Problem) -> bool:
    """Whether a search over one beam's weights can evaluate the objective. If not, it works on the limits alone."""
    objective = problem.goal.objective
    if objective.level is not None or isinstance(objective.cone, PowerRatio | Moduli | DynamicRange):
        return True
    return problem.user.objective is not None and len(problem.beams) == 1


def rounds_steering(problem: Problem) -> bool:
    """Whether phase shifters round the steering of some beam's scan."""
    return any(OperatingStates(problem, beam).phase_bits for beam in problem.beams)


def _with_ideal_steering(problem: Problem) -> Problem:
    if not rounds_steering(problem):
        return problem
    return replace(problem, beams=tuple(replace(beam, ideal_steering=True) for beam in problem.beams))


def refine(problem: Problem, ideal: CheckedDesign, run: Run) -> CheckedDesign:
    """The continuous design `ideal` with every beam's weights on the steps of the problem's `spec.quantise`.

    The search takes the steering of a scan as ideal. What it gains may be lost where that is rounded, so its result
    and the plain rounding are then both checked, and nothing else is.
    """
    quantise = problem.spec.quantise
    assert quantise is not None
    pairs = zip(problem.beams, ideal.problem.beams, strict=True)
    beams = tuple(replace(beam, taper=None, main=found.main, guard=found.guard) for beam, found in pairs)
    final = replace(ideal.problem, beams=beams, spec=ideal.problem.spec.model_copy(update={"quantise": quantise}))
    rows, positions, ideal_weights = ideal.listed
    listed = _with_ideal_steering(final if len(rows) == len(ideal.positions) else sites.restricted(final, rows))
    keeps_objective = _depends_on_weights(problem)
    goal = replace(final.goal, objective=problem.goal.objective if keeps_objective else COUNT)
    searched = _with_ideal_steering(replace(listed, positions=positions, beams=beams, goal=goal))
    if len(beams) > 1:  # a function of all beams cannot judge one
        searched = replace(searched, user=replace(searched.user, objective=None, constraints=()))
    search_budget = run.budget.share(_SEARCH_SHARE) if rounds_steering(final) else run.budget
    rounded, improved = np.zeros((2, *ideal.weights.shape), complex)
    for index, weights in enumerate(ideal_weights):
        run.report("quantising")
        part = searched.single_beam(index)
        budget = search_budget.share(1 / (len(beams) - index))
        ranked_by = listed
        if len(beams) > 1:
            ranked_by = replace(part, goal=replace(goal, objective=final.goal.objective if keeps_objective else COUNT))
        options = _roundings(ranked_by, positions, weights, quantise, budget.share(_RANKING_SHARE))
        random = np.random.default_rng([problem.spec.search.seed, index])
        rounded[index, rows] = options[0].weights[0]
        improved[index, rows] = _improved(options, part, random, budget).weights[0]
    design = CheckedDesign(final, ideal.positions, improved, active=ideal.active)
    if rounds_steering(final) and not np.allclose(rounded, improved):
        began = time.monotonic()
        design.rank  # noqa: B018 (it runs the check, which shows whether there is time for another)
        if run.budget.left > time.monotonic() - began:
            design = better(design, CheckedDesign(final, ideal.positions, rounded, active=ideal.active))
    return design.as_placeholder() if ideal.is_placeholder else design


def steering_notes(design: CheckedDesign, continuous: CheckedDesign) -> list[str]:
    """A note for each limit that a quantised design misses, but would meet with the exact phases of `continuous`."""
    problem = design.problem
    missed = [limit for limit in design.limits if not limit.met and limit.verified and limit.value is not None]
    if not missed or problem.spec.quantise is None or not rounds_steering(problem):
        return []
    unquantised = replace(problem, spec=problem.spec.model_copy(update={"quantise": None}))
    weights = np.abs(design.weights) * np.exp(1j * np.angle(continuous.weights))
    exact = CheckedDesign(unquantised, design.positions, weights, active=design.active)
    met = {limit.name: limit.value for limit in exact.limits if limit.met and limit.value is not None}
    return [
        f"{limit.name} is missed because {problem.spec.quantise.phase_bits}-bit phase shifters round the steering over "
        f"the scan range: it is {limit.value:.4g}, and with ideal phases it would be {met[limit.name]:.4g}. "
        "Raise quantise.phase_bits, or relax the limit."
        for limit in missed
        if limit.name in met
    ]
