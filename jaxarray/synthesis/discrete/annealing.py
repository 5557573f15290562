"""Annealing on a lattice for the lowest sidelobes of given weights, in batches of chains on the device.

A move takes one element out. With the others held, one transform ranks every site near it; the best few are priced
exactly, by a norm of the pattern, and one is drawn by its Boltzmann weight. Each chain sets its own temperature so that
a given share of its moves go somewhere new. A MIMO radar's pattern is the product of two factors, of which a move
changes one.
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
_MOST_WINDOW, _LEAST_WINDOW, _MOST_PAIRS = 96, 9, 3e5
"""A move looks at a window of at most so many sites a side, which shrinks while it has more pairs with elements."""
_SQUARINGS = 4
"""The norm is of the order 2·2⁴ = 32 in the field."""
_NOISE = 0.35
"""On the ranking of sites, as a share of its spread."""
_ADAPTATION = 0.03
_SLACK = 1e-4


class Chain(NamedTuple):
    """A layout (n, 2) and the best that it has been, with that one's highest level as a power."""

    plan: Any
    best: Any
    least: Any
    temperature: Any
    key: Any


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
        self.geometry, self.pitches, count = geometry, np.array(geometry.lattice), len(problem.positions)
        outline, beam = geometry.aperture.outline() * problem.free_axes, problem.beams[0]
        self.low, self.high = (
            np.ceil(outline.min(0) / self.pitches - 1e-9),
            np.floor(outline.max(0) / self.pitches + 1e-9),
        )
        side = np.clip((_MOST_PAIRS / count) ** (1 / problem.rank), _LEAST_WINDOW, _MOST_WINDOW ** (3 - problem.rank))
        self.window = np.minimum(self.high - self.low + 1, int(side)).astype(int)
        self.roles = np.zeros(count, int) if problem.mimo.transmits is None else problem.mimo.transmits * 1
        self.taper = np.ones(count, complex) if beam.taper is None else beam.taper
        self.free = np.flatnonzero(~problem.fixed_mask)
        halves = np.ptp(outline, axis=0) / 2 * (1 + self.roles.max()) + 1e-3
        sampling = TransformSampler.of(problem.virtual, halves, not np.iscomplex(self.taper).any(), ((),), 1e-4, False)
        table, axes = sampling.table(roles(problem)[0,], 0), [axis.samples for axis in sampling.lattice.axes]
        self.u, self.v = axes[0], axes[1] if problem.rank == 2 else np.zeros(1)
        peak = abs(problem.mimo.virtual_weights(self.taper).sum())
        self.grid, self.rim = table.grid[Role.GOAL].reshape(len(self.u), -1) / peak, table.points[Role.GOAL] / peak
        self.directions, self.whole_cells = table.directions, table.whole_cells
        self.advance = jax.vmap(self._advance, (0, None, None))

    @property
    def samples(self) -> int:
        return self.grid.size + len(self.rim)

    @property
    def sees_every_site(self) -> bool:
        return bool((self.window > self.high - self.low).all())

    def _waves(self, places: Array) -> tuple[Array, Array, Array]:
        """Of each place: its wave along u, along v, and at the points of the rims."""
        u, v, directions = (np.array(own, np.float32) for own in (self.u, self.v, self.directions))
        x, y = places[:, :1], places[:, 1:]
        return phasors(x * u[None]), phasors(y * v[None]), phasors(x * directions.T[:1] + y * directions.T[1:])

    def _factors(self, plan: Array) -> tuple[Array, Array]:
        """The array factor of each role, on the grid and on the rims."""
        across, along, rim = self._waves(plan)
        tapers = np.array([self.taper * (self.roles == role) for role in range(self.roles.max() + 1)], np.complex64)
        return matmul(across.T[None] * tapers[:, None], along), matmul(tapers, rim)

    def _shortlist(self, plan: Array, moving: Array, rest: Array, scale: Array, key: Array) -> tuple[Array, Array]:
        """The best sites for an element by the first harmonic of the cost, and which of them it can take."""
        f32, weight = np.float32, jnp.asarray(self.taper, jnp.complex64)[moving]
        corner = jnp.round(plan[moving] / self.pitches.astype(f32)) - (self.window // 2).astype(f32)
        corner = jnp.clip(
            corner, self.low.astype(f32), (self.high - self.window + 1).astype(f32)
        ) * self.pitches.astype(f32)
        size = jnp.abs(rest) + 1e-12
        highs, lows = scale * (size + jnp.abs(weight)) ** 2, scale * (size - jnp.abs(weight)) ** 2
        pull = (_sharpened(highs / highs.max()) - _sharpened(lows / highs.max())) / size * rest.conj() * weight
        x, y = (corner[k] + jnp.arange(self.window[k], dtype=f32) * f32(self.pitches[k]) for k in (0, 1))
        across, along = phasors(jnp.outer(x, jnp.asarray(self.u, f32))), phasors(jnp.outer(jnp.asarray(self.v, f32), y))
        scores = matmul(across, matmul(pull, along)).real.ravel()
        places = jnp.stack(jnp.meshgrid(x, y, indexing="ij"), -1).reshape(-1, 2)
        roles = jnp.asarray(self.roles)
        close = sites.clash(self.geometry, places[:, None] - plan[None], (roles != roles[moving])[None], jnp, _SLACK)
        barred = (close & (jnp.arange(len(plan)) != moving)[None]).any(1) | (
            jnp.abs(places - plan[moving][None]).max(1) < _SLACK
        )
        barred |= jnp.vstack(self.geometry.boundary_violations(places[:, 0], places[:, 1], jnp)).max(0) > _SLACK
        merits, picks = (
            jnp.where(barred, -jnp.inf, _NOISE * scores.std() * jax.random.gumbel(key, scores.shape) - scores),
            [],
        )
        for _ in range(_SHORTLIST):
            picks.append(merits.argmax())
            merits = merits.at[picks[-1]].set(-jnp.inf)
        return places[jnp.stack(picks)], ~barred[jnp.stack(picks)]

    def _highest(self, grid: Array, rim: Array) -> Array:
        """The highest level, as a power, with the peaks between the samples."""
        sizes = jnp.sqrt(_power(grid.prod(0))).reshape(self.whole_cells.shape)
        sizes = (sizes + self.whole_cells.astype(np.float32) * intersample.rise(sizes)).reshape(self.grid.shape)
        on_rim = _power(rim.prod(0)) * self.rim.astype(np.float32) ** 2
        return jnp.maximum((sizes * self.grid.astype(np.float32)).max() ** 2, on_rim.max())

    def _move(self, state: tuple[Chain, Array, Array], wanted: Array) -> tuple[Chain, Array, Array]:
        chain, grid, rim = state
        key, which, noise, draw = jax.random.split(chain.key, 4)
        moving = jnp.asarray(self.free)[jax.random.randint(which, (), 0, len(self.free))]
        role, weight = jnp.asarray(self.roles)[moving], jnp.asarray(self.taper, jnp.complex64)[moving]
        across, along, on_rim = self._waves(chain.plan[moving][None])
        rest, rim_rest = grid[role] - weight * across.T * along, rim[role] - weight * on_rim[0]
        scale, rim_scale = self.grid.astype(np.float32) ** 2, self.rim.astype(np.float32) ** 2
        if len(grid) == 2:
            scale, rim_scale = scale * _power(grid[1 - role]), rim_scale * _power(rim[1 - role])
        places, allowed = self._shortlist(chain.plan, moving, rest, scale, noise)
        places, allowed = jnp.vstack([chain.plan[moving], places]), jnp.append(True, allowed)
        across, along, on_rim = self._waves(places)
        across, typical = across * weight, jnp.minimum(chain.least, 1)
        powers = _power(rest[None] + across[:, :, None] * along[:, None]) * (scale / typical)[None]
        on_rims = _power(rim_rest[None] + weight * on_rim) * (rim_scale / typical)[None]
        costs = jnp.log(_sharpened(jnp.minimum(powers, 100)).sum((1, 2)) + _sharpened(jnp.minimum(on_rims, 100)).sum(1))
        pick = jnp.where(allowed, jax.random.gumbel(draw, costs.shape) - costs / chain.temperature, -jnp.inf).argmax()
        plan = chain.plan.at[moving].set(places[pick])
        grid = grid.at[role].set(rest + jnp.outer(across[pick], along[pick]))
        rim = rim.at[role].set(rim_rest + weight * on_rim[pick])
        level = self._highest(grid, rim)
        temperature = jnp.clip(
            chain.temperature * jnp.exp(_ADAPTATION * (wanted - (pick > 0)) / jnp.sqrt(wanted)), 1e-5, 1e2
        )
        best = jnp.where(level < chain.least, plan, chain.best)
        return Chain(plan, best, jnp.minimum(level, chain.least), temperature, key), grid, rim

    def _advance(self, chain: Chain, wanted: Array, moves: Array) -> Chain:
        """So many moves, of which the share `wanted` should go somewhere new."""
        grid, rim = self._factors(chain.plan)
        chain = chain._replace(least=jnp.minimum(chain.least, self._highest(grid, rim)))
        return lax.fori_loop(0, moves, lambda _, state: self._move(state, wanted), (chain, grid, rim))[0]

    @staticmethod
    def chains(plans: np.ndarray, random: np.random.Generator) -> Chain:
        """A chain for each of the plans (k, n, 2)."""
        keys, each = random.integers(0, 2**32, (len(plans), 2), np.uint32), np.ones(len(plans), np.float32)
        return Chain(plans.astype(np.float32), plans.astype(np.float32), each * math.inf, each * 0.1, keys)
