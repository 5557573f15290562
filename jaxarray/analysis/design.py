"""A design: a position and weights for every element of a problem, and a mask of the elements that are on."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.analysis import grouping, layout, steps
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed

_COINCIDENT = 1e-4
"""Virtual elements that agree to this many wavelengths count as one."""


class ListedElements(NamedTuple):
    """The rows of a design that its result lists, and from which its pattern is computed."""

    rows: np.ndarray
    positions: np.ndarray
    weights: np.ndarray


class ArrayDesign:
    """Positions (n, 2 or 3), steered weights (beams, n) and the mask `active` (n,), for all n rows of the problem.

    By default every element that is not dead is active. Where a result lists unselected elements, it can show that
    one is off only by its weight, so there an element with no weight in any beam is never active.
    """

    def __init__(
        self, problem: Problem, positions: np.ndarray, weights: np.ndarray, *, active: np.ndarray | None = None
    ) -> None:
        count = len(problem.positions)
        if len(positions) != count or weights.shape[1] != count:
            raise ValueError(f"a design needs a row for each of its problem's {count} elements; got {len(positions)}")
        self.problem: Problem = problem
        self.positions = positions
        self.weights = weights
        self.dead: np.ndarray = np.zeros(count, bool) if problem.off is None else problem.off
        """The dead elements, which a result lists although they are off."""
        self.active: np.ndarray = ~self.dead if active is None else active
        if problem.keeps_rows and problem.goal.varies_selection:
            has_weight = np.asarray(weights.any(0))
            self.active = has_weight if active is None else active & has_weight

    @classmethod
    def from_layout(cls, problem: Problem, positions: np.ndarray, weights: np.ndarray) -> Self:
        """The design that a user's or a stored table describes. This is the inverse of `listed`.

        A table may list only the elements that are on, unless the problem's results list every row.
        """
        weights = np.atleast_2d(weights)
        count = len(problem.positions)
        if len(positions) == count:
            return cls(problem, positions, weights)
        if len(positions) > count or problem.keeps_dead_rows:
            raise ValueError(f"the spec has {count} elements; got {len(positions)}")
        rows = _rows_of(problem, positions)
        all_positions = problem.positions * (not problem.goal.varies_positions)
        all_positions[rows] = positions
        all_weights = np.zeros((len(weights), count), complex)
        all_weights[:, rows] = weights
        design = cls(problem, all_positions, all_weights, active=np.isin(np.arange(count), rows))
        design.dead = np.zeros(count, bool)  # this table has left them out
        return design

    @cached_property
    def listed(self) -> ListedElements:
        """The only place where rows are dropped: unselected elements go, unless the problem keeps their rows."""
        is_listed = self.active | self.dead
        if self.problem.keeps_rows or is_listed.all():
            return ListedElements(np.arange(len(self.positions)), self.positions, self.weights)
        rows = np.flatnonzero(is_listed)
        return ListedElements(rows, self.positions[rows], self.weights[:, rows])

    @property
    def count(self) -> int:
        """The number of selected elements or, if there is no selection, of listed ones."""
        return int(self.active.sum()) if self.problem.goal.varies_selection else len(self.listed.rows)

    @property
    def candidates(self) -> int:
        """The number of elements from which a selection was made."""
        off = self.problem.off
        return len(self.problem.positions) - (0 if off is None else int(off.sum()))

    @property
    def installed(self) -> np.ndarray:
        """A mask of the elements that limits on the layout apply to. A dead element of a fixed array takes up room."""
        goal = self.problem.goal
        return self.active if goal.varies_selection or goal.varies_positions else np.ones(len(self.active), bool)

    @property
    def min_spacing(self) -> float | None:
        return layout.min_spacing(self.positions[self.installed])

    @property
    def hull_area(self) -> float:
        return layout.hull_area(self.problem.mimo.virtual_positions(self.listed.positions))

    @property
    def virtual_count(self) -> int:
        """The number of distinct positions in a MIMO radar's virtual array."""
        mimo = self.problem.mimo
        positions = mimo.virtual_positions(self.positions)[mimo.virtual_weights(self.active * 1) > 0]
        return len(np.unique(np.rint(positions / _COINCIDENT), axis=0))

    @cached_property
    def fed(self) -> Problem:
        """The problem with the groups by which these weights are steered: the runs found, and their active members."""
        beams = list(self.problem.beams)
        for index, beam in enumerate(beams):
            if beam.groups is not None and beam.steers_groups:
                beams[index] = replace(beam, groups=replace(beam.groups, labels=self.group_labels(index)))
        off = self.dead if self.dead.any() else None
        return feed.with_members(replace(self.problem, beams=tuple(beams), off=off), self.active)

    @property
    def tapers(self) -> np.ndarray:
        """The weights (beams, n) without their steering."""
        return self.weights / self.steering(self.fed)

    def steering(self, fed: Problem) -> np.ndarray:
        """The factors (beams, n) that steer tapers. A difference beam's halves part in the middle of those listed."""
        factors = np.ones(self.weights.shape, complex)
        factors[:, self.listed.rows] = [feed.steering(fed, beam, self.listed.positions) for beam in fed.beams]
        return factors

    def rounds_within_groups(self, index: int) -> bool:
        """Whether the elements of a group share a taper, to which each adds its own steering and then rounds."""
        groups, quantise = self.problem.beams[index].groups, self.problem.spec.quantise
        return groups is not None and not groups.whole_weight and quantise is not None and bool(quantise.phase_bits)

    def group_settings(self, index: int) -> np.ndarray:
        """What the elements of a group share in one beam. Quantised phase shifters each round their own steering."""
        groups = self.problem.beams[index].groups
        if groups is not None and groups.whole_weight:
            return self.weights[index]
        return np.abs(self.weights[index]) if self.rounds_within_groups(index) else self.tapers[index]

    def group_labels(self, index: int) -> np.ndarray | None:
        """The number of each element's group in one beam, if it has groups."""
        groups = self.problem.beams[index].groups
        if groups is None:
            return None
        if groups.labels is not None:
            return groups.labels
        labels = grouping.runs_of(self.group_settings(index), self.positions, self.active)
        if (quantise := self.problem.spec.quantise) is None or not self.rounds_within_groups(index):
            return labels
        return steps.split_by_phase(labels, self.tapers[index], grouping.order_along(self.positions), quantise)

    def call(self, function: Callable[..., object]) -> np.ndarray:
        """A user's function of the listed positions and weights, in float64."""
        import jax

        from jaxarray_solvers.compiler import Compiler

        _, positions, weights = self.listed
        with Compiler.for_host().active(double=True):
            weights = weights[0] if len(weights) == 1 else weights
            return np.asarray(function(jax.numpy.asarray(positions), jax.numpy.asarray(weights)))


def _rows_of(problem: Problem, positions: np.ndarray) -> np.ndarray:
    """The rows that a short table fills: the nearest fixed sites if those are distinct, else the first live rows."""
    if not problem.goal.varies_positions:
        nearest = cKDTree(problem.positions).query(positions)[1]
        if len(np.unique(nearest)) == len(nearest):
            return nearest
    live_first = np.arange(len(problem.positions)) if problem.off is None else np.argsort(problem.off, kind="stable")
    return np.sort(live_first[: len(positions)])
