"""The feed network: how a taper becomes port weights, through steering, subarrays and a difference beam's signs.

Functions with an `xp` argument serve NumPy and, given `jax.numpy`, traced programs.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation.array import domain_of

AnyArray: TypeAlias = Any
"""An array of the module `xp`, which is NumPy or `jax.numpy`."""

_ON_MIDDLE = 1e-9
_ON_MIDDLE_TRACED = 1e-6
"""An element within so many wavelengths of the middle is fed in phase. A traced program may be in float32."""


def steering(problem: Problem, beam: Beam, positions: np.ndarray) -> np.ndarray:
    """The factors that turn a taper into weights."""
    return beam.steering(phase_centres(problem, beam, positions)) * signs(problem, beam, positions)


def signs(
    problem: Problem, beam: Beam, positions: AnyArray, active: AnyArray = None, xp: ModuleType = np
) -> AnyArray | float:
    """−1 for the elements that the feed of a difference beam puts in antiphase, and 1 for the others.

    The halves part at the middle of the `active` elements, which by default are those that are not dead.
    """
    if not beam.flips_half:
        return 1.0
    counted = _live(problem, len(positions)) if active is None else active
    across = across_null(problem, beam)[: positions.shape[1]]
    along = (positions * np.array([across], np.result_type(positions.dtype, np.float32))).sum(1)
    parting = (along * counted).sum() / counted.sum() + (0.0 if beam.middle is None else float(beam.middle @ across))
    return xp.where(along < parting - (_ON_MIDDLE if xp is np else _ON_MIDDLE_TRACED), -1.0, 1.0)


def leaders(beam: Beam) -> np.ndarray | None:
    """For each element the first of its group, if the beam has fixed groups."""
    if beam.groups is None or beam.groups.labels is None:
        return None
    _, firsts, group = np.unique(beam.groups.labels, return_index=True, return_inverse=True)
    return firsts[group]


def tied(beam: Beam, values: AnyArray) -> AnyArray:
    """The values (…, n), with each element taking that of the first of its group."""
    firsts = leaders(beam)
    return values if firsts is None else values[..., firsts]


def _live(problem: Problem, count: int) -> np.ndarray:
    """One for each element that works, and zero for each that is dead."""
    return np.ones(count) if problem.off is None else np.where(problem.off, 0.0, 1.0)


def _group_sums(rows: AnyArray, labels: np.ndarray, xp: ModuleType) -> AnyArray:
    sums = xp.zeros((int(labels.max()) + 1, rows.shape[1]), rows.dtype)
    if xp is not np:
        return sums.at[labels].add(rows)
    np.add.at(sums, labels, rows)
    return sums


def phase_centres(
    problem: Problem, beam: Beam, positions: AnyArray, active: AnyArray = None, xp: ModuleType = np
) -> AnyArray:
    """The point from which each element is steered: its position, or the centroid of a subarray with one weight.

    A centroid is that of the `active` members, which by default are those that are selected and not dead.
    """
    return _centroids(problem, beam, positions, active, xp) if beam.steers_groups else positions


def delay_centres(
    problem: Problem, beam: Beam, positions: AnyArray, active: AnyArray = None, xp: ModuleType = np
) -> AnyArray | None:
    """The point for which each element's true delay is set, as in `phase_centres`; None if there are no delays."""
    if not problem.spectrum.true_delay:
        return None
    is_shared = problem.spectrum.subarray_delay or beam.steers_groups
    return _centroids(problem, beam, positions, active, xp) if is_shared else positions


def _centroids(problem: Problem, beam: Beam, positions: AnyArray, active: AnyArray, xp: ModuleType) -> AnyArray:
    groups = beam.groups
    if groups is None or groups.labels is None:
        return positions
    if active is None:
        active = _live(problem, len(positions)) if groups.on is None else groups.on
    labels = groups.labels.copy()  # JAX cannot trace one array in both precisions
    counted = active.astype(positions.dtype)[:, None]
    sums = _group_sums(xp.hstack([positions * counted, counted]), labels, xp)
    return (sums[:, :-1] / xp.maximum(sums[:, -1:], 1))[labels]


def with_members(problem: Problem, on: np.ndarray) -> Problem:
    """The problem in which groups with one weight consist of the elements that a selection left on."""

    def selected(beam: Beam) -> Beam:
        return beam if beam.groups is None else replace(beam, groups=replace(beam.groups, on=on))

    has_centroids = problem.spectrum.subarray_delay or any(beam.steers_groups for beam in problem.beams)
    if not (problem.goal.varies_selection and has_centroids):
        return problem
    return replace(problem, beams=tuple(map(selected, problem.beams)))


