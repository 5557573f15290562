"""The true extremes of a pattern over a zone: inside it, along its borders, and at their corners."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import maximum_filter

from jaxarray.model.regions import Region
from jaxarray.radiation.domain import Extremes, Zone
from jaxarray.radiation.pattern import Surface

_CREST = 0.025
"""A ridge is searched along its length where it comes within this share of the highest."""
_MAX_SEEDS = 30_000
_HORIZON_DEPTHS = (0.02, 0.1, 0.3, 0.7)
"""In steps of the grid."""
_SHRINK = 0.62
_ZOOM = 5
"""Along a line, one call of the score looks at many points, so that the bracket shrinks by this factor."""


def padded(points: np.ndarray) -> np.ndarray:
    """Points (m, 1) on a line, or (m, 2), as directions (m, 2)."""
    return points if points.shape[1] == 2 else np.c_[points, np.zeros(len(points))]


def climb(
    score: Callable[[np.ndarray], np.ndarray], points: np.ndarray, steps: np.ndarray, rounds: int
) -> tuple[np.ndarray, np.ndarray]:
    """Pattern search for maxima from each of the (m, d) points, with first steps that broadcast against them.

    It reaches about 1.6 steps, and ends within 0.62 ** `rounds` of one.
    """
    if not len(points):
        return points, np.zeros(0)
    sizes: np.ndarray
    if points.shape[1] == 1:
        moves = np.outer(np.arange(1, _ZOOM), [-1, 1]).reshape(-1, 1)
        sizes = 1 / (3 * _ZOOM ** np.arange(math.ceil(rounds * math.log(1 / _SHRINK, _ZOOM))))
    else:
        moves = np.stack(np.meshgrid(*[[0, -1, 1]] * points.shape[1]), -1).reshape(-1, points.shape[1])[1:]
        sizes = _SHRINK ** np.arange(1, rounds + 1)
    best, rows = score(points), np.arange(len(points))
    steps = np.broadcast_to(steps, points.shape)[:, None, :]
    for size in sizes:
        trials = points[:, None, :] + size * steps * moves
        values = score(trials.reshape(-1, points.shape[1])).reshape(trials.shape[:2])
        pick = values.argmax(1)
        better = values[rows, pick] > best
        points = np.where(better[:, None], trials[rows, pick], points)
        best = np.maximum(values[rows, pick], best)
    return points, best


def promising(values: np.ndarray, sense: int, window: float) -> np.ndarray:
    """Indices of the scores that are worth refining."""
    kept = np.flatnonzero(values >= (window * values.max(initial=0) if sense > 0 else -1e300))
    return kept[np.argsort(-values[kept])[:_MAX_SEEDS]]


def _grid_seeds(surface: Surface, zone: Zone, sense: int, window: float) -> np.ndarray:
    box = np.array([region.box for region in zone.inside])
    limits = np.c_[box[:, :, 0].max(0), box[:, :, 1].min(0)]
    rows, columns = (slice(*np.searchsorted(axis, limit)) for axis, limit in zip(surface.axes, limits, strict=True))
    columns = slice(0, 1) if surface.line else columns
    u, v = surface.axes[0][rows], surface.axes[1][columns]
    if not (len(u) and len(v)):
        return np.zeros((0, 2))
    scores = sense * surface.sampled(rows, columns)
    for part in np.array_split(np.arange(len(u)), scores.size // 1_000_000 + 1):
        scores[part] = np.where(zone.contains(u[part, None], v[None, :]), scores[part], -np.inf)
    i, j = np.nonzero((scores == maximum_filter(scores, 3)) & np.isfinite(scores))
    kept = promising(scores[i, j], sense, window)
    cells = np.c_[i[kept], j[kept]]
    cells = cells if surface.line else np.unique(np.vstack([cells, _ridge_peaks(scores)]), axis=0)
    return np.c_[u[cells[:, 0]], v[cells[:, 1]]]


def _horizon_seeds(score: Callable[[np.ndarray], np.ndarray], steps: np.ndarray, least: float) -> np.ndarray:
    """The maxima above `least` along circles just inside the horizon.

    An element's gain may fall there as √(1 − u² − v²), so a lobe can lie wholly between the grid and the horizon.
    """
    step = steps[steps > 0].min()
    radii = 1 - step * np.array(_HORIZON_DEPTHS)
    if not steps[1]:
        points = padded(np.r_[radii, -radii][:, None])
        return points[score(points) > least]
    points = (radii[:, None] * np.exp(1j * np.arange(0, 2 * np.pi, step / 2)))[..., None].view(float)
    values = score(points.reshape(-1, 2)).reshape(len(radii), -1)
    return points[(values == maximum_filter(values, 3, mode=("nearest", "wrap"))) & (values > least)]


def _ridge_peaks(scores: np.ndarray) -> np.ndarray:
    """The cells (m, 2) where a grid line crosses a ridge that is nearly the highest.

    On a long, flat ridge the highest sample is the one nearest its centre line, and may be far from the peak.
    """
    top, cells, heights = scores.max(), [], []
    i, j = np.nonzero(np.isfinite(scores) & (scores >= top - 0.2 * abs(top)))
    for di, dj in ((1, 0), (0, 1)):
        left, right = (
            scores[(i + k * di).clip(0, len(scores) - 1), (j + k * dj).clip(0, scores.shape[1] - 1)] for k in (-1, 1)
        )
        is_ridge = (scores[i, j] >= np.maximum(left, right)) & np.isfinite(np.minimum(left, right))
        middle, left, right = scores[i[is_ridge], j[is_ridge]], left[is_ridge], right[is_ridge]
        heights.append(middle + (left - right) ** 2 / (8 * (2 * middle - left - right) + 1e-300))
        cells.append(np.c_[i[is_ridge], j[is_ridge]])
    height = np.concatenate(heights)
    best = height.max(initial=top)
    order = np.argsort(-height)[:_MAX_SEEDS]
    return np.vstack(cells)[order[height[order] >= best - _CREST * abs(best)]]


def summits(
    score: Callable[[np.ndarray], np.ndarray], seeds: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A pattern search in the plane, and then damped Newton steps, which can follow a ridge in any direction."""
    points, best = climb(score, seeds, steps, 7)
    offsets, h = np.array([[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]]), 0.03
    for reach in (1.0, 1.0, 0.3):
        around = score((points[:, None] + h * offsets * steps).reshape(-1, 2)).reshape(-1, 6)
        usable = np.flatnonzero(np.isfinite(around).all(1) & np.isfinite(best))
        rises = (around[usable] - best[usable, None]).T / h**2
        gu, gv = (rises[0] - rises[1]) * h / 2, (rises[2] - rises[3]) * h / 2
        uu, vv = rises[0] + rises[1], rises[2] + rises[3]
        uv = (rises[4] + rises[5] - uu - vv) / 2
        damping = np.maximum((uu + vv) / 2 + np.hypot((uu - vv) / 2, uv) + np.hypot(gu, gv) / reach, 0)
        uu, vv = damping - uu, damping - vv
        move = np.c_[vv * gu + uv * gv, uv * gu + uu * gv] / np.maximum(uu * vv - uv**2, 1e-300)[:, None]
        trials = points[usable] + move.clip(-1, 1) * steps
        values = score(trials)
        gained = values > best[usable]
        points[usable[gained]], best[usable[gained]] = trials[gained], values[gained]
    order = np.argsort(-best)
    order = order[np.unique(np.rint(points[order] / steps), axis=0, return_index=True)[1]]
    return points[order], best[order]


