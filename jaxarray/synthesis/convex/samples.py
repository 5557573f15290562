"""The directions at which a cone program imposes its pattern constraints, each stored as the row of its field."""

from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.radiation.moving_zone import MovingZone
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.roles import FLOORS, Role, roles

FieldRows = Any
"""An array (m, components, variables), or the `MatrixFreeRows` that are indexed and scaled like one."""

_PROBES = 4
"""The number of random vectors by whose images duplicate rows are recognised."""
_SCAN_COARSENING = 2.0
"""In two dimensions each steering is sampled this much more coarsely, because the steerings fill each other's gaps."""
_SAME_ROW = 2e-3
"""Rows whose images agree to this fraction count as symmetric copies. Dropping a row invalidates no bound."""


class Samples(NamedTuple):
    """Rows (m, components, variables) of the field, each divided by its limit.

    `constraint_indices` indexes the sampler's constraints, and `ratios` holds each row's frequency over the design
    frequency. If a constraint applies at several steerings, `references` holds the row of each sample's reference
    field.
    """

    rows: FieldRows
    constraint_indices: np.ndarray
    ratios: np.ndarray
    references: np.ndarray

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
    """

    def __init__(self, linear: LinearBeam, matrix_free: bool = False) -> None:
        self.linear = linear
        self.matrix_free = matrix_free and linear.structure is not None
        constraint_indices = roles(linear.problem).get((0,), [])
        if linear.has_even_lobes and all(
            role != Role.FLOOR for _, role in constraint_indices
        ):  # its lobes stand for its top
            constraint_indices = [(constraint, role) for constraint, role in constraint_indices if role != Role.TOP]
        self.constraints = [constraint for constraint, _ in constraint_indices]
        self.roles = np.array([role for _, role in constraint_indices], str)
        self.steered = any(constraint.steered for constraint in self.constraints)
        rows = linear.rows(np.array([linear.beam.aim]))[:0]
        none = linear.matrix_free_rows(np.zeros((0, 2))) if self.matrix_free else rows
        self.none = Samples(none, np.zeros(0, int), np.zeros(0), rows[:, 0, : linear.size * self.steered])
        self._probes = np.random.default_rng(0).normal(size=(linear.size, _PROBES))

    def _at(
        self,
        constraint_index: int,
        directions: np.ndarray,
        ratio: float,
        aims: np.ndarray | None = None,
        tops: np.ndarray | None = None,
    ) -> Samples:
        """Samples of one constraint. `aims` holds the steering of each, and `tops` a shaped beam's peak at that
        steering.
        """
        constraint: PatternConstraint = self.constraints[constraint_index]
        linear = self.linear
        main = self.linear.beam.main
        if (
            constraint.profile is not None
            and constraint.sense > 0
            and constraint.is_plain
            and main is not None
            and aims is None
        ):
            # Within the main region nothing is above the peak, so a ceiling of 0 dB there would only pin the peak.
            in_main = constraint.zone.domain.within(main).contains(*directions.T)
            directions = directions[~(in_main & (constraint.profile.amplitude(*directions.T) >= 1))]
        if not len(directions):
            return self.none
        rows: FieldRows
        if self.matrix_free:
            rows = linear.matrix_free_rows(directions, ratio, constraint.shifted)
        else:
            rows = linear.rows(directions, ratio, constraint.shifted, aims)
        if constraint.part == "cross":
            rows[:, 0] = 0
        if constraint.profile is not None:
            rows /= np.reshape(constraint.profile.amplitude(*directions.T), (-1, 1, 1))
        references = np.zeros((len(rows), self.none.references.shape[1]), self.none.references.dtype)
        if aims is not None and tops is not None and linear.beam.shaped:
            references[:] = linear.rows(tops, ratio, aims=aims)[:, 0]
        elif self.steered and not linear.beam.shaped:
            references[:] = linear.reference(ratio) if aims is None else linear.references(ratio, aims)
        return Samples(rows, np.full(len(rows), constraint_index), np.full(len(rows), ratio), references)

    def _over_scan(self, constraint_index: int, steps: np.ndarray, ratio: float) -> list[Samples]:
        """Samples of one constraint at the steerings on the boundary of the scan range."""
        scan = self.linear.scan
        zone = self.constraints[constraint_index].zone
        parts = []
        aims = scan.aims(scan.offsets(1)[1:])
        whole = scan.domain.sidelobes(()).samples(steps)
        for aim, boundary in zip(aims, MovingZone(scan, zone).boundary_samples(float(steps.min()), aims), strict=True):
            directions = np.vstack([whole, boundary])
            directions = directions[MovingZone(scan, zone).holds(directions, aim)]
            parts.append(self._at(constraint_index, directions, ratio, np.tile(aim, (len(directions), 1))))
        return parts

    def _distinct(self, samples: Samples, priority: np.ndarray, resolution: float) -> Samples:
        """Keep, in order, the most critical of each set of rows that are multiples or conjugates of one another."""
        images = np.linalg.norm(samples.rows @ self._probes, axis=1)
        lengths = np.linalg.norm(images, axis=1)
        keys = np.c_[samples.constraint_indices, np.rint(images / np.maximum(lengths, 1e-300)[:, None] / resolution)]
        if self.steered:  # rows alike may be taken against references that are not
            keys = np.c_[keys, np.rint(np.log(np.abs(samples.references @ self._probes[:, 0]) + 1e-30) / resolution)]
        signed = priority * np.where(np.isin(self.roles[samples.constraint_indices], FLOORS), -1, 1)
        order = np.argsort(-signed, kind="stable")
        return samples.take(np.sort(order[np.unique(keys[order], axis=0, return_index=True)[1]]))

    def grid(self, density: float) -> Samples:
        """About `density` samples per lobe along each axis of each constraint's region, and on its boundary."""
        linear = self.linear
        parts = []
        steps = 1 / (density * linear.response(linear.problem.spectrum.band[1]).lengths)
        for constraint_index, constraint in enumerate(self.constraints):
            directions = constraint.zone.samples(steps)
            parts += [self._at(constraint_index, directions, ratio) for ratio in linear.problem.held_ratios]
            if constraint.steered and not linear.beam.shaped:
                for ratio in dict.fromkeys(linear.problem.spectrum.band):
                    parts += self._over_scan(
                        constraint_index, steps * _SCAN_COARSENING ** (linear.scan.domain.rank - 1), ratio
                    )
        samples = self.none.join(*parts)
        return self._distinct(
            samples, samples.rows.scales if self.matrix_free else np.linalg.norm(samples.rows, axis=(1, 2)), 1e-7
        )

    def peaks(self, design: CheckedDesign, z: np.ndarray) -> Samples:
        """Samples at the extremes of the continuous pattern of `design`, whose variables are z."""
        parts = [
            self._at(constraint_index, found.directions, ratio, found.aims, found.tops)
            for constraint_index, constraint in enumerate(self.constraints)
            for ratio, found in design.readings(constraint)
        ]
        samples = self.none.join(*parts)
        return self._distinct(samples, samples.magnitudes(z), _SAME_ROW)
