"""The part of a region of (u, v) that lies in a field of view, as a region that can be integrated over."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.regions import VISIBLE, Pair, Region, to_horizon

_BISECTIONS = 45
_BOUNDARY_SAMPLES = 1441
_SLACK = 1e-12
_BEYOND_HORIZON = 4.0
"""No distance within the visible disk is as long as this."""


def _bisected(is_like_low: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = is_like_low(middle)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low


def _to_boundary(region: Region, origin: Pair, cos: np.ndarray, sin: np.ndarray) -> np.ndarray:
    """The distance along (cos, sin) from a point inside a convex region to its boundary."""
    if origin == region.center:
        return region.reach(cos, sin)
    if region.shape == "disk":
        u, v = np.subtract(origin, region.center) / region.size[0]
        return region.size[0] * to_horizon((u, v), cos, sin)
    zero = np.zeros(np.broadcast(cos, sin).shape)
    return _bisected(
        lambda distance: region.contains(origin[0] + distance * cos, origin[1] + distance * sin),
        zero,
        zero + _BEYOND_HORIZON,
    )


@dataclass(frozen=True)
class Overlap(Region):
    """What two convex regions have in common. `center` lies in both."""

    parts: tuple[Region, Region] = (VISIBLE, VISIBLE)

    def reach(self, cos: AnyArray, sin: AnyArray, xp: ModuleType = np) -> AnyArray:
        return np.minimum(*(_to_boundary(part, self.center, cos, sin) for part in self.parts))

    def _first_is_nearer(self, angles: np.ndarray) -> np.ndarray:
        first, second = (_to_boundary(part, self.center, np.cos(angles), np.sin(angles)) for part in self.parts)
        return first < second + _SLACK

    @cached_property
    def corners(self) -> np.ndarray:
        """The angles of the corners of both regions, and of the points where their boundaries cross."""
        u, v = np.hstack([part.boundary(part.corners) for part in self.parts])
        own = np.arctan2(v - self.center[1], u - self.center[0]) % (2 * np.pi)
        angles = np.unique(np.r_[np.linspace(0, 2 * np.pi, _BOUNDARY_SAMPLES), own])
        nearer = self._first_is_nearer(angles)
        changes = np.flatnonzero(np.diff(nearer))
        crossings = _bisected(
            lambda middle: self._first_is_nearer(middle) == nearer[changes], angles[changes], angles[changes + 1]
        )
        return np.unique(np.r_[own, crossings])


def _visible_boundary(region: Region) -> np.ndarray:
    """Points (m, 2) on the boundary of what lies within the horizon."""
    return region.boundary_vectors(np.r_[np.linspace(0, 2 * np.pi, _BOUNDARY_SAMPLES), region.corners])[:, :2]


def strip(*intervals: Pair) -> Region:
    """The region of a line array that these intervals of u have in common. It has no width if there is none."""
    low = max(-1.0, *(interval[0] for interval in intervals))
    high = min(1.0, *(interval[1] for interval in intervals))
    half_width = max(high - low, 0.0) / 2
    return Region("disk", (half_width, half_width), (min(low + half_width, 1.0), 0.0))


def _overlap(region: Region, view: Region) -> Region:
    own_edge, view_edge = _visible_boundary(region), _visible_boundary(view)
    in_view = view.contains(own_edge[:, 0], own_edge[:, 1], _SLACK)
    in_region = region.contains(view_edge[:, 0], view_edge[:, 1], _SLACK)
    if in_view.all():
        return region
    if in_region.all():
        return view
    if region.radii is not None and view.contains(*region.center, slack=_SLACK):
        angles = np.linspace(0, 2 * np.pi, len(region.radii), endpoint=False)
        to_edge = _to_boundary(view, region.center, np.cos(angles), np.sin(angles))
        return replace(region, radii=np.minimum(region.radii, to_edge))
    shared = np.vstack([own_edge[in_view], view_edge[in_region]])
    if not len(shared):
        return Region("disk", (0.0, 0.0), view.center)
    center = region.center
    if not view.contains(*center, -region.radius / 10) or math.hypot(*center) >= 1:
        u, v = shared.mean(0).tolist()  # rays from a point near the edge would converge slowly
        center = (u, v)
    return Overlap("overlap", region.size, center, parts=(region, view))


_kept_overlap = lru_cache(256)(_overlap)


def seen_part(region: Region, view: Region, line: bool = False) -> Region:
    """The part of `region` that lies in `view`; the region itself if all of it does."""
    if view in (VISIBLE, region):
        return region
    if region == VISIBLE:
        return view
    if line:
        is_inside = view.interval[0] <= region.interval[0] and region.interval[1] <= view.interval[1]
        return region if is_inside else strip(region.interval, view.interval)
    # Lobes with different radii compare as equal, so they cannot be keys.
    return _kept_overlap(region, view) if region.radii is None else _overlap(region, view)
