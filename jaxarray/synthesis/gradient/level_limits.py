"""The limits on the level of a pattern, as constraints of the smooth program."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxarray.kernels.ties import highest
from jaxarray.synthesis.gradient.pattern_sampler import SampledPatterns
from jaxarray.synthesis.roles import CEILINGS, FLOOR_SHARE, GAINS
from jaxarray_solvers.program import PyTree

_POINT_WEIGHT = 2
"""A point on a boundary or a peak stands for several samples of the grid."""
_STEEPEST_NULL = 50.0
"""A deep null is held by its multiplier. As a share of its own limit it would be too steep to descend along."""
_FLOOR_STIFFNESS = 0.5 / FLOOR_SHARE
"""A ripple of some per cent matters as much as a sidelobe of some dB, so floors are scaled up: a heuristic."""


class Scalars(NamedTuple):
    """In nepers: the epigraph variable, how far floors give way, the polish's margin, and each beam's top.

    `isotropic` gives a beam's field of 0 dBi.
    """

    epigraph: Array
    floor_slack: Array | float
    margin: Array
    tops: Array
    isotropic: Callable[[int], Array]


def _shaped(table: PyTree, sizes: list[Array], scalars: Scalars, beam: int) -> tuple[Array, dict[str, PyTree]]:
    """A shaped beam's ceilings follow its highest sample, and its floors a variable above them all."""
    factors = (table.grid, table.points)
    tops = [size * factor["top"] for size, factor in zip(sizes, factors, strict=True)]
    typical = jnp.sqrt(sum((top**2).sum() for top in tops)) * table.scales["top"]
    ceiling = typical * jnp.exp(scalars.tops[beam])
    found = {"top": [(top / ceiling - 1) * (table.scales["top"] * _FLOOR_STIFFNESS) for top in tops]}
    if "floor" in table.grid:
        ease = jnp.exp(scalars.floor_slack - scalars.margin / 2) / ceiling
        scale = table.scales["floor"] * _FLOOR_STIFFNESS
        found["floor"] = [
            jnp.where(factor["floor"] > 0, 1 - size * ease / jnp.maximum(factor["floor"], 1e-9), -1) * scale
            for size, factor in zip(sizes, factors, strict=True)
        ]
    return highest(jnp.concatenate([top.ravel() for top in tops])), found


def _gains(table: PyTree, sizes: list[Array], isotropic: Array, margin: Array) -> dict[str, PyTree]:
    """The constraints of levels in dBi."""
    pairs = list(zip(sizes, (table.grid, table.points), strict=True))
    found = {}
    if (role := "gain ceiling") in table.grid:
        found[role] = [
            (size * factor[role] * jnp.exp(margin) / isotropic - 1) * table.scales[role] for size, factor in pairs
        ]
    if (role := "gain floor") in table.grid:
        scale = table.scales[role] * _FLOOR_STIFFNESS
        ease = jnp.exp(-margin / 2) / isotropic
        found[role] = [
            jnp.where(factor[role] > 0, 1 - size * ease / jnp.maximum(factor[role], 1e-9), -1) * scale
            for size, factor in pairs
        ]
    return found


def constraints(
    tables: dict[tuple[int, ...], PyTree], seen: SampledPatterns, scalars: Scalars
) -> dict[tuple[int, ...], PyTree]:
    """For each pattern and role, the constraints on the grid and on the points."""
    peaks = list(seen.peaks)
    limits: dict[tuple[int, ...], PyTree] = {}
    for beams, table in sorted(tables.items(), key=lambda item: len(item[0])):
        sizes = seen.sizes[beams]
        found: dict[str, PyTree] = {}
        if "top" in table.grid:
            peaks[beams[0]], found = _shaped(table, sizes, scalars, beams[0])
        if set(GAINS) & set(table.grid):
            found |= _gains(table, sizes, scalars.isotropic(beams[0]), scalars.margin)
        if kinds := [role for role in CEILINGS if role in table.grid]:
            peak = math.prod(peaks[index] for index in beams)
            gains = {"fixed": jnp.exp(scalars.margin) / peak, "goal": jnp.exp(-scalars.epigraph) / peak}
            found["ceiling"] = [
                (size * jnp.maximum(*(factor[role] * gains[role] for role in (kinds[0], kinds[-1]))) - 1)
                * table.scales[kinds[0]]
                for size, factor in zip(seen.cell_peaks[beams], (table.grid, table.points), strict=True)
            ]
            if "fixed" in table.grid:
                steepest = jnp.maximum(table.grid["fixed"].max(), _STEEPEST_NULL)
                found["ceiling"][1] *= steepest / jnp.maximum(table.points["fixed"], steepest)
        limits[beams] = {name: [on_grid, _POINT_WEIGHT * on_points] for name, (on_grid, on_points) in found.items()}
    return limits
