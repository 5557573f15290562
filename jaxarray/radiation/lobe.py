"""The main lobe: its first minima and its widths."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxarray.model.regions import Pair, Region, to_horizon
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.pattern import Pattern
from jaxarray.radiation.peaks import climb

Widths = tuple[float | None, float | None]
MAX_CLIMBS = 12
"""A climb to a summit reaches about half a lobe, and is repeated at most so often while it has not arrived."""
_RAYS = 360
_MAX_RAY_SAMPLES = 1e6
DEEPEST_RIPPLE = 0.5
"""A dip that stays above this share of the peak, −6 dB, is ripple on the beam and no null."""
_HALF_POWER_SAMPLES = 400
_ON_HORIZON = 2e-3
"""A peak this many radians from the horizon is on it. A planar array's pattern hardly changes there with elevation."""
_SNAP_TURNS = 1e-3
"""The most that moving such a peak onto the horizon may change the phase across the aperture."""


def first_minima(
    size: Callable[[np.ndarray, np.ndarray], np.ndarray],
    steps: np.ndarray,
    ends: np.ndarray,
    height: float,
    inside: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Along each ray, the distance of the first null of `size(rays, distances)`, or its end if there is none.

    A null is a minimum well below `height`, and not `inside` the region that a shaped beam fills.
    """
    found, rays, first, block = ends.copy(), np.arange(len(ends)), 0, 48
    while len(rays):
        if first * len(rays) > _MAX_RAY_SAMPLES:
            raise TooLarge("the main lobe has no end within reach, as when one element lies far from the others")
        distances = np.minimum((first + np.arange(block + 2)) * steps[rays, None], ends[rays, None])
        values = size(rays[:, None], distances)
        turns = (values[:, 1:-1] < values[:, :-2] * (1 - 1e-12)) & (values[:, 1:-1] <= values[:, 2:])
        turns &= (distances[:, 1:-1] < ends[rays, None]) & (values[:, 1:-1] < DEEPEST_RIPPLE * height)
        if inside is not None:
            turns &= ~inside(rays[:, None], distances[:, 2:])
        hit = turns.any(1)
        found[rays[hit]] = distances[hit, turns[hit].argmax(1) + 1]
        rays, first, block = rays[~hit & (distances[:, -1] < ends[rays])], first + block, 2 * block
    rays = np.flatnonzero(found < ends)
    if len(rays):

        def depth(points: np.ndarray) -> np.ndarray:
            return -size(rays[:, None], points.reshape(len(rays), -1)).ravel()

        found[rays] = np.minimum(climb(depth, found[rays, None], steps[rays, None], 22)[0][:, 0], ends[rays])
    return found


def _steps(pattern: Pattern, cos: Any, sin: Any) -> Any:
    """A small part of a lobe along each direction."""
    length = np.abs(cos) * pattern.lengths[0] + np.abs(sin) * pattern.lengths[1] + pattern.lengths[2:].sum()
    return 1 / ((32 if pattern.line else 12) * (length + pattern.element.detail + 1))


def main_lobe(pattern: Pattern, peak: Pair) -> Region:
    """The region out to the first minimum along each ray from `peak`."""
    angles = np.linspace(0, 2 * np.pi, 2 if pattern.line else _RAYS, endpoint=False)
    cos, sin = np.cos(angles), np.zeros(2) if pattern.line else np.sin(angles)
    read = pattern.near if pattern.searchable else pattern.at

    def size(rays: np.ndarray, distances: np.ndarray) -> np.ndarray:
        return read(peak[0] + distances * cos[rays], peak[1] + distances * sin[rays])

    radii = first_minima(size, _steps(pattern, cos, sin), to_horizon(peak, cos, sin), float(pattern.at(*peak)))
    return Region("lobe", center=peak, radii=radii)


def widths_along(
    size: Callable[[np.ndarray], np.ndarray],
    step: float,
    ends: np.ndarray,
    height: float,
    inside: Callable[[np.ndarray], np.ndarray] | None,
) -> Widths:
    """Full half-power and first-null widths in degrees of `size(angles)`, from −ends[0] to ends[1].

    Half power is taken at its first crossings. For a shaped beam, which fills what is `inside`, it is taken at the
    outermost crossings before the nulls, so that a dip in the beam does not end it.
    """
    signs, rays, level = np.array([-1.0, 1.0]), np.arange(2), height / math.sqrt(2)
    filled = None if inside is None else lambda rays, angles: inside(signs[rays] * angles)
    nulls = first_minima(lambda rays, angles: size(signs[rays] * angles), np.full(2, step), ends, height, filled)
    shares = np.linspace(0, 1, max(_HALF_POWER_SAMPLES, math.ceil(nulls.max() / step)))
    above = size(np.outer(signs * nulls, shares)) > level
    if inside is None:
        above = np.logical_and.accumulate(above, 1)
    last = np.where(above, np.arange(len(shares)), 0).max(1)
    low, high = nulls * shares[last], nulls * shares[np.minimum(last + 1, len(shares) - 1)]
    for _ in range(24):
        half = (low + high) / 2
        within = size(signs * half) > level
        low, high = np.where(within, half, low), np.where(within, high, half)
    for side in rays[~above.any(1) & above.any()]:  # the beam lies all on the other side, where it also begins
        low[side] = -nulls[1 - side] * shares[above[1 - side].argmax()]
    bounded = ((nulls < ends) | (size(signs * nulls) < 1e-9 * level)).all()
    crossed = above.any() and not above[:, -1].any()
    return math.degrees(low.sum()) if crossed else None, math.degrees(nulls.sum()) if bounded else None


def _great_circle(pattern: Pattern, middle: Pair, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The circle through `middle` towards x or y: that point, the tangent there, and its reach to each side."""
    sine = math.hypot(*middle)
    centre = np.array([*middle, math.sqrt(max(1 - sine**2, 0))])
    turns = (1 - sine) * pattern.span + centre[2] * pattern.lengths[2:].sum()
    on_horizon = centre[2] < _ON_HORIZON and turns < _SNAP_TURNS
    if on_horizon:
        centre = np.array([middle[0] / sine, middle[1] / sine, 0.0])
    tangent = np.eye(3)[axis] - centre * centre[axis]
    if on_horizon and np.linalg.norm(tangent) < _ON_HORIZON:  # the peak is on the axis, so the circle goes overhead
        return centre, np.eye(3)[2], np.array([0.0, np.pi])
    tangent /= np.linalg.norm(tangent)
    if on_horizon:  # the circle is the horizon itself
        return centre, tangent, np.full(2, np.pi)
    return centre, tangent, np.arctan2(centre[2], np.array([1.0, -1.0]) * tangent[2])


def widths(pattern: Pattern, middle: Pair, axis: int, height: float, main: Region | None) -> Widths:
    """The widths on the great circle through `middle` towards x or y, as far as the horizon."""
    centre, tangent, ends = _great_circle(pattern, middle, axis)

    def direction_at(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u, v = (centre[k] * np.cos(angles) + tangent[k] * np.sin(angles) for k in (0, 1))
        return u, v

    step = max(1 / (24 * (pattern.span + pattern.element.detail + 1)), _steps(pattern, tangent[0], tangent[1]) / 2)
    inside = None if main is None else lambda angles: main.contains(*direction_at(angles))
    return widths_along(lambda angles: pattern.at(*direction_at(angles)), float(step), ends, height, inside)