def extremes(surface: Surface, zone: Zone, sense: int, window: float) -> Extremes:
    """The local maxima (`sense` +1) that come within the factor `window` of the highest, or the minima (−1)."""
    if not zone.inside[0].radius:  # a null
        points = zone.borders(1.0)
        return Extremes(points, surface.at(*points.T))
    steps = np.array([axis[1] - axis[0] if len(axis) > 1 else 0.0 for axis in surface.axes])

    def score(points: np.ndarray) -> np.ndarray:
        u, v = padded(points).T
        return np.where(zone.contains(u, v), sense * surface.near(u, v), -np.inf)

    def along(region: Region) -> tuple[np.ndarray, np.ndarray]:
        angles = region.boundary_angles(steps.min() / 2)
        values = score(np.transpose(region.boundary(angles)))
        values[(values < np.roll(values, 1)) | (values < np.roll(values, -1))] = -np.inf
        kept = promising(values, sense, window)
        gaps = np.diff(np.r_[angles[-1] - 2 * np.pi, angles, angles[0] + 2 * np.pi])
        first = np.maximum(gaps[:-1], gaps[1:])[kept, None]
        kept, first = kept[np.isfinite(values[kept])], first[np.isfinite(values[kept])]
        found, values = climb(lambda a: score(np.transpose(region.boundary(a[:, 0]))), angles[kept, None], first, 20)
        return np.transpose(region.boundary(found[:, 0])), values

    seeds = np.vstack([_grid_seeds(surface, zone, sense, window), [zone.inside[0].center]])
    if sense > 0 and math.hypot(*(np.abs(axis).max() for axis in surface.axes)) >= 1:
        seeds = np.vstack([seeds, _horizon_seeds(score, steps, window * score(seeds).max(initial=0))])
    if surface.line:
        found, values = climb(score, seeds[:, :1], steps[:1], 16)
        ends = zone.borders(0)
        parts = [(padded(found), values), (ends, score(ends))]
    else:
        parts = [summits(score, seeds, steps), *map(along, zone.inside + zone.outside)]
    points, values = (np.concatenate(part) for part in zip(*parts, strict=True))
    kept = promising(values, sense, window)
    points, values = points[kept], values[kept]
    values[: surface.exact_peaks] = sense * surface.at(*points[: surface.exact_peaks].T)
    order = np.argsort(-values, kind="stable")
    return Extremes(points[order], sense * values[order])
