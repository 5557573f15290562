"""The exchange method for semi-infinite programs (Hettich and Kortanek, 1993), applied to a beam's pattern.

Each round solves the program on a working set of directions, adds every pattern peak that reaches its limit, and moves
directions that are far below their limit to the reserve. Early rounds use a loose tolerance, because their directions
are still inaccurate.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import constant_modulus
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.samples import Samples
from jaxarray.synthesis.convex.working_set import ConeSolution, WorkingSet
from jaxarray.synthesis.roles import Role
from jaxarray_solvers.budget import Budget

SLACK = 1.2e-4
"""The fraction (0.001 dB) by which the continuous pattern may exceed the program's limits."""
_CELL_SLACK = SLACK / 40
"""The fraction by which the cells may underestimate the L1 error."""
_MAX_ROUNDS = 80
_WINDOW = 0.1
"""Peaks down to this fraction of the highest are located, because a few peaks dominate an early pattern."""
_DAMPING_SHARE = 0.5
"""The damping as a fraction of the ridge. It stops the undetermined part of the pattern from jumping."""
_ERRORS_KEPT = 3
_KEPT_DEPTHS = (0.03, 0.3)
"""A sample stays while it is within _ERRORS_KEPT times the current error of its limit, clipped to this range."""
_FEW_SAMPLES = 8
"""A constraint with no more samples than this keeps them all."""
FIRST_TOLERANCE = 1e-2
_LEVELS_ONLY_TOLERANCE = 3e-5
"""The solver's final tolerance when all limits are pattern levels, whose own tolerance absorbs its error."""
_FINAL_TOLERANCE = 3e-7
"""The solver's final tolerance otherwise."""
_ERRORS_PER_TOLERANCE = 30
"""The solver's tolerance is the current error divided by this."""
_SETTLED_CHANGE = 1e-5
"""A linearised program has converged when its value changes by less than this fraction in a round."""
_HOPELESS_RATIO = 1.05
"""A feasibility trial is abandoned when its samples alone violate their limits by this factor."""
_MIN_SCALE = 1e-9


class ExchangeResult(NamedTuple):
    """The last working set and solution, with the best bound of any round, and the best design.

    `value` is the design's objective and `excess` the factor by which it violates its limits, both measured as the
    program measures them. `size` is the size of its weights.
    """

    working_set: WorkingSet
    solution: ConeSolution
    design: CheckedDesign | None = None
    value: float = math.inf
    excess: float = 1.0
    size: float = 1.0


def _cleaned_variables(program: ConeProgram, working_set: WorkingSet, solution: ConeSolution) -> np.ndarray:
    """The solution, with the solver's small violations of positivity and of the DRR limit removed."""
    assert solution.z is not None
    z = np.maximum(solution.z, 0) if program.beam.kind == "positive" else solution.z
    max_drr = program.beam.drr
    if working_set.signs is not None and max_drr and np.abs(z).min() > 0.999 * solution.least:
        return np.sign(z) * np.maximum(np.abs(z), np.abs(z).max() / max_drr)
    return z


def _measured(
    program: ConeProgram, working_set: WorkingSet, solution: ConeSolution, design: CheckedDesign, peaks: Samples
) -> ExchangeResult:
    assert solution.z is not None
    peak = max(solution.peak, 1e-300)
    roles = program.sampler.roles[peaks.constraint_indices]
    magnitudes = peaks.magnitudes(solution.z) / program.reference_factors(peaks, working_set) / peak
    objective = program.objective
    size = float(np.linalg.norm(program.linear.rms_factors * solution.z)) / peak
    if objective.cone is None:
        value = float(magnitudes[roles == Role.GOAL].max(initial=0))
    else:
        value = objective.to_ratio(design.figure)
    return ExchangeResult(
        working_set, solution, design, value, float(magnitudes[roles == Role.FIXED].max(initial=1)), size
    )


def _anchors(program: ConeProgram, design: CheckedDesign, peaks: Samples, z: np.ndarray) -> np.ndarray | None:
    """The field row of a shaped beam's highest point, or the rows of a difference beam's lobes."""
    if program.beam.difference:
        return program.lobe_rows(design)
    tops = peaks.take(program.sampler.roles[peaks.constraint_indices] == Role.TOP)
    return tops.rows[tops.magnitudes(z).argmax(), :1] if len(tops.constraint_indices) else None


