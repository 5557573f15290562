"""One beam of a design at one frequency, and what can be measured on it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Region
from jaxarray.radiation import feed
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import PEAK_WINDOW, Cut, Direction, Extremes, Peak, TooLarge, Zone
from jaxarray.radiation.pattern import MIN_FIELD, Product, Weighted
from jaxarray.radiation.planar import Disk, Interval

AnyPattern = Any
"""A planar or a spatial pattern, or one derived from those. Which methods it has depends on the array."""

_LOBE_WINDOW = 0.1
"""Peaks down to this share of the highest are candidates for a difference beam's two lobes."""
_CUT_SAMPLES = 3601
_SKIRT_EXCESS = 10 ** (1 / 20)
"""An equiripple design has its skirt level with its sidelobes, so a skirt stands out only if it is 1 dB higher."""


class BeamPattern:
    """`ratio` is the frequency over the design frequency. A figure too large to compute raises TooLarge.

    For a MIMO radar, `positions` and `weights` are those of the virtual array.
    """

    def __init__(
        self, problem: Problem, beam: Beam, positions: np.ndarray, weights: np.ndarray, ratio: float = 1.0
    ) -> None:
        self.problem = problem
        self.beam = beam.at_frequency(ratio)
        self.positions = problem.mimo.virtual_positions(positions)
        self.ratio = ratio
        self._elements = positions, weights
        self.weights = problem.mimo.virtual_weights(weights * feed.delays(problem, beam, positions, ratio))
        self.response = response_of(problem, beam, self.positions, ratio)
        self.domain = self.response.domain
        self.drop_grids()
        self._powers: dict[tuple[Region, bool], float] = {}
        self._widths: dict[int, tuple[float | None, float | None]] = {}

    @cached_property
    def peak(self) -> Peak:
        """The highest point of the main region, or of the lobe about the aim. Its height is never zero."""
        on_aim = Peak(self.beam.aim, max(self.total_on_aim, MIN_FIELD))
        if self.beam.main is not None and self.pattern.searchable:
            found = self.domain.within(self.beam.main).extremes(self.pattern)
            peak = Peak(tuple(found.directions[0].tolist()), float(found.values[0])) if len(found.values) else on_aim
        else:
            peak = self.domain.summit(self.pattern, self.beam.aim)
        return on_aim if peak.height <= on_aim.height * (1 + 1e-12) else peak

    @cached_property
    def total_on_aim(self) -> float:
        """The total field in the beam's direction."""
        return float(self.pattern.at(*self.beam.aim))

    def part(self, name: str) -> AnyPattern:
        """The pattern of the "total", "co" or "cross" field."""
        if name not in self._parts:
            self._parts[name] = self.response.pattern(self.weights, self.beam.scan, name)
        return self._parts[name]

    @cached_property
    def on_aim(self) -> float:
        """The co-polar field in the beam's direction; for a difference beam, which has a null there, at its peak."""
        part = self.pattern if self.beam.total_gain else self.part("co")
        return float(part.at(*(self.peak.direction if self.beam.difference else self.beam.aim)))

    @property
    def parts_on_aim(self) -> np.ndarray:
        """The two parts of the field in the beam's direction. A planar array's are those of its element."""
        table = self.problem.antenna.element.table
        if self.problem.antenna.polarised or table is None or table.fields is None:
            return self.response.ports(np.array([self.beam.aim]))[0] @ self.weights
        u, v = self.beam.aim[:2]
        return table.fields.at(np.array([[u, v, math.sqrt(max(1 - u * u - v * v, 0))]]))[0, :, 0]

    @cached_property
    def copolar_peak(self) -> float:
        on_aim = 0.0 if self.beam.total_gain else self.on_aim
        return max(self.domain.within(self.main).extremes(self.part("co")).worst or 0.0, on_aim, MIN_FIELD)

    @cached_property
    def isotropic(self) -> float:
        """The field that the power arriving at the ports would give if it went equally everywhere: 0 dBi."""
        if self.response.lossless:
            return math.sqrt(self.total_power / (4 * math.pi))
        return math.sqrt(float(np.sum(np.abs(self.weights) ** 2 * self.response.port_power)) / (4 * math.pi))

    @cached_property
    def lobes(self) -> tuple[Peak, Peak]:
        """The highest point of the main region on each side of a difference beam's null, within 45° of its plane."""
        found = self.domain.within(self.main).extremes(self.pattern, window=_LOBE_WINDOW)
        tangent = self.domain.tangent(self.beam.aim, self.beam.plane or 0.0)
        offsets = found.directions - self.beam.aim
        along = offsets @ tangent / np.linalg.norm(tangent) * math.sqrt(2)
        sides = [np.flatnonzero(sign * along > np.linalg.norm(offsets, axis=1))[:1] for sign in (1, -1)]
        first, second = (
            Peak(tuple(found.directions[side[0]]), found.values[side[0]]) if len(side) else Peak(self.beam.aim, 0.0)
            for side in sides
        )
        return first, second

    @cached_property
    def inner_lobe(self) -> float | None:
        """The highest level in the main region beyond the first nulls, as a share of the peak; None if it has none."""
        highest = Zone(self.domain, (self.main, self.domain.whole), (self.main_lobe,)).extremes(self.pattern).worst
        return highest / self.peak.height if highest else None

    @cached_property
    def main_lobe(self) -> Region:
        """The region out to the first minima about the peak."""
        return self.domain.main_lobe(self.pattern, self.peak.direction)

    def is_skirt(self, direction: Direction) -> bool:
        """Whether a direction lies on the main lobe, and clearly above every true sidelobe outside the guard region."""
        try:
            if not self.domain.within(self.main_lobe).contains(*np.array([direction]).T)[0]:
                return False
            level = float(self.pattern.at(*direction))
            if level * _SKIRT_EXCESS > self.peak.height:
                return True
            sidelobes = self.domain.sidelobes((self.guard, self.main_lobe)).extremes(self.pattern).worst
        except TooLarge:
            return False
        return level > _SKIRT_EXCESS * (sidelobes or 0.0)

    @property
    def transmitted(self) -> "BeamPattern":
        """The beam of the elements that radiate: a MIMO radar's transmitters, and else all."""
        if (transmits := self.problem.mimo.transmits) is None:
            return self
        positions, weights = self._elements
        problem = replace(self.problem.virtual, positions=positions[transmits])
        beam = replace(self.beam, differences=None, groups=None)
        return BeamPattern(problem, beam, positions[transmits], weights[transmits], self.ratio)

    @property
    def reference(self) -> float:
        """The field against which errors of the pattern are taken."""
        return self.on_aim

    @cached_property
    def main(self) -> Region:
        """The main region, which ends at the first minima where none is given."""
        return self.beam.main or self.main_lobe

    @property
    def guard(self) -> Region:
        """The region outside which sidelobes begin."""
        return self.beam.guard or self.main

    def widths(self, axis: int) -> tuple[float | None, float | None]:
        """The full half-power and first-null widths in degrees, along one axis of the domain."""
        if axis not in self._widths:
            filled = self.beam.main if self.beam.shaped else None
            middle = self.peak.direction if filled is None else self.beam.aim
            self._widths[axis] = self.domain.widths(self.pattern, middle, axis, self.peak.height, filled)
        return self._widths[axis]

    def cuts(self, min_samples: int, every_axis: bool = False) -> list[Cut]:
        """The cuts through the beam's direction; with `every_axis` also across a line."""
        domain = Disk(self.domain.whole) if every_axis and isinstance(self.domain, Interval) else self.domain
        return domain.cuts(self.pattern, self.beam.aim, min_samples)

    @property
    def rms_on_cut(self) -> float | None:
        """The root mean square of the sidelobes along the beam's cut, as a share of the peak."""
        directions = self.cuts(_CUT_SAMPLES)[0].directions
        outside = directions[self.domain.sidelobes((self.guard,)).contains(*directions.T)]
        return math.sqrt(np.mean(self.pattern.at(*outside.T) ** 2)) / self.peak.height if len(outside) else None

    def magnitude_integral(self) -> float:
        """∫|pattern| du, for a line."""
        return self.pattern.magnitude_integral()

    def power(self, region: Region, uv: bool = False) -> float:
        if (region, uv) not in self._powers:
            self._powers[region, uv] = self.response.power(self.weights, region, uv)
        return self._powers[region, uv]

    def named_power(self, name: str | None) -> float:
        """The power that `Response.named_gram` calls `name`; with None, the squared field in the beam's direction."""
        powers = {
            None: lambda: self.on_aim**2,
            "total": lambda: self.total_power,
            "seen": lambda: self.seen_power,
            "main": lambda: self.power(self.main, self.beam.uv_measure),
            "guard": lambda: self.power(self.guard),
            "uncoupled": lambda: self.uncoupled_power,
            "incident": lambda: 4 * math.pi * self.isotropic**2,
        }
        return powers[name]()

    def drop_grids(self) -> None:
        """Free the sampled patterns, which are computed again if they are needed."""
        self.pattern: AnyPattern = self.response.pattern(self.weights, self.beam.scan)
        self._parts = dict.fromkeys(("total",) if self.problem.antenna.polarised else ("total", "co"), self.pattern)

    @cached_property
    def seen_power(self) -> float:
        """The power in the field of view, which for a planar array is the front half-space."""
        return self.power(self.domain.whole)

    @cached_property
    def total_power(self) -> float:
        share = self.response.total_from_seen()
        return self.response.power(self.weights, None) if share is None else share * self.seen_power

    @property
    def uncoupled_power(self) -> float:
        """The sum of what the ports would radiate one at a time."""
        return float(np.sum(np.abs(self.weights) ** 2 * self.response.own_power))

    @cached_property
    def _over_scan(self) -> AnyPattern:
        return self.response.worst_over_scan(self.pattern, self.beam, self.main, self.peak)

    def relative(self, shifted: bool) -> AnyPattern:
        """The pattern as a share of its peak; if `shifted`, the worst that the shifts of its scan make of it."""
        if shifted and self._over_scan is not None:
            return self._over_scan
        return Weighted(self.pattern, 1 / self.peak.height)


