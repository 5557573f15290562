"""Fresh layouts and tapers for a search to start from: lattices, spirals and random clouds, with any symmetry."""

import math

import numpy as np

from jaxarray.analysis import pattern_constraints
from jaxarray.model import layouts, symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed, transform
from jaxarray.radiation.array import response_of
from jaxarray.synthesis.gradient.placement import Placement

Random = np.random.Generator
_TRIED = ("point", "quadrant", "octant", *(f"rotation-{order}" for order in (3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 25)))


_MIN_AMPLITUDE = 0.05
_BOXY_ODDS = _ON_MIRRORS_ODDS = 0.7
"""How often a cloud fills the aperture's corners, and has elements on its mirrors: heuristics for variety."""


def _wants_taper(problem: Problem) -> bool:
    """Whether the objective gains from a sparser edge. One that only counts the total power does not."""
    return problem.goal.objective.smooth is None or problem.goal.objective.smooth.powers not in (
        ("total",),
        ("incident",),
    )


def symmetries(placement: Placement, count: int, exact: bool) -> list[str | None]:
    """The symmetries worth trying: the one required, or none and those that the geometry has."""
    problem = placement.problem
    geometry = placement.problem.geometry
    if problem.goal.symmetry:
        return [problem.goal.symmetry]
    probes = np.random.default_rng(0).uniform(-1, 1, (64, 2)) * placement.box[1] + placement.box[0]

    def depths(points: np.ndarray) -> np.ndarray:
        violations = [row.max(0) for row in geometry.boundary_violations(*points.T)] + geometry.overlaps(
            *(points / 9).T
        )
        return np.array(violations)

    found: list[str | None] = [None]
    for name in _TRIED[:1] if problem.line else _TRIED:
        matrices = symmetry.group(name, problem.rank)
        fits = (symmetry.possible(name, count, problem.rank) or not exact) and count >= 4 * len(matrices)
        if not problem.goal.varies_positions:
            fits = fits and Orbits.of(problem.positions, matrices) is not None
        elif geometry.aperture is None:
            fits = fits and np.abs(placement.box[0]).max() < 0.3 * placement.box[1].max()
        if fits and all(np.allclose(depths(probes @ matrix.T), depths(probes)) for matrix in matrices):
            found.append(name)
    return found


def take_orbits(orbits: Orbits, priority: np.ndarray, count: int) -> np.ndarray:
    """Indices of whole orbits, those of least `priority` first, that make up `count` elements or just under."""
    sources, sizes = np.unique(orbits.source, return_counts=True)
    order = np.argsort(priority[sources], kind="stable")
    sources = sources[order]
    sizes = sizes[order]
    chosen = np.zeros(len(sizes), bool)
    if 1 in sizes and sizes.max() > 1 and (sizes == 1).sum() == 1:  # the centre is taken if the count needs it
        centre = int(np.flatnonzero(sizes == 1)[0])
        chosen[centre] = count % sizes[sizes > 1].min() > 0
        count, sizes = count - int(chosen[centre]), np.where(sizes == 1, count + 1, sizes)
    left = count
    while (open_ := np.flatnonzero(~chosen & (sizes <= left))).size:
        taken = open_[sizes[open_].cumsum() <= left]
        chosen[taken] = True
        left = left - sizes[taken].sum()
    return np.flatnonzero(np.isin(orbits.source, sources[chosen]))


def _radii(shares: np.ndarray, strength: float, crowding: float, rank: int) -> np.ndarray:
    """Radii within one that hold these shares of a Gaussian density, capped at `crowding` times the mean."""
    r = np.linspace(0, 1, 400)
    area = np.gradient(r**rank)
    density = np.exp(-strength * r * r)
    for _ in range(30):
        density = np.minimum(density / (density @ area), max(crowding, 1))
    return np.interp(shares, np.r_[0, (density * area).cumsum()[:-1]] / (density @ area), r)


def _gentlest(density: float) -> float:
    """The strongest taper that leaves the edge dense enough to be arranged without scattering power.

    A heuristic: below about 1.2 elements to a square wavelength, there are too few to cancel in every direction.
    """
    strengths = np.linspace(0.2, 3, 29)
    return float(strengths[density * strengths / np.expm1(strengths) >= 1.2].max(initial=0.2))


