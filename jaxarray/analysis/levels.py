"""The limits on a pattern's level, in the one form that the check and every optimiser share."""

from dataclasses import dataclass

import numpy as np

from jaxarray import figures
from jaxarray.figures.figure import Figure
from jaxarray.model.beams import point
from jaxarray.model.problem import Problem, Profile
from jaxarray.radiation.array import domain_of
from jaxarray.radiation.domain import Zone

_BAND_SAMPLES = 5
_MOST_BAND_SAMPLES = 41
_BAND_SAMPLES_PER_LOBE = 6


@dataclass(frozen=True)
class Level:
    """A ceiling (`sense` +1) or floor (−1) on the pattern of one beam, or the product of two, over a zone.

    `profile` is None for a level that is only measured or minimised. A `scanned` level holds over the whole scan
    range. `figure` is the figure that the level's worst value is, if it is one. It is the level of the "total" or the
    "cross" `part` of the field, `against` the "peak", the "aim" or an "isotropic" radiator.
    """

    name: str
    beams: tuple[int, ...]
    zone: Zone
    sense: int = 1
    profile: Profile | None = None
    scanned: bool = False
    figure: Figure | None = None
    part: str = "total"
    against: str = "peak"

    @property
    def is_plain(self) -> bool:
        """Whether it is a level of the total field below its peak."""
        return (self.part, self.against) == ("total", "peak")

    @property
    def sign(self) -> int:
        """−1 if the level is stated as a depth below the peak, as a ripple is."""
        return 1 if self.figure is None else self.sense * self.figure.sense


def _of_figure(problem: Problem, index: int, figure: Figure) -> Level | None:
    beam, form = problem.beams[index], figure.level
    if form is None or beam.main is None or beam.guard is None or not figure.shown(problem, beam):
        return None
    domain, scanned = domain_of(problem, beam), form.zone == "sidelobes"
    zone = domain.sidelobes((beam.guard,), beam.scan) if scanned else domain.within(beam.main)
    limit = beam.limits.get(figure.name)
    if form.optional and limit is None and figure is not problem.objective:
        return None
    if form.against == "aim" and beam.shaped and limit is not None:  # its levels all count from its peak
        return Level(figure.name, (index,), domain.within(point(beam.aim)), -1, Profile(-limit), figure=figure)
    profile = None if limit is None else Profile(limit * form.sense * figure.sense)
    return Level(figure.name, (index,), zone, form.sense, profile, scanned, figure, form.part, form.against)


def levels_of(problem: Problem) -> list[Level]:
    """Every level of a problem, beam by beam, and last that of the two-way pattern."""
    levels: list[Level] = []
    for index, beam in enumerate(problem.beams):
        levels += filter(None, (_of_figure(problem, index, figure) for figure in figures.TABLE))
        domain = domain_of(problem, beam)
        levels += [
            Level(mask.name, (index,), domain.within(mask.region), mask.sense, mask.profile, against=mask.against)
            for mask in beam.masks
        ]
    if (both := problem.two_way) is not None:
        pair = [problem.beams[index] for index in both.beams]
        zone = domain_of(problem, pair[0]).sidelobes(tuple(beam.guard for beam in pair if beam.guard), pair[0].scan)
        profile = None if both.sll_db is None else Profile(both.sll_db)
        levels.append(Level("two_way.sll_db", both.beams, zone, profile=profile, scanned=True))
    return levels


def frequencies(problem: Problem, span: float) -> np.ndarray:
    """Ratios to the design frequency at which the band is sampled, the design frequency first.

    Sidelobes only move with frequency, so a few suffice; but none may slip through a mask between two of them.
    """
    low, high = problem.band
    if low == high:
        return np.ones(1)
    if problem.ports is not None:
        return np.array(problem.held_ratios)
    count = _BAND_SAMPLES
    if any(beam.masks for beam in problem.beams):
        count = int(np.clip(_BAND_SAMPLES_PER_LOBE * span * (high - low), _BAND_SAMPLES, _MOST_BAND_SAMPLES))
    ratios = np.linspace(low, high, count)
    return np.r_[1.0, ratios[np.abs(ratios - 1) > 1e-9]]
