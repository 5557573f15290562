"""From a cone program on a few directions to weights whose continuous pattern agrees with it.

Each round adds every peak that reaches its limit, and drops directions that have fallen far below. Early rounds are
solved loosely, since their directions are wrong anyway.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import constant_modulus
from jaxarray.synthesis.convex.cone_program import ConeProgram, ConeSolution, WorkingSet
from jaxarray.synthesis.convex.samples import Samples
from jaxarray_solvers.budget import Budget

SLACK = 1.2e-4
"""The share, 0.001 dB, by which the continuous pattern may exceed the program's."""
_MOST_ROUNDS = 80
_WINDOW = 0.1
"""Peaks this far below the highest are still found, because an early pattern has a few that stand far out."""
_DAMPING_SHARE = 0.5
"""Moving costs this share of the ridge, so that mending one peak does not set the free part of the pattern jumping."""
_ERRORS_KEPT = 3
_KEPT_DEPTHS = (0.03, 0.3)
"""A sample stays while it is within so many times the error of its limit, and between these shares below it."""
_FEW_SAMPLES = 8
_LOOSEST = 1e-2
_TIGHTEST_FOR_LEVELS, _TIGHTEST = 3e-5, 3e-7
_ERRORS_PER_TOLERANCE = 30
_SETTLED_CHANGE = 1e-5
"""A linearised program has converged when its value changes by less than this share in a round."""
_HOPELESS_LEVEL = 1.05
"""A trial whose samples alone miss their limits by this factor is given up."""
_LEAST_SCALE = 1e-9


class Refined(NamedTuple):
    """The last program and its solution, with the best bound of any round, and the best design.

    Taken as the program takes them, the design's objective is `value`, and it misses its limits by the factor `excess`.
    """

    work: WorkingSet
    solved: ConeSolution
    design: CheckedDesign | None = None
    value: float = math.inf
    excess: float = 1.0
    size: float = 1.0


def _variables(statement: ConeProgram, work: WorkingSet, solved: ConeSolution) -> np.ndarray:
    """The solution with the solver's last digits put right."""
    assert solved.z is not None
    z, most = np.maximum(solved.z, 0) if statement.beam.kind == "positive" else solved.z, statement.beam.drr
    if work.signs is not None and most and np.abs(z).min() > 0.999 * solved.least:
        return np.sign(z) * np.maximum(np.abs(z), np.abs(z).max() / most)
    return z


def _measured(
    statement: ConeProgram, work: WorkingSet, solved: ConeSolution, design: CheckedDesign, peaks: Samples
) -> Refined:
    assert solved.z is not None
    peak, roles = max(solved.peak, 1e-300), statement.sampler.roles[peaks.uses]
    sizes = peaks.sizes(solved.z) / statement.shares(peaks, work) / peak
    objective, size = statement.objective, float(np.linalg.norm(statement.linear.rms_factors * solved.z)) / peak
    if objective.cone is None:
        value = float(sizes[roles == "goal"].max(initial=0))
    else:
        value = objective.to_ratio(design.figure)
    return Refined(work, solved, design, value, float(sizes[roles == "fixed"].max(initial=1)), size)


def _anchors(statement: ConeProgram, design: CheckedDesign, peaks: Samples, z: np.ndarray) -> np.ndarray | None:
    """The row of a shaped beam's highest point, or those of a difference beam's lobes."""
    if statement.beam.difference:
        return statement.lobe_rows(design)
    tops = peaks.take(statement.sampler.roles[peaks.uses] == "top")
    return tops.rows[tops.sizes(z).argmax(), :1] if len(tops.uses) else None


