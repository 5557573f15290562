"""The worst value of a figure of merit over the operating states.

The figure is measured exactly on a grid of states, and refined about every sample that could hide the worst value. A
ratio of powers also ripples between those states, as lobes cross the horizon, and a `PowerTable` locates that ripple.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.states.power_table import PowerTable
from jaxarray.analysis.states.spacing import MAX_SECONDS, NEIGHBOUR_STEPS, StateSpacing, StateSteps
from jaxarray.figures.figure import OverStates, PowerRatio
from jaxarray.radiation import sampling
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.peaks import climb
from jaxarray.radiation.states import State

_FLAT = 1e-9
"""Values that agree to this share are equal."""
_RISE_PER_DROP = 0.25
"""A parabola rises above its highest sample by at most an eighth of the drop to its neighbours. This is twice that."""
_AT_EDGE = 0.01
"""A move that the edge of the states cuts to this share of its length is no move."""
_REFINEMENTS = 3
_SHRINK = 0.2
_MAX_ROUNDS = 30
_RIPPLE_SEEDS = 300
_RIPPLE_FINALISTS = 2
_DYNAMIC_RANGE = math.log(1e4)
"""A smooth power is interpolated down to this far below its largest value. Deeper states are found on the grid."""
_ALWAYS_AFFORDABLE = 64
_CHUNK = 20_000


class StateValue(NamedTuple):
    """A figure's value at one state. It is None if the figure does not exist there."""

    value: float | None
    state: State


class _NoValue(Exception):
    """The figure does not exist at the state that this holds."""


