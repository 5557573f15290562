"""The pattern sampler of any array whose field must be summed port by port.

The grid holds every direction at every operating point. Region boundaries, and in the polish the true peaks, are points
with an operating point each. Every magnitude is scaled to the beam in its own direction at the design frequency.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.kernels.ties import highest
from jaxarray.kernels.tiling import matmul
from jaxarray.model.problem import Problem
from jaxarray.radiation import sampling
from jaxarray.radiation.array import probed_response, response_of, traces_patterns
from jaxarray.radiation.moving_zone import MovingZone
from jaxarray.radiation.response import Probes, Response
from jaxarray.radiation.scan import Scan
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient.pattern_sampler import Peaks, SampledPatterns, Uses, scales_of
from jaxarray.synthesis.gradient.traced import TracedBeam, square
from jaxarray.synthesis.roles import roles, urgent

_TRACED_PATTERN_TERMS = 3
"""A pattern that is taken inside the traced sum needs the three coordinates of a ray for each term."""
_PLAIN, _CROSS, _GAIN = range(3)
"""What a sample is: the total field against the beam, its cross-polar part against that, or a field in dBi."""
_SEPARATE_PEAK = -1
"""Stands for a point's operating point where its level is relative to a peak direction stored with it."""


class PointProbes(NamedTuple):
    """Directions that each have a frequency and a steering. `probes` has an entry for each beam of the pattern."""

    probes: tuple[Probes, ...]
    ratios: Any
    aims: Any


class PortTable(NamedTuple):
    """The samples of one pattern. Grids are (kinds, frequencies, steerings, directions).

    The last directions are where the beam lies at each operating point, and `main` marks the samples whose highest
    is its peak there. Each point has a kind and the number of an operating point; the spare ones also have `tops`.
    """

    grid: dict[str, Any]
    points: dict[str, Any]
    scales: dict[str, Any]
    probes: tuple[list[Probes], ...]
    aims: Any
    main: Any
    kinds: Any
    point_probes: PointProbes
    point_kinds: Any
    conditions: Any
    tops: PointProbes


def _kind(constraint: PatternConstraint) -> int:
    if constraint.against == "isotropic":
        return _GAIN
    return _CROSS if constraint.part == "cross" else _PLAIN


def _factors(constraint: PatternConstraint, directions: np.ndarray) -> np.ndarray:
    """One over a ceiling, or the height of a floor."""
    limit = np.ones(len(directions)) * (constraint.profile.amplitude(*directions.T) if constraint.profile else 1)
    return limit**-constraint.sense


def _sizes(squares: list[Array], is_cross: Any, of_peak: bool = False) -> Array:
    """The size of a product of fields, from their squares (…, components). A cross-polar level has a co-polar peak."""
    parts = [jnp.where(is_cross, power[..., 0 if of_peak else -1], power.sum(-1)) for power in squares]
    return jnp.sqrt(math.prod(parts) + 1e-18)


