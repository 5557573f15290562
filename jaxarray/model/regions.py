"""Regions of the (u, v) plane. Each is described by how far it reaches from its centre along every ray."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

Pair = tuple[float, float]


def direction(theta_deg: float, phi_deg: float) -> Pair:
    """(u, v) of a direction."""
    sine, phi = math.sin(math.radians(theta_deg)), math.radians(phi_deg)
    u, v = sine * math.cos(phi), sine * math.sin(phi)
    return (u if abs(u) > 1e-15 else 0.0, v if abs(v) > 1e-15 else 0.0)


def to_horizon(center: Pair, cos: Any, sin: Any, xp: Any = np) -> Any:
    """The distance from `center` to the unit circle along (cos, sin)."""
    along = center[0] * cos + center[1] * sin
    return xp.sqrt(xp.maximum(along**2 + 1 - center[0] ** 2 - center[1] ** 2, 0)) - along


@dataclass(frozen=True)
class Region:
    """A region that is star-shaped about `center`.

    `size` holds the two half-widths of a "rectangle"; the radius, twice, of a "disk" or "diamond"; the half
    angle in radians, twice, of a "cone"; and for "visible", the unit disk widened by a scan, the half-axes
    of the scan's ellipse. A "lobe" has `radii` at evenly spaced angles.
    """

    shape: str
    size: Pair = (0.0, 0.0)
    center: Pair = (0.0, 0.0)
    radii: np.ndarray | None = field(default=None, compare=False, repr=False)

    def reach(self, cos: Any, sin: Any, xp: Any = np) -> Any:
        """The distance from the centre to the rim along (cos, sin). `xp` is NumPy or `jax.numpy`."""
        a, b = self.size
        if self.shape == "rectangle":
            return 1 / xp.maximum(abs(cos) / a, abs(sin) / b)
        if self.shape == "diamond":
            return a / (abs(cos) + abs(sin))
        if self.shape == "cone":
            return self._cone_reach(cos, sin, xp)
        if self.shape == "disk" or (self.shape == "visible" and a == b):
            return 0 * cos + (a if self.shape == "disk" else a + 1)
        return np.interp(np.arctan2(sin, cos), *self._polar_table, period=2 * np.pi)

    def _cone_reach(self, cos: Any, sin: Any, xp: Any) -> Any:
        square = self.center[0] ** 2 + self.center[1] ** 2
        along, drop = self.center[0] * cos + self.center[1] * sin, 2 * math.sin(self.size[0] / 2) ** 2
        lead = xp.maximum(along**2 + 1 - square, 1e-30)
        discriminant = (along * drop) ** 2 + lead * drop * (2 - 2 * square - drop)
        root = (xp.sqrt(xp.maximum(discriminant, 0)) - along * drop) / lead
        # At endfire both tests are exactly on their edges.
        in_front = (discriminant > -1e-14) & (root > 0) & (1 - drop - square - root * along >= -1e-7)
        horizon = to_horizon(self.center, cos, sin, xp)
        return xp.where(in_front, xp.minimum(root, horizon), horizon)

    @cached_property
    def _polar_table(self) -> tuple[np.ndarray, np.ndarray]:
        if self.radii is not None:
            return np.linspace(0, 2 * np.pi, len(self.radii), endpoint=False), self.radii
        normal = np.exp(1j * np.linspace(0, 2 * np.pi, 8192, endpoint=False))
        a, b = np.maximum(self.size, 1e-3 * max(self.size))
        rim = normal + (a * a * normal.real + 1j * b * b * normal.imag) / np.hypot(a * normal.real, b * normal.imag)
        return np.angle(rim), np.abs(rim)

    def contains(self, u: Any, v: Any, slack: float = 0.0) -> Any:
        """Whether each direction lies within the region widened by `slack`."""
        du, dv = u - self.center[0], v - self.center[1]
        radius = np.hypot(du, dv)
        safe = np.where(radius > 0, radius, 1)
        return radius <= self.reach(np.where(radius > 0, du / safe, 1), dv / safe) + slack

    def rim(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and v of the rim, at these angles about the centre."""
        cos, sin = np.cos(angles), np.sin(angles)
        reach = self.reach(cos, sin)
        return self.center[0] + reach * cos, self.center[1] + reach * sin

    @property
    def corners(self) -> np.ndarray:
        """The angles at which the rim has a corner."""
        if self.shape == "rectangle":
            angle = math.atan2(self.size[1], self.size[0])
            return np.array([angle, np.pi - angle, np.pi + angle, 2 * np.pi - angle])
        return np.arange(4 if self.shape == "diamond" else 0) * np.pi / 2

    @cached_property
    def _arc(self) -> tuple[np.ndarray, np.ndarray]:
        """Fine angles, and the length of the rim up to each."""
        fine = np.linspace(0, 2 * np.pi, 2049)
        return fine, np.r_[0, np.hypot(*np.diff(self.rim(fine))).cumsum()]

    def rim_angles(self, step: float) -> np.ndarray:
        """Rising angles whose points on the rim are at most `step` apart, corners included."""
        fine, arc = self._arc
        count = 8 * math.ceil(arc[-1] / step / 8) or 1
        return np.unique(np.r_[np.interp(np.arange(count) * arc[-1] / count, arc, fine), self.corners])

    @cached_property
    def interval(self) -> Pair:
        """The region of a line array: its ends in u."""
        left, right = self.reach(np.array([-1.0, 1.0]), np.zeros(2))
        return self.center[0] - float(left), self.center[0] + float(right)

    @cached_property
    def box(self) -> np.ndarray:
        """[[least u, most u], [least v, most v]]."""
        points = np.array(self.rim(np.r_[np.linspace(0, 2 * np.pi, 513), self.corners]))
        return np.stack([points.min(1), points.max(1)], 1)

    @property
    def radius(self) -> float:
        """Half of the larger side of the box."""
        return float(np.ptp(self.box, axis=1).max() / 2)

    def turned(self, turn: np.ndarray) -> "Region | None":
        """The region after a turn or mirror about the origin; None if no region of this shape describes that."""
        (u, v), size = (turn @ self.center).tolist(), self.size
        is_round = self.shape in ("disk", "cone") or (self.shape == "visible" and size[0] == size[1])
        if not is_round and np.allclose(np.abs(turn), 1 - np.eye(2)):
            size = (size[1], size[0])
        elif self.radii is not None or not (is_round or np.allclose(np.abs(turn), np.eye(2))):
            return None
        return Region(self.shape, size, (u, v))

    def matches(self, other: "Region | None") -> bool:
        """Whether the two are the same but for rounding."""
        if other is None or (self.shape, self.size) != (other.shape, other.size):
            return False
        return math.dist(self.center, other.center) < 1e-12

    def scaled(self, factor: float) -> "Region":
        return replace(self, size=(self.size[0] * factor, self.size[1] * factor))


VISIBLE = Region("visible")
