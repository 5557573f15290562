"""A design's pattern in each operating state, and the worst of each level and figure over those states."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from jaxarray.analysis import pattern_constraints
from jaxarray.analysis.beam_pattern import BeamPattern, read
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.analysis.states.figure_search import FigureSearch, StateValue
from jaxarray.analysis.states.level import StateLevel
from jaxarray.analysis.states.level_search import StatePeaks, find_peaks
from jaxarray.analysis.states.power_table import PowerTable
from jaxarray.analysis.states.spacing import StateSpacing
from jaxarray.figures.figure import OverStates, decibels
from jaxarray.model.problem import Problem
from jaxarray.radiation.domain import PEAK_WINDOW, Direction, Extremes
from jaxarray.radiation.envelope import worst_shift
from jaxarray.radiation.states import OperatingStates, State
from jaxarray.radiation.steering import Steering

Found = TypeVar("Found")
_KEPT_GRIDS = 6
"""Patterns keep what has been measured on them, but only so many of the latest keep their sampled grids."""


class WorstLevel(NamedTuple):
    """The worst level of a constraint, as a share of its limit or else of the peak, and where it lies."""

    share: float
    state: State
    direction: Direction


class WorstCases:
    """For elements at `positions` with steered `weights` (beams, n). Everything is computed on first use and kept.

    A `ratio` is a frequency over the design frequency. Readings list the peaks within `window` of the highest.
    Whatever would take too long raises TooLarge.
    """

    def __init__(
        self, problem: Problem, positions: np.ndarray, weights: np.ndarray, window: float = PEAK_WINDOW
    ) -> None:
        self.problem = problem
        self.positions = positions
        self.weights = weights
        self.window = window
        self._patterns: dict[tuple[int, State], BeamPattern] = {}
        self._with_grids: dict[BeamPattern, None] = {}
        self._found: dict[tuple[object, ...], object] = {}

    def _kept(self, key: tuple[object, ...], find: Callable[[], Found]) -> Found:
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]  # type: ignore[return-value]

    @cached_property
    def steerings(self) -> list[Steering]:
        """For each beam, its weights in every state. A MIMO radar's are those of its virtual array."""
        mimo = self.problem.mimo
        positions = mimo.virtual_positions(self.positions)
        return [
            Steering(OperatingStates(self.problem, beam), positions, mimo.virtual_weights(weights))
            for beam, weights in zip(self.problem.beams, self.weights, strict=True)
        ]

    def spacing(self, index: int, over_scan: bool) -> StateSpacing:
        return self._kept(("spacing", index, over_scan), lambda: StateSpacing(self.steerings[index], over_scan))

    def pattern_at(self, index: int, state: State) -> BeamPattern:
        """One beam in one state."""
        beam, weights = self.problem.beams[index], self.weights[index]
        if (index, state) not in self._patterns:
            if state.aim != beam.aim:
                steering = self.steerings[index]
                beam, weights = steering.states.beam_at(state.aim), steering.weights_at(state.aim)
            self._patterns[index, state] = BeamPattern(self.problem, beam, self.positions, weights, state.ratio)
        pattern = self._patterns[index, state]
        if state != State(self.problem.beams[index].aim):
            self._with_grids.pop(pattern, None)
            self._with_grids[pattern] = None
            if len(self._with_grids) > _KEPT_GRIDS:
                oldest = next(iter(self._with_grids))
                del self._with_grids[oldest]
                oldest.drop_grids()
        return pattern

    def patterns(self, ratio: float = 1.0) -> list[BeamPattern]:
        """Each beam at its own steering and one frequency."""
        return [self.pattern_at(index, State(beam.aim, ratio)) for index, beam in enumerate(self.problem.beams)]

    def _power_table(self, index: int, over_scan: bool, name: str) -> PowerTable:
        spacing = self.spacing(index, over_scan)
        region = None if name == "total" else spacing.scan.domain.whole
        if self.patterns()[index].response.total_from_seen() == 1:
            region = spacing.scan.domain.whole
        return self._kept(("power", index, over_scan, region), lambda: PowerTable(spacing, region))

    def worst_states(self, form: OverStates, index: int) -> list[StateValue]:
        """The states at which a figure of one beam is locally worst, with the worst of all first."""
        beam = self.problem.beams[index]
        over_scan = beam.scans_every_limit
        if not (over_scan or (form.over_band and self.problem.spectrum.has_band)):
            nominal = State(beam.aim)
            return [StateValue(form.measure(self.pattern_at(index, nominal)), nominal)]
        patterns, powers = partial(self.pattern_at, index), partial(self._power_table, index, over_scan)
        search = FigureSearch(form, self.spacing(index, over_scan), patterns, powers)
        return self._kept(("figure", form, index), search.worst)

    def _needs_search(self, constraint: PatternConstraint) -> bool:
        """Whether no one pattern shows every state in which the constraint holds."""
        return constraint.steered or self.problem.spectrum.has_band

    def _search(self, constraint: PatternConstraint, beyond_first_minima: bool = False) -> StatePeaks:
        index = constraint.beams[0]
        beam = self.problem.beams[index]
        if constraint.shifted and beam.scans and not self.problem.antenna.element.flat:
            zone = constraint.zone.domain.sidelobes(constraint.zone.outside)
            constraint = replace(constraint, zone=zone, shifted=False, steered=True)
        nominal = self.patterns()[index]
        total_power = cache(partial(self._power_table, index, constraint.steered, "total"))
        level = StateLevel(
            constraint,
            [self.steerings[own] for own in constraint.beams],
            self.spacing(index, constraint.steered),
            total_power if nominal.response.lossless else None,
            0.0 if nominal.response.lossless else nominal.named_power("incident"),
            beyond_first_minima,
        )
        peaks = find_peaks(level, self.window)
        if constraint.against == "isotropic" and len(peaks.values):  # the table's power was interpolated
            direction, aim, ratio = peaks.directions[:1], peaks.aims[:1], peaks.ratios[:1]
            isotropic = self.pattern_at(index, State(tuple(aim[0].tolist()), float(ratio[0]))).isotropic
            limit = constraint.limit_at(direction, aim, level.scan)
            peaks.values[:1] = level.field(direction, aim, ratio, exact=True) / isotropic / limit
        return peaks

    def _peaks(self, constraint: PatternConstraint) -> StatePeaks:
        return self._kept(("peaks", constraint), partial(self._search, constraint))

    def _reading(self, constraint: PatternConstraint, ratio: float = 1.0) -> Extremes:
        """The extremes of a constraint at one frequency, where one pattern shows every steering."""
        return self._kept(("reading", constraint, ratio), lambda: read(constraint, self.patterns(ratio), self.window))

    def readings(self, constraint: PatternConstraint) -> list[tuple[float, Extremes]]:
        """The local extremes over all states, grouped by their frequency. There is at least one group.

        Those of a `shifted` constraint are given where the beam's own steering shows them.
        """
        if constraint.locates_peak:
            return [(ratio, self._reading(constraint, ratio)) for ratio in self.problem.held_ratios]
        if not self._needs_search(constraint):
            return [(1.0, self._reading(constraint))]
        directions, values, aims, ratios, tops = self._peaks(constraint)
        if constraint.shifted:
            shifts = aims - self.problem.beams[constraint.beams[0]].aim
            directions, tops = directions - shifts, tops - shifts
        groups = [(ratio, ratios == ratio) for ratio in dict.fromkeys(ratios.tolist() or [1.0])]
        return [
            (ratio, Extremes(directions[rows], values[rows], aims[rows] if constraint.steered else None, tops[rows]))
            for ratio, rows in groups
        ]

    def _located(self, constraint: PatternConstraint, share: float, direction: np.ndarray, state: State) -> WorstLevel:
        """A worst level with its true state. A shifted pattern does not say which steering shows its direction."""
        beam = self.problem.beams[constraint.beams[0]]
        if constraint.shifted and beam.scans and state.aim == beam.aim:
            scan = self.steerings[constraint.beams[0]].states.scan
            shift = worst_shift(self.problem.antenna.element, beam.aim, scan.extent, scan.domain.whole, direction)
            direction, state = direction + shift, State(tuple((scan.aim + shift).tolist()), state.ratio)
        return WorstLevel(share, state, tuple(direction.tolist()))

    def _first(self, constraint: PatternConstraint, found: StatePeaks | Extremes) -> WorstLevel | None:
        if not len(found.values):
            return None
        state = State(self.problem.beams[constraint.beams[0]].aim)
        if isinstance(found, StatePeaks):
            state = State(tuple(found.aims[0].tolist()), float(found.ratios[0]))
        return self._located(constraint, float(found.values[0]), found.directions[0], state)

    def worst(self, constraint: PatternConstraint) -> WorstLevel | None:
        """The worst level over the constraint's zone and states; None if the zone is always empty."""
        find = self._peaks if self._needs_search(constraint) else self._reading
        return self._kept(("worst", constraint), lambda: self._first(constraint, find(constraint)))

    def worst_level(self, constraint: PatternConstraint) -> float | None:
        """The worst level in dB as a spec would state it. Against a table of levels, it is the excess over that."""
        if (worst := self.worst(constraint)) is None:
            return None
        if constraint.profile is None or isinstance(constraint.profile.levels, tuple):
            return constraint.sign * decibels(worst.share)
        return constraint.sign * (decibels(worst.share) + constraint.profile.levels)

    def _beyond_first_minima(self, index: int) -> WorstLevel | None:
        pattern = self.patterns()[index]
        if not self.problem.spectrum.has_band:
            constraint = pattern_constraints.beyond(self.problem, "sll_db", (index,), (pattern.guard,))
            # A main lobe that the horizon cuts short is wider at other steerings.
            if not (constraint.steered or (pattern.beam.scans and pattern.guard.reaches_horizon)):
                return self._first(constraint, read(constraint, self.patterns()))
        constraint = pattern_constraints.beyond(self.problem, "sll_db", (index,), ())
        if pattern.beam.scans:
            constraint = PatternConstraint("sll_db", (index,), pattern.domain.sidelobes(()), steered=True)
        return self._first(constraint, self._search(constraint, beyond_first_minima=True))

    def worst_beyond_first_minima(self, index: int) -> WorstLevel | None:
        """The highest sidelobe of a beam that has no guard region. Each state has its own first minima."""
        return self._kept(("first minima", index), partial(self._beyond_first_minima, index))

    def sidelobes_at(self, index: int, state: State) -> float | None:
        """The sidelobe level in dB in one state."""
        pattern = self.pattern_at(index, state)
        constraint = PatternConstraint("sll_db", (0,), pattern.domain.sidelobes((pattern.guard,)))
        highest = read(constraint, [pattern]).worst
        return decibels(highest) if highest else None
