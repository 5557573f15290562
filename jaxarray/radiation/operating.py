"""The conditions in which a design must work: the steerings of a scan, each at the frequencies of the band.

A steering is an offset in the unit disk, which stands for the scan's ellipse. A level array steers in (u, v), and its
regions move there as they are. An array in space steers by angle, and its cones turn with the beam.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.regions import SPHERE, VISIBLE, Cap, Region, lifted, local_axes
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Domain, Zone
from jaxarray.radiation.sphere import Circle

_SLACK = 1e-9
_RIM_STEERINGS = 8
"""On the first ring of steerings; ring k has k times as many."""


def scan_is_shift(problem: Problem, beam: Beam) -> bool:
    """Whether steering only moves the array factor under the element, so that one pattern shows every steering."""
    if problem.antenna.is_spatial or problem.heights.size or beam.steers_groups:
        return False
    if (
        problem.spectrum.has_band and not problem.spectrum.true_delay
    ):  # the beam squints the more, the farther it is steered
        return False
    if not problem.antenna.element.flat:  # which lobe is the highest, and what is in view, then depend on the steering
        return beam.view is None and not beam.shaped
    if beam.view is None:
        return True
    is_round = problem.rank == 1 or beam.scan[0] == beam.scan[1]
    peak_reach = (
        math.dist(beam.aim, beam.view.center) + max(beam.scan) + (beam.main.radius if beam.main and beam.shaped else 0)
    )
    in_front = math.hypot(*beam.view.center) + beam.view.size[0] <= 1
    return is_round and beam.view.shape == "disk" and in_front and peak_reach <= beam.view.size[0]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def _dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left * right).sum(-1, keepdims=True)


def _with_uv(directions: np.ndarray, uv: np.ndarray) -> np.ndarray:
    """Directions of the same kind, and on the same side of the array, with these (u, v)."""
    if directions.shape[-1] == 2:
        return uv
    return _unit(lifted(uv) * np.where(directions[..., 2:] < 0, [1, 1, -1], 1))


@dataclass(frozen=True, eq=False)
class Scan:
    """The steerings of one beam. Directions are arrays (…, 2 or 3) that broadcast together."""

    problem: Problem
    beam: Beam

    @cached_property
    def domain(self) -> Domain:
        return domain_of(self.problem, self.beam)

    @cached_property
    def aim(self) -> np.ndarray:
        return np.array(self.beam.aim)

    def offsets(self, rings: int) -> np.ndarray:
        """Steerings (m, 2) on so many rings about the beam's own, which comes first."""
        if not self.beam.scans:
            return np.zeros((1, 2))
        if self.domain.rank == 1:
            steps = np.arange(1, 2 * rings + 1) / (2 * rings)
            return np.outer(np.r_[0, steps, -steps], [1, 0])
        counts = _RIM_STEERINGS * np.arange(1, rings + 1)
        circles = [count / counts[-1] * np.exp(2j * np.pi * np.arange(count) / count) for count in counts]
        return np.concatenate([[0j], *circles])[:, None].view(float)

    def aims(self, offsets: np.ndarray) -> np.ndarray:
        """The directions to which these offsets steer the beam."""
        domain, angles = self.domain, np.arcsin(self.beam.scan)
        if not self.problem.antenna.is_spatial:
            aims = self.aim + offsets * self.beam.scan
            return aims / np.maximum(np.linalg.norm(aims, axis=-1, keepdims=True), 1)
        if isinstance(domain, Circle):
            return domain.curve(domain.angle_of(self.beam.aim) + offsets[..., 0] * self._along_cut(domain, angles))
        move = (offsets * angles) @ np.array([domain.tangent(self.beam.aim, plane) for plane in (0, math.pi / 2)])
        angle = np.linalg.norm(move, axis=-1, keepdims=True)
        return np.cos(angle) * self.aim + np.sinc(angle / np.pi) * move

    def _along_cut(self, cut: Circle, angles: np.ndarray) -> float:
        """How far the cut's own angle may turn to each side."""
        if cut.held == "theta":
            return 2 * math.asin(min(math.sin(angles.max() / 2) / math.sin(cut.value), 1))
        return 1 / float(np.linalg.norm([math.cos(cut.value), math.sin(cut.value)] / np.maximum(angles, 1e-12)))

    def carried(self, directions: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Where directions go that move with the beam, as it is steered from `start` to `end`."""
        if not self.problem.antenna.is_spatial:
            return directions + (end - start)
        if isinstance(self.domain, Circle) and self.domain.held == "theta":
            turn = np.exp(1j * (np.arctan2(end[..., 1], end[..., 0]) - np.arctan2(start[..., 1], start[..., 0])))
            plan = (directions[..., 0] + 1j * directions[..., 1]) * turn
            return np.stack(np.broadcast_arrays(plan.real, plan.imag, directions[..., 2]), -1)
        # Two mirrorings make the least rotation that takes one direction to the other.
        halfway = _unit(start + end)
        mirrored = directions - 2 * _dot(directions, halfway) * halfway
        return mirrored - 2 * _dot(mirrored, end) * end

    def followed(self, directions: np.ndarray, start: np.ndarray, end: np.ndarray, ratio: float) -> np.ndarray:
        """Where lobes go meanwhile, at `ratio` times the design frequency: exactly so for a level array's factor."""
        on_cone = isinstance(self.domain, Circle) and self.domain.held == "theta"
        if on_cone or self.beam.focus or self.problem.antenna.frames is not None or self.problem.heights.size:
            return self.carried(directions, start, end)
        pace = 1 if self.problem.spectrum.true_delay else 1 / ratio
        return _with_uv(directions, directions[..., :2] + pace * (end - start)[..., :2])

    def spun(self, directions: np.ndarray, angles: np.ndarray, about_beam: bool) -> np.ndarray:
        """The directions turned about the beam's own direction, or about boresight."""
        cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
        if self.problem.antenna.is_spatial:
            axis = self.aim if about_beam else np.array([0.0, 0.0, 1.0])
            return directions * cos + np.cross(axis, directions) * sin + axis * _dot(axis, directions) * (1 - cos)
        offsets = directions - self.aim * about_beam
        return directions + offsets * (cos - 1) + offsets[..., ::-1] * [-1, 1] * sin

    def moved(self, directions: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The directions after small steps (…, 2) within the domain."""
        if not self.problem.antenna.is_spatial:
            return directions + steps
        if isinstance(self.domain, Circle) and self.domain.held == "theta":
            return self.domain.curve(np.arctan2(directions[..., 1], directions[..., 0]) + steps[..., 0])
        if isinstance(self.domain, Circle):
            along = directions[..., 0] * math.cos(self.domain.value) + directions[..., 1] * math.sin(self.domain.value)
            return self.domain.curve(np.arctan2(along, directions[..., 2]) + steps[..., 0])
        down, across = local_axes(directions)
        return _unit(directions + steps[..., :1] * down + steps[..., 1:] * across)

    def _against(self, region: Region, directions: np.ndarray, aims: np.ndarray | None) -> tuple[np.ndarray, ...]:
        """How far each direction lies beyond a region's rim, and the point of the rim on the same ray from its centre.

        The region moves with the beam to `aims`, unless these are None.
        """
        if isinstance(region, Cap):
            axis = np.array(region.axis) if aims is None else self.carried(np.array(region.axis), self.aim, aims)
            cosine = _dot(directions, axis)
            aside = directions - cosine * axis
            angle = np.arctan2(np.linalg.norm(aside, axis=-1), cosine[..., 0])
            return angle - region.radius, math.cos(region.radius) * axis + math.sin(region.radius) * _unit(aside)
        centre = np.array(region.center) if aims is None else region.center + (aims - self.aim)[..., :2]
        if self.problem.on_interval:
            centre = centre * [1, 0]
        offset = directions[..., :2] - centre
        radius = np.hypot(offset[..., 0], offset[..., 1])
        ray = np.where(radius[..., None] > 0, offset, [1, 0]) / np.where(radius > 0, radius, 1)[..., None]
        reach = region.reach(ray[..., 0], ray[..., 1])
        beyond = radius - reach
        if directions.shape[-1] == 3:  # a region of (u, v) lies in front
            beyond = np.where(directions[..., 2] < -_SLACK, np.inf, beyond)
        return beyond, _with_uv(directions, centre + reach[..., None] * ray)

    def _borders(self, zone: Zone, aims: np.ndarray) -> list[tuple[Region, int, np.ndarray | None]]:
        """Each region of a zone, +1 if the zone lies inside it, and its steering. The field of view stays put."""
        whole = self.domain.whole
        sided = [(region, -1) for region in zone.outside] + [
            (own, 1) for own in zone.inside if own not in (whole, VISIBLE)
        ]
        views = [] if whole in (SPHERE, VISIBLE) else [whole]
        views += [Region("disk", (1.0, 1.0))] if whole == VISIBLE or VISIBLE in zone.inside else []
        return [*((region, side, aims) for region, side in sided), *((view, 1, None) for view in views)]

    def holds(self, zone: Zone, directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """Whether each direction lies in the zone of the beam that is steered to its aim."""
        held = np.ones(np.broadcast_shapes(directions.shape, aims.shape)[:-1], bool)
        for region, side, own in self._borders(zone, aims):
            held &= side * self._against(region, directions, own)[0] <= _SLACK
        return held

    def confined(self, zone: Zone, directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """The directions, with those that stray from that zone put on its border. On a cut they stay as they are."""
        if isinstance(self.domain, Circle):
            return directions
        for region, side, own in self._borders(zone, aims):
            beyond, rim = self._against(region, directions, own)
            directions = np.where((side * beyond > 0)[..., None], rim, directions)
        return directions

    def rims(self, zone: Zone, step: float, aims: np.ndarray) -> np.ndarray:
        """Directions (aims, m, ·) along the borders of the regions that move with the beam."""
        moving = [region for region in zone.inside + zone.outside if region not in (self.domain.whole, VISIBLE)]
        own = np.vstack([Zone(self.domain, (region,)).borders(step) for region in moving])
        if self.problem.antenna.is_spatial and not isinstance(moving[0], Cap) and not isinstance(self.domain, Circle):
            rims = _with_uv(own[None], own[None, :, :2] + (aims - self.aim)[:, None, :2])
        else:
            rims = self.carried(own[None], self.aim, aims[:, None])
        return self.confined(zone, rims, aims[:, None])