def _cloud(placement: Placement, count: int, matrices: np.ndarray, family: str, random: Random) -> np.ndarray:
    """Points in a tapered density, with their images, in the order in which they are to be taken."""
    problem = placement.problem
    (middle, halves) = placement.box
    rank = problem.rank
    order = len(matrices)
    aperture = problem.geometry.aperture
    if aperture is None:
        dense = placement.unit * (count if problem.line else 1.1 * math.sqrt(count)) / 2
        halves = halves * min(random.uniform(min(0.8 * dense / halves.max(), 0.7), 1), 0.95)
    boxy = aperture is not None and aperture.kind != "disk" and random.random() < _BOXY_ODDS
    room = (
        2 * halves[0] / placement.unit if problem.line else halves.prod() * (4 if boxy else math.pi) / placement.unit**2
    )
    crowding = 0.95 * room / count if problem.geometry.pitch else 3.0
    size = -(-count // order)
    spiral = family != "random"
    shares = (np.arange(size) + random.uniform(0.2, 0.8)) / size if spiral else random.random(size)
    tapered = _wants_taper(problem) and not any(map(problem.varies_taper, problem.beams))
    strength = random.uniform(0.5, 3) if tapered and (spiral or random.random() < 0.5) else 0.0
    if family == "gentle spiral":
        strength = _gentlest(count / room / placement.unit**rank) if tapered else 0.0
    radius = _radii(shares, strength, crowding, rank)
    mirrored = not problem.line and np.linalg.det(matrices).min() < 0
    turns = (
        (np.arange(size) * layouts.GOLDEN_ANGLE / (2 * np.pi) + random.random()) % 1 if spiral else random.random(size)
    )
    angles = np.pi * (np.arange(size) % 2) if problem.line else 2 * np.pi * turns / order
    if mirrored:  # some elements stand on the mirrors; more wait at the end, in case the count needs them
        axes = int(random.integers(0, int(math.sqrt(count)) + 1))
        if random.random() >= _ON_MIRRORS_ODDS:
            axes = 0
        radius = np.r_[random.uniform(0.05, 1, axes), random.permutation(radius), random.uniform(0.1, 1, 2)]
        angles = np.r_[np.arange(axes) % 2 * 2 * np.pi / order, angles, 0, 0]
    rays = np.c_[np.cos(angles), np.sin(angles)] * problem.free_axes
    points = rays * (radius / (np.abs(rays).max(1) if boxy else 1))[:, None] * halves + (middle if order == 1 else 0)
    points = np.einsum("gij,nj->ngi", matrices, points).reshape(-1, 2)
    points = np.vstack([points, np.zeros((min(order - 1, 1), 2))])
    return points[np.sort(np.unique(points.round(8) + 0.0, axis=0, return_index=True)[1])] if order > 1 else points


def _lattice(placement: Placement, count: int, name: str | None, random: Random) -> np.ndarray:
    """Sites of a square or triangular lattice, the innermost first."""
    problem = placement.problem
    (middle, halves) = placement.box
    square = name in ("octant", "rotation-4") or (name not in ("rotation-3", "rotation-6") and random.random() < 0.4)
    cell = 1.0 if square or problem.line else math.sqrt(3) / 2
    aperture = placement.geometry.aperture
    assert aperture is not None
    widest = 2 * halves[0] / max(count - 1, 1) if problem.line else 2 * math.sqrt(aperture.area / count / cell) / 1.85
    # Past this pitch a grating lobe comes into view.
    reach = max(1 + max(b.scan) + math.hypot(*b.aim[:2]) + (b.guard.radius if b.guard else 0.1) for b in problem.beams)
    widest = max(min(widest, 1.05 / (reach * cell * problem.spectrum.band[1])), placement.unit)
    pitch = max(widest * (1 - 0.2 * random.random() ** 2), problem.geometry.pitch)
    sides = np.ceil(np.minimum(halves / pitch / cell, count if problem.line else 2 * math.sqrt(count))).astype(int) + 2
    a, b = (index.ravel() for index in np.mgrid[-sides[0] : sides[0] + 1, -sides[1] : sides[1] + 1])
    shift = random.integers(0, 2, 2) * (0.0 if name in ("rotation-3", "rotation-6") else 0.5)
    if problem.line:
        points = np.c_[np.unique(a) + (count + 1) % 2 / 2, np.zeros(len(np.unique(a)))]
    elif square:
        points = np.c_[a, b] + (shift[0] if name in ("octant", "rotation-4") else shift)
    else:
        points = np.c_[a + b % 2 / 2 + shift[0], b * cell][:, :: random.choice([1, -1])]
    points = points * pitch + (middle if name is None else 0)
    points = points[placement.geometry.allows(points, 0.4 * pitch)]
    power = random.choice([2, 2, 3, 8])
    distance = (np.abs((points - middle) / np.maximum(halves, 1e-9)) ** power).sum(1) ** (1 / power)
    return points[np.argsort(distance + random.choice([0.0, 0.05, 0.3]) * random.random(len(points)))]


def layout(
    placement: Placement, count: int, name: str | None, family: str, random: Random
) -> tuple[np.ndarray, Orbits] | None:
    """At most `count` points of the family "lattice", "random", "spiral" or "gentle spiral", if the draw fits."""
    problem = placement.problem
    matrices = symmetry.group(name, placement.problem.rank)
    if family == "lattice":
        points = _lattice(placement, count, name, random)
    else:
        points = _cloud(placement, count, matrices, family, random)
    if not len(points) or (orbits := Orbits.of(points, matrices)) is None:
        return None
    kept = take_orbits(orbits, np.arange(len(points)), count)
    points = points[kept]
    orbits = orbits.take(kept)
    if any(limit.is_irregular for limit in problem.geometry.site_limits):
        astray = ~placement.geometry.allows(points, 0.4 * placement.unit)
        points[astray] = random_positions(placement, int(astray.sum()), random)
    return orbits.place(points), orbits


def shaken(placement: Placement, random: Random) -> np.ndarray:
    """The spec's own layout, stretched and shaken: the start for elements that cannot take one another's places."""
    xy = placement.problem.xy
    (middle, halves) = placement.box
    centred = xy - (xy.min(0) + xy.max(0)) / 2
    room = min(float(halves.max() / max(np.abs(centred).max(), 1e-9)), 2.0)
    noise = random.normal(size=xy.shape) * placement.problem.free_axes * placement.stride * random.uniform(0.02, 0.3)
    return middle + centred * random.uniform(min(room, 0.9), room) + noise


def in_roles(problem: Problem, points: np.ndarray, random: Random) -> np.ndarray:
    """The points in a random order, in which each fixed element has taken the place of the one nearest it."""
    left = list(random.permutation(len(points)))
    placed = problem.xy.copy()
    for position in placed[problem.fixed_mask]:
        left.pop(int(np.hypot(*(points[left] - position).T).argmin()))
    placed[~problem.fixed_mask] = points[left]
    return placed


def random_positions(placement: Placement, count: int, random: Random) -> np.ndarray:
    """Uniformly random points where elements may stand, as far as any can be found."""
    middle, halves = placement.box
    points = middle + halves * random.uniform(-1, 1, (20 * count + 20, 2))
    return points[np.argsort(~placement.geometry.allows(points), kind="stable")[:count]]


def _matched(problem: Problem, beam: Beam, count: int) -> np.ndarray:
    """Each port by what it gives in the beam's direction, as far as the kind of weights allows."""
    gains = response_of(problem, beam, problem.positions).probes(np.array([beam.aim])).patterns[0, 0]
    gains = np.broadcast_to(gains / np.abs(gains).max(), count)
    sizes = np.ones(count) if beam.kind == "phase" else np.maximum(np.abs(gains), _MIN_AMPLITUDE)
    return sizes * np.exp(-1j * np.angle(gains)) if beam.kind in ("phase", "complex") else sizes


def taper(problem: Problem, index: int, positions: np.ndarray, random: Random) -> np.ndarray:
    """A first taper: a bell for a pencil beam, and the transform of the wanted pattern for a shaped one."""
    beam: Beam = problem.beams[index]
    centred = positions - (positions.min(0) + positions.max(0)) / 2
    square = (centred**2).sum(1) / max(float((centred**2).sum(1).max()), 1e-12)
    bell = np.exp(-random.uniform(0, 1.5) * square).astype(complex)
    if beam.kind == "phase":
        bell = np.exp(1j * random.normal(0, 1, len(square)) * (0.05 + random.random() * square))
    if problem.antenna.is_spatial:
        bell = bell * _matched(problem, beam, len(positions))
    if beam.difference and not beam.flips_half:
        along = feed.sides(problem, beam, positions)
        return bell * (np.where(along < 0, -1, 1) if beam.kind == "phase" else along / max(np.abs(along).max(), 1e-9))
    if not beam.shaped or beam.difference or problem.antenna.is_spatial:
        return bell
    step = 1 / (3 * max(float(np.ptp(positions, axis=0).max()), 4))
    wanted = np.zeros(len(positions), complex)
    for constraint in pattern_constraints.constraints_of(problem):
        if constraint.beams == (index,) and constraint.sense < 0 and constraint.profile:
            axes = [
                np.linspace(low, high, min(int((high - low) / step), 60) + 3)
                for low, high in constraint.zone.inside[0].box
            ]
            u, v = (part.ravel() for part in np.meshgrid(axes[0], np.zeros(1) if problem.line else axes[1]))
            held = constraint.zone.contains(u, v)
            shares = (
                (constraint.profile.amplitude(u, v) * np.ones(len(u)))[held]
                * (np.ptp(u) + step) ** (problem.rank)
                / len(u)
            )
            wider = random.uniform(1, 1.4) if constraint.figure is not None else 1.0
            wanted += transform.direct(-(np.c_[u, v][held] - beam.aim) * wider, shares, centred)
    if beam.kind == "phase" or (beam.kind == "complex" and (beam.drr or random.random() < 0.15)):
        spread = (beam.main.radius if beam.main else 0.3) * float(np.hypot(*centred.T).max())
        return np.abs(bell) * np.exp(1j * np.pi * spread * square * random.uniform(0.5, 1.5))
    return np.abs(bell) * (wanted if wanted.any() else 1)