@dataclass(frozen=True, eq=False)
class PortSampler:
    """`widest` is a layout as large as any that the search can reach."""

    problem: Problem
    widest: np.ndarray
    accuracy: float
    powers: tuple[tuple[str, ...], ...]

    @staticmethod
    def of(problem: Problem, halves: np.ndarray, powers: tuple[tuple[str, ...], ...], accuracy: float) -> "PortSampler":
        """For elements within `halves` of their middle."""
        widest = problem.positions.copy()
        if problem.goal.varies_positions:
            widest[:, :2] = np.outer(np.linspace(-1, 1, len(widest)), halves * problem.free_axes)
        return PortSampler(problem, widest, accuracy, powers)

    def _response(self, index: int, ratio: float = 1.0) -> Response:
        return probed_response(self.problem, self.problem.beams[index], self.widest, ratio)

    def _steps(self, index: int) -> np.ndarray:
        response = self._response(index, self.problem.spectrum.band[1])
        rank = response.domain.rank
        coarse = response.domain.sidelobes(()).samples(1 / response.lengths)
        density = sampling.PORT_SEARCH.at(rank, len(coarse) * response.count * len(self.problem.held_ratios))
        return 1 / (density * response.lengths)

    @cached_property
    def samples(self) -> int:
        if not roles(self.problem):
            return 0
        return len(self._response(0).domain.sidelobes(()).samples(self._steps(0))) * len(self.problem.held_ratios)

    @cached_property
    def _terms(self) -> float:
        """How many products of a port and a direction a beam needs."""
        nodes = 0.0
        if self.problem.goal.varies_positions and any(self.powers):
            response = self._response(0)
            everywhere = any("total" in names for names in self.powers)
            region = None if everywhere or not self.problem.antenna.is_spatial else response.domain.whole
            nodes = len(response.quadrature(region).vectors) * max(map(len, self.powers))
        steerings = 3 if any(beam.scans for beam in self.problem.beams) else 1
        traced = any(traces_patterns(self.problem, beam) for beam in self.problem.beams)
        terms = (self.samples * steerings + nodes * len(self.problem.held_ratios)) * len(self.widest)
        return terms * (_TRACED_PATTERN_TERMS if traced else 1)

    @property
    def step_seconds(self) -> float:
        return 1e-4 + 1.2e-8 * self._terms

    @property
    def bytes_per_beam(self) -> float:
        return 48 * self._terms

    def _point_probes(
        self, beams: tuple[int, ...], directions: np.ndarray, ratios: np.ndarray, aims: np.ndarray
    ) -> PointProbes:
        each = []
        for index in beams:
            vectors, patterns = self._response(index).probes(directions)
            patterns = patterns.astype(complex)
            for ratio in np.unique(ratios[ratios != 1]):
                patterns[ratios == ratio] = self._response(index, float(ratio)).probes(directions[ratios == ratio])[1]
            each.append(Probes(vectors.copy(), patterns))
        return PointProbes(tuple(each), ratios.astype(float), aims.astype(float))

    def _beam_directions(self, scan: Scan, index: int, aims: np.ndarray) -> np.ndarray:
        """Where the beam points (frequencies, steerings, ·), or its aim if it has squinted out of its main region."""
        main = scan.domain.within(scan.beam.main or scan.domain.whole)
        rows = []
        for ratio in self.problem.held_ratios:
            pointing = aims if scan.beam.focus else self._response(index, ratio).squinted(aims)
            rows.append(np.where(MovingZone(scan, main).holds(pointing, aims)[:, None], pointing, aims))
        return np.array(rows)

    def table(self, uses: Uses, spare: int) -> PortTable:
        """The table of one pattern, with `spare` empty points at the end."""
        beams = uses[0][0].beams
        ratios = self.problem.held_ratios
        scan = Scan(self.problem, self.problem.beams[beams[0]])
        steps = self._steps(beams[0])
        aims = scan.aims(scan.offsets(1)) if any(constraint.steered for constraint, _ in uses) else scan.aim[None]
        pointing = self._beam_directions(scan, beams[0], aims)
        directions = np.vstack([scan.domain.sidelobes(()).samples(steps), pointing.reshape(-1, len(scan.aim))])
        main = np.eye(pointing[..., 0].size, len(directions), len(directions) - pointing[..., 0].size)
        main = main.reshape(*pointing.shape[:2], -1)
        if scan.beam.shaped:
            zone = scan.domain.within(scan.beam.main or scan.domain.whole)
            main[:] = [MovingZone(scan, zone).holds(directions, aim) for aim in aims]
        kinds = sorted({_kind(constraint) for constraint, _ in uses})
        grid = {role: np.zeros((len(kinds), *main.shape)) for _, role in uses}
        rows = []
        for constraint, role in uses:
            on_grid = grid[role][kinds.index(_kind(constraint))]
            for steering, aim in enumerate(aims if constraint.steered else aims[:1]):
                if steering:
                    held = MovingZone(scan, constraint.zone).holds(directions, aim)
                    boundary = MovingZone(scan, constraint.zone).boundary_samples(steps.min(), aim[None])[0]
                    boundary = boundary[MovingZone(scan, constraint.zone).holds(boundary, aim)]
                else:
                    held = constraint.zone.contains(*directions.T)
                    boundary = constraint.zone.borders(float(steps.min()))
                for frequency in range(1 if role == "top" else len(ratios)):
                    on_grid[frequency, steering] = np.maximum(
                        on_grid[frequency, steering], held * _factors(constraint, directions)
                    )
                    condition = frequency * len(aims) + steering
                    pairs = zip(boundary, _factors(constraint, boundary), strict=True)
                    rows += [(direction, factor, role, _kind(constraint), condition) for direction, factor in pairs]
        rows += [(scan.aim, 0.0, "", _PLAIN, 0)] * (spare + 1)
        point_directions, factors, point_roles, point_kinds, conditions = map(np.array, zip(*rows, strict=True))
        points = {role: np.where(point_roles == role, factors, 0) for role in grid}
        columns = point_directions, np.array(ratios)[conditions // len(aims)], aims[conditions % len(aims)]
        return PortTable(
            grid=grid,
            points=points,
            scales=scales_of(grid, points),
            probes=tuple([self._response(index, ratio).probes(directions) for ratio in ratios] for index in beams),
            aims=aims,
            main=main,
            kinds=np.array(kinds),
            point_probes=self._point_probes(beams, *columns),
            point_kinds=point_kinds,
            conditions=conditions,
            tops=self._point_probes(beams, *(column[-spare - 1 :] for column in columns)),
        )

    def power_tables(self, index: int) -> dict[str, list[Any]]:
        """For each power and frequency: its matrix, or where elements move, the probes of a quadrature."""
        beam = self.problem.beams[index]
        tables = dict[str, list[Any]]()
        for name in self.powers[index]:
            responses = [self._response(index, ratio) for ratio in self.problem.held_ratios]
            if self.problem.goal.varies_positions:
                region = {"total": None, "seen": responses[0].domain.whole, "main": beam.main, "guard": beam.guard}
                tables[name] = [
                    response.quadrature(region[name], name == "main" and beam.uv_measure) for response in responses
                ]
            else:
                focused = (response_of(self.problem, beam, self.widest, ratio) for ratio in self.problem.held_ratios)
                tables[name] = [response.named_gram(name, beam) for response in focused]
        return tables

    def _power(self, beam: TracedBeam, table: Any, ratio: float) -> Array:
        if isinstance(table, Probes):
            return square(beam.probed(table, ratio)).sum()
        weights = beam.weights(ratio)
        return (weights.conj() * matmul(table, weights)).real.sum()

    def _observed(self, beams: list[TracedBeam], table: PortTable) -> list[Array]:
        """The sizes on the grid and on the points."""
        on_grid = []
        for beam, probes in zip(beams, table.probes, strict=True):
            fields = [beam.probed(probe, ratio, table.aims) for probe, ratio in zip(probes, beam.ratios, strict=True)]
            on_grid.append(square(jnp.stack(fields)).transpose(0, 3, 1, 2)[None])
        kinds = table.kinds[:, None, None, None]
        total, copolar = (highest(_sizes(on_grid, is_cross, True) * table.main)[0] for is_cross in (False, True))
        peak = total[0, 0]
        grid = _sizes(on_grid, kinds == _CROSS)
        grid *= jnp.where(kinds == _GAIN, 1, peak / jnp.where(kinds == _CROSS, copolar[..., None], total[..., None]))

        def at(point_probes: PointProbes) -> list[Array]:
            pairs = zip(beams, point_probes.probes, strict=True)
            return [square(beam.probed_apart(probes, point_probes.ratios, point_probes.aims)) for beam, probes in pairs]

        is_cross = table.point_kinds == _CROSS
        spare = len(table.tops.ratios)
        against = jnp.where(is_cross, copolar.ravel()[table.conditions], total.ravel()[table.conditions])
        point_peaks = jnp.pad(_sizes(at(table.tops), is_cross[-spare:], True), (len(against) - spare, 0))
        against = jnp.where(table.conditions == _SEPARATE_PEAK, point_peaks, against)
        points = _sizes(at(table.point_probes), is_cross) * jnp.where(table.point_kinds == _GAIN, 1, peak / against)
        return [grid, points]

    def observe(
        self,
        beams: list[TracedBeam],
        tables: dict[Any, PortTable],
        power_tables: list[Any],
        between_samples: Array | bool = True,
    ) -> SampledPatterns:
        """The field of every port, summed."""
        sizes = {pair: self._observed([beams[index] for index in pair], table) for pair, table in tables.items()}
        peaks = [jnp.sqrt(square(beam.field(np.array([beam.beam.aim]))).sum() + 1e-18) for beam in beams]
        powers = [
            {
                name: jnp.stack([self._power(beam, *pair) for pair in zip(each, beam.ratios, strict=True)])
                for name, each in named.items()
            }
            for beam, named in zip(beams, power_tables, strict=True)
        ]
        return SampledPatterns(sizes, sizes, peaks, powers, [None] * len(beams))

    def peaks(self, design: CheckedDesign, constraint: PatternConstraint, role: str) -> Peaks:
        """The extremes of a constraint, each with its frequency, its steering and the direction of the beam's peak."""
        rows = []
        aim = self.problem.beams[constraint.beams[0]].aim
        for ratio, reading in design.readings(constraint):
            found, urgency = urgent(reading, constraint, role)
            count = len(urgency)
            pattern = design.patterns(ratio)[constraint.beams[0]]
            if role == "top" and ratio != 1:
                continue
            aims = np.tile(aim, (count, 1)) if found.aims is None else found.aims
            tops = np.tile(aim if constraint.against == "aim" else pattern.peak.direction, (count, 1))
            conditions = np.full(count, 0 if ratio == 1 and found.aims is None else _SEPARATE_PEAK)
            tops = tops if found.tops is None else found.tops
            kinds = np.full(count, _kind(constraint))
            factors = _factors(constraint, found.directions)
            rows.append((urgency, factors, found.directions, np.full(count, ratio), aims, tops, kinds, conditions))
        urgency, factors, *columns = (np.concatenate(column) for column in zip(*rows, strict=True))
        return Peaks(urgency, factors, tuple(columns))

    def place(self, table: PortTable, beams: tuple[int, ...], slots: np.ndarray, columns: tuple[Any, ...]) -> None:
        directions, ratios, aims, tops, kinds, conditions = columns
        if not len(slots):
            return
        table.point_kinds[slots] = kinds
        table.conditions[slots] = conditions
        for target, towards in ((table.point_probes, directions), (table.tops, tops)):
            point_probes = self._point_probes(beams, towards, ratios, aims)
            target.ratios[slots] = ratios
            target.aims[slots] = aims
            for old, probes in zip(target.probes, point_probes.probes, strict=True):
                old.vectors[slots], old.patterns[slots] = probes
