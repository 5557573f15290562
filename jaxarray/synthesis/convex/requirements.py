"""The objective and the limits of one beam: whether they are convex, and how near a solution comes to each."""

import math
from functools import cache

import numpy as np

from jaxarray.figures.figure import DynamicRange, Figure, Moduli, PatternIntegral, amplitude
from jaxarray.figures.monopulse import MAX_IMBALANCE_DB
from jaxarray.radiation.states import State
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.figure_states import FigureStates
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.samples import RowSampler, Samples
from jaxarray.synthesis.convex.working_set import ConeSolution, WorkingSet
from jaxarray.synthesis.roles import FLOOR_SHARE, GAINS, Role

_MIN_REFERENCE = 1e-6
"""The floor on a reference field, as a fraction of that at the design frequency. It prevents a division by zero."""

_NO_COUPLING = 1e-9
"""Mutual resistances below this share of an element's own are rounding errors."""


def is_ratio(figure: Figure) -> bool:
    """Whether the figure is a ratio of two functions of the field, rather than a pattern level or the DRR."""
    return figure.cone is not None and not isinstance(figure.cone, DynamicRange)


class BeamRequirements:
    """What a problem requires of its one beam.

    `convex_limits` says that no limit needs linearising. `exact` says the same of the objective too, so that every
    program is a relaxation and its bound is valid. `limit_names` holds the limits that can be made elastic.
    """

    def __init__(self, linear: LinearBeam) -> None:
        self.linear = linear
        self.beam = linear.beam
        self.problem = linear.problem
        self.objective = self.problem.goal.objective
        self.sampler = RowSampler(linear, matrix_free=True)
        self.figure_limits = [(figure, limit) for figure, limit in self.beam.limited if is_ratio(figure)]
        forms = [figure.cone for figure in self.problem.figures_of(self.beam)]
        self.cells = Cells(linear) if any(isinstance(form, PatternIntegral) for form in forms) else None
        self.figure_states = FigureStates(linear, list(filter(is_ratio, self.problem.figures_of(self.beam))))
        self.has_one_denominator = cache(self.figure_states.has_one_denominator)
        self.constant_modulus = self.problem.has_constant_modulus(self.beam)
        self.convex_limits = not self.beam.shaped and linear.has_one_reference and not self.constant_modulus
        self.convex_limits &= not set(GAINS) & set(self.sampler.roles) and not self.sampler.paired.any()
        self.convex_limits &= all(self._is_convex(figure) for figure, _ in self.figure_limits)
        self.exact = self.convex_limits and self._is_convex(self.objective)
        limited = [constraint.name for constraint in self.sampler.constraints if constraint.profile is not None]
        self.limit_names = frozenset([*limited, *(figure.name for figure, _ in self.figure_limits)])
        self.on_aim = cache(linear.on_aim)

    def _is_convex(self, figure: Figure) -> bool:
        if not is_ratio(figure):
            return True
        if not self.has_one_denominator(figure):
            return False
        if not self._is_coupled(figure):
            return True
        if self.problem.spectrum.has_band:
            return False
        total, uncoupled = (self.linear.response(1.0).named_gram(name, self.beam) for name in ("total", "uncoupled"))
        return bool(np.abs(total - uncoupled).max() <= _NO_COUPLING * np.abs(total).max())

    def _is_coupled(self, figure: Figure) -> bool:
        return isinstance(figure.cone, Moduli) and figure.cone.coupled and self.linear.response(1.0).lossless

    def coupling_factor(self, figure: Figure, z: np.ndarray | None, state: State) -> float:
        """The factor on a `coupled` ratio at these variables, or at equal weights. A round holds it constant."""
        if not self._is_coupled(figure):
            return 1.0
        z = self.linear.equal if z is None else z
        total, uncoupled = (z @ self.linear.power(name, state.ratio, state.aim) @ z for name in ("total", "uncoupled"))
        return math.sqrt(total / uncoupled) if total > 0 else 1.0

    def isotropic_fields(self, samples: Samples, z: np.ndarray) -> np.ndarray:
        """For each sample, the magnitude of the field that corresponds to 0 dBi at its state."""
        powers = self.linear.incident_rows(z, samples.ratios, samples.aims) @ z
        return np.sqrt(np.maximum(powers, 0) / (4 * math.pi))

    def is_paired(self, samples: Samples) -> np.ndarray:
        """Whether each sample is bounded by its own reference field, rather than by the peak."""
        return self.sampler.paired[samples.constraint_indices] & samples.references.any(1)

    def reference_factors(self, samples: Samples, working_set: WorkingSet) -> np.ndarray:
        """For each sample, the field that its level is relative to, divided by the peak at the design frequency."""
        if self.sampler.has_references and working_set.linearisation_point is not None:
            design_rows = self.on_aim(1.0)[None] if working_set.anchors is None else working_set.anchors
            fields = (
                np.abs(samples.references @ working_set.linearisation_point)
                / np.abs(design_rows @ working_set.linearisation_point).min()
            )
            return np.where(samples.references.any(1), np.maximum(fields, _MIN_REFERENCE), 1)
        if self.beam.difference and working_set.linearisation_point is not None and working_set.anchors is not None:
            # Limits are against the higher lobe. Its lead is held as it was, so that nothing is gained by widening it.
            lobes = np.maximum(np.abs(working_set.anchors @ working_set.linearisation_point), 1e-300)
            lead = min(lobes.max() / lobes.min(), amplitude(MAX_IMBALANCE_DB))
            return np.where(self.sampler.roles[samples.constraint_indices] == Role.FIXED, lead, 1.0)
        if not self.problem.spectrum.has_band or self.beam.shaped or working_set.linearisation_point is None:
            return np.ones(len(samples.constraint_indices))
        ratios, where = np.unique(samples.ratios, return_inverse=True)
        if not len(ratios):
            return np.ones(0)
        references = self.linear.references(ratios, np.tile(self.linear.scan.aim, (len(ratios), 1)))
        fields = np.abs(references @ working_set.linearisation_point)
        return np.maximum(fields[where] / abs(self.on_aim(1.0) @ working_set.linearisation_point), _MIN_REFERENCE)

    def constraint_ratios(self, samples: Samples, working_set: WorkingSet, solution: ConeSolution) -> np.ndarray:
        """The constraint ratio of each sample: one at its limit, and above one where the limit is violated."""
        assert solution.z is not None
        factors = self.reference_factors(samples, working_set)
        magnitudes = np.maximum(samples.magnitudes(solution.z) / factors, 1e-300)
        tops = np.full(len(magnitudes), solution.top)
        if (paired := self.is_paired(samples)).any():
            tops[paired] = np.abs(samples.references[paired] @ solution.z) / factors[paired]
        ratios = np.zeros(len(magnitudes))
        for constraint_index, (constraint, role) in enumerate(
            zip(self.sampler.constraints, self.sampler.roles, strict=True)
        ):
            selected = samples.constraint_indices == constraint_index
            elastic = constraint.name in working_set.elastic
            slack = solution.value - 1 if elastic else 0
            if role in GAINS:
                isotropic = self.isotropic_fields(samples.take(selected), solution.z)
                gains = samples.magnitudes(solution.z)[selected] / isotropic
                if role == Role.GAIN_FLOOR:
                    ratios[selected] = (1 - FLOOR_SHARE * slack) / np.maximum(gains, 1e-300)
                else:
                    ratios[selected] = gains / (1 + slack)
            elif role == Role.FLOOR:
                ratios[selected] = (tops[selected] - FLOOR_SHARE * slack) / magnitudes[selected]
            elif self.sampler.paired[constraint_index]:
                bounds = tops[selected] + slack
                if role == Role.GOAL and not working_set.elastic:
                    bounds = solution.value + working_set.scale * (tops[selected] - 1)
                ratios[selected] = magnitudes[selected] / np.maximum(bounds, 1e-300)
            elif elastic or (role == Role.GOAL and not working_set.elastic):
                ratios[selected] = magnitudes[selected] / max(solution.value, 1e-300)
            elif role == Role.TOP:
                ratios[selected] = magnitudes[selected] / max(solution.top, 1e-300)
            elif constraint.profile is not None:
                ratios[selected] = magnitudes[selected] / max(solution.peak, 1e-300)
        return ratios
