"""Samples of a pattern constraint over direction, steering and frequency, reduced to the seeds of its peaks."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.analysis.states.level import StateLevel, StatePoints, interior_samples, neighbour_indices
from jaxarray.analysis.states.spacing import MAX_SECONDS, best_in_cells, local_maxima
from jaxarray.model.regions import Cap, Region
from jaxarray.radiation import sampling
from jaxarray.radiation.domain import TooLarge, Zone
from jaxarray.radiation.pattern import MAX_SAMPLES

SAMPLING_LOSS = 0.5
"""A peak has a sample within this factor of it, so every local maximum within it of the highest sample is climbed.

At the least density, a lobe of the usual width loses at most cos(π/6)² = 0.75 between directions. The rest is left for
the states, and for lobes that are narrower than usual.
"""
_MAX_HINTS = {False: 3000, True: 600}
"""Peaks that cannot be the worst only guide an optimiser. This many are kept, without and with a scan."""
_CHUNK_ENTRIES = 1 << 21
_MAX_CANDIDATES = 400_000
"""Beyond this many, candidates are reduced to the best of each cell before more are gathered."""
_SECONDS_PER_ENTRY = 2e-8
_BLOCK = 256
_MIN_STEERINGS = 64
"""A batch has at least this many steerings, among which the cost of the ports' fields is shared."""
_SMALL_BATCH = 500
"""If a frequency has fewer samples than this, one batch holds many frequencies."""


def _joined(parts: list[tuple[StatePoints, np.ndarray, np.ndarray]]) -> tuple[StatePoints, np.ndarray, np.ndarray]:
    points, values, on_boundary = zip(*parts, strict=True)
    columns = (np.concatenate(column) for column in zip(*points, strict=True))
    return StatePoints(*columns), np.concatenate(values), np.concatenate(on_boundary)