def exchange_reserve(
    program: ConeProgram, working_set: WorkingSet, solution: ConeSolution, depth: float = 1.0
) -> WorkingSet:
    """Activate the violated reserve samples, and reserve the samples more than `depth` below their limit."""
    if (reserve := working_set.reserve) is None:
        return working_set
    samples = working_set.samples
    broken = program.constraint_ratios(reserve, working_set, solution) > 1
    kept = program.constraint_ratios(samples, working_set, solution) >= 1 - depth
    kept |= np.bincount(samples.constraint_indices)[samples.constraint_indices] <= _FEW_SAMPLES
    return replace(
        working_set,
        samples=samples.take(kept).join(reserve.take(broken)),
        reserve=reserve.take(~broken).join(samples.take(~kept)),
    )


def refine(
    program: ConeProgram,
    working_set: WorkingSet,
    budget: Budget,
    cutoff: float = math.inf,
    tolerance: float = FIRST_TOLERANCE,
    report: Callable[[], None] = lambda: None,
) -> ExchangeResult:
    """Exchange directions until the continuous pattern agrees with the program, or the bound reaches `cutoff`."""
    best = ExchangeResult(working_set, ConeSolution("stopped"))
    last = ConeSolution("stopped")
    bound = -math.inf
    levels_only = program.exact and not program.figure_limits and working_set.signs is None
    levels_only = levels_only and program.problem.user.convex is None
    final_tolerance = _LEVELS_ONLY_TOLERANCE if levels_only else _FINAL_TOLERANCE
    phase_steps: np.ndarray | None = None
    for _ in range(_MAX_ROUNDS):
        solution = program.solve(
            working_set, budget, tolerance, cutoff, tolerance <= final_tolerance and not working_set.ridge, report
        )
        bound = max(bound, solution.bound)
        if solution.z is None or bound >= cutoff:
            last = last._replace(status=solution.status)
            break
        z = _cleaned_variables(program, working_set, solution)
        design = program.linear.design(z, _WINDOW)
        peaks = program.sampler.peaks(design, z)
        constraint_ratios = program.constraint_ratios(peaks, working_set, solution)
        edges = (
            program.cells.split(working_set.edges, z, _CELL_SLACK)
            if program.cells and working_set.edges is not None
            else None
        )
        states, states_suffice = program.figure_states.exchanged(working_set.states, design, z, _CELL_SLACK)
        error = max(constraint_ratios.max(initial=0) - 1, 0.0)
        change = 0.0 if program.exact else abs(solution.value - last.value) / max(solution.value, _MIN_SCALE)
        scale_is_final = bool(working_set.elastic) or working_set.scale <= _MIN_SCALE
        in_scale = scale_is_final or 0.02 < solution.value / working_set.scale < 50
        converged = error < SLACK and change < _SETTLED_CHANGE and edges is working_set.edges and in_scale
        converged = converged and states_suffice and tolerance <= final_tolerance
        if program.constant_modulus and not working_set.elastic:
            converged = converged and design.met
        # An earlier design may beat this one by using up the tolerance on a limit, which is reserved for the check.
        if (converged and design.met) or better(best.design, design) is design:
            best = _measured(program, working_set, solution, design, peaks)
        last = solution
        hopeless = not working_set.elastic and solution.value > _HOPELESS_RATIO * (1 + 3 * tolerance)
        if converged or budget.spent or (program.is_trial and (design.safe or hopeless)):
            break
        if program.beam.kind == "phase" and working_set.linearisation_point is not None:
            before = phase_steps
            phase_steps = constant_modulus.turns(z, working_set.linearisation_point)
            working_set = replace(
                working_set, max_phase_step=constant_modulus.next_limit(working_set.max_phase_step, before, phase_steps)
            )
        working_set = exchange_reserve(
            program, working_set, solution, float(np.clip(_ERRORS_KEPT * error, *_KEPT_DEPTHS))
        )
        working_set = replace(
            working_set,
            samples=working_set.samples.join(peaks.take(constraint_ratios > 1 - SLACK)),
            linearisation_point=z / max(solution.peak, 1e-300) if not program.problem.goal.minimises_drr else z,
            states=states,
            edges=edges,
            anchors=_anchors(program, design, peaks, z),
            scale=1.0 if working_set.elastic else max(solution.value, working_set.scale / 1e3, _MIN_SCALE),
            damping=_DAMPING_SHARE * working_set.ridge if program.exact and working_set.reserve else 0.0,
        )
        tolerance = max(min(tolerance, max(error, min(change, 1)) / _ERRORS_PER_TOLERANCE), final_tolerance)
        tolerance = final_tolerance if tolerance < SLACK / 10 or error < SLACK else tolerance
    return best._replace(working_set=working_set, solution=last._replace(bound=bound))