class FigureSearch:
    """One figure of one beam. A point is an array of the two offsets and the frequency ratio."""

    def __init__(
        self,
        form: OverStates,
        spacing: StateSpacing,
        pattern_at: Callable[[State], BeamPattern],
        power_table: Callable[[str], PowerTable],
    ) -> None:
        self.form = form
        self.spacing = spacing
        self.pattern_at = pattern_at
        self.power_table = power_table
        self.over_band = form.over_band and spacing.problem.spectrum.has_band
        self.free = np.r_[
            spacing.extent * (not spacing.rounds_steering) > 0, self.over_band and spacing.has_continuous_band
        ]
        self.steps = spacing.aperture_steps(sampling.RIPPLING_FIGURE) if form.ripples else spacing.figure_steps()
        if form.powers is not None and not spacing.steers:  # along the band alone, the ripple is cheap to sample
            fine = spacing.aperture_steps(sampling.POWER_STATES)
            self.steps = self.steps._replace(ratio=min(self.steps.ratio, fine.ratio))
        self._scores: dict[State, float] = {}

    def _state(self, point: np.ndarray) -> State:
        ratio = round(float(point[2]), 12) if self.spacing.has_continuous_band else float(point[2])
        if not point[:2].any():
            return State(self.spacing.states.beam.aim, ratio)
        return State(tuple(self.spacing.scan.aims(point[:2].round(12)).tolist()), ratio)

    def _score(self, point: np.ndarray) -> float:
        """The figure at a point, signed so that higher is worse."""
        state = self._state(point)
        if state not in self._scores:
            value = self.form.measure(self.pattern_at(state))
            if value is None or math.isnan(value):
                raise _NoValue(state)
            self._scores[state] = self.form.sense * value
        return self._scores[state]

    def _clipped(self, points: np.ndarray) -> np.ndarray:
        offsets = self.spacing.scan.clipped(points[..., :2])
        return np.concatenate([offsets, points[..., 2:].clip(*self.spacing.states.band)], -1)

    def _units(self, steps: StateSteps) -> np.ndarray:
        """The steps in the coordinates of a point, no larger than the ranges."""
        offsets = np.minimum(steps.steering / np.maximum(self.spacing.extent, 1e-12), 1)
        return np.r_[offsets, min(steps.ratio, np.ptp(self.spacing.states.band) or 1)]

    def _grid(self) -> np.ndarray:
        spacing = self.spacing
        steps = self.steps if self.over_band else self.steps._replace(ratio=math.inf)
        self._afford(spacing.count(steps))
        offsets = spacing.beam_positions if spacing.rounds_steering else spacing.offsets(steps)
        ratios = spacing.ratios(steps) if self.over_band else np.ones(1)
        self._afford(len(offsets) * len(ratios))
        return np.c_[np.tile(offsets, (len(ratios), 1)), ratios.repeat(len(offsets))]

    def _afford(self, states: float) -> None:
        spacing = self.spacing
        lobes = (2 * spacing.aperture) ** spacing.rank
        seconds = 3e-3 + min(2e-5 * lobes, 1.0) + 1e-5 * len(spacing.steering.weights)
        if states > _ALWAYS_AFFORDABLE and states * seconds > MAX_SECONDS:
            raise TooLarge(f"it would have to be measured at {states:,.0f} states")

    def _axes(self, point: np.ndarray, units: np.ndarray) -> list[np.ndarray]:
        """The moves of the refinement. Those of the steering are radial and tangential, to suit the range's edge."""
        axes = np.diag(units)
        if self.free[:2].all() and (radius := math.hypot(*point[:2])) > 0:
            cos, sin = point[:2] / radius
            axes[:2, :2] = np.array([[cos, sin], [-sin, cos]]) * units[:2].min()
        return list(axes[self.free])

    def _along(self, point: np.ndarray, move: np.ndarray) -> tuple[np.ndarray, bool]:
        """The best of a point, its two neighbours and the vertex of their parabola; and whether a neighbour won."""
        trials = [point, self._clipped(point - move), self._clipped(point + move)]
        for side, other in ((1, 2), (2, 1)):
            if abs((trials[side] - point) @ move) < _AT_EDGE * (move @ move):  # then both neighbours lie to one side
                trials[side] = (point + trials[other]) / 2
        scores = [self._score(trial) for trial in trials]
        places = np.array([(trial - point) @ move / (move @ move) for trial in trials])
        is_bracketed = max(scores[1:]) <= scores[0] + _FLAT * abs(scores[0])
        if np.diff(np.sort(places)).min() > _AT_EDGE:
            curvature, slope, _ = np.polyfit(places, scores, 2)
            if curvature < 0 and places.min() < (vertex := -slope / (2 * curvature)) < places.max():
                is_bracketed = True
                if -curvature * vertex**2 > _FLAT * abs(scores[0]):
                    trials.append(self._clipped(point + vertex * move))
                    scores.append(self._score(trials[-1]))
        return trials[int(np.argmax(scores))], not is_bracketed

    def _at_corner(self, point: np.ndarray, units: np.ndarray) -> bool:
        """Whether the point is at an edge of the states along every axis."""
        return all(
            any(np.allclose(self._clipped(point + sign * move), point, 0, 1e-12) for sign in (1, -1))
            for move in self._axes(point, units)
        )

    def _refined(self, point: np.ndarray, steps: StateSteps) -> np.ndarray:
        """Successive parabolic interpolation along each axis in turn."""
        units, refinements = self._units(steps) / 2, 0
        for _ in range(_MAX_ROUNDS):
            start, travels = point, False
            for move in self._axes(point, units):
                point, went_on = self._along(point, move)
                travels |= went_on
            if not travels:
                units, refinements = units * _SHRINK, refinements + 1
            if refinements == _REFINEMENTS or (point is start and (refinements > 1 or self._at_corner(point, units))):
                break
        return point

    def _maxima(self, grid: np.ndarray, scores: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The grid's local maxima, each with the most that it could rise to, the highest of those first."""
        coordinates = grid / self._units(self.steps)
        if not self.free[2]:
            coordinates[:, 2] = 1e4 * grid[:, 2]
        found = {}
        for index, around in enumerate(cKDTree(coordinates).query_ball_point(coordinates, NEIGHBOUR_STEPS, np.inf)):
            if scores[index] >= scores[around].max():
                bound = scores[index] + _RISE_PER_DROP * (scores[index] - scores[around].min())
                found[f"{scores[index]:.8g}"] = float(bound), grid[index]  # symmetric copies count once
        return sorted(found.values(), key=lambda pair: -pair[0])

    def _ripple_maxima(self, ratio: PowerRatio, grid: np.ndarray) -> tuple[list[np.ndarray], StateSteps]:
        """The worst points of a model of the ratio, in which the powers that do not ripple are interpolated."""
        from scipy.interpolate import RBFInterpolator  # which is slow to import

        lossless = self.pattern_at(self._state(grid[0])).response.lossless
        names = {name: "total" if name == "incident" and lossless else name for name in (*ratio.over, ratio.under)}
        tables = {name: self.power_table(own) for name, own in names.items() if own in ("total", "seen")}
        if not tables:
            return [], self.steps
        smooth = [name for name in names if name not in tables]
        patterns = [self.pattern_at(self._state(point)) for point in grid]
        logs = np.log([[max(pattern.named_power(name), 1e-300) for name in smooth] for pattern in patterns])
        varies, units = np.ptp(grid, axis=0) > 0, self._units(self.steps)
        interpolate = RBFInterpolator(
            (grid / units)[:, varies], np.maximum(logs, logs.max(0) - _DYNAMIC_RANGE), kernel="cubic", smoothing=1e-9
        )

        def model(points: np.ndarray) -> np.ndarray:
            points = self._clipped(points)
            powers = dict(zip(smooth, np.exp(interpolate((points / units)[:, varies])).T, strict=True))
            powers |= {name: table.at(points[:, :2], points[:, 2]) for name, table in tables.items()}
            return sum(share * powers[name] for name, share in ratio.over.items()) / powers[ratio.under]

        table = next(iter(tables.values()))
        points = np.stack(np.meshgrid(*table.offset_axes, table.ratios, indexing="ij"), -1).reshape(-1, 3)
        values = np.concatenate([model(part) for part in np.array_split(points, len(points) // _CHUNK + 1)])
        is_peak = values == ndimage.maximum_filter(values.reshape(table.log_powers.shape), 3).ravel()
        seeds = self._clipped(points[is_peak][np.argsort(-values[is_peak])[:_RIPPLE_SEEDS]])

        def completed(parts: np.ndarray) -> np.ndarray:
            whole = seeds.repeat(len(parts) // len(seeds), 0)
            whole[:, self.free] = parts
            return whole

        found, values = climb(
            lambda parts: model(completed(parts)), seeds[:, self.free], self._units(table.steps)[self.free], 8
        )
        return list(self._clipped(completed(found))[np.argsort(-values)[:_RIPPLE_FINALISTS]]), table.steps

    def _misses_ripple(self, samples: int) -> bool:
        """Whether radiated power needs more states than the grid has."""
        fine = self.spacing.aperture_steps(sampling.POWER_STATES)
        return bool(self.free[:2].any()) and self.spacing.count(fine) > samples

    def _search(self) -> list[np.ndarray]:
        grid = self._grid()
        scores = np.array([self._score(point) for point in grid])
        worst = grid[scores.argmax()]
        if not self.free.any() or not np.isfinite(scores).all():
            return [worst]
        maxima = self._maxima(grid, scores)
        found = [worst, *(point for _, point in maxima)]
        if self.form.powers is not None and self._misses_ripple(len(grid)):
            starts, steps = self._ripple_maxima(self.form.powers, grid)
            found += [self._refined(start, steps) for start in starts]
            maxima = [(math.inf, worst)] if starts else maxima
        if np.ptp(scores) > _FLAT * np.abs(scores).max():
            for bound, point in maxima:
                if bound > max(self._scores.values()):
                    found.append(self._refined(point, self.steps))
        return found

    def worst(self) -> list[StateValue]:
        """The states at which the figure is locally worst, with the worst of all first."""
        try:
            states = dict.fromkeys(map(self._state, self._search()))
        except _NoValue as error:
            return [StateValue(None, error.args[0])]
        ranked = sorted(states, key=lambda state: -self._scores[state])
        return [StateValue(self.form.sense * self._scores[state], state) for state in ranked]
