"""The domains of an array in the xy plane: the interval of u for a line on x, and the (u, v) disk."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxarray.model.elements import Element
from jaxarray.model.regions import VISIBLE, Pair, Region
from jaxarray.radiation import lobe, peaks, sampling
from jaxarray.radiation.domain import Cut, Direction, Domain, Extremes, Peak, Zone
from jaxarray.radiation.overlap import seen_part
from jaxarray.radiation.pattern import Pattern, Surface
from jaxarray.radiation.quadrature import Measure

_SLACK = 1e-12
_FIRST_STEP = 0.4
"""The first step of a climb to the summit, in lobes."""
_NARROW_VIEW = 0.2
"""A cut through a view with less than this radius ends where the view does."""


@dataclass(frozen=True)
class Planar(Domain):
    """What the interval and the disk share."""

    whole: Region = VISIBLE

    def _swept(self, scan: Pair) -> Region:
        """What comes into view at some steering of the scan."""
        if self.whole == VISIBLE:
            return Region("visible", scan)
        return Region("disk", (self.whole.size[0] + max(scan),) * 2, self.whole.center) if any(scan) else self.whole

    def within(self, region: Region) -> Zone:
        """A view of (u, v) may reach past the horizon, and what lies there cannot be seen."""
        return Zone(self, (region, self.whole, *self._horizon))

    @property
    def _horizon(self) -> tuple[Region, ...]:
        passes = (
            self.whole != VISIBLE
            and np.hypot(*self.whole.boundary(self.whole.boundary_angles(0.01))).max() > 1 + _SLACK
        )
        return (VISIBLE,) if passes else ()

    def measure(self, region: Region, element: Element, both_sides: bool = False, uv: bool = False) -> Measure:
        """The rule that integrates the element's power over what is in view of a region.

        With `both_sides` it gives all that is radiated, whatever the view. A line has no measure du dv.
        """
        if not both_sides:
            region = seen_part(region, self.whole, self.rank == 1)
        return Measure(region, element, self.rank == 1, both_sides, uv and self.rank == 2)

    def _within(self, region: Region, u: np.ndarray, v: np.ndarray, slack: float) -> np.ndarray:
        return region.contains(u, v, slack)

    def holds(self, zone: Zone, *direction: np.ndarray) -> np.ndarray:
        u, v = direction
        held = np.ones(np.broadcast(u, v).shape, bool)
        for region in zone.inside:
            held &= self._within(region, u, v, _SLACK)
        for region in zone.outside:
            held &= ~self._within(region, u, v, -_SLACK)
            if region.shape in ("lobe", "cone"):  # where these run into the horizon they leave no boundary
                horizon = np.hypot(u, v) > 1 - 1e-9
                if horizon.any():
                    held &= ~(horizon & self._within(region, u, v, 1e-9))
        return held

    def grid(self, zone: Zone, steps: np.ndarray) -> np.ndarray:
        axes = [np.zeros(1), np.zeros(1)]
        for axis, (low, high) in enumerate(zone.inside[0].box.clip(-2, 2)[: self.rank]):
            axes[axis] = np.arange(np.ceil(low / steps[axis]), np.floor(high / steps[axis]) + 1) * steps[axis]
        return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)

    def extremes(self, surface: Surface, zone: Zone, sense: int, window: float) -> Extremes:
        return peaks.extremes(surface, zone, sense, window)

    def summit(self, pattern: Pattern, start: Direction) -> Peak:
        def height(points: np.ndarray) -> np.ndarray:
            u, v = peaks.padded(points).T
            return np.where(np.hypot(u, v) <= 1 + _SLACK, pattern.at(u, v), -np.inf)

        steps = _FIRST_STEP / (np.maximum(pattern.lengths[: self.rank], 1) + pattern.element.detail)
        points = np.array([start[: self.rank]])
        for _ in range(lobe.MAX_CLIMBS):
            before, (points, values) = points, peaks.climb(height, points, steps, 24)
            if (np.abs(points - before) < steps / 2).all():
                break
        return Peak(tuple(peaks.padded(points)[0].tolist()), float(values[0]))

    def main_lobe(self, pattern: Pattern, peak: Direction) -> Region:
        return lobe.main_lobe(pattern, (peak[0], peak[1]))

    def widths(self, pattern: Pattern, middle: Direction, axis: int, height: float, main: Region | None) -> lobe.Widths:
        return lobe.widths(pattern, (middle[0], middle[1]), axis, height, main)

    def tangent(self, direction: Direction, plane: float) -> np.ndarray:
        along = np.array([math.cos(plane), math.sin(plane)])
        height = max(1 - direction[0] ** 2 - direction[1] ** 2, 1e-12)
        return along / math.sqrt(1 + float(along @ direction) ** 2 / height)

    def cuts(self, pattern: Pattern, through: Direction, least: int) -> list[Cut]:
        return [self.cut(pattern, through, least, axis) for axis in range(self.rank)]

    def cut(self, pattern: Pattern, through: Direction, least: int, axis: int) -> Cut:
        """From horizon to horizon, or across a narrow view, along u (`axis` 0) or v, with the other held."""
        held, name = through[1 - axis], "uv"[axis]
        edge = math.asin(math.sqrt(max(1 - held**2, 0)))
        ends = np.array([-edge, edge])
        if self.whole.radius < _NARROW_VIEW:
            ends = np.arcsin(self.whole.box[axis].clip(-1, 1)).clip(-edge, edge)
        count = int(min(max(least, sampling.PLOTTED_CUT * np.ptp(np.sin(ends)) * pattern.lengths[axis]), 8 * least)) | 1
        angles = np.linspace(ends[0], ends[1], count)
        directions = np.full((count, 2), held)
        directions[:, axis] = np.sin(angles)
        return Cut(name, f"arcsin {name}", np.degrees(angles), directions)

    def solid_angle(self, region: Region) -> float:
        return 2 * math.pi if region is VISIBLE else float(self.measure(region, Element()).nodes(0)[1].sum())

    def angles(self, direction: Direction) -> Pair:
        u, v = direction
        sine = math.hypot(u, v)
        return math.degrees(math.asin(min(sine, 1))), math.degrees(math.atan2(v, u)) if sine > 1e-5 else 0.0


@dataclass(frozen=True)
class Interval(Planar):
    """A line array's pattern in the plane φ = 0. A region is its interval in u."""

    rank: ClassVar[int] = 1  # type: ignore[misc]

    def sidelobes(self, guards: tuple[Region, ...], scan: Pair = (0.0, 0.0)) -> Zone:
        return Zone(self, (self._swept((scan[0], 0.0)), *self._horizon), guards)

    def _within(self, region: Region, u: np.ndarray, v: np.ndarray, slack: float) -> np.ndarray:
        low, high = region.interval
        return (u >= low - slack) & (u <= high + slack)

    def borders(self, zone: Zone, step: float) -> np.ndarray:
        ends = np.unique([end for region in zone.inside + zone.outside for end in region.interval])
        points = peaks.padded(ends[:, None])
        return points[zone.contains(*points.T)]


@dataclass(frozen=True)
class Disk(Planar):
    """The front half-space of a planar array, as the unit disk of (u, v)."""

    rank: ClassVar[int] = 2  # type: ignore[misc]

    def sidelobes(self, guards: tuple[Region, ...], scan: Pair = (0.0, 0.0)) -> Zone:
        return Zone(self, (self._swept(scan), *self._horizon), guards)

    def borders(self, zone: Zone, step: float) -> np.ndarray:
        points = np.vstack(
            [np.transpose(region.boundary(region.boundary_angles(step))) for region in zone.inside + zone.outside]
        )
        return np.unique(points[zone.contains(*points.T)], axis=0)


def planar_domain(rank: int, view: Region | None = None) -> Planar:
    """The domain of a line (`rank` 1) or of a plane, in which levels count within `view`."""
    return Interval(view or VISIBLE) if rank == 1 else Disk(view or VISIBLE)
