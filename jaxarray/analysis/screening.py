"""Patterns of many trials at once, for an array of one shared element in a plane. They avoid most full checks."""

import jax
import numpy as np

from jaxarray.analysis import taper_frame
from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.kernels.factor import array_factor, array_factor_grid
from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.radiation.states import OperatingStates
from jaxarray_solvers.compiler import Compiler, Executable

DOUBT_DB = 0.4
"""More than the check's own grid, at eight or more samples to a lobe, can lose of a peak."""


def serves(problem: Problem, beam_pattern: BeamPattern) -> bool:
    """Whether a beam's samples settle its levels to within DOUBT_DB."""
    pattern = beam_pattern.pattern
    if (
        problem.mimo.transmits is not None
        or problem.spectrum.has_band
        or not beam_pattern.response.reversible
        or not pattern.searchable
        or beam_pattern.beam.difference
    ):
        return False
    fine = (pattern.axes[0][1] - pattern.axes[0][0]) * pattern.lengths[0] <= 1 / sampling.SCREEN
    return fine and (
        not beam_pattern.beam.scans
        or (problem.antenna.element.flat and OperatingStates(problem, beam_pattern.beam).scan_is_shift)
    )


class Screen:
    """The worst sample of each of one beam's constraints."""

    def __init__(
        self, problem: Problem, beam_pattern: BeamPattern, constraints: list[PatternConstraint], compiler: Compiler
    ) -> None:
        u, v = beam_pattern.pattern.axes
        zones = [beam_pattern.domain.within(beam_pattern.main), *(constraint.zone for constraint in constraints)]
        grid = np.stack(np.meshgrid(u, v, indexing="ij"), -1).reshape(-1, 2)
        self.constraints = constraints
        self.boundaries = [zone.borders(u[1] - u[0]) for zone in zones]
        self.inside = [np.flatnonzero(zone.contains(*grid.T)) for zone in zones]
        self._axes = (u, v)
        self._compiler = compiler
        self._sampled: Executable | None = None
        main, *directions = (
            np.vstack([grid[inside], boundary]).T for inside, boundary in zip(self.inside, self.boundaries, strict=True)
        )
        self.factors = [problem.antenna.element.gain(*main) / problem.antenna.element.gain(*beam_pattern.beam.aim)]
        for constraint, (at_u, at_v) in zip(constraints, directions, strict=True):
            self.factors.append(taper_frame.factor(problem, constraint, at_u, at_v, 1.0))

    def _sample(self, positions: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The magnitude of one trial's array factor, on the grid and on the regions' boundaries."""
        on_grid = array_factor_grid(positions, weights, *self._axes)
        on_boundaries = array_factor(positions, weights, *np.vstack(self.boundaries).T)
        return abs(on_grid).ravel(), abs(on_boundaries)

    def excess_db(self, positions: np.ndarray, weights: np.ndarray) -> dict[PatternConstraint, np.ndarray]:
        """For each constraint, by how much each trial's worst sample is on the wrong side of the limit.

        Every call must have the same number of trials.
        """
        if self._sampled is None:
            self._sampled = self._compiler.compile(jax.vmap(self._sample), positions, weights, double=True)
        sizes, on_boundaries = map(np.asarray, self._sampled(positions, weights))
        by_zone = np.split(on_boundaries, np.cumsum([len(boundary) for boundary in self.boundaries[:-1]]), 1)
        parts = zip(self.inside, by_zone, self.factors, strict=True)
        main, *rest = (
            np.hstack([sizes[:, inside], boundary_sizes]) * factor for inside, boundary_sizes, factor in parts
        )
        peaks = np.maximum(main.max(1), 1e-20)
        found = {}
        for constraint, part in zip(self.constraints, rest, strict=True):
            worst = part.max(1, initial=0) if constraint.sense > 0 else part.min(1, initial=np.inf)
            found[constraint] = constraint.sense * 20 * np.log10(np.maximum(worst, 1e-20) / peaks)
        return found
