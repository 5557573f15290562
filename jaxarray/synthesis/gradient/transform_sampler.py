"""The pattern sampler of a planar array of identical elements: one non-uniform FFT onto a grid of directions.

Directions are those of the unsteered taper at the design frequency, so steering, scanning and a band of frequencies
all become factors on one grid. Region boundaries, and in the polish the true peaks, are interpolated between samples.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.ndimage import minimum_filter

from jaxarray.analysis import taper_frame
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.kernels import intersample
from jaxarray.kernels.direction_grid import DirectionGrid, interpolate
from jaxarray.model.problem import Problem
from jaxarray.model.regions import VISIBLE
from jaxarray.radiation import sampling, spectral
from jaxarray.radiation.domain import Zone
from jaxarray.radiation.planar import planar_domain
from jaxarray.radiation.states import OperatingStates
from jaxarray.synthesis import first_states
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient.pattern_sampler import Peaks, SampledPatterns, Uses, scales_of
from jaxarray.synthesis.gradient.sector import Sector
from jaxarray.synthesis.gradient.traced import TracedBeam
from jaxarray.synthesis.roles import extremes, factors, roles

_CENTRED_SAMPLES = 20
"""Samples per element. With more, the smaller transform of a centred grid repays the spreading of complex weights."""
_MIN_PERIOD = 8
_STEERING_RINGS = 2
_DISTINCT = 50
"""Peaks closer than the grid's step divided by this are the same."""
_CUT_SAMPLES = 8
"""Samples per cell along a boundary, so that a cell is found even where the boundary cuts only its corner."""
_SKIRT_RINGS = 3
"""Rings of extra samples per cell, around the main lobe."""
_SKIRT_CELLS = 3
"""So near the main lobe, sidelobes are too narrow for a quadratic, which would show peaks that are not there."""


class SampleTable(NamedTuple):
    """The samples of one pattern. Each role maps to factors for the grid and for the points between its samples.

    `whole_cells` is one where no boundary of a ceiling crosses a sample's cell, and the main lobe is not near.
    """

    grid: dict[str, Any]
    points: dict[str, Any]
    directions: Any
    corners: Any
    stencils: Any
    scales: dict[str, Any]
    whole_cells: Any


