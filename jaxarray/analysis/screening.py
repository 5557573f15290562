"""Patterns of many trials at once, for an array of one shared element in a plane. They spare most full checks."""

import jax
import numpy as np

from jaxarray.analysis import taper_frame
from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.kernels.factor import array_factor, array_factor_grid
from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.radiation.operating import scan_is_shift
from jaxarray_solvers.compiler import Compiler, Executable

DOUBT_DB = 0.4
"""More than the check's own grid, at eight or more samples to a lobe, can lose of a peak."""


def serves(problem: Problem, view: BeamPattern) -> bool:
    """Whether a beam's samples settle its levels to within DOUBT_DB."""
    pattern = view.pattern
    if (
        problem.mimo.transmits is not None
        or problem.spectrum.has_band
        or not view.response.reversible
        or not pattern.searchable
        or view.beam.difference
    ):
        return False
    fine = (pattern.axes[0][1] - pattern.axes[0][0]) * pattern.lengths[0] <= 1 / sampling.SCREEN
    return fine and (not view.beam.scans or (problem.antenna.element.flat and scan_is_shift(problem, view.beam)))


class Screen:
    """The worst sample of each of one beam's levels."""

    def __init__(
        self, problem: Problem, view: BeamPattern, levels: list[PatternConstraint], compiler: Compiler
    ) -> None:
        u, v = view.pattern.axes
        zones = [view.domain.within(view.main), *(level.zone for level in levels)]
        grid = np.stack(np.meshgrid(u, v, indexing="ij"), -1).reshape(-1, 2)
        self.levels, self.rims = levels, [zone.borders(u[1] - u[0]) for zone in zones]
        self.held = [np.flatnonzero(zone.contains(*grid.T)) for zone in zones]
        self._axes, self._compiler = (u, v), compiler
        self._sampled: Executable | None = None
        main, *places = (np.vstack([grid[held], rim]).T for held, rim in zip(self.held, self.rims, strict=True))
        self.factors = [problem.antenna.element.gain(*main) / problem.antenna.element.gain(*view.beam.aim)]
        for level, (at_u, at_v) in zip(levels, places, strict=True):
            self.factors.append(taper_frame.factor(problem, level, at_u, at_v, 1.0))

    def _sample(self, positions: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The magnitude of one trial's array factor, on the grid and on the regions' boundaries."""
        on_grid = array_factor_grid(positions, weights, *self._axes)
        on_boundaries = array_factor(positions, weights, *np.vstack(self.rims).T)
        return abs(on_grid).ravel(), abs(on_boundaries)

    def excess_db(self, positions: np.ndarray, weights: np.ndarray) -> dict[PatternConstraint, np.ndarray]:
        """For each level, by how much each trial's worst sample is on the wrong side of the limit.

        Every call must have the same number of trials.
        """
        if self._sampled is None:
            self._sampled = self._compiler.compile(jax.vmap(self._sample), positions, weights, double=True)
        sizes, on_rims = map(np.asarray, self._sampled(positions, weights))
        edges = np.split(on_rims, np.cumsum([len(rim) for rim in self.rims[:-1]]), 1)
        parts = zip(self.held, edges, self.factors, strict=True)
        main, *rest = (np.hstack([sizes[:, held], edge]) * factor for held, edge, factor in parts)
        peaks, found = np.maximum(main.max(1), 1e-20), {}
        for level, part in zip(self.levels, rest, strict=True):
            worst = part.max(1, initial=0) if level.sense > 0 else part.min(1, initial=np.inf)
            found[level] = level.sense * 20 * np.log10(np.maximum(worst, 1e-20) / peaks)
        return found
