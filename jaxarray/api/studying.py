"""A batch of independent starts, as a study of the landscape."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import SpecLike, source_of
from jaxarray.model.errors import InputError
from jaxarray.model.parts import UserFunction
from jaxarray.synthesis import gradient, research
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_MAX_PAIRED = 1000
"""Above this count a layout is told by its distances from its middle, not by those of all pairs."""


@dataclass(frozen=True, eq=False)
class Study:
    """What `study` found. Each array has an entry for each start.

    Attributes:
        figure: The name of the objective's figure.
        sense: +1 if low values are good, and −1 if high ones are.
        figures: That figure on the continuous pattern, with no polish; NaN for a start that failed.
        met: Whether the start meets every limit as it stands.
        seconds: The time of each start on its core or lane, without compiling.
        optima: The number of the optimum that it reached, from 0 for the best; −1 for a start that failed.
        target: The figure that was asked for, if any.
        compile_seconds: The time of compiling, once for all starts.
    """

    figure: str
    sense: int
    figures: np.ndarray = field(repr=False)
    met: np.ndarray = field(repr=False)
    seconds: np.ndarray = field(repr=False)
    optima: np.ndarray = field(repr=False)
    target: float | None
    compile_seconds: float

    @property
    def distinct(self) -> int:
        """How many optima there were, up to turns, mirrors, shifts and the order of elements."""
        return int(self.optima.max()) + 1

    def share_reaching(self, target: float | None = None) -> float:
        """The share of the starts that meet their limits with a figure this good, by default the study's target."""
        if (target := self.target if target is None else target) is None:
            raise InputError("target: give one, here or to study")
        return float((self.met & (self.sense * self.figures <= self.sense * target)).mean())

    def time_to(self, target: float | None = None) -> float:
        """The expected seconds of one core or lane until a start reaches the target; infinite if none did."""
        share = self.share_reaching(target)
        return float(self.seconds.mean()) / share if share else float("inf")

    def plot(self) -> Any:
        """A matplotlib figure: the distribution of the figures, the optima, and the time to reach each figure."""
        import matplotlib.pyplot as plt

        from jaxarray.report import research as plots

        figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
        plots.study(self, axes)
        return figure


def _signature(design: CheckedDesign) -> np.ndarray:
    """Numbers that no symmetry and no order of the elements changes: sorted distances, and sorted sizes of weights."""
    points = design.positions[design.active]
    sizes = np.abs(design.weights[:, design.active])
    apart = pdist(points) if len(points) <= _MAX_PAIRED else np.linalg.norm(points - points.mean(0), axis=1)
    phases = np.abs(np.angle(design.tapers[:, design.active] * design.tapers.sum(1, keepdims=True).conj())) * sizes
    return np.concatenate([np.sort(apart), np.sort(sizes).ravel(), np.sort(phases).ravel() / np.pi])


def _numbered(designs: dict[int, CheckedDesign], count: int, tolerance: float) -> np.ndarray:
    optima = np.full(count, -1)
    known = list[np.ndarray]()
    for index in sorted(designs, key=lambda index: designs[index].rank):
        signature = _signature(designs[index])
        same = (
            k
            for k, other in enumerate(known)
            if len(other) == len(signature) and np.abs(other - signature).max() < tolerance
        )
        optima[index] = next(same, len(known))
        if optima[index] == len(known):
            known.append(signature)
    return optima


def study(
    spec: SpecLike,
    starts: int = 64,
    *,
    seed: int = 0,
    target: float | None = None,
    tolerance: float = 0.03,
    objective: UserFunction | None = None,
    constraints: Sequence[UserFunction] = (),
) -> Study:
    """Run fresh starts to their ends, with no breeding and none dropped, and check each.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        starts: How many.
        seed: The seed of the starts, as in `Differentiable.starts`.
        target: A value of the objective's figure, in its own unit, whose time is wanted.
        tolerance: Two starts have one optimum if their sorted distances, in wavelengths, and their sorted weights,
            of which the largest is one, differ by less than this.
        objective: As in `design`.
        constraints: As in `design`.

    Returns:
        A `Study`.

    Raises:
        InputError: The spec is wrong, or has nothing that a gradient can move.

    Examples:
        >>> import jaxarray
        >>> found = jaxarray.study("case:efficiency-line-10", starts=6, target=0.95)
        >>> found.distinct <= 6 and found.time_to() < 60
        True
    """
    if starts < 1:
        raise InputError(f"starts: must be at least 1; got {starts}")
    problem, method, count = research.smooth_problem(problem_of(source_of(spec), objective, constraints))
    search = gradient.Search(problem, run := Run(problem), method, count)
    proposals = search.fresh(starts, seed)
    designs = dict[int, CheckedDesign]()
    seconds = np.zeros(starts)
    for index, result in search.runner.run([proposal.task for proposal in proposals], Budget()):
        seconds[index] = result.seconds
        if np.isfinite(result.merit):
            designs[index] = gradient.settle(
                search.model, search.model.variables.unpack(result.x, proposals[index].note)
            )
    figures = np.array([designs[index].figure if index in designs else np.nan for index in range(starts)])
    met = np.array([index in designs and designs[index].met for index in range(starts)])
    figure = problem.goal.objective
    optima = _numbered(designs, starts, tolerance)
    return Study(figure.name, figure.sense, figures, met, seconds, optima, target, run.times()["compile_seconds"])
