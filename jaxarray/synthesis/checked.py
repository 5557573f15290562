"""What every method gives back: a design that has been through the check, with what is proved about it."""

import copy
import math
from functools import cached_property

import numpy as np

from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.summary import objective_value
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit, Proof
from jaxarray.radiation import feed
from jaxarray.radiation.domain import PEAK_WINDOW

_NEGLIGIBLE = 1e-7
"""A solver only approaches the bound at zero, and what it leaves there would swamp the DRR."""
_SAFE_EXCESS_DB = 0.004
_NO_DESIGN = Limit("a design (no method made one)", None, 1.0, None, False)


class CheckedDesign(DesignCheck):
    """Designs are ranked first by how far they miss their limits, and then by the objective."""

    proof = Proof()
    is_placeholder = False
    selection: np.ndarray | None = None
    """The sites that are on, where a search among selections has to know."""

    @staticmethod
    def of(problem: Problem, positions: np.ndarray, tapers: np.ndarray, window: float = PEAK_WINDOW) -> "CheckedDesign":
        """From tapers (beams, n). Each is steered, and scaled to a largest weight of one."""
        largest = np.take_along_axis(tapers, np.abs(tapers).argmax(1)[:, None], 1)
        real = np.array([[beam.kind == "real" or not np.iscomplex(tapers).any()] for beam in problem.beams])
        tapers = tapers / np.where(largest == 0, 1, np.where(real, largest, np.abs(largest)))
        positive = np.array([[beam.kind == "positive" and problem.varies_taper(beam)] for beam in problem.beams])
        tapers = np.where(positive & (np.abs(tapers) < _NEGLIGIBLE), 0, tapers)
        fed = feed.with_members(problem, np.asarray(tapers.any(0)))
        steering = np.array([feed.steering(fed, beam, positions) for beam in fed.beams])
        return CheckedDesign(problem, positions, tapers * steering, window)

    @staticmethod
    def given(problem: Problem) -> "CheckedDesign":
        """The spec's own layout and tapers."""
        equal = np.ones(len(problem.positions))
        tapers = [equal if beam.taper is None else beam.taper for beam in problem.beams]
        return CheckedDesign.of(
            problem, problem.positions, np.array(tapers) * (1 if problem.off is None else ~problem.off)
        )

    def as_placeholder(self) -> "CheckedDesign":
        """This design as the stand-in for one that no method made. It is never met."""
        start = CheckedDesign(self.problem, self.positions, self.weights)
        start.is_placeholder = True
        return start

    def checked_against(self, problem: Problem) -> "CheckedDesign":
        """The same design, checked against another problem."""
        other = CheckedDesign(problem, self.positions, self.weights)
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
        except ZeroDivisionError:
            return math.inf
        return value if math.isfinite(value) else math.inf

    @property
    def figure(self) -> float:
        return self.value * self.problem.goal.objective.sense

    @property
    def safe(self) -> bool:
        """Whether the limits are met without leaning on the tolerance for levels."""
        return self.met and all((limit.margin or 0) > -_SAFE_EXCESS_DB for limit in self.limits if limit.unit == "dB")

    @cached_property
    def rank(self) -> tuple[float, float]:
        if self.safe or not self.met:
            return self.shortfall, self.value
        # Leaning on the tolerance is worth it only to save a whole element.
        return (0.0, self.value + 0.5) if self.problem.goal.minimises_count else (1e-9, self.value)

    @property
    def good_enough(self) -> bool:
        """Whether the design meets its limits and the spec's `stop_at`."""
        return self.met and reaches(self.problem, self.figure)


def reaches(problem: Problem, figure: float) -> bool:
    """Whether a value of the objective's figure is as good as the spec's `stop_at`."""
    goal, sense = problem.spec.search.stop_at, problem.goal.objective.sense
    return goal is not None and sense * figure <= sense * goal


def better(*designs: CheckedDesign | None) -> CheckedDesign:
    """The one of least rank."""
    return min((design for design in designs if design is not None), key=lambda design: design.rank)
