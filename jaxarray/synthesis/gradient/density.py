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
from jaxarray.synthesis.gradient.seeds import Random, random_positions, take_orbits

_SHELLS = {1: 200, 2: 48}
_NEAR_LOBES = {1: 60, 2: 14}
_PACKING = {1: 1.0, 2: 0.9}
"""The share of the densest lattice's density that a search can reach."""
_RAYS = 96
_AZIMUTHS = 5
"""Pattern cuts within a quarter turn, for an aperture that is not round."""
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
    def _outline(self) -> tuple[np.ndarray, np.ndarray]:
        """Angles about the aperture's middle, and the distance to its edge along each."""
        middle, halves = self.placement.box
        if self.placement.problem.rank == 1:
            return np.array([0, np.pi]), np.full(2, halves[0])
        angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
        radii = np.linspace(0, math.hypot(*halves), 4000)
        points = middle + radii[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]
        assert self.placement.geometry.aperture is not None
        inside = self.placement.geometry.aperture.distance(points.reshape(-1, 2)).reshape(len(radii), -1) <= 0
        return angles, np.maximum((radii[:, None] * inside).max(0), radii[1])

    @cached_property
    def _shells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of the shells as shares of the outline, their lengths or areas, and their patterns (m, shells)."""
        problem = self.placement.problem
        (angles, outline) = self._outline
        rank = problem.rank
        beam = problem.beams[0]
        edges = np.linspace(0, 1, _SHELLS[rank] + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        sectors = outline**rank * (1 if rank == 1 else np.pi / len(outline))
        is_round = rank == 1 or np.ptp(outline) < 1e-2 * outline.max()
        azimuths = np.zeros(1) if is_round else np.linspace(0, np.pi, 2 * _AZIMUTHS - 2, endpoint=False)
        lobes = np.arange(_NEAR_LOBES[rank] * sampling.ELEMENT_DENSITY_PROGRAM) / (
            sampling.ELEMENT_DENSITY_PROGRAM * 2 * outline.mean()
        )
        assert beam.guard is not None
        firsts = beam.guard.reach(np.cos(azimuths), np.sin(azimuths)) * problem.spectrum.band[0]
        offsets = ((firsts[:, None] + lobes) * np.exp(1j * azimuths)[:, None]).ravel()
        offsets = offsets[domain_of(problem, beam).whole.contains(offsets.real / 2, offsets.imag / 2)]
        along = (offsets.conj()[:, None] * (outline * np.exp(1j * angles))).real
        patterns = [transform.phasors(along * share) @ sectors / sectors.sum() for share in middles]
        return edges, np.diff(edges**rank) * sectors.sum(), np.transpose(patterns)

    @cached_property
    def shares(self) -> np.ndarray:
        """The share of the elements in each shell."""
        import cvxpy as cp

        from jaxarray_solvers.cone import Image, ParametricProgram

        _, sizes, patterns = self._shells
        rank = self.placement.problem.rank
        even = sizes / sizes.sum()
        cell = self.placement.unit**rank * (1 if rank == 1 else math.sqrt(3) / 2)
        capacity = np.maximum(_PACKING[rank] * sizes / cell / self.count, 1.001 * even)
        rows = np.real_if_close(patterns, 1e9) * even / np.abs(patterns @ even).max()
        rows = np.stack([rows.real, rows.imag], 1) if np.iscomplexobj(rows) else rows[:, None]
        density = cp.Variable(len(sizes))
        epigraph = cp.Variable()
        roughness = cp.Variable()
        field = cp.Variable(rows.shape[:2])
        limits = [even @ density == 1, density >= 0, density <= capacity / even]
        limits += [cp.SOC(epigraph * np.ones(len(rows)), field, axis=1), cp.SOC(roughness, cp.diff(density))]
        program = cp.Problem(cp.Minimize(epigraph + _RIDGE * roughness), limits)
        stated = ParametricProgram(program, {"density": density}, {"field": Image(field, density)})
        solver = solver_of(self.placement.problem)
        point = stated.solve({"field": rows}, tolerance=1e-6, prove=False, solver=solver).point
        return even if point is None else np.maximum(point["density"], 1e-6) * even

    def layout(self, name: str | None, random: Random) -> tuple[np.ndarray, Orbits] | None:
        """Points at the density's quantiles, along a spiral in a plane, with the symmetry `name`."""
        placement = self.placement
        (angles, outline) = self._outline
        rank = placement.problem.rank
        matrices = symmetry.group(name, placement.problem.rank)
        order = len(matrices)
        held = np.r_[0, self.shares.cumsum()]
        size = self.count // order
        if rank == 1:
            steps = (np.arange(size) + 0.5 + _JITTER * random.normal(size=size)) / size
            steps, turns = (abs(2 * steps - 1), np.pi * (steps < 0.5)) if order == 1 else (steps, np.zeros(size))
        else:
            steps = (np.arange(size) + random.uniform(0.2, 0.8)) / size
            shares = (np.arange(size) * layouts.GOLDEN_ANGLE / (2 * np.pi) + random.random()) % 1 / order
            swept = np.r_[0, ((outline**2 + np.roll(outline, -1) ** 2) / 2).cumsum()]
            turns = np.interp(shares, swept / swept[-1], np.r_[angles, 2 * np.pi])
        radii = np.interp(steps, held / held[-1], self._shells[0] ** rank) ** (1 / rank)
        radii = radii * np.interp(turns, angles, outline, period=2 * np.pi)
        points = np.c_[np.cos(turns), np.sin(turns)] * radii[:, None] * placement.problem.free_axes
        points = np.einsum("gij,nj->ngi", matrices, points).reshape(-1, 2) + (placement.box[0] if order == 1 else 0)
        points = np.vstack([points, np.zeros((min(self.count - len(points), 1), 2))])
        if (orbits := Orbits.of(points, matrices)) is None:
            return None
        kept = take_orbits(orbits, np.arange(len(points)), self.count)
        points = points[kept]
        orbits = orbits.take(kept)
        astray = ~placement.geometry.allows(points, 0.4 * placement.unit)
        points[astray] = random_positions(placement, int(astray.sum()), random)
        return orbits.place(points), orbits
