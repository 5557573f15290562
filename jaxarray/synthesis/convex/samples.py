"""The directions on which a cone program holds its levels, each kept as the row of its field."""

from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.roles import FLOORS, roles

_PROBES = 4
_SPARSER = 2.0
"""In a plane each steering of a scan is sampled so much more coarsely, since they fill one another's gaps."""
_SAME_ROW = 2e-3
"""Rows whose images agree to this share are taken for copies that a symmetry made. Dropping a row weakens no proof."""


class Samples(NamedTuple):
    """Rows (m, components, variables) of the field as a share of its limit.

    `uses` indexes the sampler's levels, and `ratios` holds the frequency of each row. Where a level is held at
    several steerings, `references` holds for each sample the row of the field that it is taken against.
    """

    rows: Any
    uses: np.ndarray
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

    def sizes(self, z: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.fields(z), axis=1)


class RowSampler:
    """Makes the samples of one beam's levels. `levels` and `roles` are what `Samples.uses` indexes.

    If `unwritten`, the rows of an array that has a structure are `MatrixFreeRows`.
    """

    def __init__(self, linear: LinearBeam, unwritten: bool = False) -> None:
        self.linear, self.unwritten = linear, unwritten and linear.structure is not None
        uses = roles(linear.problem).get((0,), [])
        if linear.has_even_lobes and all(role != "floor" for _, role in uses):  # its lobes stand for its top
            uses = [(level, role) for level, role in uses if role != "top"]
        self.levels, self.roles = [level for level, _ in uses], np.array([role for _, role in uses], str)
        self.steered = any(level.steered for level in self.levels)
        rows = linear.rows(np.array([linear.beam.aim]))[:0]
        none = linear.matrix_free_rows(np.zeros((0, 2))) if self.unwritten else rows
        self.none = Samples(none, np.zeros(0, int), np.zeros(0), rows[:, 0, : linear.size * self.steered])
        self._probes = np.random.default_rng(0).normal(size=(linear.size, _PROBES))

    def _at(
        self,
        use: int,
        directions: np.ndarray,
        ratio: float,
        aims: np.ndarray | None = None,
        tops: np.ndarray | None = None,
    ) -> Samples:
        """`aims` holds the steering of each sample, and `tops` where a shaped beam's peak then is."""
        level: PatternConstraint = self.levels[use]
        linear, main = self.linear, self.linear.beam.main
        if level.profile is not None and level.sense > 0 and level.is_plain and main is not None and aims is None:
            # Within the main region nothing is above the peak, so a ceiling of 0 dB there would only pin the peak.
            idle = level.zone.domain.within(main).contains(*directions.T)
            directions = directions[~(idle & (level.profile.amplitude(*directions.T) >= 1))]
        if not len(directions):
            return self.none
        rows: Any
        if self.unwritten:
            rows = linear.matrix_free_rows(directions, ratio, level.shifted)
        else:
            rows = linear.rows(directions, ratio, level.shifted, aims)
        if level.part == "cross":
            rows[:, 0] = 0
        if level.profile is not None:
            rows /= np.reshape(level.profile.amplitude(*directions.T), (-1, 1, 1))
        references = np.zeros((len(rows), self.none.references.shape[1]), self.none.references.dtype)
        if tops is not None and linear.beam.shaped:
            references[:] = linear.rows(tops, ratio, aims=aims)[:, 0]
        elif self.steered and not linear.beam.shaped:
            references[:] = linear.reference(ratio) if aims is None else linear.references(ratio, aims)
        return Samples(rows, np.full(len(rows), use), np.full(len(rows), ratio), references)

    def _over_scan(self, use: int, steps: np.ndarray, ratio: float) -> list[Samples]:
        """Samples of a level at the steerings on the rim of the scan."""
        scan, zone, parts = self.linear.scan, self.levels[use].zone, []
        aims, whole = scan.aims(scan.offsets(1)[1:]), scan.domain.sidelobes(()).samples(steps)
        for aim, rim in zip(aims, scan.rims(zone, float(steps.min()), aims), strict=True):
            directions = np.vstack([whole, rim])
            directions = directions[scan.holds(zone, directions, aim)]
            parts.append(self._at(use, directions, ratio, np.tile(aim, (len(directions), 1))))
        return parts

    def _distinct(self, samples: Samples, urgency: np.ndarray, grain: float) -> Samples:
        """Of each set of rows that are multiples or conjugates of one another, the most urgent; in the same order."""
        images = np.linalg.norm(samples.rows @ self._probes, axis=1)
        lengths = np.linalg.norm(images, axis=1)
        keys = np.c_[samples.uses, np.rint(images / np.maximum(lengths, 1e-300)[:, None] / grain)]
        if self.steered:  # rows alike may be taken against references that are not
            keys = np.c_[keys, np.rint(np.log(np.abs(samples.references @ self._probes[:, 0]) + 1e-30) / grain)]
        signed = urgency * np.where(np.isin(self.roles[samples.uses], FLOORS), -1, 1)
        order = np.argsort(-signed, kind="stable")
        return samples.take(np.sort(order[np.unique(keys[order], axis=0, return_index=True)[1]]))

    def grid(self, density: float) -> Samples:
        """About `density` samples to a lobe along each axis of each zone, and its borders."""
        linear, parts = self.linear, []
        steps = 1 / (density * linear.response(linear.problem.spectrum.band[1]).lengths)
        for use, level in enumerate(self.levels):
            directions = level.zone.samples(steps)
            parts += [self._at(use, directions, ratio) for ratio in linear.problem.held_ratios]
            if level.steered and not linear.beam.shaped:
                for ratio in dict.fromkeys(linear.problem.spectrum.band):
                    parts += self._over_scan(use, steps * _SPARSER ** (linear.scan.domain.rank - 1), ratio)
        samples = self.none.join(*parts)
        return self._distinct(
            samples, samples.rows.scales if self.unwritten else np.linalg.norm(samples.rows, axis=(1, 2)), 1e-7
        )

    def peaks(self, design: CheckedDesign, z: np.ndarray) -> Samples:
        """The true extremes of the pattern of `design`, whose variables are z."""
        parts = [
            self._at(use, found.directions, ratio, found.aims, found.tops)
            for use, level in enumerate(self.levels)
            for ratio, found in design.readings(level)
        ]
        samples = self.none.join(*parts)
        return self._distinct(samples, samples.sizes(z), _SAME_ROW)
