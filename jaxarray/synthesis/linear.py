"""One beam on fixed positions as a linear map from real variables to its pattern, reduced by its symmetries."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxarray.analysis import levels, power, transform
from jaxarray.analysis.levels import Level
from jaxarray.analysis.quadrature import Measure
from jaxarray.model import symmetry
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.synthesis import roles
from jaxarray.synthesis.run import Attempt

_CANDIDATES = np.vstack([symmetry.group("octant"), symmetry.group("rotation-6")[[1, 2, 4, 5]]])


class Samples(NamedTuple):
    """Directions of the bare taper (m, 2), with the factor and the role of each."""

    directions: np.ndarray
    factors: np.ndarray
    roles: np.ndarray

    def take(self, which: np.ndarray) -> "Samples":
        return Samples(*(column[which] for column in self))

    @staticmethod
    def join(*parts: "Samples") -> "Samples":
        empty = Samples(np.zeros((0, 2)), np.zeros(0), np.zeros(0, str))
        return Samples(*(np.concatenate(column) for column in zip(empty, *parts, strict=True)))


def alone(problem: Problem, index: int) -> Problem:
    """The problem of one beam."""
    return replace(problem, beams=(problem.beams[index],), two_way=None)


def _asks_the_same(problem: Problem, matrix: np.ndarray) -> bool:
    """Whether the demands on every pattern stay the same when directions are turned by `matrix`."""
    probes = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2))
    turned, height = probes @ matrix.T, np.sqrt(1 - (probes**2).sum(1))
    same = all(np.allclose(matrix @ beam.aim, beam.aim, atol=1e-9) for beam in problem.beams)
    for side in (height, -height):
        before, after = (problem.element.power(p[:, 0], p[:, 1], side) for p in (probes, turned))
        same &= np.allclose(before, after, atol=1e-9)
    regions = [region for beam in problem.beams for region in (beam.main, beam.guard) if region]
    for level in levels.levels_of(problem):
        regions += level.zone.inside
        if level.profile is not None:
            same &= np.allclose(level.profile.amplitude(*probes.T), level.profile.amplitude(*turned.T), atol=0)
    rims = (matrix @ np.array(region.rim(region.rim_angles(0.05))) for region in regions)
    return same and all(region.contains(u, v, 1e-6).all() for region, (u, v) in zip(regions, rims, strict=True))


def invariances(problem: Problem) -> list[np.ndarray]:
    """Turns and mirrors about the array's middle that leave the whole problem as it is."""
    centred = problem.positions - problem.positions.mean(0)
    options = symmetry.group("point") if problem.line else _CANDIDATES
    return [m for m in options if symmetry.images(centred, m[None])[1] < 1e-9 and _asks_the_same(problem, m)]


