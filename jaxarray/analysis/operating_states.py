"""A design's patterns at each frequency and steering, and the worst levels over them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jaxarray.analysis import pattern_constraints
from jaxarray.analysis.beam_pattern import BeamPattern, read
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.analysis.steered import read_steered
from jaxarray.figures.figure import decibels
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed, transform
from jaxarray.radiation.domain import PEAK_WINDOW, Extremes
from jaxarray.radiation.operating import Scan

_FLAT = 1e-9
"""A measure that varies over the band by less than this share of its value is not refined."""
_REFINEMENT_STEPS = 8
_REFINEMENT_PARTS = 100
"""The refinement ends once the worst frequency is known to one part in this many of its bracket."""


class OperatingStates:
    """The patterns of elements at `positions` with steered `weights` (beams, n), computed on first use and kept.

    A `ratio` is a frequency over the design frequency. Readings list the peaks within `window` of the highest.
    """

    def __init__(
        self, problem: Problem, positions: np.ndarray, weights: np.ndarray, window: float = PEAK_WINDOW
    ) -> None:
        self.problem = problem
        self.positions = positions
        self.weights = weights
        self.window = window
        span = float(np.linalg.norm(np.ptp(problem.mimo.virtual_positions(positions), axis=0)))
        self.ratios = pattern_constraints.frequencies(problem, span)
        self._patterns: dict[float, list[BeamPattern]] = {}
        self._readings: dict[tuple[PatternConstraint, float], Extremes] = {}

    def patterns(self, ratio: float = 1.0) -> list[BeamPattern]:
        """Each beam at one frequency."""
        if ratio not in self._patterns:
            pairs = zip(self.problem.beams, self.weights, strict=True)
            self._patterns[ratio] = [BeamPattern(self.problem, beam, self.positions, row, ratio) for beam, row in pairs]
        return self._patterns[ratio]

    def reading(self, constraint: PatternConstraint, ratio: float = 1.0) -> Extremes:
        """The extremes in a constraint's zone at one frequency, over the scan range."""
        if (constraint, ratio) not in self._readings:
            reader = read_steered if constraint.steered else read
            self._readings[constraint, ratio] = reader(constraint, self.patterns(ratio), self.window)
        return self._readings[constraint, ratio]

    def readings(self, constraint: PatternConstraint) -> list[tuple[float, Extremes]]:
        """The extremes at each frequency that the search for the worst one visited."""
        self._worst_db(constraint)
        return [(ratio, found) for (other, ratio), found in self._readings.items() if other == constraint]

    def over_band(self, measure: Callable[[float], float], sense: int, expensive: bool = False) -> float:
        """The highest (`sense` +1) or lowest value over the band: sampled, then refined by Brent's bounded method.

        An `expensive` measure, as all of a spatial array are, is not refined if it worsens right up to a band edge.
        Embedded patterns exist only at the sampled frequencies.
        """
        ratios = np.sort(self.ratios)
        values = np.array([sense * measure(float(ratio)) for ratio in ratios])
        worst = float(values.max())
        varies = len(ratios) > 1 and np.ptp(values) > _FLAT * abs(worst)
        if not varies or self.problem.antenna.ports is not None:
            return sense * worst
        at = int(values.argmax())
        low, high = ratios[max(at - 1, 0)], ratios[min(at + 1, len(ratios) - 1)]
        if (expensive or self.problem.antenna.is_spatial) and at in (0, len(ratios) - 1):
            just_inside = 0.9 * ratios[at] + 0.1 * (high if at == 0 else low)
            if sense * measure(float(just_inside)) <= worst:
                return sense * worst
        from scipy.optimize import minimize_scalar

        options = {"xatol": (high - low) / _REFINEMENT_PARTS, "maxiter": _REFINEMENT_STEPS}
        found = minimize_scalar(lambda ratio: -sense * measure(float(ratio)), bounds=(low, high), options=options)
        return sense * max(worst, -float(found.fun))

    def _worst_db(self, constraint: PatternConstraint) -> float | None:
        """The worst level over zone and band, relative to the limit or else the peak; None if the zone is empty."""
        if self.reading(constraint).worst is None:
            return None

        def amplitude(ratio: float) -> float:
            return self.reading(constraint, ratio).worst or 0.0

        return decibels(self.over_band(amplitude, constraint.sense, constraint.steered))

    def worst_level(self, constraint: PatternConstraint) -> float | None:
        """The worst level in dB as a spec would state it. Against a table of levels, it is the excess over that."""
        if (excess := self._worst_db(constraint)) is None:
            return None
        if constraint.profile is None or isinstance(constraint.profile.levels, tuple):
            return constraint.sign * excess
        return constraint.sign * (excess + constraint.profile.levels)

    def _highest_sidelobe(self, index: int, ratio: float, scanned: bool) -> float:
        """The highest amplitude outside the guard region or the first minima, as a share of the peak."""
        pattern = self.patterns(ratio)[index]
        constraint = pattern_constraints.beyond(self.problem, "sll_db", (index,), (pattern.guard,))
        if scanned and constraint.steered:  # the main lobe has other first minima at each steering
            scan = Scan(self.problem, pattern.beam)
            aims = scan.aims(scan.offsets(2))
            return max(self._steered_to(index, aim)._highest_sidelobe(0, ratio, scanned=False) for aim in aims)
        if not scanned:
            constraint = PatternConstraint("sll_db", (index,), pattern.domain.sidelobes((pattern.guard,)))
        return read(constraint, self.patterns(ratio)).worst or 0.0

    def _steered_to(self, index: int, aim: np.ndarray) -> "OperatingStates":
        """One beam that has no main region, steered to another direction."""
        beam = self.problem.beams[index]
        turns = feed.steering_turns(self.problem, beam, self.positions, aim[None], 1.0)
        steered = replace(beam, aim=tuple(aim.tolist()), scan=(0.0, 0.0))
        problem = replace(self.problem.single_beam(index), beams=(steered,))
        return OperatingStates(problem, self.positions, self.weights[index] * transform.phasors(turns))

    def sidelobes_beyond_first_minima(self, index: int) -> float | None:
        """The sidelobe level in dB of a beam that has no guard region, over its scan range and the band."""
        scans = self.problem.beams[index].scans
        highest = self.over_band(lambda ratio: self._highest_sidelobe(index, ratio, scanned=True), 1, scans)
        return decibels(highest) if highest else None

    def unscanned_sidelobes(self, index: int) -> float | None:
        """The sidelobe level in dB at the beam's nominal direction and the design frequency."""
        highest = self._highest_sidelobe(index, 1.0, scanned=False)
        return decibels(highest) if highest else None
