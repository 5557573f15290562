"""The check of every limit on the continuous pattern. Each design passes through here before it is a result."""

from functools import cached_property

import numpy as np

from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.design import ArrayDesign
from jaxarray.analysis.limits import check_limits, label, shortfall
from jaxarray.analysis.pattern_constraints import PatternConstraint, constraints_of
from jaxarray.analysis.worst_cases import WorstCases, WorstLevel
from jaxarray.figures.figure import Figure, OverStates, decibels
from jaxarray.model.problem import Problem
from jaxarray.model.result import Limit
from jaxarray.radiation.domain import PEAK_WINDOW, Extremes
from jaxarray.radiation.states import State


class DesignCheck(ArrayDesign):
    """A design with its operating states, figures and checked limits, each computed on first use and kept.

    Figures and optimisers reach the states through the methods here. `window` is that of `WorstCases`.
    """

    def __init__(
        self,
        problem: Problem,
        positions: np.ndarray,
        weights: np.ndarray,
        window: float = PEAK_WINDOW,
        *,
        active: np.ndarray | None = None,
    ) -> None:
        super().__init__(problem, positions, weights, active=active)
        self.constraints: list[PatternConstraint] = constraints_of(problem)
        self._window = window
        self._figures: dict[tuple[Figure, int], float | None] = {}

    @cached_property
    def cases(self) -> WorstCases:
        return WorstCases(self.fed, self.listed.positions, self.listed.weights, self._window)

    def patterns(self, ratio: float = 1.0) -> list[BeamPattern]:
        return self.cases.patterns(ratio)

    def readings(self, constraint: PatternConstraint) -> list[tuple[float, Extremes]]:
        return self.cases.readings(constraint)

    def worst_value(self, form: OverStates, beam: int) -> float | None:
        return self.cases.worst_states(form, beam)[0].value

    def worst_level(self, constraint: PatternConstraint) -> float | None:
        return self.cases.worst_level(constraint)

    def unscanned_sidelobes(self, index: int) -> float | None:
        """The sidelobe level in dB at the beam's own steering and the design frequency."""
        return self.cases.sidelobes_at(index, State(self.problem.beams[index].aim))

    def worst_sidelobe(self, index: int) -> WorstLevel | None:
        """Where a beam's highest sidelobe lies, over its scan range and the band."""
        if self.problem.beams[index].guard is None:
            return self.cases.worst_beyond_first_minima(index)
        return self.cases.worst(self.constraint("sll_db", index))

    def skirt_frequency(self, index: int) -> float | None:
        """The frequency ratio at which the main lobe's skirt is the highest sidelobe; None if it is not."""
        if self.problem.beams[index].guard is None or (worst := self.worst_sidelobe(index)) is None:
            return None
        return worst.state.ratio if self.cases.pattern_at(index, worst.state).is_skirt(worst.direction) else None

    def sidelobes(self, index: int) -> float | None:
        """The sidelobe level of a beam in dB, over its scan range and the band."""
        if self.problem.beams[index].guard is not None:
            return self.worst_level(self.constraint("sll_db", index))
        worst = self.worst_sidelobe(index)
        return decibels(worst.share) if worst is not None and worst.share else None

    def constraint(self, name: str, beam: int) -> PatternConstraint:
        """The constraint of this name on one beam."""
        return next(found for found in self.constraints if found.name == name and found.beams == (beam,))

    def exact(self, figure: Figure, beam: int = 0) -> float | None:
        """A figure's value on the continuous pattern."""
        if (figure, beam) not in self._figures:
            self._figures[figure, beam] = figure.exact(self, beam)
        return self._figures[figure, beam]

    def label(self, name: str, beams: tuple[int, ...]) -> str:
        return label(self.problem, name, beams)

    @cached_property
    def limits(self) -> tuple[Limit, ...]:
        """Every limit, checked."""
        return self._all_limits()

    def _all_limits(self) -> tuple[Limit, ...]:
        return check_limits(self, self.cases, self.constraints, self.exact)

    @property
    def met(self) -> bool:
        return all(limit.met for limit in self.limits)

    @property
    def shortfall(self) -> float:
        return shortfall(self.limits)
