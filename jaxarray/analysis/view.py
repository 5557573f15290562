"""One beam of a design at one frequency, and what can be measured on it."""

import math
from functools import cached_property

import numpy as np

from jaxarray.analysis import lobe, power
from jaxarray.analysis.levels import Level
from jaxarray.analysis.pattern import Pattern, Product, Surface, TooLarge, Weighted
from jaxarray.analysis.peaks import Extremes, Zone, climb, extremes
from jaxarray.analysis.quadrature import Measure
from jaxarray.analysis.scan import Envelope
from jaxarray.model.elements import Element
from jaxarray.model.problem import Beam, Problem
from jaxarray.model.regions import VISIBLE, Pair, Region


def decibels(amplitude: float) -> float:
    return 20 * math.log10(max(amplitude, 1e-20))


class View:
    """`ratio` is the frequency over the design frequency. A figure out of reach raises TooLarge."""

    def __init__(
        self, problem: Problem, beam: Beam, positions: np.ndarray, weights: np.ndarray, ratio: float = 1.0
    ) -> None:
        if problem.true_delay:
            weights = weights * beam.steering(positions * (ratio - 1))
        self.beam, self.line, self.ratio = beam, problem.line, ratio
        self.element = problem.element.at_frequency(ratio)
        reach = (1 + beam.scan[0], 1 + beam.scan[1])
        self.pattern = Pattern(positions * ratio, weights, self.element, self.line, reach)

    @cached_property
    def searchable(self) -> bool:
        try:
            return bool(self.pattern.axes)
        except TooLarge:
            return False

    @cached_property
    def peak(self) -> tuple[Pair, float]:
        """The direction and height of the highest point of the main region, or of the lobe about the aim."""
        if self.beam.main is not None and self.searchable:
            found = extremes(self.pattern, Zone((self.beam.main, VISIBLE), (), self.line))
            return (float(found.directions[0, 0]), float(found.directions[0, 1])), float(found.values[0])
        pattern, rank = self.pattern, 2 - self.line

        def height(points: np.ndarray) -> np.ndarray:
            u, v = points[:, 0], points[:, -1] * (rank - 1)
            return np.where(np.hypot(u, v) <= 1 + 1e-12, pattern.at(u, v), -np.inf)

        steps = 0.4 / (np.maximum(pattern.lengths[:rank], 1) + self.element.detail)
        points, values = climb(height, np.array([self.beam.aim[:rank]]), steps, 24)
        if values[0] <= self.on_aim * (1 + 1e-12):
            return self.beam.aim, self.on_aim
        return (float(points[0, 0]), float(points[0, -1] * (rank - 1))), float(values[0])

    @cached_property
    def on_aim(self) -> float:
        return float(self.pattern.at(*self.beam.aim))

    @cached_property
    def main(self) -> Region:
        """The main region, which ends at the first minima where none is given."""
        return self.beam.main or lobe.main_lobe(self.pattern, self.peak[0], not self.searchable)

    def power(self, region: Region, both_sides: bool = False, uv: bool = False) -> float:
        return power.radiated(self.pattern, Measure(region, self.element, self.line, both_sides, uv))

    @cached_property
    def front_power(self) -> float:
        return self.power(VISIBLE)

    @cached_property
    def total_power(self) -> float:
        if self.element.front_only:
            return self.front_power
        mirrored = self.element.table is None and not self.pattern.raised
        return 2 * self.front_power if mirrored else self.power(VISIBLE, both_sides=True)

    @cached_property
    def directivity_dbi(self) -> float:
        return decibels(self.on_aim * math.sqrt(4 * math.pi / max(self.total_power, 1e-300)))

    @cached_property
    def efficiency(self) -> float:
        front = max(self.front_power, 1e-300)
        return self.power(self.main, uv=self.beam.uv_measure) / front

    @cached_property
    def q_factor(self) -> float:
        """Σ|w|² over the radiated power in units of one element's: 1 without coupling, huge if superdirective."""
        one = Pattern(np.zeros((1, 2)), np.ones(1), self.element, self.line)
        alone = power.radiated(one, Measure(VISIBLE, self.element, self.line, both_sides=True))
        return float(np.sum(np.abs(self.pattern.weights) ** 2)) * alone / max(self.total_power, 1e-300)

    @cached_property
    def _bare(self) -> Pattern:
        bare = Pattern(self.pattern.positions, self.pattern.weights, Element(), self.line, self.pattern.reach)
        bare.axes = self.pattern.axes
        return bare

    @cached_property
    def _envelope(self) -> Envelope:
        """The scan envelope, against the true height of the steered beam."""
        rank, (low, high) = 2 - self.line, self.main.box.T

        def steered(du: np.ndarray, dv: np.ndarray) -> np.ndarray:
            def height(points: np.ndarray) -> np.ndarray:
                points = points.reshape(len(du), -1, rank)
                u, v = points[..., 0], points[..., -1] * (rank - 1)
                inside = Zone((self.main,), (), self.line).contains(u, v)
                gain = self.element.gain(u + du[:, None], v + dv[:, None])
                return np.where(inside, self._bare.near(u, v) * gain, 0).ravel()

            start = np.tile(self.peak[0][:rank], (len(du), 1))
            return np.maximum(climb(height, start, (high - low)[:rank] / 4, 12)[1], 1e-20)

        return Envelope(self.element, self.beam.aim, self.beam.scan, self.line, steered)

    def relative(self, scanned: bool) -> Surface:
        """The pattern as a share of its peak; if `scanned`, the worst that steering makes of it."""
        if scanned and any(self.beam.scan) and not self.element.flat:
            return Weighted(self._bare, self._envelope, self._envelope.rough)
        height = max(self.peak[1], 1e-300)
        return Weighted(self.pattern, lambda u, v: 1 / height)


def read(level: Level, views: list[View], window: float | None = None) -> Extremes:
    """The extremes of a level's pattern, as shares of its limit, or of the peak where it has none."""
    parts = [views[index].relative(level.sidelobes) for index in level.beams]
    surface, scale = parts[0], 1.0
    if len(parts) == 2:
        first, second = (views[index] for index in level.beams)
        top = Product(first.relative(False), second.relative(False))
        surface = Product(*parts)
        scale = extremes(top, Zone((first.main, VISIBLE), (), first.line)).values[0]
    if (profile := level.profile) is not None:
        surface = Weighted(surface, lambda u, v: 1 / profile.amplitude(u, v))
    found = extremes(surface, level.zone, level.sense, *([window] if window else []))
    return Extremes(found.directions, found.values / scale)
