"""The domains of a spatial array: the sphere or a field of view, and one circle. Directions are unit vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.ndimage import maximum_filter

from jaxarray.model.elements import Element
from jaxarray.model.regions import SPHERE, Cap, Pair, Region, lifted, local_axes
from jaxarray.radiation import lobe, sampling
from jaxarray.radiation.domain import Cut, Direction, Domain, Extremes, Peak, Zone
from jaxarray.radiation.overlap import seen_part, strip
from jaxarray.radiation.peaks import climb, promising
from jaxarray.radiation.quadrature import Measure, gauss

Score = Callable[[np.ndarray], np.ndarray]
_SLACK = 1e-10
_EVERYTHING = slice(None)
_RAYS = 180
_EXACT_TERMS, _MIN_EXACT, _EXACT_SHARE = 1e5, 12, 0.03
"""Peaks within this share of the worst are climbed again on the exact pattern, as many as these terms pay for. The
spline rounds off the creases that elements make at their own horizons."""
_RIDGE_WINDOW = 0.03
_OVERSAMPLING = 1.5
"""A rule that is exact for a smooth pattern is made this much finer, for those creases."""
NARROW_VIEW = 0.2
"""In radians. A view of less than this radius is searched, cut and drawn on its own, without the rest of the sphere."""
_ARC_MARGIN = 1.05
"""An arc that covers a view is this much longer, so that its ends lie outside."""
_ARC_SAMPLES = 14_401
_TURNS_ABOUT_LINE = 12
"""Around a line's axis only the element's pattern varies, and it is taken to have no more cycles than this."""


def enclosing(region: Region) -> Cap:
    """A cone that holds the region."""
    if isinstance(region, Cap):
        return Cap.cone(region.axis, region.radius)
    if math.hypot(*region.center) >= 1:
        return SPHERE
    axis = lifted(np.array(region.center))
    edge = region.boundary_vectors(np.r_[np.linspace(0, 2 * np.pi, 720), region.corners])
    chord = float(np.linalg.norm(edge - axis, axis=1).max())
    return Cap.cone(tuple(axis.tolist()), 2 * math.asin(min(chord / 2, 1)))


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _in_plane(view: Region) -> Region | None:
    """A view as a region of (u, v), if it is one or is a cone about boresight that ends before the horizon."""
    if not isinstance(view, Cap):
        return view
    if view.radius >= math.pi / 2 or math.hypot(*view.center) > _SLACK or view.axis[2] < 0:
        return None
    return Region("disk", (math.sin(view.radius),) * 2)


def nodes(region: Region, view: Region, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and solid angles that integrate a pattern of this detail over what a view holds of a region."""
    length *= _OVERSAMPLING
    widest = 2 * enclosing(view).radius
    if not isinstance(region, Cap) and (flat_view := _in_plane(view)) is not None:
        return Measure(seen_part(region, flat_view), Element()).raw_nodes(length)
    if not isinstance(region, Cap) and region.radius > widest:  # far more nodes would lie outside the view than in it
        vectors, shares = nodes(view, SPHERE, length)
        return vectors, shares * region.holds(vectors, _SLACK)
    if not isinstance(region, Cap):
        vectors, shares = Measure(region, Element()).raw_nodes(length)
        return vectors, shares * view.holds(vectors, _SLACK)
    count = 4 * math.ceil((2 * math.pi * length * math.sin(min(region.radius, widest, math.pi / 2)) + 24) / 4)
    bearings = (np.arange(count) + 0.5) * 2 * np.pi / count
    reach, low = region.angular_reach(bearings), np.zeros(count)
    if not view.holds(region.along(bearings, reach), _SLACK).all():  # each ray ends where it leaves the view
        for _ in range(40):
            middle = (low + reach) / 2
            seen = view.holds(region.along(bearings, middle), _SLACK)
            low, reach = np.where(seen, middle, low), np.where(seen, reach, middle)
    along, weights = gauss(float(reach.max()) * length / 2)
    along, weights = np.r_[along, along + 1] / 2, np.r_[weights, weights] / 2  # the sphere's halves meet at the horizon
    distances = along[:, None] * reach
    shares = weights[:, None] * reach * np.sin(distances) * 2 * np.pi / count
    return region.along(bearings + 0 * distances, distances).reshape(-1, 3), shares.ravel()