def _as_share(pattern: BeamPattern, constraint: PatternConstraint) -> AnyPattern:
    if constraint.part == "cross":
        return Weighted(pattern.part("cross"), 1 / pattern.copolar_peak)
    if constraint.against == "peak":
        return pattern.relative(constraint.shifted)
    return Weighted(
        pattern.pattern,
        1 / max(pattern.total_on_aim if constraint.against == "aim" else pattern.isotropic, MIN_FIELD),
    )


def read(constraint: PatternConstraint, patterns: list[BeamPattern], window: float = PEAK_WINDOW) -> Extremes:
    """The extremes of a constraint's pattern, as shares of its limit, or of the peak where it has none."""
    parts = [_as_share(patterns[index], constraint) for index in constraint.beams]
    surface = parts[0]
    scale = 1.0
    if len(parts) == 2:
        first, second = (patterns[index] for index in constraint.beams)
        surface = Product(*parts)
        scale = (
            first.domain.within(first.main).extremes(Product(first.relative(False), second.relative(False))).values[0]
        )
    if (profile := constraint.profile) is not None:
        surface = Weighted(surface, lambda *direction: 1 / profile.amplitude(*direction))
    found = constraint.zone.at_frequency(patterns[0].ratio).extremes(surface, constraint.sense, window)
    return Extremes(found.directions, found.values / scale)
