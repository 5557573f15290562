"""The directions at which a cone program imposes its pattern constraints, each stored as the row of its field."""

from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.radiation.domain import Extremes
from jaxarray.radiation.moving_zone import Ratios
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.roles import FLOORS, GAINS, Role, roles

FieldRows = Any
"""An array (m, components, variables), or the `MatrixFreeRows` that are indexed and scaled like one."""

_PROBES = 4
"""The number of random vectors by whose images duplicate rows are recognised."""
_SCAN_COARSENING = 2.0
"""In two dimensions each steering is sampled this much more coarsely, because the steerings fill each other's gaps."""
_SAME_ROW = 2e-3
"""Rows whose images agree to this fraction count as symmetric copies. Dropping a row invalidates no bound."""
_GAIN_CEILING_FREQUENCIES = 12
"""A limit in dBi needs a Gram matrix for each frequency, so a round adds only so many, the worst first."""
_GAIN_FLOOR_STATES = 3
"""A floor in dBi needs a cone for each state, so a round adds only so many."""


class Samples(NamedTuple):
    """Rows (m, components, variables) of the field, each divided by its limit.

    `constraint_indices` indexes the sampler's constraints. Each row has a state: its frequency over the design
    frequency in `ratios`, and its steering in `aims`. If the sampler `has_references`, `references` holds the row of
    the field that each level is relative to, or zeros where that is the beam's peak at the nominal state.
    """

    rows: FieldRows
    constraint_indices: np.ndarray
    ratios: np.ndarray
    references: np.ndarray
    aims: np.ndarray

    def take(self, which: np.ndarray) -> "Samples":
        return Samples(*(column[which] for column in self))

    def join(self, *others: "Samples") -> "Samples":
        rows, *rest = zip(self, *others, strict=True)
        joined = np.concatenate(rows) if isinstance(self.rows, np.ndarray) else self.rows.joined(*rows[1:])
        return Samples(joined, *map(np.concatenate, rest))

    def fields(self, z: np.ndarray) -> np.ndarray:
        """The field (m, components) of these variables."""
        if not isinstance(self.rows, np.ndarray):
            return self.rows @ z
        return (self.rows.reshape(-1, len(z)) @ z).reshape(self.rows.shape[:2])

    def magnitudes(self, z: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.fields(z), axis=1)


