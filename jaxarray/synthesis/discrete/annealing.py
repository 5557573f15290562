"""Simulated annealing of positions on a lattice, for the lowest sidelobes with given weights, in batches of chains.

A move removes one element. With the others fixed, one transform ranks every nearby site. The best few are evaluated
exactly, by a p-norm of the pattern, and one is drawn with its Boltzmann probability. Each chain adapts its temperature
to reach a target acceptance rate. A MIMO radar's pattern is the product of two factors, of which a move changes one.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels import intersample
from jaxarray.kernels.tiling import matmul
from jaxarray.kernels.trig import phasors
from jaxarray.model.geometry import Geometry
from jaxarray.model.problem import Problem
from jaxarray.synthesis import sites
from jaxarray.synthesis.gradient import TransformSampler
from jaxarray.synthesis.roles import Role, roles

_SHORTLIST = 5
_MAX_WINDOW = 96
"""The most sites along each side of the window within which an element moves."""
_MIN_WINDOW = 9
"""The fewest sites along each side of that window."""
_MAX_PAIRS = 3e5
"""The window shrinks until it has at most this many pairs of a site and an element."""
_SQUARINGS = 4
"""The norm is of the order 2·2⁴ = 32 in the field."""
_NOISE = 0.35
"""The Gumbel noise on the ranking of sites, as a fraction of the scores' standard deviation."""
_ADAPTATION = 0.03
"""The gain with which the logarithm of the temperature follows the error in the acceptance rate."""
_SLACK = 1e-4

BatchArray = Any
"""A NumPy array on the host, or a JAX array inside the compiled steps."""


class Chain(NamedTuple):
    """The current layout (n, 2), and the best layout so far with its peak sidelobe as a power ratio."""

    xy: BatchArray
    best: BatchArray
    best_power: BatchArray
    temperature: BatchArray
    key: BatchArray


def _sharpened(powers: Array) -> Array:
    for _ in range(_SQUARINGS):
        powers = powers * powers
    return powers


def _power(field: Array) -> Array:
    return field.real**2 + field.imag**2


