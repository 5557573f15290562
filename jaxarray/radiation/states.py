"""The operating states of a beam: each steering of its scan range, at each frequency of the band.

The check and every optimiser take their states from here.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation.domain import Direction, Zone
from jaxarray.radiation.moving_zone import MovingZone
from jaxarray.radiation.scan import Scan


class State(NamedTuple):
    """The direction to which the beam is steered, and the frequency over the design frequency."""

    aim: Direction
    ratio: float = 1.0


@dataclass(frozen=True, eq=False)
class OperatingStates:
    """The states of one beam of a problem."""

    problem: Problem
    beam: Beam

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.problem, self.beam)

    @property
    def nominal(self) -> State:
        return State(self.beam.aim)

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and highest frequency ratio."""
        listed = self.listed_ratios
        return self.problem.spectrum.band if listed is None else (min(listed), max(listed))

    @property
    def listed_ratios(self) -> tuple[float, ...] | None:
        """The frequencies at which embedded patterns exist; None if the band is continuous."""
        return None if self.problem.antenna.ports is None else self.problem.held_ratios

    @property
    def phase_bits(self) -> int | None:
        """The resolution of the phase shifters, if they round the steering of a scan."""
        quantise = self.problem.spec.quantise
        rounds = self.beam.scans and not self.beam.ideal_steering
        return quantise.phase_bits if quantise is not None and rounds else None

    @cached_property
    def scan_is_shift(self) -> bool:
        """Whether steering only moves the array factor under the element, so that one pattern shows every steering."""
        problem, beam = self.problem, self.beam
        if problem.antenna.is_spatial or problem.heights.size or beam.steers_groups:
            return False
        if problem.spectrum.squints or self.phase_bits or self.scan.passes_horizon:
            return False
        if not problem.antenna.element.flat:  # which lobe is the highest, and what is in view, depend on the steering
            return beam.view is None and not beam.shaped
        if beam.view is None:
            return True
        is_round = problem.rank == 1 or beam.scan[0] == beam.scan[1]
        peak_reach = math.dist(beam.aim, beam.view.center) + max(beam.scan)
        peak_reach += beam.main.radius if beam.main and beam.shaped else 0
        in_front = math.hypot(*beam.view.center) + beam.view.size[0] <= 1
        return is_round and beam.view.shape == "disk" and in_front and peak_reach <= beam.view.size[0]

    def ratios(self, step: float) -> np.ndarray:
        """Frequency ratios at most `step` apart, with both edges of the band. The design frequency is first."""
        if self.listed_ratios is not None:
            return np.array(self.listed_ratios)
        low, high = self.band
        even = np.linspace(low, high, max(math.ceil((high - low) / step), 1) + 1)
        return np.r_[1.0, np.unique(even[np.abs(even - 1) > 1e-9])]

    def moving(self, zone: Zone) -> MovingZone:
        """How a zone changes with the state."""
        return MovingZone(self.scan, zone)

    def beam_at(self, aim: Direction) -> Beam:
        """The beam steered to one direction, with the regions that move with it, and no scan range of its own."""
        beam, target = self.beam, np.array(aim)
        main, guard = (region and self.scan.carried_region(region, target) for region in (beam.main, beam.guard))
        return replace(beam, aim=aim, main=main, guard=guard, scan=(0.0, 0.0))
