"""The worst of a level over a scan that is no shift: a search over direction and steering together.

A table over a grid of directions and steerings gives the seeds. Each then climbs in its direction and in its steering
by turns, against the peak that the beam has at that steering.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.elements import Element
from jaxarray.radiation import feed, sampling, transform
from jaxarray.radiation.domain import Extremes, Zone
from jaxarray.radiation.operating import Scan
from jaxarray.radiation.pattern import Pattern, window

_RINGS = {1: 4, 2: 2}
_ROUNDS = {1: 22, 2: 14}
_PEAK_ROUNDS = 12
_SEED_WINDOW = 0.55
"""A seed is a sample within this factor of the highest. The table loses less than that of any peak."""
_LATE_WINDOW, _EARLY_ROUNDS = 0.85, 4
"""After so many rounds, only seeds within this factor of the highest climb on."""
_MOST_SEEDS = 500
_CELL = 0.6
"""In lobes: of the samples in a cell of this size, the highest is the seed."""
_MOST_SUMMED = 200
"""Above this count a level array's factor is read from its spline while peaks are climbed."""
_CHUNK_ENTRIES = 1 << 19
_COMPONENTS = {"total": slice(None), "co": slice(0, 1), "cross": slice(1, 2)}


def _quick_phasors(turns: np.ndarray) -> np.ndarray:
    """`transform.phasors` in single precision, whose sines NumPy vectorises."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


class _SteeredField:
    """The magnitude of one part of a view's field, at any steering."""

    def __init__(self, view: BeamPattern, part: str) -> None:
        self.view, self.components = view, _COMPONENTS[part]

    def _turns(self, aims: np.ndarray) -> np.ndarray:
        view = self.view
        return feed.steering_turns(view.problem, view.beam, view.positions, aims, view.ratio)

    @cached_property
    def _factor(self) -> Pattern | None:
        """The bare array factor, if the array is large and steering only shifts that."""
        view = self.view
        if view.problem.needs_port_sum or view.positions.shape[1] == 3 or len(view.positions) <= _MOST_SUMMED:
            return None
        scan = np.array(view.beam.scan) / min(view.ratio, 1)
        sampled = window(view.domain.whole, tuple(scan))
        return Pattern(view.response.positions, view.weights, Element(), view.pattern.line, *sampled)

    def _chunks(self, count: int) -> list[slice]:
        size = max(_CHUNK_ENTRIES // len(self.view.weights), 1)
        return [slice(first, first + size) for first in range(0, max(count, 1), size)]

    def at(self, directions: np.ndarray, aims: np.ndarray, exact: bool = False) -> np.ndarray:
        """In each direction, with the beam steered to the aim that goes with it."""
        view, response = self.view, self.view.response
        shape = np.broadcast_shapes(directions.shape, aims.shape)
        directions, aims = (np.broadcast_to(part, shape).reshape(-1, shape[-1]) for part in (directions, aims))
        if self._factor is not None and not exact:
            shifted = directions - response.squinted(aims - view.beam.aim)
            return (self._factor.near(*shifted.T) * view.pattern.element.gain(*directions.T)).reshape(shape[:-1])
        sizes, weights = [], view.weights if exact else view.weights.astype(np.complex64)
        for part in self._chunks(len(directions)):
            vectors, patterns = response.probes(directions[part])
            waves = (transform.phasors if exact else _quick_phasors)(response.paths(vectors) + self._turns(aims[part]))
            patterns = patterns[:, self.components]
            if patterns.shape[2] == 1:
                field = patterns[:, :, 0] * (waves @ weights)[:, None]
            else:
                field = (patterns * waves[:, None]) @ weights
            sizes.append(np.linalg.norm(field, axis=1))
        return np.concatenate(sizes).reshape(shape[:-1])

    def table(self, directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """In every direction (m, ·) at every steering, as (aims, m)."""
        if self._factor is not None:
            return np.array([self.at(directions, aim) for aim in aims])
        response, sizes = self.view.response, []
        weights = (self.view.weights * transform.phasors(self._turns(aims))).T
        for part in self._chunks(len(directions)):
            vectors, patterns = response.probes(directions[part])
            ports = patterns[:, self.components] * _quick_phasors(response.paths(vectors))[:, None]
            field = ports.reshape(-1, len(weights)) @ weights
            sizes.append(np.linalg.norm(field.reshape(*ports.shape[:2], len(aims)), axis=1))
        return np.concatenate(sizes).T


class _Seeds(NamedTuple):
    """Climbers: each has a direction, a steering, the places (m, k, ·) of the beam's k highest lobes, and a level."""

    directions: np.ndarray
    offsets: np.ndarray
    tops: np.ndarray
    values: np.ndarray

    def take(self, which: np.ndarray) -> "_Seeds":
        return _Seeds(*(column[which] for column in self))

    def improved(self, trials: "_Seeds") -> tuple["_Seeds", np.ndarray]:
        """Each seed, or the best of its trials (m, trials, …) if that is higher; and where it is."""
        rows, picks = np.arange(len(self.values)), trials.values.argmax(1)
        gained = trials.values[rows, picks] > self.values
        columns = [column.copy() for column in self]
        for column, tried in zip(columns, trials, strict=True):
            column[gained] = np.broadcast_to(tried, (*trials.values.shape, *column.shape[1:]))[rows, picks][gained]
        return _Seeds(*columns), gained


class _ScanSearch:
    """One level at one frequency."""

    def __init__(self, level: PatternConstraint, views: list[BeamPattern]) -> None:
        own = [views[index] for index in level.beams]
        self.view, self.zone = own[0], level.zone
        self.scan, self.rank = Scan(self.view.problem, self.view.beam), self.view.domain.rank
        self.main = self.view.domain.within(self.view.main)
        self.fields = [_SteeredField(view, level.part) for view in own]
        self.references = [_SteeredField(view, "co") for view in own] if level.part == "cross" else self.fields
        self.lobe = 1 / self.view.response.lengths[:2]
        if self.rank == 1:
            self.turns = self.moves = np.array([[1.0, 0], [-1, 0]])
        else:
            self.turns = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
            self.moves = np.vstack([self.turns, 0.7 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])])
        self.steps = 1 / (sampling.SCAN_TABLE.at(self.rank) * self.view.response.lengths)

    def _size(
        self, fields: list[_SteeredField], zone: Zone, directions: np.ndarray, aims: np.ndarray, exact: bool = False
    ) -> np.ndarray:
        """The product of the fields, or zero beyond the zone."""
        sizes = math.prod(field.at(directions, aims, exact) for field in fields)
        return np.where(self.scan.holds(zone, directions, aims), sizes, 0)

    @cached_property
    def _sectors(self) -> list[np.ndarray]:
        """Samples of the main region. A shaped beam may have its peak in any quarter, so each is searched."""
        inner = self.view.domain.grid(self.main, self.steps)
        samples = np.vstack([self.scan.aim, inner[self.main.contains(*inner.T)]])
        if not self.view.beam.shaped:
            return [samples]
        plane = self.view.beam.plane or 0.0
        tangents = [self.view.domain.tangent(self.view.beam.aim, plane + k * math.pi / 2) for k in range(self.rank)]
        along = (samples - self.scan.aim) @ np.vstack([tangents, np.negative(tangents)]).T
        return [samples[along.argmax(1) == sector] for sector in np.unique(along.argmax(1))]

    def _tops(self, aims: np.ndarray, starts: np.ndarray | None = None) -> np.ndarray:
        """The highest points (m, sectors, ·) of the main region at each steering."""
        scan, aims, rows = self.scan, aims[:, None], np.arange(len(aims))
        if starts is None:
            best = []
            for samples in self._sectors:
                places = scan.confined(self.main, scan.carried(samples[None], scan.aim, aims), aims)
                best.append(places[rows, self._size(self.references, self.main, places, aims).argmax(1)])
            starts = np.stack(best, 1)
        tops, aims = starts[:, :, None], aims[:, None]
        for size in 0.6 ** np.arange(_PEAK_ROUNDS):
            steps = size * np.vstack([[0, 0], self.moves]) * self.steps[:2] / 2
            trials = scan.confined(self.main, scan.moved(tops, steps), aims)
            picks = self._size(self.references, self.main, trials, aims).argmax(2)
            tops = np.take_along_axis(trials, picks[..., None, None], 2)
        return tops[:, :, 0]

    def _peak(self, tops: np.ndarray, aims: np.ndarray, exact: bool = False) -> np.ndarray:
        return np.maximum(self._size(self.references, self.main, tops, aims[..., None, :], exact).max(-1), 1e-20)

    def _distinct(self, seeds: _Seeds, cell: float, window: float) -> _Seeds:
        """The highest seed of each cell, as far as it is within the window; the highest first."""
        order = np.flatnonzero(seeds.values > window * seeds.values.max(initial=0))
        seeds = seeds.take(order[np.argsort(-seeds.values[order])])
        at_home = self.scan.carried(seeds.directions, self.scan.aims(seeds.offsets), self.scan.aim)
        cells = np.rint(at_home * self.view.response.lengths[: at_home.shape[1]] / cell).astype(np.int64)
        keys = cells @ (1 << 20 * np.arange(cells.shape[1]))
        return seeds.take(np.sort(np.unique(keys, return_index=True)[1])[:_MOST_SEEDS])

    def _seeds(self, offsets: np.ndarray, tops: np.ndarray, window: float) -> _Seeds:
        aims, whole = self.scan.aims(offsets), self.view.domain.sidelobes(())
        grid, rims = whole.samples(self.steps), self.scan.rims(self.zone, float(self.steps.min()) / 2, aims)
        on_grid = math.prod(field.table(grid, aims) for field in self.fields)
        on_grid = on_grid * np.array([self.scan.holds(self.zone, grid, aim) for aim in aims])
        values = np.hstack([on_grid, self._size(self.fields, self.zone, rims, aims[:, None])])
        values /= self._peak(tops, aims)[:, None]
        steering, sample = np.nonzero(values > window * values.max())
        on_rim = sample >= len(grid)
        directions = grid[np.minimum(sample, len(grid) - 1)]
        directions[on_rim] = rims[steering[on_rim], sample[on_rim] - len(grid)]
        seeds = _Seeds(directions, offsets[steering], tops[steering], values[steering, sample])
        return self._distinct(seeds, _CELL, window)

    def _step_directions(self, seeds: _Seeds, sizes: np.ndarray) -> tuple[_Seeds, np.ndarray]:
        aims = self.scan.aims(seeds.offsets)
        moved = self.scan.moved(seeds.directions[:, None], sizes[:, None, None] * self.moves * self.steps[:2])
        moved = self.scan.confined(self.zone, moved, aims[:, None])
        values = self._size(self.fields, self.zone, moved, aims[:, None]) / self._peak(seeds.tops, aims)[:, None]
        return seeds.improved(_Seeds(moved, seeds.offsets[:, None], seeds.tops[:, None], values))

    def _try_steerings(self, seeds: _Seeds, offsets: np.ndarray, tops: np.ndarray | None) -> tuple[_Seeds, np.ndarray]:
        """At each of `offsets` (m, k, 2), a seed follows its lobe, moves with the regions, or keeps its direction."""
        scan, ratio = self.scan, self.view.ratio
        before, after, here = scan.aims(seeds.offsets)[:, None], scan.aims(offsets), seeds.directions[:, None]
        places = [scan.followed(here, before, after, ratio)]
        if tops is None:
            tops = scan.followed(seeds.tops[:, None], before[:, None], after[:, :, None], ratio)
            tops = scan.confined(self.main, tops, after[:, :, None])
            places.append(np.broadcast_to(here, after.shape))
            if self.rank == 1 or self.view.problem.antenna.is_spatial or ratio != 1:
                places.append(scan.carried(here, before, after))
            if self.rank == 2:  # a peak on a rim, at the edge of the scan, can only climb by turning with the steering
                angles = np.angle((offsets @ [1, 1j]) * (seeds.offsets @ [1, -1j])[:, None])
                places += [scan.spun(here, angles, about_beam) for about_beam in {False, bool(scan.aim[:2].any())}]
        peaks = self._peak(tops, after)
        after, offsets, tops, peaks = (
            np.concatenate([part] * len(places), 1) for part in (after, offsets, tops, peaks)
        )
        directions = scan.confined(self.zone, np.concatenate(places, 1), after)
        values = np.where(peaks > 1e-20, self._size(self.fields, self.zone, directions, after) / peaks, 0)
        return seeds.improved(_Seeds(directions, offsets, tops, values))

    def _settled(self, seeds: _Seeds, exact: bool = False) -> _Seeds:
        """The seeds with the peak of each steering found anew."""
        aims = self.scan.aims(seeds.offsets)
        _, firsts, own = np.unique(seeds.offsets.round(9) + 0.0, axis=0, return_index=True, return_inverse=True)
        tops = self._tops(aims[firsts], seeds.tops[firsts])[own.ravel()]
        sizes = self._size(self.fields, self.zone, seeds.directions, aims, exact)
        return seeds._replace(tops=tops, values=sizes / self._peak(tops, aims, exact))

    def extremes(self, window: float) -> Extremes:
        offsets = self.scan.offsets(_RINGS[self.rank])
        tops = self._tops(self.scan.aims(offsets))
        seeds = self._seeds(offsets, tops, min(window, _SEED_WINDOW))
        if not len(seeds.values):
            return Extremes(seeds.directions, seeds.values, seeds.directions, seeds.directions)
        for size in 0.5 * 0.6 ** np.arange(_EARLY_ROUNDS):
            seeds, _ = self._step_directions(seeds, np.full(len(seeds.values), size))
        # A lobe may be highest at either end of the scan, which the coarse table could not tell.
        every = (np.broadcast_to(part, (len(seeds.values), *part.shape)) for part in (offsets, tops))
        seeds = self._distinct(self._try_steerings(seeds, *every)[0], _CELL / 3, _LATE_WINDOW * min(2 * window, 1))
        reach, turn = np.full(len(seeds.values), 0.3), np.full(len(seeds.values), 0.25 / _RINGS[self.rank])
        for _ in range(_ROUNDS[self.rank]):
            nearby = seeds.offsets[:, None] + turn[:, None, None] * self.turns
            nearby /= np.maximum(np.linalg.norm(nearby, axis=2, keepdims=True), 1)
            seeds, gained = self._try_steerings(seeds, nearby, None)
            turn = np.where(gained, turn, turn / 2)
            seeds, gained = self._step_directions(seeds, reach)
            reach = np.where(gained, reach, reach / 2)
        seeds = self._distinct(self._settled(seeds, exact=True), _CELL / 10, window)
        aims = self.scan.aims(seeds.offsets)
        highest = self._size(self.references, self.main, seeds.tops, aims[:, None]).argmax(1)
        return Extremes(seeds.directions, seeds.values, aims, seeds.tops[np.arange(len(aims)), highest])


def read_steered(level: PatternConstraint, views: list[BeamPattern], window: float) -> Extremes:
    """As `view.read`, for a ceiling that holds at every steering."""
    found = _ScanSearch(level, views).extremes(window)
    return (
        found
        if level.profile is None
        else found._replace(values=found.values / level.profile.amplitude(*found.directions.T))
    )
