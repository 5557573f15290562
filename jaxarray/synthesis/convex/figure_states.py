"""The operating states at which a cone program holds each figure of merit, and their exchange.

A figure is always held at the nominal state. The edges of the scan range and of the band are added at the start, and
each round adds the states at which the check finds the design worse than at any that are held.
"""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from jaxarray.figures.figure import Figure, OverStates, PatternIntegral
from jaxarray.figures.monopulse import IMBALANCE
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.states import State
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.linear import LinearBeam

_NEW_STATES = 3
"""At most this many states join a figure's in one round, because each adds a cone as large as the array."""
_NOTABLE_EXCESS = 6e-5
"""A state is added if its ratio exceeds those that are held by this fraction, which is 0.0005 dB."""
_NOTABLE_SHARE_OF_MISS = 0.25
"""A limit may have a finer tolerance, so a state is also added if it accounts for this share of the limit's miss."""
_TOLERANCE_USED = 0.1
"""A limit counts as missed once this share of the check's tolerance is used."""
_PROBE_NOISE = 0.3
"""The spread of the random taper by which equivalent states are recognised, as a fraction of equal weights."""


class HeldState(NamedTuple):
    """An operating state, with the `edges` of its L1 cells and the rows of a difference beam's `lobes`."""

    state: State
    edges: np.ndarray | None = None
    lobes: np.ndarray | None = None


HeldStates = Mapping[Figure, tuple[HeldState, ...]]


class FigureStates:
    """Chooses the states of a beam's ratio figures and lobe imbalance. `forms` holds those that depend on the state."""

    def __init__(self, linear: LinearBeam, figures: list[Figure]) -> None:
        self.linear = linear
        self.beam = linear.beam
        has_band = linear.problem.spectrum.has_band
        if self.beam.difference:
            figures = [*figures, IMBALANCE]
        self.forms = {
            figure: figure.exact
            for figure in figures
            if isinstance(figure.exact, OverStates)
            and (self.beam.scans_every_limit or (has_band and figure.exact.over_band))
        }
        self._cells: dict[State, Cells] = {}

    def cells(self, state: State) -> Cells:
        """The cells of the L1 error at one steering."""
        if state not in self._cells:
            self._cells[state] = Cells(self.linear, state.aim)
        return self._cells[state]

    def has_one_denominator(self, figure: Figure) -> bool:
        """Whether the figure's denominator at every state is a fixed multiple of the field at the nominal aim."""
        if not figure.is_against_aim or figure not in self.forms:
            return figure.is_against_aim
        return not self.beam.difference and self.linear.has_one_aim_field(self.forms[figure].over_band)

    def _edge_states(self, form: OverStates) -> list[State]:
        """The nominal state, and then those at the edges of the scan range and the band."""
        scan = self.linear.scan
        ratios = self.linear.problem.held_ratios if form.over_band else (1.0,)
        states = [State(self.beam.aim, ratio) for ratio in ratios]
        if self.beam.scans_every_limit:
            offsets = scan.offsets(1)
            aims = scan.aims(offsets[np.isclose(np.abs(offsets).max(1), 1)])
            corners = product(aims.tolist(), (min(ratios), max(ratios)))
            states += [State(tuple(aim), ratio) for aim, ratio in corners]
        return list(dict.fromkeys(states))

    def _ratio_at(self, figure: Figure, design: CheckedDesign, state: State) -> float:
        """The figure's ratio at one state; infinite if it has no value there."""
        try:
            value = self.forms[figure].measure(design.cases.pattern_at(0, state))
        except (ZeroDivisionError, TooLarge):
            return math.inf
        return math.inf if value is None else figure.to_ratio(value)

    def _new(self, figure: Figure, state: State) -> HeldState:
        return HeldState(state, self.cells(state).first if isinstance(figure.cone, PatternIntegral) else None)

    def _with_lobes(self, held: HeldState, design: CheckedDesign) -> HeldState:
        """The state with the rows of a difference beam's lobes there, the higher first."""
        if not self.beam.difference:
            return held
        pattern = design.cases.pattern_at(0, held.state)
        lobes = sorted((lobe for lobe in pattern.lobes if lobe.height), key=lambda lobe: -lobe.height)
        directions = np.array([lobe.direction for lobe in lobes or [pattern.peak]])
        aims = np.tile(held.state.aim, (len(directions), 1))
        return held._replace(lobes=self.linear.rows(directions, held.state.ratio, aims=aims)[:, 0])

    def first(self, linearisation_point: np.ndarray) -> HeldStates:
        """The initial states. Those at which a random taper has the same figure are equivalent, and count once."""
        if not self.forms:
            return {}
        linear = self.linear
        noise = np.random.default_rng(0).uniform(-_PROBE_NOISE, _PROBE_NOISE, linear.size)
        probe = linear.design(linear.equal + noise * np.abs(linear.equal).max())
        start = linear.design(linearisation_point)
        found = {}
        for figure, form in self.forms.items():
            distinct: dict[str, State] = {}
            for state in self._edge_states(form):
                distinct.setdefault(f"{self._ratio_at(figure, probe, state):.7g}", state)
            _, *others = distinct.values()
            found[figure] = tuple(self._with_lobes(self._new(figure, state), start) for state in others)
        return found

    def _is_notable(self, figure: Figure, value: float, highest_held: float) -> bool:
        """Whether a value of the figure is enough worse than the highest ratio that is held to add its state."""
        ratio = figure.to_ratio(value)
        least_excess = _NOTABLE_EXCESS * highest_held
        if (limit := self.beam.limits.get(figure.name)) is not None:
            if figure.sense * (value - limit) <= _TOLERANCE_USED * figure.tolerance(limit):
                return False
            least_excess = min(least_excess, _NOTABLE_SHARE_OF_MISS * (ratio - figure.to_ratio(limit)))
        return ratio - highest_held > least_excess

    def _worse_states(self, figure: Figure, held: tuple[HeldState, ...], design: CheckedDesign) -> list[State]:
        """The worst states of a design that are not held yet."""
        try:
            worst = design.cases.worst_states(self.forms[figure], 0)
        except (ZeroDivisionError, TooLarge):  # the check reports that the figure could not be measured
            return []
        states = [self.linear.states.nominal, *(own.state for own in held)]
        highest = max(self._ratio_at(figure, design, state) for state in states)
        notable = [state for value, state in worst if value is not None and self._is_notable(figure, value, highest)]
        return notable[:_NEW_STATES]

    def exchanged(
        self, states: HeldStates, design: CheckedDesign, z: np.ndarray, cell_tolerance: float
    ) -> tuple[HeldStates, bool]:
        """The states for the round after the design with variables z, and whether those given already sufficed."""
        found = {}
        settled = True
        for figure in self.forms:
            before = states.get(figure, ())
            added = [self._new(figure, state) for state in self._worse_states(figure, before, design)]
            settled &= not added
            updated = []
            for held in (*before, *added):
                edges = held.edges
                if edges is not None:
                    edges = self.cells(held.state).split(edges, z, cell_tolerance)
                settled &= edges is held.edges
                updated.append(self._with_lobes(held._replace(edges=edges), design))
            found[figure] = tuple(updated)
        return found, settled