class LevelTable:
    """The samples of one level. It raises TooLarge if they are too many to compute."""

    def __init__(self, level: StateLevel) -> None:
        self.level = level
        self.spacing = spacing = level.spacing
        self.scan = level.scan
        inside = [boundary for boundary in level.zone.boundaries if boundary.side > 0]
        self._point = next((boundary for boundary in inside if boundary.is_point), None)
        self._moving = next((boundary for boundary in inside if boundary.moves and spacing.steers), None)
        lowest = spacing.states.band[0]
        self._regions = [region.at_frequency(lowest) for region in level.constraint.zone.inside]
        lobes = self._direction_count(1 / spacing.lengths)
        sparsest = sampling.LEVEL_DIRECTIONS.least.at(spacing.rank)
        states = spacing.count(spacing.level_steps(level.zone, sparsest))
        self.density = sampling.LEVEL_DIRECTIONS.at(spacing.rank, lobes * states)
        self.direction_steps = 1 / (self.density * spacing.lengths)
        self.state_steps = spacing.level_steps(level.zone, self.density)
        self._afford(spacing.count(self.state_steps), 1)
        self.ratios = spacing.ratios(self.state_steps)
        self.offsets = self._steerings()
        self._afford(len(self.offsets), len(self.ratios))
        self._highest = 0.0

    def _steerings(self) -> np.ndarray:
        if not self.spacing.rounds_steering:
            return self.spacing.offsets(self.state_steps)
        if self.spacing.lists_every_code_word:
            return self.spacing.steering.code_word_offsets()
        return self.spacing.beam_positions

    def _direction_count(self, steps: np.ndarray) -> float:
        """About how many directions fill the zone at these steps."""
        rank = self.spacing.rank

        def within(region: Region) -> float:
            if isinstance(region, Cap):
                return 2 * region.radius if rank == 1 else 4 * math.pi * math.sin(region.radius / 2) ** 2
            return float(np.ptp(region.box, axis=1)[:rank].prod())

        return within(self._regions[0]) / float(steps[:rank].prod()) + 1

    def _afford(self, steerings: float, ratios: int) -> None:
        directions = self._direction_count(self.direction_steps)
        states = steerings * ratios
        seconds = math.inf
        if directions < MAX_SAMPLES / 4:
            fields = self.level.fields
            seconds = states * directions * _SECONDS_PER_ENTRY
            if self._moving is None:
                seconds += ratios * sum(field.table_seconds(directions, steerings) for field in fields)
            seconds += states * (1 if self._moving is None else directions) * sum(f.seconds_per_value for f in fields)
        if seconds > MAX_SECONDS:
            raise TooLarge(f"{directions:,.0f} directions at each of {states:,.0f} states are too many to search")

    def coordinates(self, points: StatePoints) -> np.ndarray:
        """Where points lie, in sample steps: first against the lobes, and in the last three columns by state."""
        lobes = self.spacing.lobe_coordinates(points.directions, self.scan.aims(points.offsets), points.ratios)
        states = self.spacing.state_coordinates(points.offsets, points.ratios, self.state_steps)
        if self.spacing.rounds_steering:  # each steering has its own rounding, so none is a neighbour of another
            states[:, :2] = points.offsets * 1e10
        return np.c_[lobes * self.density, states]

    @cached_property
    def _located_tops(self) -> tuple[cKDTree, StatePoints]:
        """The beam's tops at a few states, from which those at the others are followed."""
        steps = self.spacing.peak_steps()
        offsets, ratios = self.offsets, self.ratios
        if self.spacing.count(steps) < len(offsets) * len(ratios):
            offsets, ratios = self.spacing.offsets(steps), self.spacing.ratios(steps)
        offsets, ratios = np.tile(offsets, (len(ratios), 1)), ratios.repeat(len(offsets))
        aims = self.scan.aims(offsets)
        blocks = (slice(first, first + _BLOCK) for first in range(0, len(aims), _BLOCK))
        tops = np.concatenate([self.level.find_tops(aims[rows], ratios[rows]) for rows in blocks])
        return cKDTree(self.spacing.state_coordinates(offsets, ratios, steps)), StatePoints(aims, offsets, ratios, tops)

    def _states(self, offsets: np.ndarray, ratios: np.ndarray) -> StatePoints:
        """A point in the beam's own direction in each of these states."""
        tree, located = self._located_tops
        aims = self.scan.aims(offsets)
        nearest = located.take(
            tree.query(self.spacing.state_coordinates(offsets, ratios, self.spacing.peak_steps()))[1]
        )
        tops = self.level.follow_tops(nearest.tops, (nearest.directions, nearest.ratios), (aims, ratios))
        return StatePoints(aims, offsets, ratios, tops)

    @cached_property
    def _interior(self) -> np.ndarray:
        """The directions that fill the zone: fixed in space or, if the zone moves, at the beam's own steering."""
        if self._point is not None:
            return np.zeros((0, len(self.scan.aim)))
        regions = self._regions[:1] if self._moving else self._regions
        return interior_samples(self.scan.domain, regions, self.direction_steps)

    @cached_property
    def _neighbours(self) -> np.ndarray:
        steps = np.resize(self.direction_steps, self._interior.shape[1])
        return neighbour_indices(self._interior / steps, self.spacing.rank)

    @property
    def _boundary_step(self) -> float:
        return float(self.direction_steps[: self.spacing.rank].min()) / 2

    def _changes(self, moves: bool, region: Region) -> bool:
        return region.scales or (moves and self.spacing.steers)

    @cached_property
    def _fixed_edges(self) -> np.ndarray:
        """Directions along the boundaries that are the same in every state."""
        boundaries = [self._point] if self._point else self.level.zone.boundaries
        regions = [region for region, _, moves in boundaries if not self._changes(moves, region)]
        parts = [Zone(self.scan.domain, (region,)).borders(self._boundary_step) for region in regions]
        edges = np.vstack([np.zeros((0, len(self.scan.aim))), *parts])
        if self._moving or self._point:
            return edges
        return edges[Zone(self.scan.domain, tuple(self._regions)).contains(*edges.T)]

    def _sampled(self, states: StatePoints) -> Iterator[tuple[np.ndarray, np.ndarray, bool]]:
        """Sets of directions (1 or states, m, ·) with their fields (states, m), and whether they lie on a boundary."""
        level, aims, ratio = self.level, states.directions, float(states.ratios[0])

        def shared(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if np.ptp(states.ratios):
                return separate(directions[None])
            tables = (field.table(directions, aims, ratio, self.direction_steps) for field in level.fields)
            return directions[None], math.prod(tables) + np.zeros((), np.float32)

        def separate(directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return directions, level.field(directions, aims[:, None], states.ratios[:, None])

        if len(self._interior) and self._moving is None:
            yield *shared(self._interior), False
        elif len(self._interior):
            carried = self.scan.carried_with(self._regions[0], self._interior[None], self.scan.aim, aims[:, None])
            yield *separate(carried), False
        if len(self._fixed_edges):
            yield *shared(self._fixed_edges), True
        for boundary in [self._point] if self._point else level.zone.boundaries:
            if self._changes(boundary.moves, boundary.region):
                edge = level.zone.along(boundary, self._boundary_step, aims, ratio)
                yield *separate(level.zone.confined(edge, aims[:, None], ratio)), True

    def _note_highest(self, points: StatePoints, values: np.ndarray) -> None:
        """Raise the highest sample so far to the highest of these that counts."""
        order = np.argsort(-values)
        for first in range(0, np.count_nonzero(values > self._highest), _BLOCK):
            block = order[first : first + _BLOCK]
            if (counted := self.level.counts(points.take(block))).any():
                self._highest = max(self._highest, float(values[block[counted]].max()))
                return

    def _candidates(self, states: StatePoints, window: float) -> Iterator[tuple[StatePoints, np.ndarray, np.ndarray]]:
        """The samples at these states that lie in the zone and within `window` of the highest so far."""
        level, aims = self.level, states.directions
        references = level.reference(states.offsets, states.ratios, states.tops)
        for directions, fields, on_boundary in self._sampled(states):
            values = level.as_excess(fields / references[:, None], directions, aims[:, None])
            rows, columns = np.nonzero(values > window * self._highest)
            places = directions[rows % len(directions), columns]
            held = level.zone.holds(places, aims[rows], states.ratios[rows])
            values[rows[~held], columns[~held]] = 0
            if not on_boundary:
                held &= values[rows, columns] >= values[rows[:, None], self._neighbours[columns]].max(1, initial=0)
            points, values = states.take(rows[held])._replace(directions=places[held]), values[rows, columns][held]
            self._note_highest(points, values)
            yield points, values, np.full(len(values), on_boundary)

    def _thinned(
        self, points: StatePoints, values: np.ndarray, on_boundary: np.ndarray, window: float, final: bool
    ) -> tuple[StatePoints, np.ndarray, np.ndarray]:
        """The contenders for the worst that are local maxima, and the best hint at each other lobe."""
        coordinates = np.c_[on_boundary * 10, self.coordinates(points)]
        contends = values >= SAMPLING_LOSS * self._highest
        contenders, hints = np.flatnonzero(contends), np.flatnonzero(~contends & (values >= window * self._highest))
        contenders = contenders[(local_maxima if final else best_in_cells)(coordinates[contenders], values[contenders])]
        hints = hints[local_maxima(coordinates[hints, :-3], values[hints])[: _MAX_HINTS[self.spacing.steers]]]
        kept = np.r_[contenders, hints]
        return points.take(kept), values[kept], on_boundary[kept]

    def _batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The offsets and ratios of all states, in batches. The nominal one is first, as it sets the threshold."""
        directions = len(self._interior) + len(self._fixed_edges)
        size = max(_CHUNK_ENTRIES // max(directions, len(self.spacing.steering.weights)), 1)
        if len(self._interior) and self.spacing.steers:
            size = max(size, _MIN_STEERINGS)
        offsets = np.tile(self.offsets, (len(self.ratios), 1))
        ratios = self.ratios.repeat(len(self.offsets))
        scales = any(boundary.region.scales for boundary in self.level.zone.boundaries)
        mixes_ratios = directions * len(self.offsets) < _SMALL_BATCH and not scales
        run = len(ratios) if mixes_ratios else len(self.offsets)
        firsts = np.unique(np.r_[1, (np.arange(0, len(ratios), run)[:, None] + np.arange(0, run, size)).ravel()])
        for first, last in pairwise([*firsts[firsts < len(ratios)], len(ratios)]):
            yield offsets[first:last], ratios[first:last]

    def seeds(self, window: float) -> tuple[StatePoints, np.ndarray]:
        """The samples from which peaks within `window` of the worst are climbed, and the excess of each."""
        window = min(window, SAMPLING_LOSS) if self.level.constraint.sense > 0 else 0.0
        self._highest = 0.0
        gathered: list[tuple[StatePoints, np.ndarray, np.ndarray]] = []
        for offsets, ratios in self._batches():
            gathered += self._candidates(self._states(offsets, ratios), window)
            if sum(len(values) for _, values, _ in gathered[1:]) > _MAX_CANDIDATES:
                gathered = [self._thinned(*_joined(gathered), window, final=False)]
        if not gathered:
            return self._states(self.offsets[:1], np.ones(1)).take(slice(0)), np.zeros(0)
        points, values, _ = self._thinned(*_joined(gathered), window, final=True)
        counted = self.level.counts(points)
        return points.take(counted), values[counted].astype(float)
