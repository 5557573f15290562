"""Regions of the (u, v) plane. Each is described by how far it reaches from its centre along every ray."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray

Pair = tuple[float, float]
_POLE_OFFSET = 1e-12


def direction(theta_deg: float, phi_deg: float) -> Pair:
    """(u, v) of a direction."""
    sine, phi = math.sin(math.radians(theta_deg)), math.radians(phi_deg)
    u, v = sine * math.cos(phi), sine * math.sin(phi)
    return (u if abs(u) > 1e-15 else 0.0, v if abs(v) > 1e-15 else 0.0)


def unit_vector(theta_deg: float, phi_deg: float) -> tuple[float, float, float]:
    """The unit vector of a direction. At a pole it is offset slightly towards φ, to define the θ and φ axes."""
    theta, phi = math.radians(theta_deg), math.radians(phi_deg)
    sine = math.sin(theta) if abs(math.sin(theta)) > _POLE_OFFSET else _POLE_OFFSET
    return sine * math.cos(phi), sine * math.sin(phi), math.cos(theta)


def lifted(directions: np.ndarray) -> np.ndarray:
    """Directions (…, 2) in (u, v) as unit vectors in front. Unit vectors stay as they are."""
    if directions.shape[-1] == 3:
        return directions
    return np.concatenate([directions, np.sqrt(np.maximum(1 - (directions**2).sum(-1, keepdims=True), 0))], -1)


def local_axes(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors of θ and of φ at directions (…, 3)."""
    x, y, z = np.moveaxis(np.asarray(vectors, float), -1, 0)
    phi = np.arctan2(y + 0.0, x + 0.0)
    cos, sin = np.cos(phi), np.sin(phi)
    return np.stack([z * cos, z * sin, -np.hypot(x, y)], -1), np.stack([-sin, cos, 0 * z], -1)


