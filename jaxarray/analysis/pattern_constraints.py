"""The limits on a pattern's level, in the one form that the check and every optimiser share."""

from dataclasses import dataclass, replace

import numpy as np

from jaxarray import figures
from jaxarray.figures.figure import Figure
from jaxarray.model.beam import Mask, Profile
from jaxarray.model.problem import Problem
from jaxarray.model.regions import Region
from jaxarray.model.resolve_beam import point
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Zone
from jaxarray.radiation.scan import Scan
from jaxarray.radiation.states import OperatingStates


@dataclass(frozen=True)
class PatternConstraint:
    """A ceiling (`sense` +1) or floor (−1) on the pattern of one beam, or the product of two, over a zone.

    `profile` is None for a constraint that is only measured or minimised. One that holds over a scan range is
    `shifted` if one pattern shows every steering, and else `steered`, with the zone of the beam's nominal direction.
    `figure` is the figure that the worst level gives, if there is one. It is the level of the "total" or the
    "cross" `part` of the field, `against` the "peak", the "aim" or an "isotropic" radiator.
    """

    name: str
    beams: tuple[int, ...]
    zone: Zone
    sense: int = 1
    profile: Profile | None = None
    shifted: bool = False
    steered: bool = False
    figure: Figure | None = None
    part: str = "total"
    against: str = "peak"
    locates_peak: bool = False
    """Whether it is no limit, but the main region in which an optimiser looks for a shaped beam's peak."""

    def limit_at(self, directions: np.ndarray, aims: np.ndarray | None, scan: Scan) -> np.ndarray | float:
        """The limit as an amplitude, in directions (…, ·) at the steerings `aims`. A table moves with its region."""
        if self.profile is None:
            return 1.0
        region = self.zone.inside[0]
        if aims is not None and self.steered and not region.fixed and isinstance(self.profile.levels, tuple):
            directions = scan.carried_with(region, directions, aims, scan.aim)
        return self.profile.amplitude(*np.moveaxis(directions, -1, 0))

    @property
    def is_plain(self) -> bool:
        """Whether it is a level of the total field below its peak."""
        return (self.part, self.against) == ("total", "peak")

    @property
    def sign(self) -> int:
        """−1 if the level is stated as a depth below the peak, as a ripple is."""
        return 1 if self.figure is None else self.sense * self.figure.sense


def _of_figure(problem: Problem, index: int, figure: Figure) -> PatternConstraint | None:
    beam = problem.beams[index]
    form = figure.level
    if form is None or beam.main is None or beam.guard is None or not figure.shown(problem, beam):
        return None
    limit = beam.limits.get(figure.name)
    if form.optional and limit is None and figure is not problem.goal.objective:
        return None
    domain = domain_of(problem, beam)
    if form.against == "aim" and beam.shaped and limit is not None:  # its levels all count from its peak
        zone = domain.within(point(beam.aim))
        return PatternConstraint(
            figure.name, (index,), zone, -1, Profile(-limit), False, beam.scans_every_limit, figure
        )
    profile = None if limit is None else Profile(limit * form.sense * figure.sense)
    if form.zone == "sidelobes":
        return replace(beyond(problem, figure.name, (index,), (beam.guard,)), profile=profile, figure=figure)
    steered = beam.scans_every_limit or (beam.scans and form.part == "cross")
    zone = domain.within(beam.main)
    return PatternConstraint(
        figure.name, (index,), zone, form.sense, profile, False, steered, figure, form.part, form.against
    )


def _of_mask(problem: Problem, index: int, mask: Mask) -> PatternConstraint:
    beam = problem.beams[index]
    zone = domain_of(problem, beam).within(mask.region)
    if beam.scans_every_limit and beam.guard is not None and mask.region.fixed and mask.sense > 0:
        zone = replace(zone, outside=(beam.guard,))  # the beam itself may pass through a fixed ceiling
    return PatternConstraint(
        mask.name, (index,), zone, mask.sense, mask.profile, steered=beam.scans_every_limit, against=mask.against
    )


def beyond(problem: Problem, name: str, beams: tuple[int, ...], guards: tuple[Region, ...]) -> PatternConstraint:
    """The constraint outside these guards, over the scan range, of one beam or of the product of two."""
    beam = problem.beams[beams[0]]
    if beam.differences is not None:
        return PatternConstraint(name, beams, Zone(domain_of(problem, beam), (beam.differences,), guards), shifted=True)
    shifted = beam.scans and all(OperatingStates(problem, problem.beams[index]).scan_is_shift for index in beams)
    zone = domain_of(problem, beam).sidelobes(guards, beam.scan if shifted else (0.0, 0.0))
    return PatternConstraint(name, beams, zone, shifted=shifted, steered=beam.scans and not shifted)


def constraints_of(problem: Problem) -> list[PatternConstraint]:
    """Every pattern constraint of a problem, beam by beam, and last that of the two-way pattern."""
    constraints: list[PatternConstraint] = []
    for index, beam in enumerate(problem.beams):
        constraints += filter(None, (_of_figure(problem, index, figure) for figure in figures.TABLE))
        constraints += [_of_mask(problem, index, mask) for mask in beam.masks]
    if (two_way := problem.two_way) is not None:
        guards = tuple(filter(None, (problem.beams[index].guard for index in two_way.beams)))
        profile = None if two_way.sll_db is None else Profile(two_way.sll_db)
        constraints.append(replace(beyond(problem, "two_way.sll_db", two_way.beams, guards), profile=profile))
    return constraints
