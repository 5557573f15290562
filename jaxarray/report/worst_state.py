"""The pattern in the worst operating state: its map, and a cut through the worst direction."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.worst_cases import WorstLevel
from jaxarray.model.regions import VISIBLE
from jaxarray.radiation import sampling
from jaxarray.radiation.domain import Cut, TooLarge
from jaxarray.radiation.scan import normalised
from jaxarray.report import plots
from jaxarray.report.canvas import BLUE, GREY, RED, decibels, label, named
from jaxarray.report.state_view import StateView

_MIN_SAMPLES = 1801
_MAX_SAMPLES = 8 * _MIN_SAMPLES
_SAME_DIRECTION = 1e-9
_MAX_DIRECT_TERMS = 5e7
"""A cut with more terms than this is read from the pattern's grid."""


class WorstPoint(NamedTuple):
    """The name of a level, and the state and direction in which it is worst."""

    name: str
    view: StateView
    direction: np.ndarray
    part: str = "total"


def _point(design: DesignCheck, beam: int, name: str, worst: WorstLevel, part: str = "total") -> WorstPoint:
    return WorstPoint(name, StateView(design, beam, worst.state), np.array(worst.direction), part)


def worst_sidelobe(design: DesignCheck, beam: int) -> WorstPoint | None:
    """None if no sidelobe is in view, or the states are too many to search. The result's notes say which."""
    try:
        worst = design.worst_sidelobe(beam)
    except TooLarge:
        return None
    return None if worst is None else _point(design, beam, "sidelobe", worst)