class Annealer:
    """For a problem of one pencil beam, within `geometry`, which has an aperture and a lattice."""

    def __init__(self, problem: Problem, geometry: Geometry) -> None:
        assert geometry.aperture is not None and geometry.lattice is not None
        self.geometry = geometry
        self.pitches = np.array(geometry.lattice)
        count = len(problem.positions)
        outline = geometry.aperture.outline() * problem.free_axes
        beam = problem.beams[0]
        self.low = np.ceil(outline.min(0) / self.pitches - 1e-9)
        self.high = np.floor(outline.max(0) / self.pitches + 1e-9)
        side = np.clip((_MAX_PAIRS / count) ** (1 / problem.rank), _MIN_WINDOW, _MAX_WINDOW ** (3 - problem.rank))
        self.window = np.minimum(self.high - self.low + 1, int(side)).astype(int)
        self.roles = np.zeros(count, int) if problem.mimo.transmits is None else problem.mimo.transmits * 1
        self.taper = np.ones(count, complex) if beam.taper is None else beam.taper
        self.free = np.flatnonzero(~problem.fixed_mask)
        halves = np.ptp(outline, axis=0) / 2 * (1 + self.roles.max()) + 1e-3
        sampling = TransformSampler.of(problem.virtual, halves, not np.iscomplex(self.taper).any(), ((),), 1e-4, False)
        table = sampling.table(roles(problem)[0,], 0)
        axes = [axis.samples for axis in sampling.grid.axes]
        self.u = axes[0]
        self.v = axes[1] if problem.rank == 2 else np.zeros(1)
        peak = abs(problem.mimo.virtual_weights(self.taper).sum())
        self.grid = table.grid[Role.GOAL].reshape(len(self.u), -1) / peak
        self.boundary = table.points[Role.GOAL] / peak
        self.directions = table.directions
        self.whole_cells = table.whole_cells
        self.advance = jax.vmap(self._advance, (0, None, None))

    @property
    def samples(self) -> int:
        return self.grid.size + len(self.boundary)

    @property
    def sees_every_site(self) -> bool:
        return bool((self.window > self.high - self.low).all())

    def _waves(self, points: Array) -> tuple[Array, Array, Array]:
        """Each point's plane wave along u, along v, and at the samples on the region boundaries."""
        u, v, directions = (np.array(values, np.float32) for values in (self.u, self.v, self.directions))
        x = points[:, :1]
        y = points[:, 1:]
        return phasors(x * u[None]), phasors(y * v[None]), phasors(x * directions.T[:1] + y * directions.T[1:])

    def _factors(self, xy: Array) -> tuple[Array, Array]:
        """The array factor of the receivers and of any transmitters, on the grid and on the region boundaries."""
        across, along, boundary = self._waves(xy)
        tapers = np.array([self.taper * (self.roles == role) for role in range(self.roles.max() + 1)], np.complex64)
        return matmul(across.T[None] * tapers[:, None], along), matmul(tapers, boundary)

    def _shortlist(self, xy: Array, moving: Array, rest: Array, scale: Array, key: Array) -> tuple[Array, Array]:
        """The best sites for an element by the first harmonic of the cost, and which of them it can take."""
        f32 = np.float32
        weight = jnp.asarray(self.taper, jnp.complex64)[moving]
        corner = jnp.round(xy[moving] / self.pitches.astype(f32)) - (self.window // 2).astype(f32)
        corner = jnp.clip(
            corner, self.low.astype(f32), (self.high - self.window + 1).astype(f32)
        ) * self.pitches.astype(f32)
        size = jnp.abs(rest) + 1e-12
        highs = scale * (size + jnp.abs(weight)) ** 2
        lows = scale * (size - jnp.abs(weight)) ** 2
        sensitivity = (_sharpened(highs / highs.max()) - _sharpened(lows / highs.max())) / size * rest.conj() * weight
        x, y = (corner[k] + jnp.arange(self.window[k], dtype=f32) * f32(self.pitches[k]) for k in (0, 1))
        across = phasors(jnp.outer(x, jnp.asarray(self.u, f32)))
        along = phasors(jnp.outer(jnp.asarray(self.v, f32), y))
        scores = matmul(across, matmul(sensitivity, along)).real.ravel()
        points = jnp.stack(jnp.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
        roles = jnp.asarray(self.roles)
        close = sites.clash(self.geometry, points[:, None] - xy[None], (roles != roles[moving])[None], jnp, _SLACK)
        forbidden = (close & (jnp.arange(len(xy)) != moving)[None]).any(1) | (
            jnp.abs(points - xy[moving][None]).max(1) < _SLACK
        )
        forbidden |= jnp.vstack(self.geometry.boundary_violations(points[:, 0], points[:, 1], jnp)).max(0) > _SLACK
        merits = jnp.where(forbidden, -jnp.inf, _NOISE * scores.std() * jax.random.gumbel(key, scores.shape) - scores)
        picks = []
        for _ in range(_SHORTLIST):
            picks.append(merits.argmax())
            merits = merits.at[picks[-1]].set(-jnp.inf)
        return points[jnp.stack(picks)], ~forbidden[jnp.stack(picks)]

    def _highest(self, grid: Array, boundary: Array) -> Array:
        """The peak sidelobe as a power ratio, including inter-sample peaks."""
        sizes = jnp.sqrt(_power(grid.prod(0))).reshape(self.whole_cells.shape)
        sizes = (sizes + self.whole_cells.astype(np.float32) * intersample.rise(sizes)).reshape(self.grid.shape)
        on_boundary = _power(boundary.prod(0)) * self.boundary.astype(np.float32) ** 2
        return jnp.maximum((sizes * self.grid.astype(np.float32)).max() ** 2, on_boundary.max())

    def _move(self, state: tuple[Chain, Array, Array], acceptance_rate: Array) -> tuple[Chain, Array, Array]:
        chain, grid, boundary = state
        key, which, noise, draw = jax.random.split(chain.key, 4)
        moving = jnp.asarray(self.free)[jax.random.randint(which, (), 0, len(self.free))]
        role = jnp.asarray(self.roles)[moving]
        weight = jnp.asarray(self.taper, jnp.complex64)[moving]
        across, along, on_boundary = self._waves(chain.xy[moving][None])
        rest = grid[role] - weight * across.T * along
        boundary_rest = boundary[role] - weight * on_boundary[0]
        scale = self.grid.astype(np.float32) ** 2
        boundary_scale = self.boundary.astype(np.float32) ** 2
        if len(grid) == 2:
            scale = scale * _power(grid[1 - role])
            boundary_scale = boundary_scale * _power(boundary[1 - role])
        points, allowed = self._shortlist(chain.xy, moving, rest, scale, noise)
        points = jnp.vstack([chain.xy[moving], points])
        allowed = jnp.append(True, allowed)
        across, along, on_boundary = self._waves(points)
        across = across * weight
        typical = jnp.minimum(chain.best_power, 1)
        powers = _power(rest[None] + across[:, :, None] * along[:, None]) * (scale / typical)[None]
        on_boundaries = _power(boundary_rest[None] + weight * on_boundary) * (boundary_scale / typical)[None]
        costs = jnp.log(
            _sharpened(jnp.minimum(powers, 100)).sum((1, 2)) + _sharpened(jnp.minimum(on_boundaries, 100)).sum(1)
        )
        pick = jnp.where(allowed, jax.random.gumbel(draw, costs.shape) - costs / chain.temperature, -jnp.inf).argmax()
        xy = chain.xy.at[moving].set(points[pick])
        grid = grid.at[role].set(rest + jnp.outer(across[pick], along[pick]))
        boundary = boundary.at[role].set(boundary_rest + weight * on_boundary[pick])
        level = self._highest(grid, boundary)
        temperature = jnp.clip(
            chain.temperature * jnp.exp(_ADAPTATION * (acceptance_rate - (pick > 0)) / jnp.sqrt(acceptance_rate)),
            1e-5,
            1e2,
        )
        best = jnp.where(level < chain.best_power, xy, chain.best)
        return Chain(xy, best, jnp.minimum(level, chain.best_power), temperature, key), grid, boundary

    def _advance(self, chain: Chain, acceptance_rate: Array, moves: Array) -> Chain:
        """Make `moves` moves, adapting the temperature towards this acceptance rate."""
        grid, boundary = self._factors(chain.xy)
        chain = chain._replace(best_power=jnp.minimum(chain.best_power, self._highest(grid, boundary)))
        return lax.fori_loop(0, moves, lambda _, state: self._move(state, acceptance_rate), (chain, grid, boundary))[0]

    @staticmethod
    def chains(layouts: np.ndarray, random: np.random.Generator) -> Chain:
        """A chain for each of the layouts (k, n, 2)."""
        keys = random.integers(0, 2**32, (len(layouts), 2), np.uint32)
        each = np.ones(len(layouts), np.float32)
        return Chain(layouts.astype(np.float32), layouts.astype(np.float32), each * math.inf, each * 0.1, keys)
