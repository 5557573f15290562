"""A zone of directions as it changes from one operating state to another."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxarray.model.regions import SPHERE, VISIBLE, Cap, Region
from jaxarray.radiation.domain import Zone
from jaxarray.radiation.scan import Scan, dot, normalised, with_uv
from jaxarray.radiation.sphere import Circle

Ratios = np.ndarray | float
"""Frequencies over the design frequency: one, or one for each direction."""

_SLACK = 1e-9
_NEWTON_STEPS = 4
_DIFFERENCE_STEP = 1e-7


class Boundary(NamedTuple):
    """A region that bounds a zone. `side` is +1 if the zone lies inside it, and −1 if outside."""

    region: Region
    side: int
    moves: bool
    """Whether it moves with the beam. The field of view and a region with its own centre do not."""

    @property
    def is_point(self) -> bool:
        return self.region.shape != "visible" and not any(self.region.size)


@dataclass(frozen=True, eq=False)
class MovingZone:
    """`zone` is as it is at the beam's own steering and the design frequency.

    Directions and aims are arrays (…, 2 or 3), and ratios (…), that broadcast together.
    """

    scan: Scan
    zone: Zone

    @cached_property
    def boundaries(self) -> list[Boundary]:
        """The field of view comes last, so that a direction which is confined to the zone is always in view."""
        views = (self.scan.domain.whole, VISIBLE)
        holes = [Boundary(region, -1, not region.fixed) for region in self.zone.outside]
        own = [Boundary(region, 1, not region.fixed) for region in self.zone.inside if region not in views]
        if self.scan.problem.antenna.is_spatial and any(boundary.is_point for boundary in own):
            return holes + own  # a null counts wherever it lies
        seen = [Boundary(region, 1, False) for region in self.zone.inside if region in views and region != SPHERE]
        return holes + own + seen

    def _beyond(
        self, boundary: Boundary, directions: np.ndarray, aims: np.ndarray, ratios: Ratios
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far each direction lies outside a region, and the boundary point on the same ray from its centre."""
        region, scan = boundary.region, self.scan
        stretch = 1 / np.asarray(ratios) if region.scales else 1.0
        if isinstance(region, Cap):
            axis = scan.carried(np.array(region.axis), scan.aim, aims) if boundary.moves else np.array(region.axis)
            radius = np.minimum(region.radius * stretch, np.pi)
            cosine = dot(directions, axis)
            aside = directions - cosine * axis
            angle = np.arctan2(np.linalg.norm(aside, axis=-1), cosine[..., 0])
            return angle - radius, np.cos(radius)[..., None] * axis + np.sin(radius)[..., None] * normalised(aside)
        centre = region.center + (aims - scan.aim)[..., :2] if boundary.moves else np.array(region.center)
        if scan.problem.on_interval:
            centre = centre * [1, 0]
        offset = directions[..., :2] - centre
        distance = np.hypot(offset[..., 0], offset[..., 1])
        ray = offset / np.maximum(distance, 1e-300)[..., None]
        ray[distance == 0] = 1, 0
        reach = region.reach(ray[..., 0], ray[..., 1]) * stretch
        beyond = distance - reach
        if directions.shape[-1] == 3:  # a region of (u, v) lies in front
            beyond = np.where(directions[..., 2] < -_SLACK, np.inf, beyond)
        return beyond, with_uv(directions, centre + reach[..., None] * ray)

    def holds(self, directions: np.ndarray, aims: np.ndarray, ratios: Ratios = 1.0) -> np.ndarray:
        """Whether each direction lies in the zone at its state."""
        held = np.ones(np.broadcast_shapes(directions.shape, aims.shape)[:-1], bool)
        for boundary in self.boundaries:
            held &= boundary.side * self._beyond(boundary, directions, aims, ratios)[0] <= _SLACK
        return held

    def _onto(self, boundary: Boundary, directions: np.ndarray, aims: np.ndarray, ratios: Ratios) -> np.ndarray:
        """The directions put on one boundary. On a cut they stay on the cut, by Newton's method."""
        if not isinstance(self.scan.domain, Circle) or boundary.is_point:
            return self._beyond(boundary, directions, aims, ratios)[1]
        curve = self.scan.domain.curve
        angles = self.scan.angles_on_cut(directions)
        for _ in range(_NEWTON_STEPS):
            here, further = (
                np.minimum(self._beyond(boundary, curve(angles + step), aims, ratios)[0], np.pi)
                for step in (0, _DIFFERENCE_STEP)
            )
            slope = (further - here) / _DIFFERENCE_STEP
            angles = angles - here / np.where(np.abs(slope) > 1e-3, slope, np.inf)
        return curve(angles)

    def confined(self, directions: np.ndarray, aims: np.ndarray, ratios: Ratios = 1.0) -> np.ndarray:
        """The directions, with those outside the zone put on its boundary. Near a corner one may still be outside."""
        shape = np.broadcast_shapes(directions.shape, aims.shape)
        directions = np.array(np.broadcast_to(directions, shape))
        for boundary in self.boundaries:
            beyond, nearest = self._beyond(boundary, directions, aims, ratios)
            strays = boundary.side * beyond > 0
            if strays.any():
                if isinstance(self.scan.domain, Circle):
                    nearest = self._onto(boundary, directions, aims, ratios)
                directions[strays] = nearest[strays]
        return directions

    def along(self, boundary: Boundary, step: float, aims: np.ndarray, ratio: float = 1.0) -> np.ndarray:
        """Directions (aims, m, ·) along one boundary at each steering, at most `step` apart."""
        region = boundary.region.at_frequency(ratio)
        nominal = Zone(self.scan.domain, (region,)).borders(step)[None]
        if not boundary.moves:
            return np.repeat(nominal, len(aims), 0)
        carried = self.scan.carried_with(region, nominal, self.scan.aim, aims[:, None])
        return self._onto(boundary, carried, aims[:, None], ratio) if isinstance(self.scan.domain, Circle) else carried

    def boundary_samples(self, step: float, aims: np.ndarray, ratio: float = 1.0) -> np.ndarray:
        """Directions (aims, m, ·) along every boundary but the view's, confined to the zone at each steering."""
        views = (self.scan.domain.whole, VISIBLE)
        parts = [self.along(own, step, aims, ratio) for own in self.boundaries if own.region not in views]
        none = np.zeros((len(aims), 0, len(self.scan.aim)))
        return self.confined(np.concatenate([none, *parts], 1), aims[:, None], ratio)
