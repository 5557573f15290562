"""The shapes of apertures and keep-outs, as signed distance functions."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.regions import Pair


@dataclass(frozen=True)
class Shape:
    """A "line", "rectangle", "disk" or "polygon" in the xy plane. `half` holds half-widths, or the radius twice."""

    kind: str
    half: Pair = (0.0, 0.0)
    center: Pair = (0.0, 0.0)
    points: tuple[Pair, ...] = ()

    def faces(self, x: AnyArray, y: AnyArray, xp: ModuleType = np) -> AnyArray:
        """Signed distances (faces, n), none of which is positive for a point inside."""
        x, y = x - self.center[0], y - self.center[1]
        if self.kind == "disk":
            return (xp.sqrt(x * x + y * y + 1e-24) - self.half[0])[None]
        if self.kind == "line":
            return (abs(x) - self.half[0])[None]
        if self.kind == "rectangle":
            return xp.stack([abs(x) - self.half[0], abs(y) - self.half[1]])
        return self._polygon_faces(x, y, xp)

    def _polygon_faces(self, x: AnyArray, y: AnyArray, xp: ModuleType) -> AnyArray:
        """One row for each edge of a convex polygon; otherwise the distance to the nearest edge, signed by the
        crossing-number test."""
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
