"""Apertures, keep-outs, and the limits that a layout must meet."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.model.regions import Pair


@dataclass(frozen=True)
class Shape:
    """A "line", "rectangle", "disk" or "polygon" in the xy plane. `half` holds half-widths, or the radius twice."""

    kind: str
    half: Pair = (0.0, 0.0)
    center: Pair = (0.0, 0.0)
    points: tuple[Pair, ...] = ()

    def faces(self, x: Any, y: Any, xp: Any = np) -> Any:
        """Signed distances (faces, n), none of which is positive for a point inside."""
        x, y = x - self.center[0], y - self.center[1]
        if self.kind == "disk":
            return (xp.sqrt(x * x + y * y + 1e-24) - self.half[0])[None]
        if self.kind == "line":
            return (abs(x) - self.half[0])[None]
        if self.kind == "rectangle":
            return xp.stack([abs(x) - self.half[0], abs(y) - self.half[1]])
        return self._polygon_faces(x, y, xp)

    def _polygon_faces(self, x: Any, y: Any, xp: Any) -> Any:
        corners = self._corners.astype(x.dtype)
        edges = np.roll(corners, -1, 0) - corners
        ex, ey, lengths = edges[:, :1], edges[:, 1:], np.hypot(edges[:, :1], edges[:, 1:])
        dx, dy = x[None] - corners[:, :1], y[None] - corners[:, 1:]
        outward = (dx * ey - dy * ex) / lengths
        if (ex * np.roll(ey, -1) - ey * np.roll(ex, -1) >= 0).all():
            return outward
        along = xp.clip((dx * ex + dy * ey) / lengths**2, 0, 1)
        gap = xp.sqrt((dx - along * ex) ** 2 + (dy - along * ey) ** 2 + 1e-24)
        above = dy >= 0
        crossings = (above != xp.roll(above, -1, 0)) & (outward * ey < 0)
        signed = xp.where((crossings.sum(0) % 2 == 1)[None], -gap, gap)
        # Beside an edge the distance to its line is the same number, and keeps its slope on the edge itself.
        signed = xp.where((along > 0) & (along < 1), outward, signed)
        return xp.take_along_axis(signed, gap.argmin(0)[None], 0)

    @cached_property
    def _corners(self) -> np.ndarray:
        """The polygon's corners, anticlockwise."""
        points = np.array(self.points)
        return points if _signed_area(points) > 0 else points[::-1]

    def distance(self, points: np.ndarray) -> np.ndarray:
        """How far each of the (n, 2) points lies outside; negative inside."""
        return self.faces(points[:, 0], points[:, 1]).max(0)

    def outline(self) -> np.ndarray:
        """The closed border, as (m, 2) points."""
        if self.kind == "polygon":
            points = np.vstack([self._corners, self._corners[:1]])
        elif self.kind == "disk":
            angles = np.linspace(0, 2 * np.pi, 361)
            points = np.c_[np.cos(angles), np.sin(angles)] * self.half
        else:
            points = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]]) * self.half
        return points + self.center

    @property
    def area(self) -> float:
        return math.pi * self.half[0] ** 2 if self.kind == "disk" else abs(_signed_area(self.outline()))


def _signed_area(points: np.ndarray) -> float:
    x, y = points.T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@dataclass(frozen=True)
class Geometry:
    """What the element centres must respect. `separation` holds between a transmitter and a receiver."""

    min_spacing: float = 0.0
    footprint: Pair | None = None
    aperture: Shape | None = None
    keep_out: tuple[Shape, ...] = ()
    lattice: Pair | None = None
    separation: float = 0.0

    @property
    def clearance(self) -> float:
        """The distance beyond which two elements cannot conflict."""
        return max(self.min_spacing, math.hypot(*self.footprint or (0, 0)))

    @property
    def pitch(self) -> float:
        """The distance below which two elements always conflict."""
        return max(self.min_spacing, min(self.footprint or (0, 0)))

    def boundary_violations(self, x: Any, y: Any, xp: Any = np) -> list[Any]:
        """Arrays (faces, n) of how far each element is out of the aperture or into a keep-out."""
        rows = [self.aperture.faces(x, y, xp)] if self.aperture else []
        return rows + [-shape.faces(x, y, xp).max(0)[None] for shape in self.keep_out]

    def allows(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Whether an element may stand at each point."""
        rows = self.boundary_violations(points[:, 0], points[:, 1])
        return np.vstack(rows).max(0) <= slack if rows else np.ones(len(points), bool)

    def overlaps(self, dx: Any, dy: Any, dz: Any = 0.0, xp: Any = np) -> list[Any]:
        """For pairs so far apart, how far each is inside the spacing limit and, seen from above, the footprint."""
        rows = [self.min_spacing - xp.sqrt(dx * dx + dy * dy + dz * dz + 1e-20)] if self.min_spacing else []
        if self.footprint:
            rows.append(xp.minimum(self.footprint[0] - abs(dx), self.footprint[1] - abs(dy)))
        return rows

    def off_lattice(self, points: np.ndarray) -> np.ndarray:
        """How far each point (n, 2) is from a site of the lattice."""
        pitches = np.array(self.lattice)
        return np.abs(points - np.rint(points / pitches) * pitches).max(1)

    def capacity(self, rank: int) -> float:
        """A number of elements that cannot be exceeded.

        In a plane (`rank` 2) it is Oler's inequality on the aperture's convex hull, and the area that footprints cover.
        """
        if self.aperture is None or not self.pitch:
            return math.inf
        outline = self.aperture.outline()
        width, height = np.ptp(outline, axis=0)
        if rank == 1:
            return math.floor(width / max(self.min_spacing, (self.footprint or (0, 0))[0]) + 1 + 1e-6)
        area, rim = self.aperture.area, float(np.hypot(*np.diff(outline, axis=0).T).sum()) * (1 + 1e-4)
        if self.aperture.kind == "polygon":
            from scipy.spatial import ConvexHull

            area = ConvexHull(outline).volume
        most = 2 * area / (math.sqrt(3) * self.pitch**2) + rim / (2 * self.pitch) + 1
        if self.footprint:
            a, b = self.footprint
            most = min(most, (area + width * b + height * a + a * b) / (a * b))
        return math.floor(most + 1e-6)
