"""A design's figures, as the table lists them, and the value of its objective."""

import math

from jaxarray import figures
from jaxarray.analysis.check import DesignCheck
from jaxarray.figures.figure import LOW, SILENCE_DB, Figure
from jaxarray.model.errors import InputError
from jaxarray.model.result import Figures
from jaxarray.radiation.domain import TooLarge


def objective_value(design: DesignCheck) -> float:
    """The objective's figure, signed so that less is better; the worst of the beams that it concerns.

    Where several beams each have a limit on a level, their levels count from those limits.
    """
    problem = design.problem
    figure = problem.goal.objective
    aimed = (
        [index for index, beam in enumerate(problem.beams) if problem.objective_covers(beam)]
        if figure.of_each_beam
        else [0]
    )
    values = []
    for index in aimed:
        value = design.exact(figure, index)
        value = SILENCE_DB if value is None else value
        if len(aimed) > 1 and figure.level is not None:
            value -= problem.beams[index].limits.get(figure.name, 0)
        values.append(figure.sense * value)
    return max(values)


class _Summary:
    """Figures and notes as they are gathered."""

    def __init__(self, design: DesignCheck) -> None:
        self.design = design
        self.figures = Figures()
        self.left_out: dict[str, list[str]] = {}
        self.absent: dict[str, list[str]] = {}
        self.notes: list[str] = []

    def _value(self, figure: Figure, index: int, key: str) -> float | None:
        try:
            if figure.needs_whole_pattern:
                self.design.problem.antenna.element.require_coverage()
            value = self.design.exact(figure, index)
        except (TooLarge, InputError, ZeroDivisionError) as error:
            reason = "the pattern is zero in the beam's direction" if isinstance(error, ZeroDivisionError) else error
            self.left_out.setdefault(str(reason), []).append(key)
            return None
        if value is None or not math.isfinite(value):
            if figure.why_absent is not None:
                self.absent.setdefault(figure.why_absent, []).append(key)
            return None
        return value if isinstance(value, int) else float(value)

    def add(self, figure: Figure, index: int, tagged: bool = False) -> None:
        problem = self.design.problem
        beam = problem.beams[index]
        if not figure.shown(problem, beam):
            return
        key = f"{figure.name}_{beam.name}" if tagged else figure.name
        self.figures[key] = value = self._value(figure, index, key)
        if value is not None and (note := figure.note(self.design, index, value)):
            self.notes.append(f"{beam.name}: {note}" if tagged else note)

    def add_worst(self, figure: Figure) -> None:
        keys = [f"{figure.name}_{beam.name}" for beam in self.design.problem.beams]
        if each := [self.figures[key] for key in keys if key in self.figures]:
            self.figures[figure.name] = None if None in each else max(each) if figure.sense == LOW else min(each)


def _left_out(keys_by_reason: dict[str, list[str]]) -> list[str]:
    return [f"Left out ({', '.join(keys)}): {reason}." for reason, keys in keys_by_reason.items()]


def figures_of(design: DesignCheck) -> Figures:
    """With several beams each figure has the suffix _NAME, and the plain name holds the worst of them."""
    summary = _Summary(design)
    count = len(design.problem.beams)
    for figure in figures.TABLE:
        if count == 1 or not figure.of_each_beam:
            summary.add(figure, 0)
    if count > 1:
        for index in range(count):
            for figure in figures.TABLE:
                if figure.of_each_beam:
                    summary.add(figure, index, tagged=True)
        for figure in figures.TABLE:
            if figure.worst_of_beams or (figure is design.problem.goal.objective and figure.of_each_beam):
                summary.add_worst(figure)
    return Figures(summary.figures, notes=_left_out(summary.left_out) + summary.notes + _left_out(summary.absent))