def _climb_about(score: Score, starts: np.ndarray, step: float, rounds: int) -> tuple[np.ndarray, np.ndarray]:
    """Pattern search in the tangent plane of each start."""
    axes = np.stack(local_axes(starts), 1)

    def direction_at(offsets: np.ndarray) -> np.ndarray:
        return _unit(starts[:, None] + offsets.reshape(len(starts), -1, 2) @ axes).reshape(-1, 3)

    if not len(starts):
        return starts, np.zeros(0)
    offsets, values = climb(
        lambda trial: score(direction_at(trial)), np.zeros((len(starts), 2)), np.array([step]), rounds
    )
    return direction_at(offsets), values


def _along(
    score: Score, curve: Callable[[np.ndarray], np.ndarray], angles: np.ndarray, step: float, sense: int, window: float
) -> tuple[np.ndarray, np.ndarray]:
    """The local maxima of a score along a curve that is closed, or has no score at its ends.

    `step` is the largest gap between the angles.
    """
    values = score(curve(angles))
    values[(values < np.roll(values, 1)) | (values < np.roll(values, -1))] = -np.inf
    kept = promising(values, sense, window)
    kept = kept[np.isfinite(values[kept])]
    found, values = climb(lambda trial: score(curve(trial[:, 0])), angles[kept, None], np.array([step]), 16)
    return curve(found[:, 0]), values


def _worst_first(points: np.ndarray, scores: np.ndarray, sense: int, window: float) -> Extremes:
    kept = promising(scores, sense, window)
    return Extremes(points[kept], sense * scores[kept])


