"""The worst level of a pattern constraint over direction, steering and frequency together.

Every seed of the table is climbed by a pattern search (Hooke and Jeeves, 1961). A lobe is a narrow ridge across the
states, so besides the usual moves there are moves that change the state and follow the lobe.
"""

from typing import NamedTuple

import numpy as np

from jaxarray.analysis.states.level import StateLevel, StatePoints, compass
from jaxarray.analysis.states.level_table import SAMPLING_LOSS, LevelTable
from jaxarray.analysis.states.spacing import best_in_cells

_FIRST_SIZE = 0.5
_LAST_SIZE = 1e-3
_SHRINK = 0.4
"""Sizes are in sample steps. A size shrinks by this factor after a round in which its moves gained nothing."""
_MAX_ROUNDS = 80
_DIRECTION_ROUNDS = 3
"""The first rounds move directions alone. They are cheap, and they are all that a hint for an optimiser needs."""
_MIN_GAIN = 1e-5
"""A change of state must gain this share, so that rounding errors do not scatter peaks over a level ridge."""
_PATTERN_MOVES = np.array([1.0, 3.0])
"""The multiples of a round's whole move that are tried after it."""
_SEEDS_PER_LOBE = 4
"""Once the states have been moved twice, so many seeds of one lobe go on. It seldom has as many maxima."""
_SINGLE_PRECISION_FLOOR = 3e-3
"""A field below this share of Σ|w|, −50 dB, is searched in double precision."""
_LOST_TOP = 1e-3
"""If the worst level falls by this share once the beam's peak is searched anew, the wrong peak was tracked."""
_RESEARCHED_TOPS = 32
_EXACT_TERMS = 2e7
_BLOCK = 4000


class StatePeaks(NamedTuple):
    """Local extremes of a level, the worst first, as shares of its limit. Each has its own state and beam's peak."""

    directions: np.ndarray
    values: np.ndarray
    aims: np.ndarray
    ratios: np.ndarray
    tops: np.ndarray


def _possible_gain(sizes: np.ndarray) -> np.ndarray:
    """The share by which a seed may still rise: quadratic in its step at a peak, and linear at a corner."""
    return 3 * sizes**2 + 0.3 * sizes


def _best(current: StatePoints, values: np.ndarray, trials: StatePoints, scores: np.ndarray, least: float) -> tuple:
    """Each point, or the best of its trials (m, k, …) if that gains the share `least`; its value; and which gained."""
    rows, picks = np.arange(len(values)), scores.argmax(1)
    gained = scores[rows, picks] > values * (1 + least)
    columns = [column.copy() for column in current]
    for column, tried in zip(columns, trials, strict=True):
        column[gained] = np.broadcast_to(tried, (*scores.shape, *column.shape[1:]))[rows[gained], picks[gained]]
    return StatePoints(*columns), np.where(gained, scores[rows, picks], values), gained


