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
from jaxarray.radiation.domain import Direction
from jaxarray.radiation.moving_zone import MovingZone
from jaxarray.radiation.response import Probes, Response
from jaxarray.radiation.scan import Scan
from jaxarray.radiation.state_field import StateField
from jaxarray.radiation.states import State
from jaxarray.synthesis import first_states
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient.pattern_sampler import Peaks, SampledPatterns, Uses, scales_of
from jaxarray.synthesis.gradient.traced import TracedBeam, square
from jaxarray.synthesis.roles import measured_factors, roles, urgent_readings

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


def _factors(constraint: PatternConstraint, directions: np.ndarray, aims: np.ndarray, scan: Scan) -> np.ndarray:
    """One over a ceiling, or the height of a floor."""
    limit = np.ones(len(directions)) * constraint.limit_at(directions, aims, scan)
    return limit**-constraint.sense


def _zone_samples(
    moving: MovingZone, directions: np.ndarray, aim: np.ndarray | None, ratio: float, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Which directions lie in a zone in one state, and samples of its boundary. No `aim` is the beam's own steering."""
    if aim is None:
        zone = moving.zone.at_frequency(ratio)
        return zone.contains(*directions.T), zone.borders(step)
    boundary = moving.boundary_samples(step, aim[None], ratio)[0]
    return moving.holds(directions, aim, ratio), boundary[moving.holds(boundary, aim, ratio)]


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
        if any(beam.scans_every_limit for beam in self.problem.beams):
            nodes *= steerings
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
        antenna = self.problem.antenna
        each = []
        for index in beams:
            vectors, patterns = self._response(index).probes(directions)
            patterns = patterns.astype(complex)
            is_focused = self.problem.beams[index].focus is not None
            varies_with_frequency = is_focused or antenna.ports is not None or antenna.element.tile_count != (1, 1)
            for ratio in np.unique(ratios[ratios != 1]) if varies_with_frequency else ():
                patterns[ratios == ratio] = self._response(index, float(ratio)).probes(directions[ratios == ratio])[1]
            each.append(Probes(vectors.copy(), patterns))
        return PointProbes(tuple(each), ratios.astype(float), aims.astype(float))

    def _beam_directions(self, scan: Scan, index: int, aims: np.ndarray) -> np.ndarray:
        """Where the beam points (frequencies, steerings, ·), or its aim if it has squinted out of its main region."""
        main = scan.domain.within(scan.beam.main or scan.domain.whole)
        rows = []
        for ratio in self.problem.held_ratios:
            pointing = aims if scan.beam.focus else self._response(index, ratio).squinted(aims)
            rows.append(np.where(MovingZone(scan, main).holds(pointing, aims, ratio)[:, None], pointing, aims))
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
            main[:] = [[MovingZone(scan, zone).holds(directions, aim, ratio) for aim in aims] for ratio in ratios]
        kinds = sorted({_kind(constraint) for constraint, _ in uses})
        grid = {role: np.zeros((len(kinds), *main.shape)) for _, role in uses}
        rows = []
        for constraint, role in uses:
            on_grid = grid[role][kinds.index(_kind(constraint))]
            moving = MovingZone(scan, constraint.zone)
            for steering, aim in enumerate(aims if constraint.steered else aims[:1]):
                limits = _factors(constraint, directions, aim, scan)
                for frequency, ratio in enumerate(ratios[:1] if role == "top" else ratios):
                    steered = aim if steering else None
                    held, boundary = _zone_samples(moving, directions, steered, ratio, float(steps.min()))
                    on_grid[frequency, steering] = np.maximum(on_grid[frequency, steering], held * limits)
                    condition = frequency * len(aims) + steering
                    pairs = zip(boundary, _factors(constraint, boundary, aim, scan), strict=True)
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

    def _power_table(self, index: int, name: str, state: State) -> Probes | np.ndarray:
        """The matrix of one power in one state or, where elements move, the probes of a quadrature."""
        beam = first_states.beam_in(self.problem, self.problem.beams[index], state)
        if not self.problem.goal.varies_positions:
            return response_of(self.problem, beam, self.widest, state.ratio).named_gram(name, beam)
        response = self._response(index, state.ratio)
        region = {"total": None, "seen": response.domain.whole, "main": beam.main, "guard": beam.guard}
        return response.quadrature(region[name], name == "main" and beam.uv_measure)

    def power_tables(self, index: int) -> dict[str, list[list[Any]]]:
        """For each power and frequency: one table, or one for each steering if its region moves with the beam."""
        aims = first_states.figure_aims(self.problem, self.problem.beams[index])
        tables = {}
        for name in self.powers[index]:
            steerings = aims if name in ("main", "guard") else aims[:1]
            tables[name] = [
                [self._power_table(index, name, State(aim, ratio)) for aim in steerings]
                for ratio in self.problem.held_ratios
            ]
        return tables

    def _power(self, beam: TracedBeam, table: Any, ratio: float, aims: list[Direction]) -> Array:
        """The power (aims,) that one table gives at these steerings."""
        if isinstance(table, Probes):
            return square(beam.probed(table, ratio, aims)).sum((0, 1))
        weights = beam.steered_weights(ratio, aims)
        if len(aims) == 1:
            return (weights[0].conj() * matmul(table, weights[0])).real.sum()[None]
        return (weights.T.conj() * matmul(table, weights.T)).real.sum(0)

    def _in_states(self, beam: TracedBeam, by_frequency: list[list[Any]]) -> Array:
        """One power in each of the beam's states."""
        powers = []
        for tables, ratio in zip(by_frequency, beam.ratios, strict=True):
            served = [beam.aims] if len(tables) == 1 else [[aim] for aim in beam.aims]
            powers += [self._power(beam, table, ratio, aims) for table, aims in zip(tables, served, strict=True)]
        return jnp.concatenate(powers)

    def _observed(self, beams: list[TracedBeam], table: PortTable) -> list[Array]:
        """The sizes on the grid and on the points."""
        on_grid = []
        for beam, probes in zip(beams, table.probes, strict=True):
            fields = [beam.probed(probe, ratio, table.aims) for probe, ratio in zip(probes, beam.ratios, strict=True)]
            on_grid.append(square(jnp.stack(fields)).transpose(0, 3, 1, 2)[None])
        kinds = table.kinds[:, None, None, None]
        total, copolar = (highest(_sizes(on_grid, is_cross, True) * table.main[None])[0] for is_cross in (False, True))
        peak = total[0, 0]
        grid = _sizes(on_grid, kinds == _CROSS)
        state_peaks = jnp.where(kinds == _CROSS, copolar[None, ..., None], total[None, ..., None])
        grid *= jnp.where(kinds == _GAIN, 1, peak / state_peaks)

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
            {name: self._in_states(beam, each) for name, each in named.items()}
            for beam, named in zip(beams, power_tables, strict=True)
        ]
        return SampledPatterns(sizes, sizes, peaks, powers, [None] * len(beams))

    def peaks(self, design: CheckedDesign, constraint: PatternConstraint, role: str) -> Peaks:
        """The extremes of a constraint, each with its frequency, its steering and the direction of the beam's peak."""
        index = constraint.beams[0]
        scan = Scan(self.problem, self.problem.beams[index])
        rows: list[tuple[np.ndarray, ...]] = []
        for ratio, found, urgency in urgent_readings(design, constraint, role):
            if role == "top" and ratio != 1 and rows:
                continue
            count = len(urgency)
            aims = np.tile(scan.aim, (count, 1)) if found.aims is None else found.aims
            tops = found.tops
            if tops is None:
                top = scan.aim if constraint.against == "aim" else design.patterns(ratio)[index].peak.direction
                tops = np.tile(top, (count, 1))
            conditions = np.full(count, 0 if ratio == 1 and found.aims is None else _SEPARATE_PEAK)
            kinds = np.full(count, _kind(constraint))
            rows.append((urgency, found.values, found.directions, np.full(count, ratio), aims, tops, kinds, conditions))
        urgency, values, *columns = (np.concatenate(column) for column in zip(*rows, strict=True))
        directions, ratios, aims = columns[:3]
        factors = _factors(constraint, directions, aims, scan)
        if _kind(constraint) == _GAIN and len(values) and (constraint.steered or self.problem.spectrum.has_band):
            # The search takes 0 dBi from the nominal state, but the radiated power changes with the state.
            field = StateField(design.cases.steerings[index], constraint.part, False, True).at(directions, aims, ratios)
            magnitudes = field / design.patterns()[index].isotropic
            factors = np.maximum(factors, measured_factors(constraint, values, magnitudes))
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