@dataclass(frozen=True, eq=False)
class LinearBeam:
    """The taper is `basis @ z`. Weights are equal across `turns`.

    A convex problem has an optimum with every symmetry of the problem. If the layout is symmetric about its
    middle, that includes w(−r) = w̄(r), which makes the pattern real; `convex` allows these reductions.
    """

    problem: Problem
    turns: list[np.ndarray]
    convex: bool = True

    @property
    def beam(self) -> Beam:
        return self.problem.beams[0]

    @cached_property
    def centred(self) -> np.ndarray:
        return self.problem.positions - self.problem.positions.mean(0)

    @cached_property
    def real(self) -> bool:
        return self.beam.kind != "complex" or (self.convex and _asks_the_same(self.problem, -np.eye(2)))

    @cached_property
    def mirror(self) -> np.ndarray | None:
        """The element opposite each, if every element has one."""
        index, miss = symmetry.images(self.centred, -np.eye(2)[None])
        return index[0] if miss < 1e-9 and len(set(index[0])) == len(index[0]) else None

    @cached_property
    def basis(self) -> np.ndarray:
        count, mirror = len(self.centred), self.mirror if self.convex else None
        index = symmetry.images(self.centred, np.array([np.eye(2), *self.turns]))[0]
        links = sparse.coo_array((np.ones(index.size), (np.tile(np.arange(count), len(index)), index.ravel())))
        labels = connected_components(links, directed=False)[1]
        own = (labels[:, None] == np.arange(labels.max() + 1)).astype(float)
        if mirror is None:
            return own if self.real else np.hstack([own, 1j * own])
        twins = labels[mirror[np.unique(labels, return_index=True)[1]]]
        even = np.maximum(own, own[:, twins])[:, twins >= np.arange(len(twins))]
        odd = (own - own[:, twins])[:, twins > np.arange(len(twins))]
        return even if self.real else np.hstack([even, 1j * odd])

    @cached_property
    def _sparse_basis(self) -> sparse.csc_array:
        return sparse.csc_array(self.basis)

    def rows(self, directions: np.ndarray) -> np.ndarray:
        """The array factor of each variable (m, k); a real matrix where the pattern is real."""
        rows = transform.phasors(directions @ self.centred.T) @ self._sparse_basis
        return rows.real if self.convex and self.mirror is not None else rows

    @cached_property
    def uses(self) -> list[tuple[Level, str]]:
        return roles.roles(self.problem).get((0,), [])

    def distinct(self, samples: Samples, digits: int = 9) -> Samples:
        """Without the samples that a symmetry makes copies of others; the strictest of each kind is kept."""
        turns = np.array([np.eye(2), *self.turns])
        images = np.einsum("gij,mj->gmi", np.vstack([turns, -turns]) if self.real else turns, samples.directions)
        keys = (images @ [1, 1e-3 * math.pi]).round(digits).argmax(0)
        folded = images[keys, np.arange(len(keys))].round(digits) + 0.0
        order = np.argsort(-samples.factors, kind="stable")
        labels = np.c_[np.unique(samples.roles, return_inverse=True)[1], folded[:, ::-1]][order]
        return samples.take(order[np.unique(labels, axis=0, return_index=True)[1]])

    def samples(self, density: float) -> Samples:
        """About `density` samples to a lobe along each axis of each zone, and its borders."""
        problem, parts = self.problem, []
        lengths = np.maximum(np.ptp(self.centred, axis=0), 1) + 0.5 + problem.element.detail
        for level, role in self.uses:
            steps = 1 / (density * lengths * problem.band[1])
            box = level.zone.inside[0].box.clip(-2, 2)
            axes = [
                np.arange(np.ceil(low / h), np.floor(high / h) + 1) * h
                for (low, high), h in zip(box, steps, strict=True)
            ]
            u, v = (part.ravel() for part in np.meshgrid(axes[0], np.zeros(1) if problem.line else axes[1]))
            points = np.vstack([np.c_[u, v][level.zone.contains(u, v)], level.zone.borders(steps.min())])
            for ratio in dict.fromkeys((1.0, *problem.band)):
                directions = levels.to_taper(problem, self.beam, points, ratio)
                parts.append(
                    Samples(directions, roles.factors(problem, level, points, ratio), np.full(len(points), role))
                )
        return self.distinct(Samples.join(*parts))

    def peaks(self, attempt: Attempt) -> Samples:
        """The true extremes of a design's pattern, as samples."""
        parts = [(*roles.extremes(attempt, level, role)[:2], role) for level, role in self.uses]
        return self.distinct(Samples.join(*(Samples(d, f, np.full(len(f), role)) for d, f, role in parts)), 5)

    def _gram(self, name: str) -> np.ndarray:
        beam, problem = self.beam, self.problem
        region = {"main": beam.main, "guard": beam.guard}.get(name) or VISIBLE
        uv = name == "main" and beam.uv_measure and not problem.line
        steered = self._sparse_basis.multiply(beam.steering(self.centred)[:, None]).tocsc()
        gram = power.gram(self.centred, Measure(region, problem.element, problem.line, name == "total", uv))
        return (steered.conj().T @ gram @ steered).real

    @cached_property
    def _grams(self) -> dict[str, np.ndarray]:
        return {}

    def gram(self, name: str) -> np.ndarray:
        """G with zᵀGz the power in "main", "guard", "front" or "total"."""
        if name not in self._grams:
            self._grams[name] = self._gram(name)
        return self._grams[name]

    @cached_property
    def aim_gain(self) -> float:
        return max(float(self.problem.element.gain(*self.beam.aim)), 1e-9)

    def attempt(self, z: np.ndarray) -> Attempt:
        return Attempt.of(self.problem, self.problem.positions, (self.basis @ z)[None])


def root(gram: np.ndarray) -> np.ndarray:
    """R with RᵀR = G."""
    values, vectors = np.linalg.eigh(gram)
    return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
