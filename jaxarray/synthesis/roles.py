"""What each level of a problem is to an optimiser.

A role is "fixed" (a ceiling), "goal" (a ceiling that is scaled by the level being minimised), "floor", or
"top" (the region in which a shaped beam has its peak). Levels in dBi have the roles "gain ceiling" and "gain floor".
"""

from typing import Any

import numpy as np

from jaxarray.analysis import pattern_constraints, taper_frame
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, transform
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Extremes
from jaxarray.synthesis.checked import CheckedDesign

CEILINGS = ("fixed", "goal")
FLOORS = ("floor", "gain floor")
GAINS = ("gain ceiling", "gain floor")
FLOOR_SHARE = 0.15
"""Where all limits give way together, a floor gives this share as much as a ceiling: a heuristic for equal pain."""
_NEAR = 0.9


def roles(problem: Problem) -> dict[tuple[int, ...], list[tuple[PatternConstraint, str]]]:
    """For each beam, or pair of beams, its levels and their roles."""
    found: dict[tuple[int, ...], list[tuple[PatternConstraint, str]]] = {}
    for level in pattern_constraints.constraints_of(problem):
        aimed = level.figure is problem.goal.objective and problem.objective_covers(problem.beams[level.beams[0]])
        if aimed or level.profile is not None:
            role = "floor" if level.sense < 0 else "goal" if aimed or problem.goal.minimises_count else "fixed"
            if level.against == "isotropic":
                role = "gain floor" if level.sense < 0 else "gain ceiling"
            found.setdefault(level.beams, []).append((level, role))
    for index, beam in enumerate(problem.beams):
        if beam.shaped:
            domain = domain_of(problem, beam)
            found.setdefault((index,), []).append(
                (PatternConstraint("peak", (index,), domain.within(beam.main or domain.whole)), "top")
            )
    return found


def factors(
    problem: Problem, level: PatternConstraint, directions: np.ndarray, ratio: float, aims: Any = None
) -> np.ndarray:
    """The factor that turns |AF| into a share of a ceiling; for a floor, its height in |AF|."""
    factor = taper_frame.factor(problem, level, directions[:, 0], directions[:, 1], ratio, aims)
    return factor if level.sense > 0 else 1 / np.maximum(factor, 1e-9)


def urgent(found: Extremes, level: PatternConstraint, role: str) -> tuple[Extremes, np.ndarray]:
    """The extremes that are near their limit, and how far each is towards it."""
    limit = (found.worst or 1) if role in ("goal", "top") else 1
    urgency = np.maximum(found.values / limit, 1e-12) ** level.sense
    kept = np.flatnonzero(urgency > _NEAR)
    return Extremes._make(None if column is None else column[kept] for column in found), urgency[kept]


def _measured_factors(
    design: CheckedDesign, level: PatternConstraint, found: Extremes, directions: np.ndarray
) -> np.ndarray:
    """The factors with which the bare tapers, in these directions, give the levels that the check has measured."""
    sizes = np.ones(len(directions))
    for index in level.beams:
        view, taper = (
            design.patterns()[index],
            design.tapers[index] * feed.signs(design.fed, design.fed.beams[index], design.positions),
        )
        peak = (
            view.peak.height / design.problem.antenna.element.gain(*view.beam.aim)
            if view.beam.shaped
            else abs(taper.sum())
        )
        sizes *= np.abs(transform.direct(design.positions, taper, directions)) / peak
    return found.values / np.maximum(sizes, 1e-12)


def extremes(design: CheckedDesign, level: PatternConstraint, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taper's directions of a level's worst extremes, their factors, and how far each is towards its limit."""
    problem, rows = design.problem, []
    beam, pencil = problem.beams[level.beams[0]], not any(problem.beams[index].shaped for index in level.beams)
    for ratio, reading in design.readings(level):
        found, urgency = urgent(reading, level, role)
        directions = taper_frame.to_taper(
            problem, beam.aim if found.aims is None else found.aims, found.directions, ratio
        )
        scale = factors(problem, level, found.directions, ratio, found.aims)
        if role in CEILINGS and (
            level.steered or (pencil and not problem.antenna.element.flat and problem.mimo.transmits is None)
        ):
            # The tables' factors are rough where the beam scans.
            scale = np.maximum(scale, _measured_factors(design, level, found, directions))
        rows.append((directions, scale, urgency))
    directions, scale, urgency = (np.concatenate(column) for column in zip(*rows, strict=True))
    return directions, scale, urgency
