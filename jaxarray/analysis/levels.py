"""The limits on a pattern's level, in the one form that the check and every optimiser share."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from jaxarray.analysis.peaks import Zone
from jaxarray.analysis.scan import Envelope
from jaxarray.model.elements import Element
from jaxarray.model.problem import Beam, Problem, Profile
from jaxarray.model.regions import VISIBLE, Pair, Region


@dataclass(frozen=True)
class Level:
    """A ceiling (`sense` +1) or floor (−1) on the pattern of one beam, or the product of two, over a zone.

    `profile` is None for sidelobes that are only measured or minimised.
    """

    name: str
    beams: tuple[int, ...]
    zone: Zone
    sense: int
    profile: Profile | None

    @property
    def sidelobes(self) -> bool:
        """Whether this level holds over the whole scan range."""
        return self.name in ("sll_db", "two_way.sll_db")


def sidelobe_zone(beam: Beam, guards: tuple[Region, ...], line: bool) -> Zone:
    return Zone((Region("visible", (beam.scan[0], 0.0 if line else beam.scan[1])),), guards, line)


def levels_of(problem: Problem) -> list[Level]:
    levels, line = [], problem.line
    for index, beam in enumerate(problem.beams):
        if beam.guard is not None:
            profile = None if beam.sll_db is None else Profile(beam.sll_db)
            levels.append(Level("sll_db", (index,), sidelobe_zone(beam, (beam.guard,), line), 1, profile))
        if beam.main is not None and beam.ripple_db is not None:
            levels.append(
                Level("ripple_db", (index,), Zone((beam.main, VISIBLE), (), line), -1, Profile(-beam.ripple_db))
            )
        for mask in beam.masks:
            levels.append(Level(mask.name, (index,), Zone((mask.region, VISIBLE), (), line), mask.sense, mask.profile))
    if (both := problem.two_way) is not None:
        pair = [problem.beams[index] for index in both.beams]
        zone = sidelobe_zone(pair[0], tuple(beam.guard for beam in pair if beam.guard), line)
        levels.append(
            Level("two_way.sll_db", both.beams, zone, 1, None if both.sll_db is None else Profile(both.sll_db))
        )
    return levels


def frequencies(problem: Problem, span: float) -> np.ndarray:
    """Ratios to the design frequency at which the band is sampled, the design frequency first.

    Sidelobes only move with frequency, so a few suffice; but none may slip through a mask between two of them.
    """
    low, high = problem.band
    if low == high:
        return np.ones(1)
    masked = any(beam.masks for beam in problem.beams)
    count = int(np.clip(6 * span * (high - low), 5, 41)) if masked else 5
    ratios = np.linspace(low, high, count)
    return np.r_[1.0, ratios[np.abs(ratios - 1) > 1e-9]]


def to_taper(problem: Problem, beam: Beam, directions: np.ndarray, ratio: float) -> np.ndarray:
    """Where the array factor of the bare taper, at the design frequency, shows what these directions show."""
    return ratio * directions - np.array(beam.aim) * (ratio if problem.true_delay else 1)


def from_taper(
    problem: Problem, beam: Beam, u: np.ndarray, v: np.ndarray, ratio: float
) -> tuple[np.ndarray, np.ndarray]:
    share = 1 if problem.true_delay else 1 / ratio
    return u / ratio + beam.aim[0] * share, v / ratio + beam.aim[1] * share


@lru_cache(32)
def _envelope(element: Element, aim: Pair, scan: Pair, line: bool) -> Envelope:
    return Envelope(element, aim, scan, line)


def factor(problem: Problem, level: Level, u: np.ndarray, v: np.ndarray, ratio: float) -> np.ndarray:
    """The number that turns |AF|, as a share of |AF| in the beam's direction, into a share of the limit."""
    beam, element = problem.beams[level.beams[0]], problem.element.at_frequency(ratio)
    if element.flat:
        gain = np.ones(u.shape)
    elif level.sidelobes and any(beam.scan):
        gain = _envelope(element, beam.aim, beam.scan, problem.line).rough(u, v)
    else:
        gain = element.gain(u, v) / max(float(element.gain(*beam.aim)), 1e-6)
    return gain ** len(level.beams) / (level.profile.amplitude(u, v) if level.profile else 1)
