"""The highest point of a planar array's pattern over a zone, as a pure JAX function.

Samples give the seeds, and Newton's method on the exact sum takes each to its peak: in the zone, or on its boundary.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.factor import array_factor_grid, direct
from jaxarray.kernels.ties import highest
from jaxarray.kernels.trig import phasors
from jaxarray.model.elements import Element
from jaxarray.model.regions import Region, to_horizon
from jaxarray.radiation import sampling
from jaxarray.radiation.domain import Zone
from jaxarray.radiation.quadrature import Measure

_SEEDS = {1: 48, 2: 32}
_CLIMBS = 6
_SLACK = 1e-6
Chart = Callable[[Array], Array]
"""From parameters (…, k) to directions (…, 2)."""


def _gain(element: Element, directions: Array) -> Array:
    """|g|² in front."""
    u, v = directions[..., 0], directions[..., 1]
    return element.power(u, v, jnp.sqrt(jnp.maximum(1 - u * u - v * v, 1e-12)), jnp)


def _depth(region: Region, directions: Array, is_line: bool) -> Array:
    """How far each direction lies inside a region."""
    if is_line:
        low, high = region.interval
        return jnp.minimum(directions[..., 0] - low, high - directions[..., 0])
    du, dv = directions[..., 0] - region.center[0], directions[..., 1] - region.center[1]
    radius = jnp.hypot(du, dv)
    safe = jnp.where(radius > 0, radius, 1)
    return region.reach(jnp.where(radius > 0, du / safe, 1), dv / safe, jnp) - radius


class TracedPeaks:
    """For positions that span at most `extent` wavelengths along x and y."""

    def __init__(self, positions: Array, weights: Array, element: Element, extent: float, rank: int) -> None:
        self.positions = positions - lax.stop_gradient(positions.min(0) + positions.max(0))[None] / 2
        self.weights, self.element, self.rank = weights, element, rank
        self.lobe = 1 / (max(extent, 1.5) + element.detail)
        count = math.ceil(sampling.TRACED_PEAKS.at(rank) / self.lobe)
        self.axes = (
            np.arange(-count, count + 1) / count,
            np.arange(-count, count + 1) / count if rank == 2 else np.zeros(1),
        )
        self.grid = np.stack(np.meshgrid(*self.axes, indexing="ij"), -1)
        field = array_factor_grid(*lax.stop_gradient((self.positions, weights)), *self.axes)
        self.on_grid = jnp.abs(field) ** 2 * _gain(element, self._real(self.grid))

    def _real(self, values: Any) -> Array:
        return jnp.asarray(np.array(values, self.positions.dtype))

    def _power(self, direction: Array, held: bool = False) -> Array:
        positions, weights = (
            lax.stop_gradient((self.positions, self.weights)) if held else (self.positions, self.weights)
        )
        field = (weights * phasors((positions * direction[None]).sum(1))).sum()
        return (field.real**2 + field.imag**2) * _gain(self.element, direction)

    def _holds(self, zone: Zone, directions: Array) -> Array:
        depths = [1 - jnp.hypot(directions[..., 0], directions[..., 1])]
        depths += [_depth(region, directions, self.rank == 1) for region in zone.inside if region.shape != "visible"]
        depths += [-_depth(region, directions, self.rank == 1) for region in zone.outside]
        return jnp.stack(depths).min(0) >= -_SLACK

    def _newton(self, chart: Chart, at: Array, longest: float, held: bool) -> tuple[Array, Array]:
        """A step uphill, and whether it is Newton's own, as it is near a peak."""

        slope = jax.grad(lambda at: self._power(chart(at), held))(at)
        bend = jax.hessian(lambda at: self._power(chart(at), True))(at)
        steepest, least = lax.stop_gradient((jnp.linalg.norm(slope), -jnp.linalg.eigvalsh(bend)[-1]))
        damping = jnp.maximum(steepest / longest - least, 0) + (least <= 0) * 1e-12
        return jnp.linalg.solve(damping * jnp.eye(len(at), dtype=at.dtype) - bend, slope), damping == 0

    def _best_from(self, zone: Zone, chart: Chart, seeds: Array, usable: Array, longest: float) -> Array:
        def climb(at: Array, _: None) -> tuple[Array, None]:
            step = self._newton(chart, at, longest, True)[0]
            return jnp.where(self._holds(zone, chart(at + step)), at + step, at), None

        peaks = jax.vmap(lambda seed: lax.scan(climb, seed, length=_CLIMBS)[0])(seeds)
        peaks, usable = jnp.vstack([peaks, seeds]), jnp.tile(usable, 2)
        at = peaks[jnp.where(usable, jax.vmap(lambda at: self._power(chart(at), True))(peaks), -1).argmax()]
        # One traced step gives the peak's position its first derivative, and so its height the first three.
        step, near = self._newton(chart, lax.stop_gradient(at), longest / 100, False)
        at = lax.stop_gradient(at) + jnp.where(near, step - lax.stop_gradient(step), 0)
        return jnp.where(usable.any(), self._power(chart(at)), 0)

    def _inside(self, zone: Zone) -> Array:
        inside = zone.contains(self.grid[..., 0], self.grid[..., 1])
        values = jnp.where(inside, self.on_grid, -1)
        tops = values == lax.reduce_window(values, -jnp.inf, lax.max, (3, 3), (1, 1), "SAME")
        heights, picks = lax.top_k(jnp.where(tops, values, -1).ravel(), min(_SEEDS[self.rank], values.size))
        seeds = self._real(self.grid[..., : self.rank].reshape(-1, self.rank))[picks]

        def chart(at: Array) -> Array:
            return at if self.rank == 2 else jnp.concatenate([at, 0 * at], -1)

        return self._best_from(zone, chart, seeds, heights >= 0, self.lobe / sampling.TRACED_PEAKS.at(2))

    def _along(self, zone: Zone, region: Region) -> Array:
        def chart(at: Array) -> Array:
            cos, sin = jnp.cos(at), jnp.sin(at)
            reach = to_horizon((0.0, 0.0), cos, sin, jnp) if region.shape == "visible" else region.reach(cos, sin, jnp)
            return self._real(region.center) + reach * jnp.concatenate([cos, sin], -1)

        angles = region.boundary_angles(self.lobe / sampling.TRACED_BOUNDARY)
        edge = self._real(np.transpose(region.boundary(angles)))
        power = jnp.abs(direct(*lax.stop_gradient((self.positions, self.weights)), edge)) ** 2 * _gain(
            self.element, edge
        )
        values = jnp.where(zone.contains(*region.boundary(angles)), power, -1)
        tops = (values >= jnp.roll(values, 1)) & (values >= jnp.roll(values, -1))
        heights, picks = lax.top_k(jnp.where(tops, values, -1), min(_SEEDS[2] // 2, len(angles)))
        return self._best_from(zone, chart, self._real(angles)[picks, None], heights >= 0, 2 * math.pi / len(angles))

    def highest(self, zone: Zone) -> Array:
        """The most power in the zone."""
        regions, found = zone.inside + zone.outside, [self._inside(zone)]
        if self.rank == 1:
            corners = zone.borders(0)
        else:
            found += [self._along(zone, region) for region in regions]
            bends = [
                np.transpose(bounding.boundary(np.ravel(Measure(bounding, Element()).pieces))) for bounding in regions
            ]
            corners = np.vstack(bends)[zone.contains(*np.vstack(bends).T)]
        return highest(jnp.concatenate([jnp.stack(found), jax.vmap(self._power)(self._real(corners))]))