def to_horizon(center: Pair, cos: AnyArray, sin: AnyArray, xp: ModuleType = np) -> AnyArray:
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
    fixed: bool = field(default=False, repr=False)
    """Whether it stays where it is when the beam is steered."""
    scales: bool = field(default=False, repr=False)
    """Whether its size goes as the wavelength. `size` is then that at the design frequency."""

    def reach(self, cos: AnyArray, sin: AnyArray, xp: ModuleType = np) -> AnyArray:
        """The distance from the centre to the boundary along (cos, sin). `xp` is NumPy or `jax.numpy`."""
        a, b = self.size
        if self.shape == "rectangle":
            return 1 / xp.maximum(abs(cos) / a, abs(sin) / b)
        if self.shape == "diamond":
            return a / (abs(cos) + abs(sin))
        if self.shape == "cone":
            return self._cone_reach(cos, sin, xp)
        if self.shape == "disk" or (self.shape == "visible" and a == b):
            return 0 * cos + (a if self.shape == "disk" else a + 1)
        angles = np.arctan2(sin, cos)
        reach = np.interp(angles, *self._polar_table, period=2 * np.pi)
        if self.radii is None:
            return reach
        # Between two rays that end on the horizon, the boundary is the horizon and no chord of it.
        is_open = np.interp(angles, self._polar_table[0], self._open_rays, period=2 * np.pi) > 1 - 1e-9
        return np.where(is_open, to_horizon(self.center, cos, sin), reach)

    @cached_property
    def _open_rays(self) -> np.ndarray:
        """One for each of a lobe's rays that meets no minimum before the horizon, and else zero."""
        angles, radii = self._polar_table
        return 1.0 * (radii >= to_horizon(self.center, np.cos(angles), np.sin(angles)) - 1e-9)

    @property
    def reaches_horizon(self) -> bool:
        """Whether this is a lobe of which some ray meets no minimum before the horizon."""
        return self.radii is not None and bool(self._open_rays.any())

    def _cone_reach(self, cos: AnyArray, sin: AnyArray, xp: ModuleType) -> AnyArray:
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
        edge = normal + (a * a * normal.real + 1j * b * b * normal.imag) / np.hypot(a * normal.real, b * normal.imag)
        return np.angle(edge), np.abs(edge)

    def contains(self, u: AnyArray, v: AnyArray, slack: float = 0.0) -> AnyArray:
        """Whether each direction lies within the region widened by `slack`."""
        du, dv = u - self.center[0], v - self.center[1]
        radius = np.hypot(du, dv)
        safe = np.where(radius > 0, radius, 1)
        return radius <= self.reach(np.where(radius > 0, du / safe, 1), dv / safe) + slack

    def boundary(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """u and v of the boundary, at these angles about the centre."""
        cos, sin = np.cos(angles), np.sin(angles)
        reach = self.reach(cos, sin)
        return self.center[0] + reach * cos, self.center[1] + reach * sin

    def holds(self, vectors: np.ndarray, slack: float = 0.0) -> AnyArray:
        """`contains` for unit vectors (…, 3). A region of (u, v) lies in front."""
        return self.contains(vectors[..., 0], vectors[..., 1], slack) & (vectors[..., 2] >= -slack)

    def boundary_vectors(self, angles: np.ndarray) -> np.ndarray:
        """`boundary` as unit vectors (m, 3), and the horizon where that comes first."""
        cos, sin = np.cos(angles), np.sin(angles)
        reach = np.minimum(self.reach(cos, sin), to_horizon(self.center, cos, sin))
        u, v = self.center[0] + reach * cos, self.center[1] + reach * sin
        return np.c_[u, v, np.sqrt(np.maximum(1 - u * u - v * v, 0))]

    @property
    def corners(self) -> np.ndarray:
        """The angles at which the boundary has a corner."""
        if self.shape == "rectangle":
            angle = math.atan2(self.size[1], self.size[0])
            return np.array([angle, np.pi - angle, np.pi + angle, 2 * np.pi - angle])
        return np.arange(4 if self.shape == "diamond" else 0) * np.pi / 2

    @cached_property
    def _arc(self) -> tuple[np.ndarray, np.ndarray]:
        """Fine angles, and the length of the boundary up to each."""
        fine = np.linspace(0, 2 * np.pi, 2049)
        return fine, np.r_[0, np.hypot(*np.diff(self.boundary(fine))).cumsum()]

    def boundary_angles(self, step: float) -> np.ndarray:
        """Rising angles whose points on the boundary are about `step` apart or less, corners included."""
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
        points = np.array(self.boundary(np.r_[np.linspace(0, 2 * np.pi, 513), self.corners]))
        return np.stack([points.min(1), points.max(1)], 1)

    @property
    def radius(self) -> float:
        """Half of the larger side of the box."""
        return float(np.ptp(self.box, axis=1).max() / 2)

    def turned(self, turn: np.ndarray) -> "Region | None":
        """The region after a rotation or reflection about the origin; None if this shape cannot describe it."""
        (u, v), size = (turn @ self.center).tolist(), self.size
        is_round = self.shape in ("disk", "cone") or (self.shape == "visible" and size[0] == size[1])
        if not is_round and np.allclose(np.abs(turn), 1 - np.eye(2)):
            size = (size[1], size[0])
        elif self.radii is not None or not (is_round or np.allclose(np.abs(turn), np.eye(2))):
            return None
        return Region(self.shape, size, (u, v), fixed=self.fixed, scales=self.scales)

    def matches(self, other: "Region | None") -> bool:
        """Whether the two are the same but for rounding."""
        if other is None or (self.shape, self.size, self.fixed) != (other.shape, other.size, other.fixed):
            return False
        return self.scales == other.scales and math.dist(self.center, other.center) < 1e-12

    def scaled(self, factor: float) -> "Region":
        return replace(self, size=(self.size[0] * factor, self.size[1] * factor))

    def shifted(self, du: float, dv: float, stretch: float = 1.0) -> "Region":
        """The same outline in (u, v) about a centre that is moved by (du, dv), and `stretch` times as large."""
        center = (self.center[0] + du, self.center[1] + dv)
        size = (self.size[0] * stretch, self.size[1] * stretch)
        if self.shape == "cone":
            return ConeOutline("outline", size, center, None, self.fixed, self.scales, self)
        return replace(self, size=size, center=center)

    def at_frequency(self, ratio: float) -> "Region":
        """The region at `ratio` times the design frequency."""
        return replace(self.shifted(0.0, 0.0, 1 / ratio), scales=False) if self.scales and ratio != 1 else self


@dataclass(frozen=True)
class ConeOutline(Region):
    """The outline that a `cone` has in (u, v), moved and stretched there. It is no longer that of a cone."""

    cone: Region = Region("cone", (1.0, 1.0))

    def reach(self, cos: AnyArray, sin: AnyArray, xp: ModuleType = np) -> AnyArray:
        return self.cone.reach(cos, sin, xp) * (self.size[0] / self.cone.size[0])


@dataclass(frozen=True)
class Cap(Region):
    """A region of the sphere about `axis`: a "cone" of the half angle in `size`, or a "lobe" with angular `radii`."""

    axis: tuple[float, ...] = (0.0, 0.0, 1.0)

    @staticmethod
    def cone(axis: tuple[float, ...], half_angle: float) -> "Cap":
        return Cap("cone", (half_angle, half_angle), (axis[0], axis[1]), axis=axis)

    @property
    def radius(self) -> float:
        return self.size[0] if self.radii is None else float(self.radii.max())

    def about(self, axis: tuple[float, ...]) -> "Cap":
        """The same region about another axis."""
        return replace(self, axis=axis, center=(axis[0], axis[1]))

    def at_frequency(self, ratio: float) -> Region:
        if not self.scales or ratio == 1:
            return self
        half_angle = min(self.size[0] / ratio, math.pi)
        return replace(self, size=(half_angle, half_angle), scales=False)

    def angular_reach(self, angles: np.ndarray) -> np.ndarray:
        """The angle from the axis to the boundary, along bearings measured from the θ axis towards the φ axis."""
        if self.radii is None:
            return np.full(np.shape(angles), self.size[0])
        return np.interp(angles, *self._polar_table, period=2 * np.pi)

    def along(self, angles: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The unit vectors at these angular distances from the axis, along these bearings."""
        down, across = local_axes(np.array(self.axis))
        bearings = np.cos(angles)[..., None] * down + np.sin(angles)[..., None] * across
        return np.cos(distances)[..., None] * np.array(self.axis) + np.sin(distances)[..., None] * bearings

    def holds(self, vectors: np.ndarray, slack: float = 0.0) -> AnyArray:
        down, across = (vectors @ axis for axis in local_axes(np.array(self.axis)))
        reach = self.size[0] if self.radii is None else self.angular_reach(np.arctan2(across, down))
        return np.arctan2(np.hypot(down, across), vectors @ np.array(self.axis)) <= reach + slack

    def boundary_vectors(self, angles: np.ndarray) -> np.ndarray:
        return self.along(angles, self.angular_reach(angles))

    def boundary_angles(self, step: float) -> np.ndarray:
        length = 2 * np.pi * (math.sin(self.radius) if self.radii is None else self.radius)
        return np.linspace(0, 2 * np.pi, 8 * math.ceil(length / step / 8) or 1, endpoint=False)


VISIBLE = Region("visible")
SPHERE = Cap.cone((0.0, 0.0, 1.0), math.pi)
