"""The role that each pattern constraint plays in an optimisation, and the extremes at which it is nearly active."""

from enum import StrEnum

import numpy as np

from jaxarray.analysis import pattern_constraints, taper_frame
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, transform
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Extremes
from jaxarray.synthesis.checked import CheckedDesign


class Role(StrEnum):
    """How an optimiser treats a pattern constraint. Each member equals its string."""

    FIXED = "fixed"
    """An upper limit, relative to the beam's peak, that must be met."""
    GOAL = "goal"
    """An upper limit that is scaled by the epigraph variable, which the optimiser minimises."""
    FLOOR = "floor"
    """A lower limit, relative to the beam's peak."""
    TOP = "top"
    """No limit, but the region in which a shaped beam has its peak."""
    GAIN_CEILING = "gain ceiling"
    """An upper limit in dBi."""
    GAIN_FLOOR = "gain floor"
    """A lower limit in dBi."""


CEILINGS = (Role.FIXED, Role.GOAL)
FLOORS = (Role.FLOOR, Role.GAIN_FLOOR)
GAINS = (Role.GAIN_CEILING, Role.GAIN_FLOOR)
FLOOR_SHARE = 0.15
"""When all limits are relaxed together, a floor is relaxed by this fraction of a ceiling's relaxation (a heuristic)."""
_MIN_MEASURED = 1e-3
"""Where a floor has a null, a field below this share of the reference is too inexact to give a factor."""
_NEAR = 0.9
"""An extreme is nearly active when its constraint ratio is above this."""


def _role_of(problem: Problem, constraint: PatternConstraint, is_objective: bool) -> Role:
    if constraint.against == "isotropic":
        return Role.GAIN_FLOOR if constraint.sense < 0 else Role.GAIN_CEILING
    if constraint.sense < 0:
        return Role.FLOOR
    return Role.GOAL if is_objective or problem.goal.minimises_count else Role.FIXED


def roles(problem: Problem) -> dict[tuple[int, ...], list[tuple[PatternConstraint, str]]]:
    """The constraints and their `Role`, keyed by the index of the beam (or the pair of beams) that they apply to."""
    found: dict[tuple[int, ...], list[tuple[PatternConstraint, str]]] = {}
    for constraint in pattern_constraints.constraints_of(problem):
        is_objective = constraint.figure is problem.goal.objective and problem.objective_covers(
            problem.beams[constraint.beams[0]]
        )
        if is_objective or constraint.profile is not None:
            found.setdefault(constraint.beams, []).append((constraint, _role_of(problem, constraint, is_objective)))
    for index, beam in enumerate(problem.beams):
        if beam.shaped:
            domain = domain_of(problem, beam)
            found.setdefault((index,), []).append(
                (
                    PatternConstraint("peak", (index,), domain.within(beam.main or domain.whole), locates_peak=True),
                    Role.TOP,
                )
            )
    return found


def factors(
    problem: Problem,
    constraint: PatternConstraint,
    directions: np.ndarray,
    ratio: float,
    aims: np.ndarray | None = None,
) -> np.ndarray:
    """The factor that turns |AF| into a fraction of a ceiling. For a floor, it is the floor's height in |AF|."""
    factor = taper_frame.factor(problem, constraint, directions[:, 0], directions[:, 1], ratio, aims)
    return factor if constraint.sense > 0 else 1 / np.maximum(factor, 1e-9)


def urgent(
    found: Extremes, constraint: PatternConstraint, role: str, worst: float | None = None
) -> tuple[Extremes, np.ndarray]:
    """The nearly active extremes and their constraint ratios, which are one at the limit and larger beyond it.

    The limit of a level that is minimised is `worst`, by default the worst of these extremes.
    """
    limit = (worst or found.worst or 1) if role in (Role.GOAL, Role.TOP) else 1
    constraint_ratios = np.maximum(found.values / limit, 1e-12) ** constraint.sense
    kept = np.flatnonzero(constraint_ratios > _NEAR)
    return Extremes._make(None if column is None else column[kept] for column in found), constraint_ratios[kept]


def urgent_readings(
    design: CheckedDesign, constraint: PatternConstraint, role: str
) -> list[tuple[float, Extremes, np.ndarray]]:
    """For each frequency that has any, the nearly active extremes and their constraint ratios. It is never empty."""
    readings = design.readings(constraint)
    worst = None if constraint.locates_peak else max(found.worst or 0.0 for _, found in readings)
    groups = [(ratio, *urgent(found, constraint, role, worst)) for ratio, found in readings]
    return [group for group in groups if len(group[2])] or groups[:1]


def measured_factors(constraint: PatternConstraint, values: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """The factors with which a search's relative `magnitudes` give the `values` that the check measured."""
    if constraint.sense > 0:
        return values / np.maximum(magnitudes, 1e-12)
    return np.where(magnitudes > _MIN_MEASURED, magnitudes / np.maximum(values, 1e-12), 0.0)


def _relative_magnitudes(design: CheckedDesign, constraint: PatternConstraint, directions: np.ndarray) -> np.ndarray:
    """The unsteered array factor in these directions, against a search's reference in the nominal state."""
    mimo = design.problem.mimo
    rows, positions, _ = design.listed
    magnitudes = np.ones(len(directions))
    for index in constraint.beams:
        pattern = design.patterns()[index]
        taper = design.tapers[index, rows] * feed.signs(design.fed, design.fed.beams[index], positions)
        taper = mimo.virtual_weights(taper)
        element_gain = design.problem.antenna.element.gain(*pattern.beam.aim)
        if constraint.against == "isotropic":
            reference = pattern.isotropic / element_gain
        else:
            reference = pattern.peak.height / element_gain if pattern.beam.shaped else abs(taper.sum())
        magnitudes *= np.abs(transform.direct(mimo.virtual_positions(positions), taper, directions)) / reference
    return magnitudes


def _has_rough_factors(problem: Problem, constraint: PatternConstraint, role: str) -> bool:
    """Whether the reference of a level changes with the state or the design in a way that `factors` leaves out."""
    if constraint.steered or (problem.spectrum.has_band and constraint.against != "peak"):
        return True
    pencil = not any(problem.beams[index].shaped for index in constraint.beams)
    return role in CEILINGS and pencil and not problem.antenna.element.flat and problem.mimo.transmits is None


def extremes(
    design: CheckedDesign, constraint: PatternConstraint, role: str
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A constraint's nearly active extremes: their directions in the taper's frame, factors and constraint ratios."""
    problem = design.problem
    beam = problem.beams[constraint.beams[0]]
    is_rough = _has_rough_factors(problem, constraint, role)
    # Over a band each extreme has its own frequency, and the envelope of a tile at each would be too expensive.
    measured_only = is_rough and constraint.shifted and problem.spectrum.has_band
    rows = []
    for ratio, found, constraint_ratios in urgent_readings(design, constraint, role):
        aims = beam.aim if found.aims is None else found.aims
        directions = taper_frame.to_taper(problem, aims, found.directions, ratio)
        scale = np.zeros(len(directions))
        if not measured_only:
            scale = factors(problem, constraint, found.directions, ratio, found.aims)
        rows.append((directions, scale, found.values, constraint_ratios))
    directions, scale, values, constraint_ratios = (np.concatenate(column) for column in zip(*rows, strict=True))
    if is_rough:
        magnitudes = _relative_magnitudes(design, constraint, directions)
        scale = np.maximum(scale, measured_factors(constraint, values, magnitudes))
    return directions, scale, constraint_ratios
