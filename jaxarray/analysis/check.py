"""The check of every limit on the continuous pattern. Each design passes through here before it is a result."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxarray import figures
from jaxarray.analysis import grouping, layout, pattern_constraints, steps
from jaxarray.analysis.beam_pattern import BeamPattern, read
from jaxarray.analysis.layout import bounded
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.analysis.steered import read_steered
from jaxarray.figures.figure import LEVEL_TOLERANCE_DB, RATIO_TOLERANCE, SILENCE_DB, Figure, decibels
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.model.tapers import misfits
from jaxarray.radiation import feed, transform
from jaxarray.radiation.domain import PEAK_WINDOW, Extremes, TooLarge
from jaxarray.radiation.operating import Scan

_MISS_WEIGHTS = {"dB": 1.0, "λ": 100.0, "": 10.0}
"""A heuristic: how many dB a miss of one unit of each kind is worth when attempts are compared."""
_UNKNOWN_MISS = 1e6
_SAME_PLACE = 1e-4


class DesignCheck:
    """A design under test: positions (n, 2 or 3) and weights (beams, n), steering included.

    Everything is worked out on first use and kept. Readings list the peaks within `window` of the highest.
    """

    def __init__(
        self, problem: Problem, positions: np.ndarray, weights: np.ndarray, window: float = PEAK_WINDOW
    ) -> None:
        self.problem: Problem = problem
        self.positions, self.weights, self.window = positions, weights, window
        self.constraints: list[PatternConstraint] = pattern_constraints.constraints_of(problem)
        self.ratios = pattern_constraints.frequencies(
            problem, float(np.linalg.norm(np.ptp(problem.mimo.virtual_positions(positions), axis=0)))
        )
        self._views: dict[float, list[BeamPattern]] = {}
        self._readings: dict[tuple[PatternConstraint, float], Extremes] = {}
        self._figures: dict[tuple[Figure, int], float | None] = {}

    @cached_property
    def active(self) -> np.ndarray:
        """A mask of the elements that are on. Dead ones keep their rows, and so may unselected ones."""
        if self.problem.keeps_rows and self.problem.goal.varies_selection:
            return np.asarray(self.weights.any(0))
        return np.ones(len(self.positions), bool) if self._dead is None else ~self._dead

    @property
    def _dead(self) -> np.ndarray | None:
        off = self.problem.off
        return off if off is not None and len(off) == len(self.positions) else None

    @property
    def count(self) -> int:
        return int(self.active.sum()) if "selection" in self.problem.goal.vary else len(self.positions)

    @property
    def candidates(self) -> int:
        """The number of elements from which a selection was made."""
        off = self.problem.off
        return len(self.problem.positions) - (0 if off is None else int(off.sum()))

    @property
    def min_spacing(self) -> float | None:
        return layout.min_spacing(self._placed)

    @property
    def _placed(self) -> np.ndarray:
        """The positions that the limits on the layout concern. A dead element of a fixed array still takes up room."""
        return (
            self.positions[self.active]
            if self.problem.goal.varies_selection or self.problem.goal.varies_positions
            else self.positions
        )

    @cached_property
    def fed(self) -> Problem:
        """The problem with the groups that these weights are steered by: their runs, and their members that are on."""
        beams = list(self.problem.beams)
        for index, beam in enumerate(beams):
            if beam.groups is not None and beam.steers_groups:
                beams[index] = replace(beam, groups=replace(beam.groups, labels=self.group_labels(index)))
        return feed.with_members(replace(self.problem, beams=tuple(beams)), self.active)

    def _settings(self, index: int) -> np.ndarray:
        """What the elements of a group have in common. Phase shifters with steps each round their own steering."""
        groups, quantise = self.problem.beams[index].groups, self.problem.spec.quantise
        if groups is not None and groups.whole_weight:
            return self.weights[index]
        return np.abs(self.weights[index]) if quantise and quantise.phase_bits else self.tapers[index]

    def group_labels(self, index: int) -> np.ndarray | None:
        """The number of each element's group in one beam, if it has groups."""
        if (groups := self.problem.beams[index].groups) is None or groups.labels is not None:
            return None if groups is None else groups.labels
        return grouping.runs_of(self._settings(index), self.positions, self.active)

    @property
    def hull_area(self) -> float:
        return layout.hull_area(self.problem.mimo.virtual_positions(self.positions))

    @property
    def virtual_count(self) -> int:
        """The number of distinct places in a MIMO radar's virtual array."""
        places = self.problem.mimo.virtual_positions(self.positions)[
            self.problem.mimo.virtual_weights(self.active * 1) > 0
        ]
        return len(np.unique(np.rint(places / _SAME_PLACE), axis=0))

    @property
    def tapers(self) -> np.ndarray:
        """The weights (beams, n) without their steering."""
        return self.weights / np.array([feed.steering(self.fed, own, self.positions) for own in self.fed.beams])

    def patterns(self, ratio: float = 1.0) -> list[BeamPattern]:
        """Each beam at `ratio` times the design frequency."""
        if ratio not in self._views:
            pairs = zip(self.fed.beams, self.weights, strict=True)
            self._views[ratio] = [BeamPattern(self.fed, beam, self.positions, row, ratio) for beam, row in pairs]
        return self._views[ratio]

    def exact(self, figure: Figure, beam: int = 0) -> float | None:
        """A figure's value on the continuous pattern."""
        if (figure, beam) not in self._figures:
            self._figures[figure, beam] = figure.exact(self, beam)
        return self._figures[figure, beam]

    def constraint(self, name: str, beam: int) -> PatternConstraint:
        return next(level for level in self.constraints if level.name == name and level.beams == (beam,))

    def reading(self, level: PatternConstraint, ratio: float = 1.0) -> Extremes:
        if (level, ratio) not in self._readings:
            self._readings[level, ratio] = (read_steered if level.steered else read)(
                level, self.patterns(ratio), self.window
            )
        return self._readings[level, ratio]

    def readings(self, level: PatternConstraint) -> list[tuple[float, Extremes]]:
        """The level's extremes at each frequency that the search for its worst looked at."""
        self.worst(level)
        return [(ratio, found) for (other, ratio), found in self._readings.items() if other == level]

    def over_band(self, measure: Callable[[float], float], sense: int, dear: bool = False) -> float:
        """The highest (`sense` +1) or lowest value over the band: sampled, then refined about the worst sample.

        A `dear` measure, as all are in space, is not refined where it worsens right up to an edge of the band.
        """
        ratios = np.sort(self.ratios)
        values = np.array([sense * measure(float(ratio)) for ratio in ratios])
        best, at = float(values.max()), int(values.argmax())
        if len(ratios) > 1 and self.problem.antenna.ports is None and np.ptp(values) > 1e-9 * abs(best):
            from scipy.optimize import minimize_scalar

            ends = ratios[max(at - 1, 0)], ratios[min(at + 1, len(ratios) - 1)]
            inward = ends[at == 0] if at in (0, len(ratios) - 1) else None
            if (
                (dear or self.problem.antenna.is_spatial)
                and inward is not None
                and sense * measure(float(0.9 * ratios[at] + 0.1 * inward)) <= best
            ):
                return sense * best
            options = {"xatol": (ends[1] - ends[0]) / 100, "maxiter": 8}
            found = minimize_scalar(lambda ratio: -sense * measure(float(ratio)), bounds=ends, options=options)
            best = max(best, -float(found.fun))
        return sense * best

    def worst(self, level: PatternConstraint) -> float | None:
        """The worst level over zone and band, in dB against its limit (or the peak); None if the zone is empty."""
        if self.reading(level).worst is None:
            return None
        return decibels(
            self.over_band(lambda ratio: self.reading(level, ratio).worst or 0.0, level.sense, level.steered)
        )

    def worst_level(self, level: PatternConstraint) -> float | None:
        """The worst level as a spec would state it; against a table of levels, the excess over it."""
        if (excess := self.worst(level)) is None:
            return None
        if level.profile is None or isinstance(level.profile.levels, tuple):
            return level.sign * excess
        return level.sign * (excess + level.profile.levels)

    def _beyond_guard(self, index: int, ratio: float, scanned: bool) -> float:
        view = self.patterns(ratio)[index]
        level = pattern_constraints.beyond(self.problem, "sll_db", (index,), (view.guard,))
        if scanned and level.steered:  # the main lobe has other first minima at each steering
            scan = Scan(self.fed, view.beam)
            return max(
                self._steered_to(index, aim)._beyond_guard(0, ratio, False) for aim in scan.aims(scan.offsets(2))
            )
        if not scanned:
            level = PatternConstraint("sll_db", (index,), view.domain.sidelobes((view.guard,)))
        return read(level, self.patterns(ratio)).worst or 0.0

    def _steered_to(self, index: int, aim: np.ndarray) -> "DesignCheck":
        """One beam that has no main region, steered on to another direction."""
        beam = self.fed.beams[index]
        turns = feed.steering_turns(self.fed, beam, self.positions, aim[None], 1.0)
        steered = replace(beam, aim=tuple(aim.tolist()), scan=(0.0, 0.0))
        problem = replace(self.fed.single_beam(index), beams=(steered,))
        return DesignCheck(problem, self.positions, self.weights[index] * transform.phasors(turns))

    def sidelobes(self, index: int) -> float | None:
        """The sidelobe level of a beam in dB, over its scan range and the band."""
        if self.problem.beams[index].guard is not None:
            return self.worst_level(self.constraint("sll_db", index))
        highest = self.over_band(
            lambda ratio: self._beyond_guard(index, ratio, True), 1, self.problem.beams[index].scans
        )
        return decibels(highest) if highest else None

    def unscanned_sidelobes(self, index: int) -> float | None:
        """The sidelobe level in dB at the beam's own direction and the design frequency."""
        highest = self._beyond_guard(index, 1.0, False)
        return decibels(highest) if highest else None

    def label(self, name: str, beams: tuple[int, ...]) -> str:
        return f"{self.problem.beams[beams[0]].name}: {name}" if len(beams) == 1 < len(self.problem.beams) else name

    def _level_limit(self, level: PatternConstraint) -> Limit | None:
        assert level.profile is not None
        name, limit = self.label(level.name, level.beams), level.profile.levels
        try:
            if (value := self.worst_level(level)) is None:
                return None
        except TooLarge:
            value = math.nan
        if isinstance(limit, tuple):
            name, limit = f"{name} (against the table)", 0.0
        return bounded(name, value, level.sign * limit, level.sign * level.sense, LEVEL_TOLERANCE_DB, "dB")

    def _figure_limit(self, index: int, figure: Figure, limit: float) -> Limit:
        try:
            value = self.exact(figure, index)
            value = SILENCE_DB if value is None and figure.level is not None else value
        except (TooLarge, ZeroDivisionError):
            value = None
        return bounded(
            self.label(figure.name, (index,)), value, limit, figure.sense, figure.tolerance(limit), figure.unit
        )

    def _feed_limits(self, index: int, beam: Beam) -> list[Limit]:
        errors = {}
        if (quantise := self.problem.spec.quantise) is not None:
            errors["quantisation (error)"] = steps.miss(self.weights[index], quantise)
        elif beam.kind != "complex":
            errors[f"{beam.kind} weights (error)"] = misfits(self.tapers[index, self.active])[beam.kind]
        if self._dead is not None:
            errors["off (weight)"] = float(np.abs(self.weights[index, self._dead]).max())
        if (labels := self.group_labels(index)) is not None:
            errors["groups (error)"] = grouping.spread(self._settings(index)[self.active], labels[self.active])
        limits = [bounded(name, error, 0.0, 1, RATIO_TOLERANCE, "") for name, error in errors.items()]
        if labels is not None and beam.groups is not None and beam.groups.runs:
            limits.append(bounded("groups (count)", int(labels.max()) + 1, beam.groups.runs, 1, 0, ""))
        return [replace(limit, name=self.label(limit.name, (index,))) for limit in limits]

    def _user_limits(self) -> list[Limit]:
        values = (float(np.max(self.call(function))) for function in self.problem.user.constraints)
        return [bounded(f"constraints[{k}]", value, 0.0, 1, RATIO_TOLERANCE, "") for k, value in enumerate(values, 1)]

    def _convex_limits(self, index: int) -> list[Limit]:
        """The user's cvxpy constraints, on the weights over the field in the beam's direction."""
        if self.problem.user.convex is None:
            return []
        from jaxarray.analysis import user_constraints

        view, weights = self.patterns()[index], self.weights[index]
        aim = np.array([view.peak.direction if view.beam.difference else view.beam.aim])
        scale = (user_constraints.field_rows(self.fed, view.beam, self.positions, aim) @ weights)[0]
        weights = weights / (abs(scale) if view.beam.difference else scale)
        misses = enumerate(user_constraints.violations(self.fed, view.beam, self.positions, weights), 1)
        return [bounded(self.label(f"convex[{k}]", (index,)), miss, 0.0, 1, RATIO_TOLERANCE, "") for k, miss in misses]

    def call(self, function: Callable[..., object]) -> np.ndarray:
        """A user's function of this design, in float64."""
        import jax

        from jaxarray_solvers.compiler import Compiler

        with Compiler.for_host().active(double=True):
            weights = self.weights[0] if len(self.weights) == 1 else self.weights
            return np.asarray(function(jax.numpy.asarray(self.positions), jax.numpy.asarray(weights)))

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """Every limit, checked."""
        return self._all_limits()

    def _all_limits(self) -> tuple[Limit, ...]:
        transmits = self.problem.mimo.transmits
        if transmits is not None and (self.problem.goal.varies_selection or self.problem.goal.varies_positions):
            transmits = transmits[self.active]
        limits = layout.check_layout(self.problem, self._placed, transmits)
        limits += filter(None, (self._level_limit(level) for level in self.constraints if level.profile is not None))
        for index, beam in enumerate(self.problem.beams):
            # With no main region a level has no zone of its own, and is checked as any other figure is.
            own = [(figure, limit) for figure, limit in beam.limited if figure.level is None or beam.main is None]
            own += [(figure, limit) for figure in figures.TABLE if (limit := figure.implied(beam)) is not None]
            limits += [self._figure_limit(index, figure, limit) for figure, limit in own]
            limits += self._feed_limits(index, beam) + self._convex_limits(index)
        return (*limits, *self._user_limits())

    @property
    def met(self) -> bool:
        return all(limit.met for limit in self.limits)

    @property
    def shortfall(self) -> float:
        """Zero if every limit is met, else a rough sum of the misses, by which attempts can be compared."""
        missed = (limit for limit in self.limits if not limit.met)
        return sum(_UNKNOWN_MISS if one.margin is None else -one.margin * _MISS_WEIGHTS[one.unit] for one in missed)