def reselected(statement: ConeProgram, work: WorkingSet, solved: ConeSolution, depth: float = 1.0) -> WorkingSet:
    """The work with the resting samples that a solution breaks, and without those more than `depth` below it."""
    if (resting := work.resting) is None:
        return work
    samples, broken = work.samples, statement.constraint_ratios(resting, work, solved) > 1
    kept = statement.constraint_ratios(samples, work, solved) >= 1 - depth
    kept |= np.bincount(samples.uses)[samples.uses] <= _FEW_SAMPLES
    return replace(
        work,
        samples=samples.take(kept).join(resting.take(broken)),
        resting=resting.take(~broken).join(samples.take(~kept)),
    )


def refine(
    statement: ConeProgram,
    work: WorkingSet,
    budget: Budget,
    cutoff: float = math.inf,
    tolerance: float = _LOOSEST,
    report: Callable[[], None] = lambda: None,
) -> Refined:
    """Exchange directions until the continuous pattern agrees with the program, or the bound reaches `cutoff`."""
    best, last, bound = Refined(work, ConeSolution("stopped")), ConeSolution("stopped"), -math.inf
    levels_only = statement.exact and not statement.figure_limits and work.signs is None
    levels_only = levels_only and statement.problem.user.convex is None
    tightest = _TIGHTEST_FOR_LEVELS if levels_only else _TIGHTEST
    turned: np.ndarray | None = None
    for _ in range(_MOST_ROUNDS):
        solved = statement.solve(work, budget, tolerance, cutoff, tolerance <= tightest and not work.ridge, report)
        bound = max(bound, solved.bound)
        if solved.z is None or bound >= cutoff:
            last = last._replace(status=solved.status)
            break
        z = _variables(statement, work, solved)
        design = statement.linear.design(z, _WINDOW)
        peaks = statement.sampler.peaks(design, z)
        constraint_ratios = statement.constraint_ratios(peaks, work, solved)
        edges = statement.cells.split(work.edges, z, SLACK / 40) if statement.cells and work.edges is not None else None
        error = max(constraint_ratios.max(initial=0) - 1, 0.0)
        change = 0.0 if statement.exact else abs(solved.value - last.value) / max(solved.value, _LEAST_SCALE)
        scale_is_final = bool(work.elastic) or work.scale <= _LEAST_SCALE
        in_scale = scale_is_final or 0.02 < solved.value / work.scale < 50
        settled = error < SLACK and change < _SETTLED_CHANGE and edges is work.edges and in_scale
        settled = (
            settled and tolerance <= tightest and (design.met or bool(work.elastic) or not statement.constant_modulus)
        )
        # An earlier design may beat this one by using up the tolerance on a limit, which is not ours to use.
        if (settled and design.met) or better(best.design, design) is design:
            best = _measured(statement, work, solved, design, peaks)
        last = solved
        hopeless = not work.elastic and solved.value > _HOPELESS_LEVEL * (1 + 3 * tolerance)
        if settled or budget.spent or (statement.is_trial and (design.safe or hopeless)):
            break
        if statement.beam.kind == "phase" and work.about is not None:
            before, turned = turned, constant_modulus.turns(z, work.about)
            work = replace(work, most_turn=constant_modulus.next_limit(work.most_turn, before, turned))
        work = reselected(statement, work, solved, float(np.clip(_ERRORS_KEPT * error, *_KEPT_DEPTHS)))
        work = replace(
            work,
            samples=work.samples.join(peaks.take(constraint_ratios > 1 - SLACK)),
            about=z / max(solved.peak, 1e-300) if not statement.problem.goal.minimises_drr else z,
            edges=edges,
            anchors=_anchors(statement, design, peaks, z),
            scale=1.0 if work.elastic else max(solved.value, work.scale / 1e3, _LEAST_SCALE),
            damping=_DAMPING_SHARE * work.ridge if statement.exact and work.resting else 0.0,
        )
        tolerance = max(min(tolerance, max(error, min(change, 1)) / _ERRORS_PER_TOLERANCE), tightest)
        tolerance = tightest if tolerance < SLACK / 10 or error < SLACK else tolerance
    return best._replace(work=work, solved=last._replace(bound=bound))
