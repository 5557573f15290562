"""The list of a design's limits, each with its value on the continuous pattern and its margin."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jaxarray import figures
from jaxarray.analysis import coverage, grouping, layout, steps
from jaxarray.analysis.design import ArrayDesign
from jaxarray.analysis.layout import bounded
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.analysis.worst_cases import WorstCases
from jaxarray.figures.figure import LEVEL_TOLERANCE_DB, RATIO_TOLERANCE, SILENCE_DB, Figure, OverStates
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.radiation.domain import TooLarge

FigureValue = Callable[[Figure, int], float | None]
"""Gives the value of a figure for the beam with this index."""

_MISS_WEIGHTS = {"dB": 1.0, "λ": 100.0, "": 10.0}
"""A heuristic: how many dB a miss of one unit of each kind is worth when attempts are compared."""
_UNKNOWN_MISS = 1e6
"""A limit whose value could not be computed ranks below any other miss."""


def label(problem: Problem, name: str, beams: tuple[int, ...]) -> str:
    """A limit's name, after that of its beam if there are several."""
    return f"{problem.beams[beams[0]].name}: {name}" if len(beams) == 1 < len(problem.beams) else name


def _at_most_zero(name: str, value: float) -> Limit:
    return bounded(name, value, 0.0, 1, RATIO_TOLERANCE, "")


def _layout_limits(design: ArrayDesign) -> list[Limit]:
    transmits = design.problem.mimo.transmits
    installed = design.installed
    return layout.check_layout(
        design.problem, design.positions[installed], None if transmits is None else transmits[installed]
    )


def _pattern_limit(cases: WorstCases, constraint: PatternConstraint) -> Limit | None:
    """None if the constraint has no limit, or its zone is empty."""
    if constraint.profile is None:
        return None
    name = label(cases.problem, constraint.name, constraint.beams)
    level = constraint.profile.levels
    if isinstance(level, tuple):
        name += " (against the table)"
        level = 0.0
    limit = partial(
        bounded,
        name,
        limit=constraint.sign * level,
        sense=constraint.sign * constraint.sense,
        tolerance=LEVEL_TOLERANCE_DB,
        unit="dB",
    )
    try:
        if (worst := cases.worst(constraint)) is None:
            return None
    except TooLarge as error:
        return replace(limit(None), note=coverage.not_verified(error))
    index = constraint.beams[0]
    return replace(
        limit(cases.worst_level(constraint)),
        worst_at=coverage.worst_case(cases.problem, index, worst.state, worst.direction),
        note=coverage.of_level(cases, index, constraint.steered or constraint.shifted),
    )


def _figure_limit(cases: WorstCases, index: int, figure: Figure, bound: float, value_of: FigureValue) -> Limit:
    limit = partial(
        bounded, figure.name, limit=bound, sense=figure.sense, tolerance=figure.tolerance(bound), unit=figure.unit
    )
    try:
        value = value_of(figure, index)
    except TooLarge as error:
        return replace(limit(None), note=coverage.not_verified(error))
    except ZeroDivisionError:
        return replace(limit(None), note=coverage.not_verified("the pattern is zero in the beam's direction"))
    checked = limit(SILENCE_DB if value is None and figure.level is not None else value)
    if isinstance(figure.exact, OverStates):
        worst_at = coverage.worst_case(cases.problem, index, cases.worst_states(figure.exact, index)[0].state)
        return replace(checked, worst_at=worst_at, note=coverage.of_figure(cases, index, figure.exact))
    if figure.level is not None and (worst := cases.worst_beyond_first_minima(index)) is not None:
        worst_at = coverage.worst_case(cases.problem, index, worst.state, worst.direction)
        return replace(checked, worst_at=worst_at, note=coverage.of_level(cases, index, over_scan=True))
    return checked


def _figure_limits(cases: WorstCases, index: int, value_of: FigureValue) -> list[Limit]:
    beam = cases.problem.beams[index]
    # With no main region a level has no pattern constraint, and is checked as any other figure is.
    limited = [(figure, limit) for figure, limit in beam.limited if figure.level is None or beam.main is None]
    limited += [(figure, limit) for figure in figures.TABLE if (limit := figure.implied(beam)) is not None]
    return [_figure_limit(cases, index, figure, limit, value_of) for figure, limit in limited]


def _feed_limits(design: ArrayDesign, index: int) -> list[Limit]:
    """Whether the feed can make these weights: their steps and kind, the dead elements and the groups."""
    beam = design.problem.beams[index]
    active = design.active
    limits = []
    if (quantise := design.problem.spec.quantise) is not None:
        limits.append(_at_most_zero("quantisation (error)", steps.miss(design.weights[index], quantise)))
    if beam.kind != "complex":
        miss = steps.kind_miss(design.tapers[index, active], beam.kind, quantise)
        limits.append(_at_most_zero(f"{beam.kind} weights (error)", miss))
    if design.dead.any():
        limits.append(_at_most_zero("off (weight)", float(np.abs(design.weights[index, design.dead]).max())))
    if (labels := design.group_labels(index)) is not None:
        spread = grouping.spread(design.group_settings(index)[active], labels[active])
        if quantise is not None and design.rounds_within_groups(index):
            spread = max(spread, float(steps.group_phase_miss(design.tapers[index, active], labels[active], quantise)))
        limits.append(_at_most_zero("groups (error)", spread))
        if beam.groups is not None and beam.groups.runs:
            limits.append(bounded("groups (count)", int(labels.max()) + 1, beam.groups.runs, 1, 0, ""))
    return limits


def _user_convex_limits(cases: WorstCases, index: int) -> list[Limit]:
    """The user's cvxpy constraints, on weights that are scaled to a field of one in the beam's direction."""
    if cases.problem.user.convex is None:
        return []
    from jaxarray.analysis import user_constraints  # which imports cvxpy

    pattern = cases.patterns()[index]
    beam = pattern.beam
    aim = np.array([pattern.peak.direction if beam.difference else beam.aim])
    field = (user_constraints.field_rows(cases.problem, beam, cases.positions, aim) @ cases.weights[index])[0]
    weights = cases.weights[index] / (abs(field) if beam.difference else field)
    violations = user_constraints.violations(cases.problem, beam, cases.positions, weights)
    limits = [_at_most_zero(f"convex[{number}]", violation) for number, violation in enumerate(violations, 1)]
    return [replace(limit, note=coverage.of_nominal_state(cases.problem, index)) for limit in limits]


def check_limits(
    design: ArrayDesign, cases: WorstCases, constraints: Sequence[PatternConstraint], value_of: FigureValue
) -> tuple[Limit, ...]:
    """The limits on the layout, these pattern constraints, each beam's figures and feed, and the user's functions."""
    problem = design.problem
    limits = _layout_limits(design)
    limits += filter(None, (_pattern_limit(cases, constraint) for constraint in constraints))
    for index in range(len(problem.beams)):
        of_beam = _figure_limits(cases, index, value_of) + _feed_limits(design, index)
        of_beam += _user_convex_limits(cases, index)
        limits += [replace(limit, name=label(problem, limit.name, (index,))) for limit in of_beam]
    for number, function in enumerate(problem.user.constraints, 1):
        limits.append(_at_most_zero(f"constraints[{number}]", float(np.max(design.call(function)))))
    return tuple(limits)


def shortfall(limits: Iterable[Limit]) -> float:
    """Zero if every limit is met, else a rough sum of the misses in dB, by which attempts can be compared."""
    missed = (limit for limit in limits if not limit.met)
    return sum(_UNKNOWN_MISS if limit.margin is None else -limit.margin * _MISS_WEIGHTS[limit.unit] for limit in missed)
