"""What each level of a problem is to an optimiser.

A role is "fixed" (a ceiling), "goal" (a ceiling that is scaled by the level being minimised), "floor", or
"top" (the region in which a shaped beam has its peak). Levels in dBi have the roles "gain ceiling" and "gain floor".
"""

import numpy as np

from jaxarray.analysis import levels, taper_frame
from jaxarray.analysis.levels import Level
from jaxarray.model.problem import Problem
from jaxarray.radiation import transform
from jaxarray.radiation.array import domain_of
from jaxarray.synthesis.checked import CheckedDesign

CEILINGS = ("fixed", "goal")
FLOORS = ("floor", "gain floor")
GAINS = ("gain ceiling", "gain floor")
FLOOR_SHARE = 0.15
"""Where all limits give way together, a floor gives this share as much as a ceiling: a heuristic for equal pain."""
_NEAR = 0.9


def roles(problem: Problem) -> dict[tuple[int, ...], list[tuple[Level, str]]]:
    """For each beam, or pair of beams, its levels and their roles."""
    found: dict[tuple[int, ...], list[tuple[Level, str]]] = {}
    for level in levels.levels_of(problem):
        aimed = level.figure is problem.objective and problem.aims_at(problem.beams[level.beams[0]])
        if aimed or level.profile is not None:
            role = "floor" if level.sense < 0 else "goal" if aimed or problem.counting else "fixed"
            if level.against == "isotropic":
                role = "gain floor" if level.sense < 0 else "gain ceiling"
            found.setdefault(level.beams, []).append((level, role))
    for index, beam in enumerate(problem.beams):
        if beam.shaped:
            domain = domain_of(problem, beam)
            found.setdefault((index,), []).append(
                (Level("peak", (index,), domain.within(beam.main or domain.whole)), "top")
            )
    return found


def factors(problem: Problem, level: Level, directions: np.ndarray, ratio: float) -> np.ndarray:
    """The factor that turns |AF| into a share of a ceiling; for a floor, its height in |AF|."""
    factor = taper_frame.factor(problem, level, directions[:, 0], directions[:, 1], ratio)
    return factor if level.sense > 0 else 1 / np.maximum(factor, 1e-9)


def extremes(design: CheckedDesign, level: Level, role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The taper's directions of a level's worst extremes, their factors, and how far each is towards its limit."""
    problem, rows = design.problem, []
    beam, tapers = problem.beams[level.beams[0]], design.tapers[list(level.beams)]
    for ratio, found in design.readings(level):
        urgency = (
            np.maximum(found.values / (1 if role not in ("goal", "top") else found.worst or 1), 1e-12) ** level.sense
        )
        kept = np.flatnonzero(urgency > _NEAR)
        directions = taper_frame.to_taper(problem, beam, found.directions[kept], ratio)
        scale = factors(problem, level, found.directions[kept], ratio)
        if not problem.element.flat and role in CEILINGS and not any(problem.beams[k].shaped for k in level.beams):
            # Tabulated factors are rough where the beam scans: trust what the check has measured.
            sizes = [np.abs(transform.direct(design.positions, row, directions) / row.sum()) for row in tapers]
            scale = np.maximum(scale, found.values[kept] / np.maximum(np.prod(sizes, 0), 1e-12))
        rows.append((directions, scale, urgency[kept]))
    directions, scale, urgency = (np.concatenate(column) for column in zip(*rows, strict=True))
    return directions, scale, urgency