class _Climb:
    """The moves of the pattern search. `fine` sizes count in direction steps, and `coarse` ones in state steps."""

    def __init__(self, table: LevelTable) -> None:
        self.table = table
        self.level = table.level
        self.spacing = spacing = table.spacing
        self.scan = table.scan
        self.free_extent = spacing.extent * (not spacing.rounds_steering)
        """The extent of the steerings that vary continuously."""
        free = np.r_[self.free_extent > 0, spacing.has_continuous_band]
        self.state_moves = np.vstack([np.eye(3)[free], -np.eye(3)[free]])
        per_offset = 1 / np.where(free[:2], spacing.extent, 1)
        coarse, fine = table.state_steps, spacing.aperture_steps(table.density)
        self.coarse_steps = np.minimum(np.r_[coarse.steering * per_offset, coarse.ratio], self._widest)
        self.fine_steps = np.minimum(np.r_[fine.steering * per_offset, fine.ratio], self._widest)

    @property
    def _widest(self) -> np.ndarray:
        return np.array([1.0, 1.0, np.ptp(self.spacing.states.band)])

    def _clipped(self, offsets: np.ndarray, ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.scan.clipped(offsets), ratios.clip(*self.spacing.states.band)

    def _stepped(self, points: StatePoints, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offsets (m, k, 2) and ratios (m, k) after each state move, for steps (m, 3)."""
        moves = steps[:, None] * self.state_moves
        return self._clipped(points.offsets[:, None] + moves[..., :2], points.ratios[:, None] + moves[..., 2])

    def _tried(
        self, points: StatePoints, values: np.ndarray, directions: np.ndarray, offsets: np.ndarray, ratios: np.ndarray
    ) -> tuple:
        """`_best` of trials (m, k, …) at other states."""
        before, after = (
            (self.scan.aims(points.offsets)[:, None], points.ratios[:, None]),
            (self.scan.aims(offsets), ratios),
        )
        tops = self.level.follow_tops(points.tops[:, None], before, after)
        trials = StatePoints(self.level.zone.confined(directions, *after), offsets, ratios, tops)
        return _best(points, values, trials, self.level.excess(trials), _MIN_GAIN)

    def move_directions(self, points: StatePoints, fine: np.ndarray) -> tuple:
        """Try each neighbouring direction. The values are computed anew, since the tops may have been moved."""
        moves = np.vstack([[0.0, 0.0], compass(self.spacing.rank)]) * self.table.direction_steps
        aims, ratios = self.scan.aims(points.offsets)[:, None], points.ratios[:, None]
        directions = self.scan.moved(points.directions[:, None], fine[:, None, None] * moves)
        directions = self.level.zone.confined(directions, aims, ratios)
        directions[:, 0] = points.directions
        trials = StatePoints(directions, points.offsets[:, None], ratios, points.tops[:, None])
        scores = self.level.excess(trials, self.level.reference(points.offsets, points.ratios, points.tops)[:, None])
        return _best(points, scores[:, 0], trials, scores, 1e-9)

    def move_lobes(self, points: StatePoints, values: np.ndarray, fine: np.ndarray) -> tuple:
        """Keep the direction, and change the state so that the lobe moves past it."""
        offsets, ratios = self._stepped(points, fine[:, None] * self.fine_steps)
        return self._tried(points, values, points.directions[:, None], offsets, ratios)

    def _restored(
        self, argument: np.ndarray, directions: np.ndarray, offsets: np.ndarray, ratios: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """States that bring a lobe back to a direction that could not follow it, as that of a null cannot.

        The steering makes up for a change of frequency, and the frequency for a change of steering.
        """
        spacing, aims = self.spacing, self.scan.aims(offsets)
        missing = argument - spacing.factor_argument(directions, aims, ratios)
        changed_ratio = self.state_moves[:, 2] != 0
        if self.free_extent.any() and changed_ratio.any():
            slopes = np.stack([self.scan.aims(offsets + 1e-6 * unit, clip=False) - aims for unit in np.eye(2)], -1)
            slopes = slopes[..., :2, :] * (1e6 * spacing.steering_scale(ratios)[..., None])
            normal = slopes.swapaxes(-1, -2) @ slopes + 1e-9 * np.eye(2)
            change = np.linalg.solve(normal, slopes.swapaxes(-1, -2) @ missing[..., None])[..., 0]
            offsets = offsets - change * changed_ratio[:, None]
            along = directions[..., :2] - aims[..., :2] * spacing.problem.spectrum.true_delay
            ratios = ratios + ~changed_ratio * (missing * along).sum(-1) / ((along**2).sum(-1) + 1e-9)
        return self._clipped(offsets, ratios)

    def move_states(self, points: StatePoints, values: np.ndarray, coarse: np.ndarray) -> tuple:
        """Change the state, and either follow the lobe or move with the beam's regions."""
        offsets, ratios = self._stepped(points, coarse[:, None] * self.coarse_steps)
        here = points.directions[:, None]
        before, after = (
            (self.scan.aims(points.offsets)[:, None], points.ratios[:, None]),
            (self.scan.aims(offsets), ratios),
        )
        trials = [(self.scan.carried(here, before[0], after[0]), offsets, ratios)]
        is_translation = not (self.spacing.problem.spectrum.has_band or self.spacing.problem.antenna.is_spatial)
        if self.spacing.has_slow_frame and not is_translation:
            followed = self.level.zone.confined(self.spacing.followed(here, before, after), *after)
            trials.append(
                (followed, *self._restored(self.spacing.factor_argument(here, *before), followed, offsets, ratios))
            )
        return self._tried(points, values, *(np.concatenate(column, 1) for column in zip(*trials, strict=True)))

    def repeat_move(self, start: StatePoints, points: StatePoints, values: np.ndarray) -> tuple:
        """Go on in the direction that the round has taken, which is along the ridge if it has zigzagged up one."""
        directions, offsets, ratios = (
            new[:, None] + np.moveaxis(np.multiply.outer(new - old, _PATTERN_MOVES), -1, 1)
            for old, new in zip(start[:3], points[:3], strict=True)
        )
        return self._tried(points, values, self.scan.moved(directions, np.zeros(2)), *self._clipped(offsets, ratios))

    def _raised_tops(self, points: StatePoints, sizes: np.ndarray) -> np.ndarray:
        """The tops after a step towards the peak. Rival tops move more with the state, so they take several."""
        aims, tops = self.scan.aims(points.offsets), points.tops
        for factor in (3.0, 1.0, 0.3) if self.level.has_rival_tops else (1.0,):
            tops = self.level.climb_tops(tops, aims, points.ratios, factor * sizes)
        return tops

    def round(self, start: StatePoints, fine: np.ndarray, coarse: np.ndarray, with_states: bool) -> tuple:
        """The points, their values and their two sizes after one round."""
        if with_states:
            sizes = np.minimum(coarse, fine + coarse / 4)
            start = start._replace(tops=self._raised_tops(start, sizes))
        points, values, fine_gained = self.move_directions(start, fine)
        if with_states:
            points, values, gained = self.move_lobes(points, values, fine)
            fine_gained |= gained
            points, values, coarse_gained = self.move_states(points, values, coarse)
            points, values, _ = self.repeat_move(start, points, values)
            coarse = np.where(coarse_gained, coarse, coarse * _SHRINK)
        fine = np.where(fine_gained, fine, fine * _SHRINK)
        if (strayed := ~self.level.counts(points)).any():  # onto the main lobe
            for column, old in zip(points, start, strict=True):
                column[strayed] = old[strayed]
            values[strayed] = self.level.excess(start.take(strayed))
            fine, coarse = (np.where(strayed, sizes * _SHRINK, sizes) for sizes in (fine, coarse))
        return points, values, fine, coarse


def _climbed(table: LevelTable, points: StatePoints, values: np.ndarray) -> tuple[StatePoints, np.ndarray]:
    """Every seed is climbed for as long as it could still become the worst."""
    climb, spacing = _Climb(table), table.spacing
    has_states = bool(len(climb.state_moves))
    fine, coarse = np.full(len(values), _FIRST_SIZE), np.full(len(values), _FIRST_SIZE * has_states)
    for number in range(_MAX_ROUNDS):
        with_states = has_states and number >= _DIRECTION_ROUNDS
        if number >= _DIRECTION_ROUNDS + 2:
            coordinates = table.coordinates(points)
            kept = best_in_cells(coordinates * 2, values)
            if spacing.has_slow_frame and not spacing.rounds_steering:
                kept = kept[best_in_cells(coordinates[kept, :-3], values[kept], _SEEDS_PER_LOBE)]
            points, values, fine, coarse = points.take(kept), values[kept], fine[kept], coarse[kept]
        sizes = np.maximum(fine, coarse)
        contends = values * np.minimum(1 + _possible_gain(sizes), 1 / SAMPLING_LOSS) >= values.max()
        active = np.flatnonzero((sizes > _LAST_SIZE) & (contends | (number < _DIRECTION_ROUNDS)))
        if not len(active):
            break
        for rows in np.array_split(active, len(active) // _BLOCK + 1):
            moved, values[rows], fine[rows], coarse[rows] = climb.round(
                points.take(rows), fine[rows], coarse[rows], with_states
            )
            for column, new in zip(points, moved, strict=True):
                column[rows] = new
    kept = best_in_cells(table.coordinates(points) * 2, values)
    return points.take(kept), values[kept]


def _settled(level: StateLevel, points: StatePoints, values: np.ndarray) -> tuple[StatePoints, np.ndarray]:
    """The worst points with the beam's peak searched anew at their states, and with exact values."""
    for _ in range(4):  # the values change, so others may come to the front
        first = points.take(slice(_RESEARCHED_TOPS))
        tops = level.find_tops(level.scan.aims(first.offsets), first.ratios)
        fresh, tracked = (level.reference(first.offsets, first.ratios, own) for own in (tops, first.tops))
        first.tops[fresh > tracked] = tops[fresh > tracked]
        exact = slice(max(int(_EXACT_TERMS / len(level.spacing.steering.weights) / 10), _RESEARCHED_TOPS))
        values[exact] = level.excess(points.take(exact), exact=True)
        order = np.argsort(-values, kind="stable")
        points, values = points.take(order), values[order]
        if order[0] < _RESEARCHED_TOPS:
            break
    return points, values


def _needs_double_precision(level: StateLevel, points: StatePoints, values: np.ndarray) -> bool:
    worst = points.take(np.argsort(-values)[:1])
    field = level.fields[0].at(worst.directions, level.scan.aims(worst.offsets), worst.ratios)
    return bool((field < _SINGLE_PRECISION_FLOOR * np.abs(level.spacing.steering.weights).sum()).any())


def _searched(level: StateLevel, window: float) -> tuple[StatePoints, np.ndarray]:
    table = LevelTable(level)
    points, values = table.seeds(window)
    if _needs_double_precision(level, points, values):
        level.use_precision(double=True)
        points, values = table.seeds(window)
    if not len(values):
        return points, values
    points, values = _climbed(table, points, values)
    climbed_to = values[0]
    points, values = _settled(level, points, values)
    if level.against_peak and values[0] < climbed_to * (1 - _LOST_TOP) and not level.has_rival_tops:
        # The search followed a peak that was not the highest, so it gave up seeds for ones that only seemed worse.
        level.has_rival_tops = True
        return _searched(level, window)
    return points, values


def find_peaks(level: StateLevel, window: float) -> StatePeaks:
    """The local extremes of a level within the factor `window` of the worst or, for a floor, all that are found."""
    points, values = _searched(level, window)
    sense = level.constraint.sense
    kept = (values > 0) & (values >= window * values.max(initial=0) * (sense > 0))
    points = points.take(kept)
    aims = level.scan.aims(points.offsets)
    return StatePeaks(points.directions, values[kept] ** sense, aims, points.ratios, level.highest_top(points))
