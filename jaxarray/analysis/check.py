"""The check of every limit on the continuous pattern. Each design passes through here before it is a result."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from jaxarray.analysis import levels, steps
from jaxarray.analysis.layout import bounded, check_layout
from jaxarray.analysis.levels import Level
from jaxarray.analysis.pattern import TooLarge
from jaxarray.analysis.peaks import Extremes
from jaxarray.analysis.view import View, decibels, read
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.resolve import misfits
from jaxarray.model.result import Limit

LEVEL_TOLERANCE_DB = 0.01
RATIO_TOLERANCE = 1e-6


def drr(weights: np.ndarray) -> float:
    sizes = np.abs(weights[weights != 0])
    return float(sizes.max() / sizes.min()) if len(sizes) else math.inf


class Inspection:
    """A design under test: positions (n, 2 or 3) and weights (beams, n), steering included.

    Everything is worked out on first use and kept.
    """

    def __init__(self, problem: Problem, positions: np.ndarray, weights: np.ndarray) -> None:
        self.problem, self.positions, self.weights = problem, positions, weights
        self.levels = levels.levels_of(problem)
        self.ratios = levels.frequencies(problem, float(np.linalg.norm(np.ptp(positions, axis=0))))
        self._views: dict[float, list[View]] = {}
        self._readings: dict[tuple[Level, float], Extremes] = {}

    def views(self, ratio: float = 1.0) -> list[View]:
        if ratio not in self._views:
            pairs = zip(self.problem.beams, self.weights, strict=True)
            self._views[ratio] = [View(self.problem, beam, self.positions, row, ratio) for beam, row in pairs]
        return self._views[ratio]

    def reading(self, level: Level, ratio: float = 1.0) -> Extremes:
        if (level, ratio) not in self._readings:
            self._readings[level, ratio] = read(level, self.views(ratio))
        return self._readings[level, ratio]

    def readings(self, level: Level) -> list[tuple[float, Extremes]]:
        """The level's extremes at each frequency that the search for its worst looked at."""
        self.worst(level)
        return [(ratio, found) for (other, ratio), found in self._readings.items() if other == level]

    def over_band(self, measure: Callable[[float], float], sense: int) -> float:
        """The highest (`sense` +1) or lowest value over the band: sampled, then refined about the worst sample."""
        ratios = np.sort(self.ratios)
        values = np.array([sense * measure(float(ratio)) for ratio in ratios])
        best, at = float(values.max()), int(values.argmax())
        if len(ratios) > 1 and np.ptp(values) > 1e-9 * abs(best):
            from scipy.optimize import minimize_scalar

            ends = ratios[max(at - 1, 0)], ratios[min(at + 1, len(ratios) - 1)]
            options = {"xatol": (ends[1] - ends[0]) / 100, "maxiter": 8}
            found = minimize_scalar(lambda ratio: -sense * measure(float(ratio)), bounds=ends, options=options)
            best = max(best, -float(found.fun))
        return sense * best

    def worst(self, level: Level) -> float | None:
        """The worst level over zone and band, in dB against its limit (or the peak); None if the zone is empty."""
        if self.reading(level).worst is None:
            return None
        return decibels(self.over_band(lambda ratio: self.reading(level, ratio).worst or 0.0, level.sense))

    def sidelobes(self, index: int) -> float | None:
        """The sidelobe level of a beam in dB, over its scan range and the band."""
        beam = self.problem.beams[index]
        if beam.guard is not None:
            level = next(level for level in self.levels if level.name == "sll_db" and level.beams == (index,))
            worst = self.worst(level)
            return None if worst is None else worst + (beam.sll_db or 0)

        def beyond_first_minima(ratio: float) -> float:
            zone = levels.sidelobe_zone(beam, (self.views(ratio)[index].main,), self.problem.line)
            return read(Level("sll_db", (index,), zone, 1, None), self.views(ratio)).worst or 0.0

        highest = self.over_band(beyond_first_minima, 1)
        return decibels(highest) if highest else None

    def beam_figure(self, index: int, name: str, sense: int) -> float:
        """The worst over the band of one of a View's figures."""
        return self.over_band(lambda ratio: getattr(self.views(ratio)[index], name), sense)

    def label(self, name: str, beams: tuple[int, ...]) -> str:
        return f"{self.problem.beams[beams[0]].name}: {name}" if len(beams) == 1 < len(self.problem.beams) else name

    def _level_limit(self, level: Level) -> Limit | None:
        assert level.profile is not None
        name, stated = self.label(level.name, level.beams), level.profile.levels
        try:
            if (excess := self.worst(level)) is None:
                return None
        except TooLarge:
            excess = math.nan
        if isinstance(stated, tuple):
            return bounded(f"{name} (against the table)", excess, 0.0, level.sense, LEVEL_TOLERANCE_DB, "dB")
        flip = -1 if level.name == "ripple_db" else 1
        return bounded(name, flip * (stated + excess), flip * stated, flip * level.sense, LEVEL_TOLERANCE_DB, "dB")

    def _beam_limits(self, index: int, beam: Beam) -> list[Limit]:
        limits, weights = [], self.weights[index]

        def add(name: str, limit: float | None, sense: int, unit: str, value: Callable[[], float | None]) -> None:
            if limit is None:
                return
            try:
                found = value()
            except TooLarge:
                found = None
            tolerance = LEVEL_TOLERANCE_DB if unit else RATIO_TOLERANCE * (limit or 1)
            limits.append(bounded(self.label(name, (index,)), found, limit, sense, tolerance, unit))

        if beam.guard is None:
            add("sll_db", beam.sll_db, 1, "dB", lambda: self.sidelobes(index) or -300.0)
        add("efficiency", beam.efficiency, -1, "", lambda: self.beam_figure(index, "efficiency", -1))
        add("directivity_dbi", beam.directivity_dbi, -1, "dB", lambda: self.beam_figure(index, "directivity_dbi", -1))
        add("q_factor", beam.q_factor, 1, "", lambda: self.beam_figure(index, "q_factor", 1))
        add("drr", beam.drr, 1, "", lambda: drr(weights))
        if (quantise := self.problem.spec.quantise) is not None:
            add("quantisation (error)", 0.0, 1, "", lambda: steps.miss(weights, quantise))
        elif beam.kind != "complex":
            add(
                f"{beam.kind} weights (error)",
                0.0,
                1,
                "",
                lambda: misfits(weights / beam.steering(self.positions))[beam.kind],
            )
        return limits

    def _user_limits(self) -> list[Limit]:
        values = (float(np.max(self.call(function))) for function in self.problem.user_constraints)
        return [bounded(f"constraints[{k}]", value, 0.0, 1, RATIO_TOLERANCE, "") for k, value in enumerate(values, 1)]

    def call(self, function: Callable[..., object]) -> np.ndarray:
        """A user's function of this design, in float64."""
        import jax

        with jax.enable_x64(True):
            weights = self.weights[0] if len(self.weights) == 1 else self.weights
            return np.asarray(function(jax.numpy.asarray(self.positions), jax.numpy.asarray(weights)))

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        limits = check_layout(self.problem, self.positions)
        limits += filter(None, (self._level_limit(level) for level in self.levels if level.profile is not None))
        for index, beam in enumerate(self.problem.beams):
            limits += self._beam_limits(index, beam)
        return (*limits, *self._user_limits())

    @property
    def met(self) -> bool:
        return all(limit.met for limit in self.limits)

    @property
    def shortfall(self) -> float:
        """Zero if every limit is met, else a rough sum of the misses, by which attempts can be compared."""
        scales = {"dB": 1.0, "λ": 100.0, "": 10.0}
        missed = (limit for limit in self.limits if not limit.met)
        return sum(1e6 if limit.margin is None else -limit.margin * scales[limit.unit] for limit in missed)
