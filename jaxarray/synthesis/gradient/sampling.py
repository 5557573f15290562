"""Where a gradient search looks at the pattern, and what it may find there.

Directions are those of the bare taper at the design frequency, so steering, scanning and a band of
frequencies all become factors on one grid. Borders, and in the polish the true peaks, are read between samples.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis import levels, taper_frame
from jaxarray.analysis.levels import Level
from jaxarray.kernels.lattice import Lattice
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.radiation import spectral
from jaxarray.radiation.differentiable import power_weights
from jaxarray.radiation.planar import planar_domain
from jaxarray.synthesis.roles import CEILINGS, factors, roles

_SAMPLES = {1: 2e5, 2: 12_000}
_DENSITIES = {1: (4, 12), 2: (4.5, 6.5)}
"""By the rank: a grid has about so many samples, within these densities to a lobe. Fewer let peaks slip between."""
_FINE_EXTRA = 1.5
_LEAST_PERIOD = 8


def powers_of(problem: Problem) -> tuple[tuple[str, ...], ...]:
    """For each beam, the radiated powers that its objective and limits need."""
    forms = [[figure.smooth for figure in problem.figures_of(beam) if figure.smooth] for beam in problem.beams]
    names = [[name for form in own for name in form.powers] for own in forms]
    for own, beam in zip(names, problem.beams, strict=True):
        own += ["total" for mask in beam.masks if mask.against == "isotropic"]
    return tuple(tuple(dict.fromkeys(own)) for own in names)


class SampleTable(NamedTuple):
    """The samples of one pattern. Each role maps to factors for the grid and for the points between its samples."""

    grid: dict[str, Any]
    points: dict[str, Any]
    directions: Any
    corners: Any
    stencils: Any
    scales: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sampling:
    """`width` is that of the stencils, and `powers` names the radiated powers that each beam needs."""

    problem: Problem
    lattice: Lattice
    width: int
    accuracy: float
    powers: tuple[tuple[str, ...], ...]

    @staticmethod
    def of(
        problem: Problem,
        halves: np.ndarray,
        real: bool,
        powers: tuple[tuple[str, ...], ...],
        accuracy: float,
        fine: bool,
    ) -> "Sampling":
        """For elements within `halves` of the origin. The polish is `fine`."""
        halves, high, width = halves[: problem.rank], problem.band[1], 8 if fine else 6
        aims = np.array([beam.aim for beam in problem.beams])
        scans = np.array([beam.scan for beam in problem.beams])
        reach = (high * (1 + scans) + np.abs(aims) * (high if problem.true_delay else 1)).max(0)[: len(halves)]
        lengths = np.maximum(2 * halves, 1.5) + problem.element.detail / 2
        lobes = float(np.prod(2 * reach * lengths)) / (2 if real else 1)
        share = _SAMPLES[problem.rank] / lobes
        density = float(np.clip(share if problem.rank == 1 else math.sqrt(share), *_DENSITIES[problem.rank]))
        forms = [figure.smooth for beam in problem.beams for figure in problem.figures_of(beam) if figure.smooth]
        wanted = max((form.samples_per_lobe for form in forms), default=0.0)
        periods = lengths * max(wanted, density + (_FINE_EXTRA if fine else 0) if roles(problem) else 0)
        if any(powers):
            low = problem.band[0]
            periods = np.maximum(periods, [4 * half + spectral.gap_for(2 * half * low) / low for half in halves])
            gaps = [
                spectral.gap_for(2 * half * low, period * low) for half, period in zip(halves, periods, strict=True)
            ]
            reach = reach + high * spectral.spill(min(gaps), accuracy / 10)
        margin = width // 2 if roles(problem) else 0
        sizes = [tuple(map(float, row)) for row in (halves, np.maximum(periods, _LEAST_PERIOD), reach)]
        lattice = Lattice.covering(sizes[0], sizes[1], sizes[2], accuracy, real, margin)
        return Sampling(problem, lattice, width, accuracy, powers)

    @property
    def ratios(self) -> tuple[float, ...]:
        """The frequencies at which radiated power is held."""
        return tuple(dict.fromkeys((1.0, *self.problem.band)))

    def fold(self, directions: np.ndarray) -> np.ndarray:
        """The same directions, or on a halved grid their mirror images in the half that it holds."""
        last = directions[:, len(self.lattice.axes) - 1, None]
        return np.where(self.lattice.halved & (last < 0), -directions, directions)

    def table(self, uses: list[tuple[Level, str]], spare: int) -> SampleTable:
        """The table of one pattern, with `spare` empty points at the end."""
        problem, (u, v) = self.problem, self.lattice.directions()
        grid = {role: np.zeros(u.shape) for _, role in uses}
        span = 2 * math.hypot(*(axis.half_length for axis in self.lattice.axes))
        step = min(axis.step for axis in self.lattice.axes)
        places, values = [], []
        for level, role in uses:
            beam, border = problem.beams[level.beams[0]], level.zone.borders(step)
            for ratio in map(float, levels.frequencies(problem, span)):
                for sign in (1, -1) if self.lattice.halved else (1,):
                    su, sv = taper_frame.from_taper(problem, beam, sign * u, sign * v, ratio)
                    held = level.zone.contains(su, sv) & (
                        (v if u.ndim == 2 else u) >= 0 if self.lattice.halved else True
                    )
                    grid[role][held] = np.maximum(
                        grid[role][held], factors(problem, level, np.c_[su[held], sv[held]], ratio)
                    )
                places.append(self.fold(taper_frame.to_taper(problem, beam, border, ratio)))
                values.append(np.outer(factors(problem, level, border, ratio), [name == role for name in grid]))
        directions, where = np.unique(np.vstack(places).round(9), axis=0, return_inverse=True)
        merged = np.zeros((len(directions) + spare + 1, len(grid)))
        np.maximum.at(merged, where.ravel(), np.vstack(values))
        directions = np.vstack([directions, np.zeros((spare + 1, 2))])
        stencils = self.lattice.stencils(directions, self.width)
        points = dict(zip(grid, merged.T, strict=True))
        used = {role: np.count_nonzero(grid[role]) + np.count_nonzero(points[role]) for role in grid}
        ceilings = used.get("fixed", 0) + used.get("goal", 0)
        scales = {role: max(ceilings if role in CEILINGS else used[role], 1) ** -0.5 for role in grid}
        return SampleTable(grid, points, directions, *stencils, scales)

    def power_tables(self, index: int) -> dict[str, np.ndarray]:
        """For each power that a beam needs, its weights (frequencies, *grid)."""
        problem, beam, tables = self.problem, self.problem.beams[index], {}
        regions = {"main": beam.main, "guard": beam.guard, "seen": beam.view, "total": VISIBLE}
        for name in self.powers[index]:
            rows = []
            for ratio in self.ratios:
                element, uv = problem.element.at_frequency(ratio), name == "main" and beam.uv_measure
                measure = planar_domain(problem.rank).measure(regions[name] or VISIBLE, element, name == "total", uv)
                axes = [replace(a, half_length=a.half_length * ratio, step=a.step / ratio) for a in self.lattice.axes]
                u, v = taper_frame.from_taper(problem, beam, np.zeros(1), np.zeros(1), ratio)
                origin = (float(u[0]), float(v[0] * problem.free_axes[1]))
                rows.append(power_weights(measure, Lattice(tuple(axes)), self.accuracy / 10, origin))
            tables[name] = np.array(rows)
        return tables
