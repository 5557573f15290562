"""One beam of a design in one operating state, with its regions and limits as they are there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxarray.analysis import coverage
from jaxarray.analysis.beam_pattern import BeamPattern
from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.beam import Beam
from jaxarray.model.regions import VISIBLE, Region
from jaxarray.radiation.domain import Zone
from jaxarray.radiation.scan import Scan
from jaxarray.radiation.states import State
from jaxarray.report import wording


@dataclass(frozen=True, eq=False)
class StateView:
    """`index` is that of the beam."""

    design: DesignCheck
    index: int
    state: State

    @staticmethod
    def nominal(design: DesignCheck, index: int) -> "StateView":
        return StateView(design, index, State(design.problem.beams[index].aim))

    @property
    def beam(self) -> Beam:
        """The beam as the spec states it. That of `pattern` has the regions of this state."""
        return self.design.problem.beams[self.index]

    @property
    def pattern(self) -> BeamPattern:
        return self.design.cases.pattern_at(self.index, self.state)

    @property
    def scan(self) -> Scan:
        return self.design.cases.steerings[self.index].states.scan

    @property
    def is_steered(self) -> bool:
        """Whether the beam is away from its own steering."""
        return self.state.aim != self.beam.aim

    @property
    def description(self) -> str:
        problem = self.design.problem
        return wording.state(problem, coverage.worst_case(problem, self.index, self.state))

    def _region(self, region: Region) -> Region:
        scaled = region.at_frequency(self.state.ratio)
        if not self.is_steered or region.fixed or region in (VISIBLE, self.scan.domain.whole):
            return scaled
        return self.scan.carried_region(scaled, np.array(self.state.aim))

    @property
    def mask_regions(self) -> list[Region]:
        """The regions of the masks and nulls that hold in this state."""
        if self.is_steered and not self.beam.scans_every_limit:
            return []
        return [self._region(mask.region) for mask in self.beam.masks]

    @cached_property
    def constraints(self) -> list[PatternConstraint]:
        """The limits on this beam's own pattern that hold in this state."""
        own = [one for one in self.design.constraints if one.beams == (self.index,) and one.profile is not None]
        return [one for one in own if not self.is_steered or one.steered or one.shifted]

    def zone(self, constraint: PatternConstraint) -> Zone:
        """Where a constraint holds in this state."""
        zone = constraint.zone
        if constraint.shifted and self.is_steered:  # its own zone is all that the scan brings into view
            zone = zone.domain.sidelobes(zone.outside)
        return Zone(zone.domain, tuple(map(self._region, zone.inside)), tuple(map(self._region, zone.outside)))

    def limit(self, constraint: PatternConstraint, directions: np.ndarray) -> np.ndarray:
        """A constraint's limit in directions (m, ·), as a share of the pattern's peak."""
        pattern = self.pattern
        aim = np.array(self.state.aim) if self.is_steered else None
        reference = {"peak": pattern.peak.height, "aim": pattern.total_on_aim}.get(constraint.against)
        share = constraint.limit_at(directions, aim, self.scan) * (reference or pattern.isotropic) / pattern.peak.height
        return np.broadcast_to(share, len(directions))
