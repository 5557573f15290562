"""Random changes to a good candidate. Their odds and sizes are heuristics, chosen for variety."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import sites
from jaxarray.synthesis.gradient import seeds
from jaxarray.synthesis.gradient.program import SmoothProblem
from jaxarray.synthesis.gradient.seeds import Random
from jaxarray.synthesis.gradient.variables import Candidate

_RELEASE_ODDS = 0.3
_NEVER_WEAK = -1e9


def released(model: SmoothProblem, candidate: Candidate) -> Candidate:
    """The candidate without a symmetry that the spec does not require."""
    if model.problem.goal.symmetry or model.sector:
        return candidate
    return replace(candidate, orbits=Orbits.free(len(candidate.active)), symmetry=None)


def _weakness(model: SmoothProblem, candidate: Candidate, random: Random) -> np.ndarray:
    """A noisy order in which to give elements up, the first with the highest value."""
    sizes = np.abs(candidate.tapers) / np.abs(candidate.tapers).max(1, keepdims=True)
    noise = random.choice([0.05, 0.3, 0.8]) * random.normal(size=len(candidate.active))
    weakness = np.where(candidate.active, noise - np.log(np.sqrt((sizes**2).sum(0)) + 1e-9), np.inf)
    return np.where(sites.kept_on(model.problem, weakness), _NEVER_WEAK, weakness)


def shrunk(model: SmoothProblem, candidate: Candidate, count: int, random: Random) -> Candidate:
    """The candidate without its weakest orbits, down to `count` elements."""
    if candidate.symmetry and random.random() < _RELEASE_ODDS:
        candidate = released(model, candidate)
    active = candidate.active.copy()
    weakness = _weakness(model, candidate, random)[candidate.orbits.source]
    while active.sum() > count:
        smaller = active & (
            candidate.orbits.source != candidate.orbits.source[np.where(active, weakness, -np.inf).argmax()]
        )
        if not smaller.any() or weakness[active & ~smaller].min() == _NEVER_WEAK:
            break
        active = smaller
    return replace(candidate, active=active)


def moved(model: SmoothProblem, candidate: Candidate, random: Random) -> tuple[Candidate, str]:
    """The candidate with all or some elements shaken, or a few put elsewhere; and the name of the move."""
    placement = model.placement
    positions = candidate.positions.copy()
    tapers = candidate.tapers.copy()
    unit = placement.stride
    present = np.flatnonzero(candidate.active)
    noise = random.normal(size=positions.shape) * model.problem.free_axes * unit
    move = random.choice(["shaken", "shaken in part", "relocated"], p=[0.4, 0.25, 0.35])
    if move == "shaken":
        positions += noise * math.exp(random.uniform(math.log(0.08), math.log(0.6)))
    elif move == "shaken in part":
        distance = np.hypot(*(positions - positions[random.choice(present)]).T)
        near = distance <= np.quantile(distance[present], random.uniform(0.05, 0.3))
        positions[candidate.orbits.source[near]] += 0.8 * noise[near]
    else:
        weakness = _weakness(model, candidate, random)
        sources = [
            index for index in present[np.argsort(-weakness[present])] if candidate.orbits.source[index] == index
        ]
        for index in sources[: random.integers(1, 4 + len(sources) // 100)]:
            options = seeds.random_positions(placement, 4, random)
            gaps, nearest = cKDTree(positions[present]).query(options)
            pick = np.minimum(gaps, 1.5 * unit).argmax()
            positions[index] = options[pick]
            tapers[:, candidate.orbits.source == index] = 0.3 * tapers[:, present[nearest[pick]], None]
    return replace(candidate, positions=candidate.orbits.place(positions), tapers=tapers), str(move)


def nudged(model: SmoothProblem, candidate: Candidate, random: Random) -> Candidate:
    """The candidate with every element moved by a few hundredths of a wavelength, which keeps what it has gained."""
    noise = (
        random.normal(size=candidate.positions.shape)
        * model.problem.free_axes
        * 10 ** random.uniform(-2.5, -1.3)
        * model.variables.unit
    )
    return replace(candidate, positions=candidate.orbits.place(candidate.positions + noise))


def swapped(model: SmoothProblem, candidate: Candidate, count: int, random: Random) -> Candidate:
    """Give up a few weak elements, and take others at random."""
    weakness = _weakness(model, candidate, random)
    source = candidate.orbits.source
    sources = np.unique(source[candidate.active])
    lost = np.isin(source, sources[np.argsort(-weakness[sources])[: random.geometric(0.6)]])
    priority = np.where(lost, 2.0, np.where(candidate.active, -1.0, random.random(len(source))))
    active = sites.choose(model.problem, candidate.orbits, priority, count)
    if active.sum() < candidate.count and not model.problem.goal.minimises_count:
        return candidate
    small = 0.05 * np.abs(candidate.tapers).max(1, keepdims=True)
    return replace(candidate, active=active, tapers=np.where(candidate.active, candidate.tapers, small))


def reweighed(model: SmoothProblem, candidate: Candidate, random: Random, max_noise: float = 0.8) -> Candidate:
    """The candidate with noise of up to `max_noise` nepers and radians on its tapers."""
    shape = candidate.tapers.shape
    size = max_noise * random.uniform(0.1, 1)
    tapers = candidate.tapers * np.exp(size * random.normal(size=shape))
    for row, form in zip(tapers, model.variables.parametrisations, strict=True):
        if form.varies_phase:
            row *= np.exp(1j * size * random.normal(size=len(row)))
    for row, beam in zip(tapers, model.problem.beams, strict=True):
        if beam.kind == "real" and max_noise > 0.1:
            row[np.argsort(np.abs(row))[: random.integers(0, 3)]] *= -1
    return replace(candidate, tapers=tapers)