@dataclass(frozen=True, eq=False)
class TransformSampler:
    """`width` is that of the stencils, and `powers` names the radiated powers that each beam needs."""

    problem: Problem
    grid: DirectionGrid
    width: int
    accuracy: float
    powers: tuple[tuple[str, ...], ...]
    fine: bool
    sector: Sector | None = None

    @staticmethod
    def of(
        problem: Problem,
        halves: np.ndarray,
        real: bool,
        powers: tuple[tuple[str, ...], ...],
        accuracy: float,
        fine: bool,
        min_density: float = 0.0,
        sector: Sector | None = None,
    ) -> "TransformSampler":
        """For elements within `halves` of the origin. The polish is `fine`."""
        halves = halves[: problem.rank]
        high = problem.spectrum.band[1]
        width = 8 if fine else 6
        forms = [figure.smooth for beam in problem.beams for figure in problem.figures_of(beam) if figure.smooth]
        everywhere = any("total" in names for names in powers) or any(form.samples_per_lobe for form in forms)
        reach = taper_frame.reach_of(problem, everywhere)[: len(halves)]
        lengths = np.maximum(2 * halves, 1.5) + problem.antenna.element.detail / 2
        lobes = float(np.prod(2 * reach * lengths)) / (2 if real else 1)
        density = max(sampling.search_density(problem, lobes, fine), min_density)
        wanted = max((form.samples_per_lobe for form in forms), default=0.0)
        periods = lengths * max(wanted, density if roles(problem) else 0)
        if any(powers):
            low = problem.spectrum.band[0]
            periods = np.maximum(periods, [4 * half + spectral.gap_for(2 * half * low) / low for half in halves])
            gaps = [
                spectral.gap_for(2 * half * low, period * low) for half, period in zip(halves, periods, strict=True)
            ]
            reach = reach + high * spectral.spill(min(gaps), accuracy / 10)
        if sector is not None:
            reach = reach * [1, math.sin(sector.angle)]
        margin = width // 2 if roles(problem) else 0
        sizes = [tuple(map(float, row)) for row in (halves, np.maximum(periods, _MIN_PERIOD), reach)]
        grid = DirectionGrid.covering(sizes[0], sizes[1], sizes[2], accuracy, real, margin, sector is not None)
        if sector is not None and math.prod(grid.shape) > _CENTRED_SAMPLES * len(problem.positions):
            grid = grid.centred()
        return TransformSampler(problem, grid, width, accuracy, powers, fine, sector)

    @property
    def samples(self) -> int:
        return math.prod(self.grid.shape)

    @property
    def _cells(self) -> int:
        return math.prod(axis.size for axis in self.grid.axes)

    @property
    def step_seconds(self) -> float:
        taps = self.grid.axes[0].window.width ** len(self.grid.axes)
        transform = 1e-8 * (self.samples + 1.2 * self._cells) + 5e-9 * len(self.problem.positions) * taps
        return transform + 1e-9 * self.samples * self._steered_powers

    @cached_property
    def _steered_powers(self) -> int:
        """The most powers that a beam needs at steerings other than its own."""
        problem = self.problem
        return len(problem.held_ratios) * max(
            len(names) * (len(first_states.figure_aims(problem, beam)) - 1)
            for beam, names in zip(problem.beams, self.powers, strict=False)
        )

    @property
    def bytes_per_beam(self) -> float:
        return 32 * self.samples + 2 * self._cells

    def fold(self, directions: np.ndarray) -> np.ndarray:
        """The same directions, or on a halved grid their mirror images in the half that it holds."""
        last = directions[:, len(self.grid.axes) - 1, None]
        return np.where(self.grid.halved & (last < 0), -directions, directions)

    def _inner_boundary(self, zone: Zone) -> np.ndarray:
        """Close samples of the boundary of the guard or of a mask, beyond which the pattern may rise steeply."""
        step = min(axis.step for axis in self.grid.axes)
        lobe = 1 / max(2 * axis.half_length for axis in self.grid.axes)
        return _boundaries(zone, zone.outside or zone.inside[:1], min(step, lobe / sampling.SEARCH_BOUNDARY))

    def _skirt(self, zone: Zone, step: float) -> np.ndarray:
        """Rings about a round guard. A sector has too few samples there to show the first sidelobe."""
        boundary = self._inner_boundary(zone)
        outwards = boundary / np.linalg.norm(boundary, axis=1, keepdims=True)
        depths = np.arange(1, _SKIRT_RINGS * (_SKIRT_CELLS + 1)) * step / _SKIRT_RINGS
        points = np.vstack([boundary[k % 2 :: 2] + depth * outwards[k % 2 :: 2] for k, depth in enumerate(depths)])
        return points[zone.contains(*points.T)]

    def _cut_cells(self, cells: np.ndarray, directions: np.ndarray) -> None:
        """Mark the cells in which these directions of the taper lie."""
        for points in (directions, -directions) if self.grid.halved else (directions,):
            index = np.array([np.rint(points[:, k] / axis.step) - axis.first for k, axis in enumerate(self.grid.axes)])
            within = ((index >= 0) & (index < np.array(cells.shape)[:, None])).all(0)
            cells[tuple(index[:, within].astype(int))] = 0

    def _conditions(self, constraint: PatternConstraint) -> Iterator[tuple[float, Any, np.ndarray]]:
        """The frequency and steering of each operating point, with the boundaries that are sampled there."""
        states = OperatingStates(self.problem, self.problem.beams[constraint.beams[0]])
        span = 2 * math.hypot(*(axis.half_length for axis in self.grid.axes))
        step = min(axis.step for axis in self.grid.axes)
        for ratio in first_states.level_ratios(states, span):
            zone = constraint.zone.at_frequency(ratio)
            boundary = np.vstack([_boundaries(zone, _outer(zone), step), self._inner_boundary(zone)])
            if self.sector is not None:
                boundary = np.vstack([boundary, self._skirt(zone, step)])
            yield ratio, None, boundary
        if constraint.steered:
            moving = states.moving(constraint.zone)
            aims = first_states.level_aims(states, constraint.zone, 2 * step, _STEERING_RINGS)[1:]
            for ratio in dict.fromkeys(states.band):
                for aim, moved in zip(aims, moving.boundary_samples(2 * step, aims, ratio), strict=True):
                    yield ratio, aim, moved[moving.holds(moved, aim, ratio)]

    def table(self, uses: Uses, spare: int) -> SampleTable:
        """The table of one pattern, with `spare` empty points at the end."""
        problem = self.problem
        (u, v) = self.grid.directions()
        on_grid = {role: np.zeros(u.shape) for _, role in uses}
        in_domain = (v if u.ndim == 2 else u) >= 0 if self.grid.halved else True
        step = self.grid.axes[0].step
        if self.sector is not None:
            in_domain = in_domain & self.sector.holds(u, v, step / 2)
        boundaries = []
        values = []
        whole_cells = np.ones(u.shape)
        off_skirt = np.ones(u.shape)
        for constraint, role in uses:
            beam = problem.beams[constraint.beams[0]]
            moving = OperatingStates(problem, beam).moving(constraint.zone)
            for ratio, steered, boundary in self._conditions(constraint):
                zone = constraint.zone.at_frequency(ratio)
                aim = beam.aim if steered is None else steered
                if self.sector is not None:
                    folded = self.fold(taper_frame.to_taper(problem, aim, boundary, ratio))
                    boundary = boundary[self.sector.holds(folded[:, 0], folded[:, 1], step)]
                for sign in (1, -1) if self.grid.halved else (1,):
                    su, sv = taper_frame.from_taper(problem, aim, sign * u, sign * v, ratio)
                    if steered is None:
                        held = zone.contains(su, sv) & in_domain
                    else:
                        held = moving.holds(np.stack([su, sv], -1), aim, ratio) & in_domain
                    limits = factors(problem, constraint, np.c_[su[held], sv[held]], ratio, steered)
                    on_grid[role][held] = np.maximum(on_grid[role][held], limits)
                boundaries.append(self.fold(taper_frame.to_taper(problem, aim, boundary, ratio)))
                self._cut_cells(whole_cells, taper_frame.to_taper(problem, aim, boundary, ratio))
                if steered is None:
                    outer = _boundaries(zone, _outer(zone), step / _CUT_SAMPLES)
                    inner = self._inner_boundary(zone)
                    self._cut_cells(whole_cells, taper_frame.to_taper(problem, aim, outer, ratio))
                    self._cut_cells(off_skirt, taper_frame.to_taper(problem, aim, inner, ratio))
                limits = factors(problem, constraint, boundary, ratio, steered)
                values.append(np.outer(limits, [name == role for name in on_grid]))
        directions, where = np.unique(np.vstack(boundaries).round(_digits(step)), axis=0, return_inverse=True)
        merged = np.zeros((len(directions) + spare + 1, len(on_grid)))
        np.maximum.at(merged, where.ravel(), np.vstack(values))
        directions = np.vstack([directions, np.zeros((spare + 1, 2))])
        # Elements that stay on a grid may have a grating lobe just beyond the outer boundary.
        if self.fine or not problem.goal.varies_positions or any(constraint.steered for constraint, _ in uses):
            whole_cells = minimum_filter(whole_cells, 3)
        whole_cells *= minimum_filter(off_skirt, 2 * _SKIRT_CELLS + 1)
        stencils = self.grid.stencils(directions, self.width)
        points = dict(zip(on_grid, merged.T, strict=True))
        return SampleTable(on_grid, points, directions, *stencils, scales_of(on_grid, points), whole_cells)

    def power_tables(self, index: int) -> dict[str, np.ndarray]:
        """For each power that a beam needs, its weights (states, *grid)."""
        problem = self.problem
        tables = {}
        for name in self.powers[index]:
            rows = []
            for state in first_states.figure_states(problem, problem.beams[index]):
                ratio = state.ratio
                beam = first_states.beam_in(problem, problem.beams[index], state)
                regions = {"main": beam.main, "guard": beam.guard, "seen": beam.view, "total": VISIBLE}
                element = problem.antenna.element.at_frequency(ratio)
                uv = name == "main" and beam.uv_measure
                measure = planar_domain(problem.rank, beam.view).measure(
                    regions[name] or VISIBLE, element, name == "total", uv
                )
                axes = [replace(a, half_length=a.half_length * ratio, step=a.step / ratio) for a in self.grid.axes]
                u, v = taper_frame.from_taper(problem, beam.aim, np.zeros(1), np.zeros(1), ratio)
                origin = (float(u[0]), float(v[0] * problem.free_axes[1]))
                rows.append(spectral.power_weights(measure, DirectionGrid(tuple(axes)), self.accuracy / 10, origin))
            tables[name] = np.array(rows)
        return tables

    def observe(
        self,
        beams: list[TracedBeam],
        tables: dict[Any, SampleTable],
        power_tables: list[Any],
        between_samples: Array | bool = True,
    ) -> SampledPatterns:
        """The array factor of each bare taper, from one transform."""
        fields = [self.grid.field(beam.positions, beam.taper) for beam in beams]
        squares = [_square(field) for field in fields]
        sizes = {}
        cell_peaks = {}
        for pair, table in tables.items():
            on_grid = math.prod(squares[index] for index in pair)
            between = math.prod(_square(interpolate(fields[index], table.corners, table.stencils)) for index in pair)
            sizes[pair] = [jnp.sqrt(on_grid + 1e-18), jnp.sqrt(between + 1e-18)]
            rise = between_samples * table.whole_cells * intersample.rise(sizes[pair][0])
            cell_peaks[pair] = [sizes[pair][0] + rise, sizes[pair][1]]
        peaks = [jnp.sqrt(beam.taper.sum().real ** 2 + beam.taper.sum().imag ** 2 + 1e-16) for beam in beams]
        powers = [
            {name: (shares * square[None]).reshape(len(shares), -1).sum(1) for name, shares in weights.items()}
            for weights, square in zip(power_tables, squares, strict=True)
        ]
        return SampledPatterns(sizes, cell_peaks, peaks, powers, list(squares))

    def peaks(self, design: CheckedDesign, constraint: PatternConstraint, role: str) -> Peaks:
        """The distinct extremes of a constraint, in the taper's directions."""
        directions, scale, urgency = extremes(design, constraint, role)
        directions = self.fold(directions)
        order = np.argsort(-urgency)
        distinct = order[
            np.unique(np.rint(directions[order] * _DISTINCT / self.grid.axes[0].step) + 0.0, axis=0, return_index=True)[
                1
            ]
        ]
        return Peaks(urgency[distinct], scale[distinct], (directions[distinct],))

    def place(self, table: SampleTable, beams: tuple[int, ...], slots: np.ndarray, columns: tuple[Any, ...]) -> None:
        table.corners[slots], table.stencils[slots] = self.grid.stencils(columns[0], self.width)


def _digits(step: float) -> int:
    """The decimals to which directions are told apart."""
    return 7 - math.floor(math.log10(step))


def _outer(zone: Zone) -> tuple[Any, ...]:
    """The regions whose boundaries are the zone's outer ones."""
    return zone.inside if zone.outside else zone.inside[1:]


def _boundaries(zone: Zone, regions: tuple[Any, ...], step: float) -> np.ndarray:
    """The part of the boundaries of these regions that lies in the zone."""
    points = np.vstack([np.zeros((0, 2)), *(Zone(zone.domain, (region,)).borders(step) for region in regions)])
    return points[zone.contains(*points.T)]


def _square(field: Any) -> Any:
    """|field|², from its real and imaginary parts."""
    return field[0] ** 2 + field[1] ** 2
