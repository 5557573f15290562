"""The smooth density of equal elements that has the lowest near sidelobes, and layouts that follow it.

Near the beam, many equal elements radiate as their density does. The density is taken to be constant on each of some
shells, which are scaled copies of the aperture, and the spacing limit caps it. That leaves a small linear program.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.model import layouts, symmetry
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import sampling, transform
from jaxarray.radiation.array import domain_of
from jaxarray.synthesis.admission import solver_of
from jaxarray.synthesis.gradient.placement import Placement
from jaxarray.synthesis.gradient.seeds import Random, places, take_orbits

_SHELLS = {1: 200, 2: 48}
_NEAR_LOBES = {1: 60, 2: 14}
_PACKING = {1: 1.0, 2: 0.9}
"""The share of the densest lattice's density that a search can reach."""
_RAYS = 96
_LOOKS = 5
"""Directions of looking within a quarter turn, for an aperture that is not round."""
_RIDGE = 2e-4
"""The cost of an uneven density, beside the level of equal ones. The optimum is otherwise a comb of spikes."""
_JITTER = 0.05
"""On a line, exact quantiles make a chirp with lobes of its own, so each is shaken by this share of a step."""


@dataclass(frozen=True, eq=False)
class Density:
    """For `count` elements within one placement."""

    placement: Placement
    count: int

    @cached_property
    def _rim(self) -> tuple[np.ndarray, np.ndarray]:
        """Angles about the aperture's middle, and the distance to its edge along each."""
        middle, halves = self.placement.box
        if self.placement.problem.rank == 1:
            return np.array([0, np.pi]), np.full(2, halves[0])
        angles, radii = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False), np.linspace(0, math.hypot(*halves), 4000)
        points = middle + radii[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]
        assert self.placement.geometry.aperture is not None
        inside = self.placement.geometry.aperture.distance(points.reshape(-1, 2)).reshape(len(radii), -1) <= 0
        return angles, np.maximum((radii[:, None] * inside).max(0), radii[1])

    @cached_property
    def _shells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of the shells as shares of the rim, their lengths or areas, and their patterns (m, shells)."""
        problem, (angles, rim) = self.placement.problem, self._rim
        rank, beam = problem.rank, problem.beams[0]
        edges = np.linspace(0, 1, _SHELLS[rank] + 1)
        middles, sectors = (edges[1:] + edges[:-1]) / 2, rim**rank * (1 if rank == 1 else np.pi / len(rim))
        is_round = rank == 1 or np.ptp(rim) < 1e-2 * rim.max()
        looks = np.zeros(1) if is_round else np.linspace(0, np.pi, 2 * _LOOKS - 2, endpoint=False)
        lobes = np.arange(_NEAR_LOBES[rank] * sampling.ELEMENT_DENSITY_PROGRAM) / (
            sampling.ELEMENT_DENSITY_PROGRAM * 2 * rim.mean()
        )
        assert beam.guard is not None
        firsts = beam.guard.reach(np.cos(looks), np.sin(looks)) * problem.spectrum.band[0]
        offsets = ((firsts[:, None] + lobes) * np.exp(1j * looks)[:, None]).ravel()
        offsets = offsets[domain_of(problem, beam).whole.contains(offsets.real / 2, offsets.imag / 2)]
        along = (offsets.conj()[:, None] * (rim * np.exp(1j * angles))).real
        patterns = [transform.phasors(along * share) @ sectors / sectors.sum() for share in middles]
        return edges, np.diff(edges**rank) * sectors.sum(), np.transpose(patterns)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the elements in each shell."""
        import cvxpy as cp

        from jaxarray_solvers.cone import Image, ParametricProgram

        _, sizes, patterns = self._shells
        rank, even = self.placement.problem.rank, sizes / sizes.sum()
        cell = self.placement.unit**rank * (1 if rank == 1 else math.sqrt(3) / 2)
        most = np.maximum(_PACKING[rank] * sizes / cell / self.count, 1.001 * even)
        rows = np.real_if_close(patterns, 1e9) * even / np.abs(patterns @ even).max()
        rows = np.stack([rows.real, rows.imag], 1) if np.iscomplexobj(rows) else rows[:, None]
        density, level, roughness = cp.Variable(len(sizes)), cp.Variable(), cp.Variable()
        field = cp.Variable(rows.shape[:2])
        limits = [even @ density == 1, density >= 0, density <= most / even]
        limits += [cp.SOC(level * np.ones(len(rows)), field, axis=1), cp.SOC(roughness, cp.diff(density))]
        program = cp.Problem(cp.Minimize(level + _RIDGE * roughness), limits)
        stated, solver = (
            ParametricProgram(program, {"density": density}, {"field": Image(field, density)}),
            solver_of(self.placement.problem),
        )
        point = stated.solve({"field": rows}, tolerance=1e-6, prove=False, solver=solver).point
        return even if point is None else np.maximum(point["density"], 1e-6) * even

    def layout(self, name: str | None, random: Random) -> tuple[np.ndarray, Orbits] | None:
        """Points at the density's quantiles, along a spiral in a plane, with the symmetry `name`."""
        placement, (angles, rim) = self.placement, self._rim
        rank, matrices = placement.problem.rank, symmetry.group(name, placement.problem.rank)
        order, held = len(matrices), np.r_[0, self.shares.cumsum()]
        size = self.count // order
        if rank == 1:
            steps = (np.arange(size) + 0.5 + _JITTER * random.normal(size=size)) / size
            steps, turns = (abs(2 * steps - 1), np.pi * (steps < 0.5)) if order == 1 else (steps, np.zeros(size))
        else:
            steps = (np.arange(size) + random.uniform(0.2, 0.8)) / size
            shares = (np.arange(size) * layouts.GOLDEN_ANGLE / (2 * np.pi) + random.random()) % 1 / order
            swept = np.r_[0, ((rim**2 + np.roll(rim, -1) ** 2) / 2).cumsum()]
            turns = np.interp(shares, swept / swept[-1], np.r_[angles, 2 * np.pi])
        radii = np.interp(steps, held / held[-1], self._shells[0] ** rank) ** (1 / rank)
        radii = radii * np.interp(turns, angles, rim, period=2 * np.pi)
        points = np.c_[np.cos(turns), np.sin(turns)] * radii[:, None] * placement.problem.free_axes
        points = np.einsum("gij,nj->ngi", matrices, points).reshape(-1, 2) + (placement.box[0] if order == 1 else 0)
        points = np.vstack([points, np.zeros((min(self.count - len(points), 1), 2))])
        if (orbits := Orbits.of(points, matrices)) is None:
            return None
        kept = take_orbits(orbits, np.arange(len(points)), self.count)
        points, orbits = points[kept], orbits.take(kept)
        astray = ~placement.geometry.allows(points, 0.4 * placement.unit)
        points[astray] = places(placement, int(astray.sum()), random)
        return orbits.place(points), orbits