@dataclass(frozen=True)
class Sphere(Domain):
    """Levels count within `whole`."""

    whole: Region = SPHERE
    rank: ClassVar[int] = 2  # type: ignore[misc]

    @cached_property
    def cone(self) -> Cap:
        """A cone that holds the view."""
        return enclosing(self.whole)

    @property
    def is_narrow(self) -> bool:
        return self.cone.radius < NARROW_VIEW

    def holds(self, zone: Zone, *direction: np.ndarray) -> np.ndarray:
        vectors = np.stack(np.broadcast_arrays(*direction), -1)
        held = np.ones(vectors.shape[:-1], bool)
        for region in zone.inside:
            held &= True if region == SPHERE else region.holds(vectors, _SLACK)
        for region in zone.outside:
            held &= ~region.holds(vectors, _SLACK if region.radius >= math.pi else -_SLACK)
        return held

    def _bounded_regions(self, zone: Zone) -> list[Region]:
        return [region for region in zone.inside + zone.outside if region != SPHERE]

    def borders(self, zone: Zone, step: float) -> np.ndarray:
        edges = [region.boundary_vectors(region.boundary_angles(step)) for region in self._bounded_regions(zone)]
        points = np.vstack([np.zeros((0, 3)), *edges])
        return points[zone.contains(*points.T)]

    def grid(self, zone: Zone, steps: np.ndarray) -> np.ndarray:
        """A Fibonacci spiral over the view, or over the sphere if the view is a hemisphere or more."""
        cone = self.cone if self.cone.radius < math.pi / 2 else SPHERE
        half_chord = math.sin(cone.radius / 2)
        count = math.ceil(4 * math.pi * (half_chord / steps[0]) ** 2) if zone.inside[0].radius else 0
        distances = 2 * np.arcsin(half_chord * np.sqrt((np.arange(count) + 0.5) / max(count, 1)))
        return cone.along(np.arange(count) * math.pi * (3 - math.sqrt(5)), distances)

    def _scores(self, surface: Any, zone: Zone, sense: int) -> tuple[Score, Score]:
        """The score on the spline, and the exact one."""

        def by(read: Callable[..., np.ndarray]) -> Score:
            return lambda vectors: np.where(zone.contains(*vectors.T), sense * read(*vectors.T), -np.inf)

        return by(surface.near), by(surface.at)

    def extremes(self, surface: Any, zone: Zone, sense: int, window: float) -> Extremes:
        if not (first := zone.inside[0]).radius:  # a null, which counts wherever it lies
            points = first.boundary_vectors(np.zeros(1))
            return Extremes(points, surface.at(*points.T))
        (near, exact), grid = self._scores(surface, zone, sense), surface.directions(_EVERYTHING, _EVERYTHING)
        scores = np.where(zone.contains(*grid), sense * surface.sampled(_EVERYTHING, _EVERYTHING), -np.inf)
        tops = scores == maximum_filter(scores, 3, mode=("nearest", "wrap"))
        # On a long, flat ridge the highest sample may be far from the highest point.
        ridges = (scores >= np.roll(scores, 1, 0)) & (scores >= np.roll(scores, -1, 0))
        ridges &= (scores >= scores.max() - _RIDGE_WINDOW * abs(scores.max())) & (np.arange(scores.shape[1]) % 3 == 0)
        seeds = np.flatnonzero((tops | ridges) & np.isfinite(scores) & (scores != 0))
        seeds, step = seeds[promising(scores.flat[seeds], sense, window)], surface.step
        starts = np.vstack([np.stack([part.flat[seeds] for part in grid], 1), [getattr(first, "axis", (0, 0, 1))]])
        points, values = _climb_about(near, starts, step, 10)
        distinct = np.unique(np.rint(points / step), axis=0, return_index=True)[1]
        points, values, *_ = _worst_first(points[distinct], values[distinct], sense, window)
        close = np.abs(values - values[:1]) <= _EXACT_SHARE * values[:1]
        close[int(max(_EXACT_TERMS / surface.terms, _MIN_EXACT)) :] = False
        parts = [_climb_about(exact, points[close], step / 3, 6), (points[~close], exact(points[~close]))]
        for region in self._bounded_regions(zone):
            angles = region.boundary_angles(1 / (sampling.BOUNDARY * surface.length))
            cheap = len(angles) * surface.terms < 10 * _EXACT_TERMS
            gap = np.diff(np.r_[angles, angles[0] + 2 * np.pi]).max()
            found, _ = _along(exact if cheap else near, region.boundary_vectors, angles, gap, sense, window)
            parts.append((found, exact(found)))
        points, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        return _worst_first(points, values, sense, window)

    def summit(self, pattern: Any, start: Direction) -> Peak:
        _, exact = self._scores(pattern, self.sidelobes(()), 1)
        points = np.array([start])
        for _ in range(lobe.MAX_CLIMBS):
            before, (points, values) = points, _climb_about(exact, points, 0.4 / pattern.length, 24)
            if np.linalg.norm(points - before) < 0.2 / pattern.length:
                break
        return Peak(tuple(points[0].tolist()), float(values[0]))

    def main_lobe(self, pattern: Any, peak: Direction) -> Region:
        cap, bearings = Cap.cone(peak, 0.0), np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        read = pattern.near if pattern.searchable else pattern.at

        def size(rays: np.ndarray, distances: np.ndarray) -> np.ndarray:
            return read(*np.moveaxis(cap.along(bearings[rays] + 0 * distances, distances), -1, 0))

        steps, ends = np.full(_RAYS, 1 / (sampling.BOUNDARY * pattern.length)), np.full(_RAYS, np.pi)
        return replace(cap, shape="lobe", radii=lobe.first_minima(size, steps, ends, float(pattern.at(*peak))))

    def tangent(self, direction: Direction, plane: float) -> np.ndarray:
        (down, across), phi = local_axes(np.array(direction)), math.atan2(direction[1], direction[0])
        return math.cos(plane - phi) * down + math.sin(plane - phi) * across

    def _axes(self, through: Direction) -> list[np.ndarray]:
        """The directions that x and y have when boresight is tilted to `through`."""
        return [self.tangent(through, plane) for plane in (0, math.pi / 2)]

    def _circle(self, through: Direction, axis: int) -> Callable[[np.ndarray], np.ndarray]:
        """The directions at angles along the cut of this axis."""
        middle, tangent = np.array(through), self._axes(through)[axis]
        return lambda angles: np.cos(angles)[..., None] * middle + np.sin(angles)[..., None] * tangent

    def widths(self, pattern: Any, middle: Direction, axis: int, height: float, main: Region | None) -> lobe.Widths:
        circle = self._circle(middle, axis)
        inside = None if main is None else lambda angles: main.holds(circle(angles))
        step = 1 / (2 * sampling.BOUNDARY * pattern.length)
        return lobe.widths_along(
            lambda angles: pattern.at(*np.moveaxis(circle(angles), -1, 0)), step, np.full(2, np.pi), height, inside
        )

    def cuts(self, pattern: Any, through: Direction, least: int) -> list[Cut]:
        cuts = []
        for axis, name in enumerate(("x", "y")):
            circle, reach = self._circle(through, axis), 2 * self.cone.radius
            angles = self._cut_angles(circle, (-reach, reach), pattern.length, least)
            cuts.append(Cut(name, "angle from the beam", np.degrees(angles), circle(angles)))
        return cuts

    def _cut_angles(
        self, curve: Callable[[np.ndarray], np.ndarray], arc: Pair, length: float, least: int
    ) -> np.ndarray:
        """The angles of a cut: all round, or across a narrow view, which lies within `arc`."""
        ends = -np.pi, np.pi
        if self.is_narrow:
            angles = np.linspace(*arc, _ARC_SAMPLES)
            seen = angles[self.whole.holds(curve(angles), _SLACK)]
            ends = (seen[0], seen[-1]) if len(seen) else arc
        lobes = (ends[1] - ends[0]) * length
        return np.linspace(*ends, int(min(max(least, sampling.PLOTTED_CUT * lobes), 8 * least)) | 1)

    def nodes(self, region: Region, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Unit vectors and solid angles that integrate a pattern of this detail over what is in view of a region."""
        return nodes(region, self.whole, length)

    def solid_angle(self, region: Region) -> float:
        return float(self.nodes(region, 2.0)[1].sum())

    def angles(self, direction: Direction) -> Pair:
        x, y, z = direction
        sine = math.hypot(x, y)
        return math.degrees(math.atan2(sine, z)), math.degrees(math.atan2(y, x)) if sine > 1e-5 else 0.0


@dataclass(frozen=True)
class Circle(Sphere):
    """Levels count only on the whole circle at which the angle `held`, "phi" or "theta", has this `value`."""

    held: str = "phi"
    value: float = 0.0
    rank: ClassVar[int] = 1  # type: ignore[misc]

    def curve(self, angles: np.ndarray) -> np.ndarray:
        """The directions at these values of the other angle."""
        theta, phi = (angles, self.value + 0 * angles) if self.held == "phi" else (self.value + 0 * angles, angles)
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)

    def angle_of(self, direction: Direction) -> float:
        x, y, z = direction
        if self.held == "theta":
            return math.atan2(y, x)
        return math.atan2(x * math.cos(self.value) + y * math.sin(self.value), z)

    @cached_property
    def _arc(self) -> Pair:
        """The angles between which the circle can be in view."""
        axis, reach = self.cone.axis, _ARC_MARGIN * self.cone.radius
        if self.held == "theta":
            sine = math.hypot(axis[0], axis[1])
            reach = math.asin(math.sin(reach) / sine) if reach < math.asin(min(sine, 1)) else math.pi
        if reach >= math.pi / 2:
            return 0.0, 2 * math.pi
        return self.angle_of(axis) - reach, self.angle_of(axis) + reach

    def borders(self, zone: Zone, step: float) -> np.ndarray:
        if not zone.inside[0].radius:
            return zone.inside[0].boundary_vectors(np.zeros(1))
        arc = self._arc if self.whole in zone.inside else (0.0, 2 * np.pi)
        angles = np.linspace(*arc, _ARC_SAMPLES)
        held = zone.contains(*self.curve(angles).T)
        changes = np.flatnonzero(np.diff(held))
        inner, outer = angles[changes + ~held[changes]], angles[changes + held[changes]]
        for _ in range(30):
            middle = (inner + outer) / 2
            within = zone.contains(*self.curve(middle).T)
            inner, outer = np.where(within, middle, inner), np.where(within, outer, middle)
        return self.curve(inner)

    def grid(self, zone: Zone, steps: np.ndarray) -> np.ndarray:
        return self.curve(np.arange(*self._arc, steps[0]))

    def extremes(self, surface: Any, zone: Zone, sense: int, window: float) -> Extremes:
        _, exact = self._scores(surface, zone, sense)
        ends = zone.borders(0)
        if not zone.inside[0].radius:
            return Extremes(ends, surface.at(*ends.T))
        step = min(1 / surface.length, self._arc[1] - self._arc[0]) / sampling.BOUNDARY
        points, values = _along(exact, self.curve, np.arange(*self._arc, step), step, sense, window)
        return _worst_first(np.vstack([points, ends]), np.r_[values, exact(ends)], sense, window)

    def summit(self, pattern: Any, start: Direction) -> Peak:
        angle, step = np.array([[self.angle_of(start)]]), np.array([0.4 / pattern.length])
        for _ in range(4):
            angle, values = climb(lambda trial: pattern.at(*self.curve(trial[:, 0]).T), angle, step, 24)
        return Peak(tuple(self.curve(angle[0])[0].tolist()), float(values[0]))

    def tangent(self, direction: Direction, plane: float) -> np.ndarray:
        return _unit(np.diff(self.curve(self.angle_of(direction) + np.array([-1e-4, 1e-4])), axis=0)[0])

    def _circle(self, through: Direction, axis: int) -> Callable[[np.ndarray], np.ndarray]:
        return lambda angles: self.curve(self.angle_of(through) + angles)

    def cuts(self, pattern: Any, through: Direction, least: int) -> list[Cut]:
        angles = self._cut_angles(self.curve, self._arc, pattern.length, least)
        held, other = "φθ" if self.held == "phi" else "θφ"
        return [Cut(f"{held} = {math.degrees(self.value):g}°", other, np.degrees(angles), self.curve(angles))]


@dataclass(frozen=True)
class LinePlane(Circle):
    """The plane φ = 0 of a focused line on x. As in the far field, a region is the strip over its interval in u."""

    def _interval(self, region: Region) -> Pair:
        if not isinstance(region, Cap):
            return region.interval
        middle = self.angle_of(region.axis)
        outward, inward = region.angular_reach(np.array([0, np.pi]))
        before, after = (inward, outward) if middle >= 0 else (outward, inward)
        low, high = np.sin(np.clip([middle - before, middle + after], -np.pi / 2, np.pi / 2)).tolist()
        return low, high

    def nodes(self, region: Region, length: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = strip(self._interval(region), self._interval(self.whole)).interval
        along, widths = gauss(_OVERSAMPLING * length * (high - low))
        around, arcs = gauss(min(length, _TURNS_ABOUT_LINE))
        u, turn = np.meshgrid(low + (high - low) * along, np.pi * (around - 0.5), indexing="ij")
        across = np.sqrt(np.maximum(1 - u * u, 0))
        vectors = np.stack([u, across * np.sin(turn), across * np.cos(turn)], -1)
        return vectors.reshape(-1, 3), np.pi * (high - low) * np.outer(widths, arcs).ravel()
