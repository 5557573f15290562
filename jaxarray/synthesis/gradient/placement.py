"""The geometric limits of a gradient search: where elements may go, and the constraints that hold them apart."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.kernels.spacing import distance, neighbours
from jaxarray.model.problem import Problem
from jaxarray.model.shapes import Geometry, Shape
from jaxarray.synthesis.gradient.variables import Variables

_MOST_DENSE = 200
"""Up to this count all pairs cost less than lists of neighbours."""
_NEIGHBOURS = 9
_LIST_REACH = 1.7
"""Neighbours are listed within this many clearances, which is more than an element moves in a round."""


def _room(problem: Problem) -> Shape:
    """A box for a search that has no aperture: wider than the start, and than the beam has any use for."""
    count, pitch = len(problem.positions), max(problem.geometry.clearance, 0.5)
    low, high = problem.xy.min(0), problem.xy.max(0)
    center = np.zeros(2) if problem.goal.symmetry else (low + high) / 2
    spread = 2 * pitch * count if problem.line else 2.5 * pitch * math.sqrt(count) + 1
    narrowest = min((min(beam.main.radius, 1) for beam in problem.beams if beam.main), default=1e-9)
    useful = min(2 / narrowest, spread * (1 if narrowest < 1e-8 else 3))
    half = max(
        1.3 * float(np.abs([low - center, high - center]).max()),
        useful / 2,
        0.35 * spread if problem.geometry.pitch else 0,
    )
    for shape in problem.geometry.keep_out:
        half = math.hypot(half, min(max(np.ptp(shape.outline(), axis=0)) / 2, 2 * half))
    kind, half_y = ("line", 0.0) if problem.line else ("rectangle", half)
    return Shape(kind, (half, half_y), (center[0], center[1]))


@dataclass(frozen=True, eq=False)
class Placement:
    """Where one problem's elements may go."""

    problem: Problem

    @cached_property
    def geometry(self) -> Geometry:
        """The limits, always with an aperture."""
        geometry = self.problem.geometry
        return geometry if geometry.aperture else replace(geometry, aperture=_room(self.problem))

    @cached_property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The middle and the half-widths of the places that elements can take."""
        assert self.geometry.aperture is not None
        points = self.geometry.aperture.outline() if self.problem.goal.varies_positions else self.problem.xy
        flat = self.problem.free_axes
        return (points.min(0) + points.max(0)) / 2 * flat, np.ptp(points, axis=0) / 2 * flat

    @property
    def unit(self) -> float:
        """The length on which elements get in one another's way."""
        return self.geometry.pitch or 0.5

    @cached_property
    def stride(self) -> float:
        """The length of a move that changes the pattern, or that takes an element past another."""
        return max(self.unit, 0.5 * Variables(self.problem).unit)

    @property
    def listed(self) -> bool:
        """Whether spacing is held by neighbour lists, as it is for large planar arrays."""
        problem = self.problem
        is_plane = not problem.line and not problem.heights.size and not self.geometry.separation
        return (
            problem.goal.varies_positions
            and bool(self.geometry.pitch)
            and is_plane
            and len(problem.positions) > _MOST_DENSE
        )

    @property
    def aux(self) -> np.ndarray:
        count = len(self.problem.positions)
        return np.repeat(np.arange(count)[:, None], _NEIGHBOURS, 1) if self.listed else np.zeros(0, int)

    def constraints(self, positions: Array, active: Array, near: Array) -> dict[str, Any]:
        """Overlaps in units of the pitch, scaled so that their squares sum to a mean over the elements."""
        x, y = positions[:, 0], positions[:, 1]
        count, geometry = len(x), self.geometry
        scale = 1 / (math.sqrt(count) * self.unit)
        limits = {
            "place": [jnp.where(active[None], row * scale, -1) for row in geometry.boundary_violations(x, y, jnp)]
        }
        if geometry.separation and (roles := self.problem.mimo.transmits) is not None:
            first, second = np.flatnonzero(roles), np.flatnonzero(~roles)
            apart = distance(x[first][:, None] - x[second][None], y[first][:, None] - y[second][None])
            both = active[first][:, None] & active[second][None]
            limits["separation"] = [jnp.where(both, (geometry.separation - apart) * scale, -1)]
        if not geometry.pitch or count < 2:
            return limits
        own = jnp.arange(count)
        if self.problem.line:
            order = jnp.argsort(jnp.where(active, x, jnp.inf))
            least = max(geometry.min_spacing, (geometry.footprint or (0, 0))[0])
            rows, real = [least - jnp.diff(x[order])], active[order][1:]
        elif self.listed:
            rows = geometry.overlaps(x[near] - x[:, None], y[near] - y[:, None], xp=jnp)
            real, scale = (near != own[:, None]) & active[:, None], scale * 0.7
        else:
            dx, dy, *dz = (axis[None, :] - axis[:, None] for axis in positions.T)
            rows = geometry.overlaps(dx, dy, sum(dz), jnp)
            real = (own[:, None] < own[None, :]) & active[:, None] & active[None, :]
        return limits | {"pairs": [jnp.where(real, row * scale, -1) for row in rows]}

    def neighbours(self, positions: Array, active: Array) -> Any:
        """The lists that `constraints` takes."""
        if not self.listed:
            return self.aux
        return neighbours(positions, active, _LIST_REACH * self.geometry.clearance, _NEIGHBOURS)

    def relist(
        self, positions: Array, active: Array, old: Array, multipliers: list[Array]
    ) -> tuple[Array, list[Array]]:
        """New neighbour lists, and the multipliers of the pairs that stay on them."""
        near = self.neighbours(positions, active)
        same = near[:, :, None] == old[:, None, :]
        return near, [jnp.where(same, rows[:, None, :], 0).max(2) for rows in multipliers]

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each of the coordinates (x…, y…)."""
        middle, halves = (np.repeat(part[: self.problem.rank], len(self.problem.positions)) for part in self.box)
        return middle - halves, middle + halves

    def project(self, coordinates: Array) -> Array:
        """The nearest coordinates (x…, y…) within a disk, or within the box of any other aperture."""
        aperture, (middle, halves) = self.geometry.aperture, self.box
        rows = coordinates.reshape(self.problem.rank, -1)
        middle, halves = (part[: len(rows), None].astype(rows.dtype) for part in (middle, halves))
        if aperture is not None and aperture.kind == "disk":
            radius = jnp.sqrt(((rows - middle) ** 2).sum(0, keepdims=True))
            return (middle + (rows - middle) / jnp.maximum(radius / aperture.half[0], 1)).ravel()
        return jnp.clip(rows, middle - halves, middle + halves).ravel()