class RowSampler:
    """Samples one beam's pattern constraints. `Samples.constraint_indices` indexes `constraints` and `roles`.

    If `matrix_free` and the layout allows it, the rows are `MatrixFreeRows`. `none` is the empty set of samples.
    `paired` marks the constraints whose samples are each bounded by their own reference, rather than by the peak.
    """

    def __init__(self, linear: LinearBeam, matrix_free: bool = False) -> None:
        self.linear = linear
        constraint_indices = roles(linear.problem).get((0,), [])
        if linear.has_even_lobes and all(
            role != Role.FLOOR for _, role in constraint_indices
        ):  # its lobes stand for its top
            constraint_indices = [(constraint, role) for constraint, role in constraint_indices if role != Role.TOP]
        self.constraints = [constraint for constraint, _ in constraint_indices]
        self.roles = np.array([role for _, role in constraint_indices], str)
        self.steered = any(constraint.steered for constraint in self.constraints)
        self.has_references = self.steered or (
            linear.problem.spectrum.has_band and any(constraint.against == "aim" for constraint in self.constraints)
        )
        self._pattern_only_moves = linear.states.scan_is_shift and linear.problem.antenna.element.flat
        self.paired = np.array([self._is_paired(constraint) for constraint in self.constraints], bool)
        self.matrix_free = matrix_free and not self.paired.any() and linear.structure is not None
        rows = linear.rows(np.array([linear.beam.aim]))[:0]
        none = linear.matrix_free_rows(np.zeros((0, 2))) if self.matrix_free else rows
        references = rows[:, 0, : linear.size * self.has_references]
        self.none = Samples(none, np.zeros(0, int), np.zeros(0), references, linear.scan.aim[None][:0])
        self._probes = np.random.default_rng(0).normal(size=(linear.size, _PROBES))

    def _is_paired(self, constraint: PatternConstraint) -> bool:
        """Whether the constraint compares two fields of one state, neither of which the nominal peak stands for."""
        if constraint.against == "aim":
            return not self.linear.beam.shaped and not self.linear.has_one_aim_field()
        is_floor = constraint.against == "peak" and constraint.sense < 0
        return is_floor and constraint.steered and not self._pattern_only_moves

    def _pins_peak(
        self, constraint: PatternConstraint, directions: np.ndarray, ratio: Ratios, aims: np.ndarray | None
    ) -> np.ndarray:
        """Where a ceiling of 0 dB or more lies in the main region. Nothing is above the peak there in any case."""
        linear = self.linear
        main = linear.beam.main
        if constraint.profile is None or constraint.sense < 0 or not constraint.is_plain or main is None:
            return np.zeros(len(directions), bool)
        zone = constraint.zone.domain.within(main)
        if aims is None and not main.scales:
            in_main = zone.contains(*directions.T)
        else:
            in_main = linear.states.moving(zone).holds(directions, linear.scan.aim if aims is None else aims, ratio)
        return in_main & (constraint.limit_at(directions, aims, linear.scan) >= 1)

    def _references(
        self, constraint: PatternConstraint, ratio: Ratios, aims: np.ndarray, tops: np.ndarray | None
    ) -> np.ndarray:
        """For each state, the row of the field that the constraint's level is relative to."""
        linear = self.linear
        if self.has_references and not linear.beam.shaped:
            return linear.aim_rows(ratio, aims) if constraint.against == "aim" else linear.references(ratio, aims)
        if constraint.steered and tops is not None and (linear.beam.difference or not self._pattern_only_moves):
            return linear.rows(tops, ratio, aims=aims)[:, 0]
        return np.zeros((len(aims), self.none.references.shape[1]), self.none.references.dtype)

    def _at(
        self,
        constraint_index: int,
        directions: np.ndarray,
        ratio: Ratios,
        aims: np.ndarray | None = None,
        tops: np.ndarray | None = None,
    ) -> Samples:
        """Samples of one constraint. `aims` holds the steering of each, and `tops` the beam's peak at its state."""
        constraint: PatternConstraint = self.constraints[constraint_index]
        linear = self.linear
        kept = ~self._pins_peak(constraint, directions, ratio, aims)
        if not kept.any():
            return self.none
        directions = directions[kept]
        ratio = ratio[kept] if isinstance(ratio, np.ndarray) else ratio
        aims, tops = (None if column is None else column[kept] for column in (aims, tops))
        rows: FieldRows
        if self.matrix_free:
            rows = linear.matrix_free_rows(directions, ratio, constraint.shifted)
        else:
            rows = linear.rows(directions, ratio, constraint.shifted, aims)
        if constraint.part == "cross":
            rows[:, 0] = 0
        if constraint.profile is not None:
            rows /= np.reshape(constraint.limit_at(directions, aims, linear.scan), (-1, 1, 1))
        if aims is None:
            aims = np.tile(linear.scan.aim, (len(rows), 1))
        references = self._references(constraint, ratio, aims, tops)
        return Samples(rows, np.full(len(rows), constraint_index), np.full(len(rows), ratio), references, aims)

    def _over_scan(self, constraint_index: int, steps: np.ndarray, ratio: float) -> list[Samples]:
        """Samples of one constraint at the steerings on the boundary of the scan range."""
        scan = self.linear.scan
        zone = self.linear.states.moving(self.constraints[constraint_index].zone)
        parts = []
        aims = scan.aims(scan.offsets(1)[1:])
        whole = scan.domain.sidelobes(()).samples(steps)
        for aim, boundary in zip(aims, zone.boundary_samples(float(steps.min()), aims, ratio), strict=True):
            directions = np.vstack([whole, boundary])
            directions = directions[zone.holds(directions, aim, ratio)]
            parts.append(self._at(constraint_index, directions, ratio, np.tile(aim, (len(directions), 1))))
        return parts

    def _repeats_over_scan(self, constraint: PatternConstraint) -> bool:
        """Whether the zone moves with a pattern that keeps its shape, so that every steering gives the same rows."""
        moves = not constraint.zone.inside[0].fixed and not constraint.zone.outside
        return self._pattern_only_moves and moves and constraint.against != "isotropic"

    def _directions_of(self, images: np.ndarray, resolution: float) -> np.ndarray:
        """Keys that agree for the images (m, probes) of rows that are multiples or conjugates of one another."""
        return np.rint(images / np.maximum(np.linalg.norm(images, axis=1), 1e-300)[:, None] / resolution)

    def _distinct(self, samples: Samples, priority: np.ndarray, resolution: float) -> Samples:
        """Keep, in order, the most critical of each set of samples that state the same constraint but for a factor."""
        roles = self.roles[samples.constraint_indices]
        images = np.linalg.norm(samples.rows @ self._probes, axis=1)
        keys = np.c_[samples.constraint_indices, self._directions_of(images, resolution)]
        is_gain = np.isin(roles, GAINS)
        if is_gain.any():  # 0 dBi is another field at each state
            keys = np.c_[keys, np.c_[samples.ratios, samples.aims] * is_gain[:, None]]
        if self.has_references:
            references = np.abs(samples.references @ self._probes)
            keys = np.c_[keys, self._directions_of(references, resolution)]
            lengths = np.linalg.norm(references, axis=1)
            priority = priority / np.where(lengths > 0, lengths, 1)
        order = np.argsort(-priority * np.where(np.isin(roles, FLOORS), -1, 1), kind="stable")
        return samples.take(np.sort(order[np.unique(keys[order], axis=0, return_index=True)[1]]))

    def grid(self, density: float) -> Samples:
        """About `density` samples per lobe along each axis of each constraint's region, and on its boundary."""
        linear = self.linear
        parts = []
        steps = 1 / (density * linear.response(linear.problem.spectrum.band[1]).lengths)
        for constraint_index, constraint in enumerate(self.constraints):
            for ratio in linear.problem.held_ratios:
                directions = constraint.zone.at_frequency(ratio).samples(steps)
                parts.append(self._at(constraint_index, directions, ratio))
            if constraint.steered and not linear.beam.shaped and not self._repeats_over_scan(constraint):
                for ratio in dict.fromkeys(linear.problem.spectrum.band):
                    parts += self._over_scan(
                        constraint_index, steps * _SCAN_COARSENING ** (linear.scan.domain.rank - 1), ratio
                    )
        samples = self.none.join(*parts)
        return self._distinct(
            samples, samples.rows.scales if self.matrix_free else np.linalg.norm(samples.rows, axis=(1, 2)), 1e-7
        )

    def _affordable(self, role: str, found: Extremes, ratios: np.ndarray) -> np.ndarray:
        """Which extremes to add in one round. For a limit in dBi, only those at the worst few states."""
        if role not in GAINS:
            return np.arange(len(ratios))
        is_floor = role == Role.GAIN_FLOOR
        states = np.c_[ratios, found.aims] if is_floor and found.aims is not None else ratios[:, None]
        labels = np.unique(states, axis=0, return_inverse=True)[1].ravel()
        worst_first = list(dict.fromkeys(labels[np.argsort(found.values if is_floor else -found.values)]))
        count = _GAIN_FLOOR_STATES if is_floor else _GAIN_CEILING_FREQUENCIES
        return np.flatnonzero(np.isin(labels, worst_first[:count]))

    def _extremes(self, constraint_index: int, design: CheckedDesign) -> Samples:
        """Samples at the extremes of one constraint over all its states."""
        readings = design.readings(self.constraints[constraint_index])
        ratios = np.concatenate([np.full(len(found.values), ratio) for ratio, found in readings])
        columns = zip(*(found for _, found in readings), strict=True)
        found = Extremes._make(None if parts[0] is None else np.concatenate(parts) for parts in columns)
        kept = self._affordable(self.roles[constraint_index], found, ratios)
        found = Extremes._make(None if column is None else column[kept] for column in found)
        ratio = readings[0][0] if len(readings) == 1 else ratios[kept]
        return self._at(constraint_index, found.directions, ratio, found.aims, found.tops)

    def peaks(self, design: CheckedDesign, z: np.ndarray) -> Samples:
        """Samples at the extremes of the continuous pattern of `design`, whose variables are z."""
        samples = self.none.join(*(self._extremes(index, design) for index in range(len(self.constraints))))
        return self._distinct(samples, samples.magnitudes(z), _SAME_ROW)
