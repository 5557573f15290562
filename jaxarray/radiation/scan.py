"""The steerings of a scan range, and how directions move when the beam is steered.

A steering is an offset in the unit disk, which stands for the scan's ellipse. A planar array steers in (u, v), and its
regions move there unchanged. A spatial array steers by angle, and its cones turn with the beam.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Cap, Region, lifted, local_axes, to_horizon
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Domain
from jaxarray.radiation.sphere import Circle

_FIRST_RING = 8
"""The number of steerings on the first ring about the beam's own. Ring k has k times as many."""
_SLACK = 1e-9


def normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The dot product along the last axis, which is kept with length one."""
    return (left * right).sum(-1, keepdims=True)


def with_uv(directions: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """Directions of the same kind, and on the same side of the array, with these (u, v)."""
    if directions.shape[-1] == 2:
        return uv
    return normalised(lifted(uv) * np.where(directions[..., 2:] < 0, [1, 1, -1], 1))


def _ring(count: int) -> np.ndarray:
    """Points (count, 2) evenly spaced on the unit circle."""
    return np.exp(2j * np.pi * np.arange(count) / count)[:, None].view(float)


@dataclass(frozen=True, eq=False)
class Scan:
    """The steerings of one beam. Offsets are arrays (…, 2) and directions (…, 2 or 3) that broadcast together."""

    problem: Problem
    beam: Beam

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.problem, self.beam)

    @cached_property
    def aim(self) -> np.ndarray:
        return np.array(self.beam.aim, float)

    @cached_property
    def on_cone(self) -> bool:
        """Whether the pattern is looked at on a cut of constant θ, along which the beam turns about z."""
        return isinstance(self.domain, Circle) and self.domain.held == "theta"

    @cached_property
    def extent(self) -> np.ndarray:
        """How far an offset of one steers the beam along each of the two axes, in (u, v) or in radians."""
        if not self.problem.antenna.is_spatial:
            return np.array(self.beam.scan) * self.problem.free_axes
        angles = np.arcsin(self.beam.scan)
        if not isinstance(self.domain, Circle) or not self.beam.scans:
            return angles
        cut = self.domain.value
        if self.on_cone:
            return np.array([2 * math.asin(min(math.sin(angles.max() / 2) / math.sin(cut), 1)), 0.0])
        return np.array([1 / np.linalg.norm([math.cos(cut), math.sin(cut)] / np.maximum(angles, 1e-12)), 0.0])

    @cached_property
    def _tangents(self) -> np.ndarray:
        """The directions (2, 3) in which the two offsets turn a spatial array's beam."""
        return np.array([self.domain.tangent(self.beam.aim, plane) for plane in (0, math.pi / 2)])

    def _share_before_horizon(self, offsets: np.ndarray) -> np.ndarray:
        """The share (…, 1) of each offset that can be taken before the beam reaches the horizon."""
        moves = offsets * self.extent
        length = np.maximum(np.linalg.norm(moves, axis=-1), 1e-300)
        if self.problem.antenna.is_spatial:
            room = np.arctan2(max(self.aim[2], 0.0), -(moves @ self._tangents[:, 2]) / length)
        else:
            room = to_horizon(self.beam.aim, moves[..., 0] / length, moves[..., 1] / length)
        return (np.clip(room, 0, length) / length)[..., None]

    @cached_property
    def passes_horizon(self) -> bool:
        """Whether the range as given reaches past the horizon, where it ends. An array seen from behind has none."""
        view = self.domain.whole
        if not self.extent.any() or self.on_cone or (isinstance(view, Cap) and view.radius > math.pi / 2 + _SLACK):
            return False
        edge = _ring(720) if self.extent.all() else np.outer([1, -1], self.extent > 0)
        return bool((self._share_before_horizon(edge) < 1 - _SLACK).any())

    def clipped(self, offsets: np.ndarray) -> np.ndarray:
        """The offsets, with those outside the range drawn back towards the beam's own steering."""
        offsets = offsets * (self.extent > 0)
        offsets = offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1)
        return offsets * self._share_before_horizon(offsets) if self.passes_horizon else offsets

    def offsets(self, rings: int) -> np.ndarray:
        """Steerings (m, 2) on so many rings about the beam's own, which comes first."""
        if not self.beam.scans:
            return np.zeros((1, 2))
        if self.domain.rank == 1:
            steps = np.arange(1, 2 * rings + 1) / (2 * rings)
            return np.outer(np.r_[0, steps, -steps], [1, 0])
        return np.vstack([[0.0, 0.0], *(k / rings * _ring(_FIRST_RING * k) for k in range(1, rings + 1))])

    def half_counts(self, step: float) -> np.ndarray:
        """For each axis, the number of intervals of at most `step` from the middle of the range to its edge."""
        return np.where(self.extent > 0, np.maximum(np.ceil(self.extent / step), 1), 0).astype(int)

    def filled(self, step: float, edge_step: float) -> np.ndarray:
        """Steerings (m, 2) at most `step` apart, and `edge_step` along the range's edge. The beam's own is first."""
        axes = [np.arange(-count, count + 1) / max(count, 1) for count in self.half_counts(step)]
        offsets = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)
        if self.extent.all():
            count = _FIRST_RING * max(math.ceil(2 * math.pi * self.extent.max() / edge_step / _FIRST_RING), 1)
            offsets = np.vstack([offsets[np.hypot(*offsets.T) < 1 - _SLACK], _ring(count)])
        offsets = np.unique(self.clipped(offsets).round(12) + 0.0, axis=0)
        return offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]

    def aims(self, offsets: np.ndarray, clip: bool = True) -> np.ndarray:
        """The directions to which these offsets steer the beam. Without `clip` they may lie outside the range."""
        moves = (self.clipped(offsets) if clip else offsets) * self.extent
        if not self.problem.antenna.is_spatial:
            return self.aim + moves
        if isinstance(self.domain, Circle):
            return self.domain.curve(self.domain.angle_of(self.beam.aim) + moves[..., 0])
        along = moves @ self._tangents
        angle = np.linalg.norm(along, axis=-1, keepdims=True)
        return np.cos(angle) * self.aim + np.sinc(angle / np.pi) * along

    def carried(self, directions: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Where directions go that move with the beam, as it is steered from `start` to `end`."""
        if not self.problem.antenna.is_spatial:
            return directions + (end - start)
        if self.on_cone:
            turn = np.exp(1j * (np.arctan2(end[..., 1], end[..., 0]) - np.arctan2(start[..., 1], start[..., 0])))
            xy = (directions[..., 0] + 1j * directions[..., 1]) * turn
            return np.stack(np.broadcast_arrays(xy.real, xy.imag, directions[..., 2]), -1)
        # Two reflections make the least rotation that takes one direction to the other.
        halfway = normalised(start + end)
        reflected = directions - 2 * dot(directions, halfway) * halfway
        return reflected - 2 * dot(reflected, end) * end

    def carried_with(self, region: Region, directions: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """`carried`, for directions that belong to a region: one of (u, v) moves in (u, v) on a spatial array too."""
        if isinstance(region, Cap) or not self.problem.antenna.is_spatial:
            return self.carried(directions, start, end)
        return with_uv(directions, directions[..., :2] + (end - start)[..., :2])

    def carried_region(self, region: Region, aim: np.ndarray) -> Region:
        """A region that moves with the beam, when that is steered to `aim`."""
        if isinstance(region, Cap):
            return region.about(tuple(self.carried(np.array(region.axis), self.aim, aim).tolist()))
        return region.shifted(float(aim[0] - self.aim[0]), float(aim[1] - self.aim[1]))

    def angles_on_cut(self, directions: np.ndarray) -> np.ndarray:
        """For a domain that is one cut, the angle along it of the point nearest each direction."""
        assert isinstance(self.domain, Circle)
        if self.on_cone:
            return np.arctan2(directions[..., 1], directions[..., 0])
        along = directions[..., 0] * math.cos(self.domain.value) + directions[..., 1] * math.sin(self.domain.value)
        return np.arctan2(along, directions[..., 2])

    def moved(self, directions: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The directions after small steps (…, 2) within the domain."""
        if not self.problem.antenna.is_spatial:
            return directions + steps
        if isinstance(self.domain, Circle):
            return self.domain.curve(self.angles_on_cut(directions) + steps[..., 0])
        down, across = local_axes(directions)
        return normalised(directions + steps[..., :1] * down + steps[..., 1:] * across)

    def between(self, start: np.ndarray, end: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Directions (m, shares, ·) on the shortest path within the domain from each start (m, ·) to its end."""
        if isinstance(self.domain, Circle):
            first = self.angles_on_cut(start)
            turn = (self.angles_on_cut(end) - first + np.pi) % (2 * np.pi) - np.pi
            return self.domain.curve(first[:, None] + turn[:, None] * shares)
        if not self.problem.antenna.is_spatial:
            return start[:, None] + (end - start)[:, None] * shares[:, None]
        cosine = dot(start, end)
        aside = end - cosine * start
        aside = np.where(dot(aside, aside) > _SLACK**2, aside, _SLACK * local_axes(start)[0])
        angles = (np.arctan2(np.linalg.norm(aside, axis=-1, keepdims=True), cosine) * shares)[..., None]
        return np.cos(angles) * start[:, None] + np.sin(angles) * normalised(aside)[:, None]