def middle(problem: Problem, beam: Beam, positions: np.ndarray) -> np.ndarray:
    """The point at which the halves of a difference beam's array part."""
    centre = np.average(positions, 0, _live(problem, len(positions)))
    return centre if beam.middle is None else centre + beam.middle


def across_null(problem: Problem, beam: Beam) -> np.ndarray:
    """The direction (3,) in which a difference beam's lobes lie apart."""
    tangent = domain_of(problem, beam).tangent(beam.aim, beam.plane or 0.0)
    return np.pad(tangent, (0, 3 - len(tangent)))


def sides(problem: Problem, beam: Beam, positions: np.ndarray) -> np.ndarray:
    """How far each element stands from the array's middle, along the plane of a difference beam."""
    return (positions - middle(problem, beam, positions)) @ across_null(problem, beam)[: positions.shape[1]]


def steering_turns(problem: Problem, beam: Beam, positions: np.ndarray, aims: np.ndarray, ratio: float) -> np.ndarray:
    """The phases (m, n), in turns, that steer weights on from the beam's own direction to each of `aims`.

    A phase shifter gives the same phase at every frequency, and a delay one that grows with it.
    """
    targets = np.vstack([beam.aim, aims])
    paths = beam.paths(phase_centres(problem, beam, positions), targets)
    turns = paths[0] - paths[1:]
    if not problem.spectrum.subarray_delay:
        return turns * (ratio if problem.spectrum.true_delay else 1)
    paths = beam.paths(_centroids(problem, beam, positions, None, np), targets)
    return turns + (ratio - 1) * (paths[0] - paths[1:])


def delays(problem: Problem, beam: Beam, positions: np.ndarray, ratio: float) -> np.ndarray | float:
    """The factors that turn weights into those at `ratio` times the design frequency."""
    if ratio == 1 or (centres := delay_centres(problem, beam, positions)) is None:
        return 1.0
    return np.exp(-2j * np.pi * (ratio - 1) * beam.paths(centres, np.array([beam.aim]))[0])


def classes(count: int, ties: list[np.ndarray]) -> np.ndarray:
    """For each port, the number of its class, where every tie joins port n to port tie[n]."""
    ports = np.arange(count)
    others = np.concatenate([ports, *ties])
    links = sparse.coo_array((np.ones(len(others)), (np.tile(ports, len(ties) + 1), others)), (count, count))
    return connected_components(links, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Feed:
    """A linear map from real variables z to the taper `basis @ z`, in which kind, symmetry and groups compose.

    The columns of the basis are orthogonal as real vectors, and hold ±1 or ±j.
    """

    basis: sparse.csc_array

    @staticmethod
    def of(labels: np.ndarray, is_complex: bool, mirror: np.ndarray | None = None, is_odd: bool = False) -> "Feed":
        """Ports with one label share a taper, and those labelled −1 are off.

        With a `mirror`, the port opposite each has the conjugate taper. A taper that `is_odd` is then imaginary.
        """
        live = np.flatnonzero(labels >= 0)
        _, firsts, group = np.unique(labels[live], return_index=True, return_inverse=True)
        members = sparse.csc_array((np.ones(len(live)), (live, group)), (len(labels), len(firsts)))
        even = odd = members
        if mirror is not None:
            number = np.full(len(labels), -1)
            number[live] = group
            twins = number[mirror[live[firsts]]]
            index = np.arange(len(firsts))
            even = members.maximum(members[:, twins])[:, twins >= index]
            odd = (members - members[:, twins])[:, twins > index]
        if is_odd and mirror is not None and not is_complex:
            return Feed(sparse.csc_array(1j * odd))
        return Feed(sparse.csc_array(sparse.hstack([even, 1j * odd]) if is_complex and odd.shape[1] else even))

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.basis.shape[1]

    @cached_property
    def norms(self) -> np.ndarray:
        """‖taper‖ = ‖norms·z‖."""
        return np.sqrt(np.diff(self.basis.indptr))

    @cached_property
    def first_ports(self) -> np.ndarray:
        """For each variable, the first port that it drives."""
        return np.minimum.reduceat(self.basis.indices, self.basis.indptr[:-1])

    def taper(self, z: np.ndarray) -> np.ndarray:
        return self.basis @ z

    def variables(self, taper: np.ndarray) -> np.ndarray:
        """The variables whose taper is nearest this one."""
        return (self.basis.conj().T @ taper).real / self.norms**2
