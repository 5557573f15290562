"""What every method returns: a design that has been through the check, with what is proved about it."""

import copy
import math
from functools import cached_property

import numpy as np

from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.design import ArrayDesign
from jaxarray.analysis.summary import objective_value
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit, Proof
from jaxarray.radiation import feed
from jaxarray.radiation.domain import PEAK_WINDOW, TooLarge

_NEGLIGIBLE = 1e-7
"""Smaller positive weights become zero. A solver only approaches that bound, and what it leaves would swamp the DRR."""
_MIN_ACTIVE_WEIGHT = 1e-6
"""The share of the largest weight that shows an element to be on, without a measurable effect on the pattern."""
_SAFE_EXCESS_DB = 0.004
"""A level that exceeds its limit by more than this passes only thanks to the check's tolerance."""
_NO_DESIGN = Limit("a design (no method made one)", None, 1.0, None, False)


def without_zero_elements(tapers: np.ndarray) -> np.ndarray:
    """Tapers (beams, n) in which every element has some weight, so that a table of them shows all as on."""
    largest = np.abs(tapers).max(1, keepdims=True)
    is_zero = (np.abs(tapers) / largest < _MIN_ACTIVE_WEIGHT).all(0)
    return np.where(is_zero, _MIN_ACTIVE_WEIGHT * largest, tapers)


class CheckedDesign(DesignCheck):
    """Designs are ranked first by how far they miss their limits, and then by the objective."""

    proof = Proof()
    is_placeholder = False

    @staticmethod
    def of(
        problem: Problem,
        positions: np.ndarray,
        tapers: np.ndarray,
        window: float = PEAK_WINDOW,
        *,
        active: np.ndarray | None = None,
    ) -> "CheckedDesign":
        """A design from tapers (beams, n). Each is zero outside `active`, scaled to a largest of one, and steered."""
        if active is not None:
            if problem.keeps_rows and problem.goal.varies_selection:
                tapers = without_zero_elements(tapers)
            tapers = tapers * active
        largest = np.take_along_axis(tapers, np.abs(tapers).argmax(1)[:, None], 1)
        real = np.array([[beam.kind == "real" or not np.iscomplex(tapers).any()] for beam in problem.beams])
        tapers = tapers / np.where(largest == 0, 1, np.where(real, largest, np.abs(largest)))
        positive = np.array([[beam.kind == "positive" and problem.varies_taper(beam)] for beam in problem.beams])
        tapers = np.where(positive & (np.abs(tapers) < _NEGLIGIBLE), 0, tapers)
        unsteered = ArrayDesign(problem, positions, tapers, active=active)
        steering = unsteered.steering(feed.with_members(problem, unsteered.active))
        return CheckedDesign(problem, positions, tapers * steering, window, active=active)

    @staticmethod
    def given(problem: Problem) -> "CheckedDesign":
        """The layout and tapers that the spec gives."""
        tapers = given_tapers(problem)
        return CheckedDesign.of(problem, problem.positions, tapers if problem.off is None else tapers * ~problem.off)

    def as_placeholder(self) -> "CheckedDesign":
        """This design as the stand-in for one that no method made. It is never met."""
        placeholder = CheckedDesign(self.problem, self.positions, self.weights, active=self.active)
        placeholder.is_placeholder = True
        return placeholder

    def checked_against(self, problem: Problem) -> "CheckedDesign":
        """The same design, checked against another problem with the same elements."""
        other = CheckedDesign(problem, self.positions, self.weights, active=self.active)
        return other.as_placeholder() if self.is_placeholder else other

    def with_proof(self, proof: Proof) -> "CheckedDesign":
        proved = copy.copy(self)
        proved.proof = proof
        return proved

    def _all_limits(self) -> tuple[Limit, ...]:
        limits = super()._all_limits()
        return (*limits, _NO_DESIGN) if self.is_placeholder else limits

    @cached_property
    def value(self) -> float:
        """The objective, signed so that less is better."""
        try:
            value = objective_value(self)
        except (ZeroDivisionError, TooLarge):
            return math.inf
        return value if math.isfinite(value) else math.inf

    @property
    def figure(self) -> float:
        """The objective with its usual sign."""
        return self.value * self.problem.goal.objective.sense

    @property
    def safe(self) -> bool:
        """Whether the limits are met without relying on the tolerance for levels."""
        return self.met and all((limit.margin or 0) > -_SAFE_EXCESS_DB for limit in self.limits if limit.unit == "dB")

    @cached_property
    def rank(self) -> tuple[float, float]:
        """A sort key. A design that relies on the tolerance beats a safe one only if it saves a whole element."""
        if self.safe or not self.met:
            return self.shortfall, self.value
        return (0.0, self.value + 0.5) if self.problem.goal.minimises_count else (1e-9, self.value)

    @property
    def good_enough(self) -> bool:
        """Whether the design meets its limits and the spec's `stop_at`."""
        return self.met and reaches(self.problem, self.figure)


def given_tapers(problem: Problem) -> np.ndarray:
    """The tapers (beams, n) that the spec gives, and equal ones for a beam that has none."""
    equal = np.ones(len(problem.positions))
    return np.array([equal if beam.taper is None else beam.taper for beam in problem.beams])


def reaches(problem: Problem, figure: float) -> bool:
    """Whether a value of the objective's figure is as good as the spec's `stop_at`."""
    target = problem.spec.search.stop_at
    sense = problem.goal.objective.sense
    return target is not None and sense * figure <= sense * target


def better(*designs: CheckedDesign | None) -> CheckedDesign:
    """The design of lowest rank."""
    return min((design for design in designs if design is not None), key=lambda design: design.rank)
