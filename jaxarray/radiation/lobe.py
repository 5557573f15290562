"""The main lobe: its first minima and its widths."""

import math
from collections.abc import Callable

import numpy as np

from jaxarray.model.regions import Pair, Region, to_horizon
from jaxarray.radiation.pattern import Pattern
from jaxarray.radiation.peaks import climb

_RAYS = 360


def _first_minima(
    size: Callable[[np.ndarray, np.ndarray], np.ndarray], steps: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """Along each ray, the distance of the first minimum of `size(rays, distances)`, or its end if there is none."""
    found, rays, first, block = ends.copy(), np.arange(len(ends)), 0, 48
    while len(rays):
        distances = np.minimum((first + np.arange(block + 2)) * steps[rays, None], ends[rays, None])
        values = size(rays[:, None], distances)
        turns = (values[:, 1:-1] < values[:, :-2] * (1 - 1e-12)) & (values[:, 1:-1] <= values[:, 2:])
        turns &= distances[:, 1:-1] < ends[rays, None]
        hit = turns.any(1)
        found[rays[hit]] = distances[hit, turns[hit].argmax(1) + 1]
        rays, first, block = rays[~hit & (distances[:, -1] < ends[rays])], first + block, 2 * block
    rays = np.flatnonzero(found < ends)
    if len(rays):

        def depth(points: np.ndarray) -> np.ndarray:
            return -size(rays[:, None], points.reshape(len(rays), -1)).ravel()

        found[rays] = np.minimum(climb(depth, found[rays, None], steps[rays, None], 22)[0][:, 0], ends[rays])
    return found


def _steps(pattern: Pattern, cos: np.ndarray, sin: np.ndarray) -> np.ndarray:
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

    return Region("lobe", center=peak, radii=_first_minima(size, _steps(pattern, cos, sin), to_horizon(peak, cos, sin)))


def widths(pattern: Pattern, peak: Pair, axis: int) -> tuple[float | None, float | None]:
    """Full half-power and first-null widths in degrees, on the great circle through `peak` towards x or y.

    A width is None where the pattern does not fall that far above the horizon.
    """
    middle = np.array([*peak, math.sqrt(max(1 - peak[0] ** 2 - peak[1] ** 2, 0))])
    tangent = np.eye(3)[axis] - middle * middle[axis]
    tangent = tangent / np.linalg.norm(tangent) if np.linalg.norm(tangent) > 1e-9 else np.eye(3)[2]
    signs = np.array([-1.0, 1.0])
    ends = np.arctan2(middle[2], -signs * tangent[2])

    def size(rays: np.ndarray, angles: np.ndarray) -> np.ndarray:
        return pattern.at(*(middle[k] * np.cos(angles) + signs[rays] * tangent[k] * np.sin(angles) for k in (0, 1)))

    steps = np.full(2, 1 / (24 * (pattern.span + pattern.element.detail + 1)))
    steps = np.maximum(steps, _steps(pattern, tangent[:1], tangent[1:2]) / 2)
    nulls, rays = _first_minima(size, steps, ends), np.arange(2)
    level = float(pattern.at(*peak)) / math.sqrt(2)
    # A rippled top has minima above half power, so look as far again and again until the level is crossed.
    high = nulls.copy()
    while (short := (size(rays, high) > level) & (high < ends)).any():
        high = np.where(short, np.minimum(high * 1.1 + steps, ends), high)
    crossed, low = (size(rays, high) <= level).all(), np.zeros(2)
    for _ in range(32):
        half = (low + high) / 2
        above = size(rays, half) > level
        low, high = np.where(above, half, low), np.where(above, high, half)
    bounded = ((nulls < ends) | (size(rays, nulls) < 1e-9 * level)).all()
    return math.degrees(low.sum()) if crossed else None, math.degrees(nulls.sum()) if bounded else None
