"""The geometric limits of a gradient search: where elements may go, and the constraints that hold them apart."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.kernels.spacing import neighbours
from jaxarray.model.geometry import Geometry
from jaxarray.model.layout_limits.sites import ApertureLimit
from jaxarray.model.problem import Problem
from jaxarray.model.shapes import Shape
from jaxarray.synthesis.gradient.variables import Variables

_MAX_ALL_PAIRS = 200
"""Up to this many elements, all pairs cost less than neighbour lists."""
_NEIGHBOURS = 9
"""The length of a neighbour list: the six contacts of a close packing, and a few to spare."""
_LIST_REACH = 1.7
"""Neighbours are listed within this many clearances, which is more than an element moves in a round."""
_LISTED_PAIR_SCALE = 0.7
"""About 1/√2, since a pair is on the lists of both of its elements."""
_HALF_WAVELENGTH = 0.5
"""The typical spacing where no limit sets one."""
_START_MARGIN = 1.3
"""The default aperture is at least this many times as wide as the starting layout."""
_PACKING_SHARE = 0.35
"""With a spacing limit, its half-width is at least this share of the width of a loose packing."""


def _default_aperture(problem: Problem) -> Shape:
    """A box for a search that has no aperture: wider than the start, and than the beamwidth calls for."""
    geometry = problem.geometry
    count = len(problem.positions)
    pitch = max(geometry.clearance, _HALF_WAVELENGTH)
    low, high = problem.xy.min(0), problem.xy.max(0)
    center = np.zeros(2) if problem.goal.symmetry else (low + high) / 2
    loose_width = 2 * pitch * count if problem.line else 2.5 * pitch * math.sqrt(count) + 1
    narrowest = min((min(beam.main.radius, 1) for beam in problem.beams if beam.main), default=1e-9)
    useful_width = min(2 / narrowest, loose_width * (1 if narrowest < 1e-8 else 3))
    half = max(
        _START_MARGIN * float(np.abs([low - center, high - center]).max()),
        useful_width / 2,
        _PACKING_SHARE * loose_width if geometry.pitch else 0,
    )
    for limit in geometry.site_limits:
        for outline in limit.outlines(problem.xy):
            if outline.kind == "forbidden":  # make up for the area that it takes
                half = math.hypot(half, min(max(np.ptp(outline.points, axis=0)) / 2, 2 * half))
    if problem.line:
        return Shape("line", (half, 0.0), (center[0], center[1]))
    return Shape("rectangle", (half, half), (center[0], center[1]))


@dataclass(frozen=True, eq=False)
class Placement:
    """Where one problem's elements may go."""

    problem: Problem

    @cached_property
    def geometry(self) -> Geometry:
        """The limits, always with an aperture."""
        geometry = self.problem.geometry
        return geometry if geometry.aperture else replace(geometry, aperture=_default_aperture(self.problem))

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the half-widths of the bounding box of the positions that elements can take."""
        assert self.geometry.aperture is not None
        points = self.geometry.aperture.outline() if self.problem.goal.varies_positions else self.problem.xy
        axes = self.problem.free_axes
        return (points.min(0) + points.max(0)) / 2 * axes, np.ptp(points, axis=0) / 2 * axes

    @property
    def unit(self) -> float:
        """The length scale of conflicts between elements."""
        return self.geometry.pitch or _HALF_WAVELENGTH

    @cached_property
    def stride(self) -> float:
        """The length of a move that changes the pattern, or that takes an element past another."""
        return max(self.unit, 0.5 * Variables(self.problem).unit)

    @property
    def listed(self) -> bool:
        """Whether spacing is held by neighbour lists, as it is for large planar arrays."""
        problem = self.problem
        limits = self.geometry.pair_limits
        is_planar = not problem.line and not problem.heights.size
        are_local = bool(limits) and all(limit.pitch and not limit.between_roles for limit in limits)
        return problem.goal.varies_positions and is_planar and are_local and len(problem.positions) > _MAX_ALL_PAIRS

    @property
    def aux(self) -> np.ndarray:
        """The initial neighbour lists, in which each element lists only itself."""
        count = len(self.problem.positions)
        return np.repeat(np.arange(count)[:, None], _NEIGHBOURS, 1) if self.listed else np.zeros(0, int)

    def constraints(self, positions: Array, active: Array, near: Array) -> dict[str, list[Array]]:
        """Violations in units of the pitch, scaled so that their squares sum to a mean over the elements.

        `near` holds the neighbour lists, if those are in use. An entry that concerns an inactive element is −1.
        """
        x, y = positions[:, 0], positions[:, 1]
        geometry = self.geometry
        scale = 1 / (math.sqrt(len(x)) * self.unit)
        groups = {
            "place": [jnp.where(active[None], row * scale, -1) for row in geometry.boundary_violations(x, y, jnp)]
        }
        if geometry.role_limits and (transmits := self.problem.mimo.transmits) is not None:
            first, second = np.flatnonzero(transmits), np.flatnonzero(~transmits)
            dx, dy, *dz = (axis[first][:, None] - axis[second][None] for axis in (x, y, *self._heights(positions)))
            rows = [limit.penalty(dx, dy, sum(dz), jnp) for limit in geometry.role_limits]
            both_active = active[first][:, None] & active[second][None]
            groups["separation"] = [jnp.where(both_active, row * scale, -1) for row in rows]
        if geometry.all_pair_limits and len(x) > 1:
            rows, counted = self._pair_penalties(positions, x, y, active, near)
            pair_scale = scale * _LISTED_PAIR_SCALE if self.listed else scale
            groups["pairs"] = [jnp.where(counted, row * pair_scale, -1) for row in rows]
        return groups

    @staticmethod
    def _heights(positions: Array) -> list[Array]:
        """The z of the elements as a list of one array, or an empty list for a planar array."""
        return [positions[:, axis] for axis in range(2, positions.shape[1])]

    def _pair_penalties(
        self, positions: Array, x: Array, y: Array, active: Array, near: Array
    ) -> tuple[list[Array], Array]:
        """The penalties between sorted neighbours, listed neighbours or all pairs, and a mask of those that count."""
        limits = self.geometry.all_pair_limits
        index = jnp.arange(len(x))
        if self.problem.line and all(limit.gap_on_line is not None for limit in limits):
            order = jnp.argsort(jnp.where(active, x, jnp.inf))
            return [self.geometry.gap_on_line - jnp.diff(x[order])], active[order][1:]
        if self.listed:
            dx, dy = x[near] - x[:, None], y[near] - y[:, None]
            return [limit.penalty(dx, dy, 0.0, jnp) for limit in limits], (near != index[:, None]) & active[:, None]
        dx, dy, *dz = (axis[None, :] - axis[:, None] for axis in positions.T)
        height_offsets = sum(dz)
        rows = [limit.penalty(dx, dy, height_offsets, jnp) for limit in limits]
        return rows, (index[:, None] < index[None, :]) & active[:, None] & active[None, :]

    def neighbours(self, positions: Array, active: Array) -> Array:
        """The lists that `constraints` takes."""
        if not self.listed:
            return jnp.asarray(self.aux)
        return neighbours(positions, active, _LIST_REACH * self.geometry.clearance, _NEIGHBOURS)

    def relist(
        self, positions: Array, active: Array, old: Array, multipliers: list[Array]
    ) -> tuple[Array, list[Array]]:
        """New neighbour lists, and the multipliers of the pairs that stay on them."""
        near = self.neighbours(positions, active)
        same = near[:, :, None] == old[:, None, :]
        return near, [jnp.where(same, rows[:, None, :], 0).max(2) for rows in multipliers]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper bound of each of the coordinates (x…, y…)."""
        middle, halves = (np.repeat(part[: self.problem.rank], len(self.problem.positions)) for part in self.box)
        return middle - halves, middle + halves

    def project(self, coordinates: Array) -> Array:
        """The nearest coordinates (x…, y…) within a disk, or within the box of any other aperture."""
        assert self.geometry.aperture is not None
        rows = coordinates.reshape(self.problem.rank, -1)
        middle, halves = (part[: len(rows), None].astype(rows.dtype) for part in self.box)
        return ApertureLimit(self.geometry.aperture).project(rows, middle, halves, jnp).ravel()