def tightest_limit(design: DesignCheck, beam: int) -> WorstPoint | None:
    """Of the beam's other limits on its pattern, the one with the least margin in any state."""
    candidates = []
    for constraint in StateView.nominal(design, beam).constraints:
        if constraint.name == "sll_db":
            continue
        try:
            worst = design.cases.worst(constraint)
        except TooLarge:
            continue  # it is listed as not verified
        if worst is not None:
            excess_db = constraint.sense * float(decibels(worst.share))
            candidates.append((excess_db, _point(design, beam, constraint.name, worst, constraint.part)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else None


def _sampled(curve: Callable[[np.ndarray], np.ndarray], reach: float, pattern: BeamPattern) -> np.ndarray:
    """Distances within ±`reach` at which to plot a curve of directions, over the part of it that is in view."""
    distances = np.linspace(-reach, reach, _MAX_SAMPLES)
    directions = curve(distances)
    if pattern.beam.differences is not None:
        seen = pattern.beam.differences.contains(*directions.T)
    else:
        seen = pattern.domain.within(pattern.domain.whole).contains(*directions.T)
    if directions.shape[1] == 2 and pattern.beam.differences is None:
        seen = seen & VISIBLE.contains(*directions.T)
    first, last = distances[seen][[0, -1]] if seen.any() else (-reach, reach)
    lobes = (last - first) * pattern.ratio * np.linalg.norm(np.ptp(pattern.positions, axis=0))
    return np.linspace(first, last, int(np.clip(sampling.PLOTTED_CUT * lobes, _MIN_SAMPLES, _MAX_SAMPLES)))


def _cut_from_beam(pattern: BeamPattern, bearing: np.ndarray) -> Cut:
    """A straight line of (u, v) through the beam's direction or, for a spatial array, a great circle."""
    aim = np.array(pattern.beam.aim)
    widest = 3 * (pattern.beam.differences or pattern.domain.whole).radius
    if len(aim) == 2:
        distances = _sampled(lambda steps: aim + np.outer(steps, bearing), widest, pattern)
        return Cut("", "distance from the beam in (u, v)", distances, aim + np.outer(distances, bearing))
    tangent = bearing - (bearing @ aim) * aim
    if np.linalg.norm(tangent) < _SAME_DIRECTION:
        tangent = pattern.domain.tangent(pattern.beam.aim, 0.0)

    def circle(angles: np.ndarray) -> np.ndarray:
        return np.outer(np.cos(angles), aim) + np.outer(np.sin(angles), normalised(tangent))

    angles = _sampled(circle, min(widest, math.pi), pattern)
    return Cut("", "angle from the beam (°)", np.degrees(angles), circle(angles))


def cuts_through(point: WorstPoint) -> tuple[Cut, Cut, float]:
    """The cut through the beam and the worst direction, the nominal beam's like it, and that direction's abscissa."""
    pattern = point.view.pattern
    nominal = point.view.design.patterns()[point.view.index]
    if pattern.domain.rank == 1 and pattern.beam.differences is None:
        path = pattern.cuts(_MIN_SAMPLES)[0]
        path = path._replace(label=f"{path.label} (°)")
        return path, path, float(path.angles[np.linalg.norm(path.directions - point.direction, axis=1).argmin()])
    aim = np.array(pattern.beam.aim)
    if len(aim) == 2:
        aside = point.direction - aim
        abscissa = float(np.linalg.norm(aside))
    else:
        cosine = point.direction @ aim
        aside = point.direction - cosine * aim
        abscissa = math.degrees(math.atan2(np.linalg.norm(aside), cosine))
    if np.linalg.norm(aside) < _SAME_DIRECTION:
        aside = np.eye(len(aim))[0]
    return _cut_from_beam(pattern, normalised(aside)), _cut_from_beam(nominal, normalised(aside)), abscissa


def _levels(pattern: BeamPattern, directions: np.ndarray, part: str = "total") -> np.ndarray:
    """In dB below the peak of this state."""
    surface = pattern.part(part)
    is_large = len(directions) * len(pattern.positions) > _MAX_DIRECT_TERMS
    read = surface.near if is_large and surface.searchable and pattern.beam.view is None else surface.at
    return decibels(read(*directions.T) / pattern.peak.height)


def _title(point: WorstPoint) -> str:
    view = point.view
    return named(view.design, view.index, f"Worst {point.name}") + f"\n{view.description}"


def cut(point: WorstPoint, ax: Axes) -> None:
    """The worst state with its main region and limits, over the nominal state. Each is against its own peak."""
    view = point.view
    path, nominal_path, abscissa = cuts_through(point)
    levels = _levels(view.pattern, path.directions)
    nominal = _levels(view.design.patterns()[view.index], nominal_path.directions)
    ax.plot(nominal_path.angles, nominal, color=GREY, alpha=0.55, linewidth=0.8, label="nominal")
    ax.plot(path.angles, levels, color=BLUE, linewidth=0.9, label="worst state")
    plots.draw_regions_and_limits(view, ax, path)
    floor = plots.floor_db(view.design, levels)
    level = max(float(_levels(view.pattern, point.direction[None], point.part)[0]), floor)
    ax.plot(abscissa, level, "o", color=RED, fillstyle="none", markersize=9, clip_on=False, label=f"{level:.2f} dB")
    top = max(levels.max(), 0)
    ax.set_ylim(floor, top + 0.3 * (top - floor))  # room for the legend
    ax.margins(x=0.02)
    ax.grid(alpha=0.25)
    ax.legend(loc="upper center", ncols=3, fontsize=8)
    label(ax, _title(point), path.label, "level (dB)")


def pattern(point: WorstPoint, ax: Axes) -> None:
    """The map of the worst state, with a ring about the worst direction."""
    view = point.view
    plots.pattern_in_state(view, ax)
    position = point.direction[:2]
    if ax.get_xlabel() != "u":  # the map is over φ and θ
        position = np.array(view.pattern.domain.angles(tuple(point.direction.tolist())))[::-1]
    for color, width in (("black", 3.0), ("white", 1.2)):  # so that it shows on a bright lobe and on a dark one
        ax.plot(*position, "o", color=color, mew=width, fillstyle="none", markersize=11, scalex=False, scaley=False)
    label(ax, _title(point), ax.get_xlabel(), ax.get_ylabel())
