"""Where a pattern is evaluated. A domain samples, integrates and climbs peaks; code above it does not ask which it is.

A direction is (u, v) in the domains of a planar array, and a unit vector elsewhere. Functions of direction take its
coordinates as separate arrays, so that `f(*directions.T)` serves both.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxarray.model.regions import Pair, Region

Direction = tuple[float, ...]
PEAK_WINDOW = 10 ** (-3.5 / 20)
"""A peak is refined if a sample of it comes this close to the highest sample. The coarsest grid loses 1.4 dB."""


class TooLarge(Exception):
    """A figure that cannot be had at this size. The message says why."""


class Peak(NamedTuple):
    direction: Direction
    height: float


class Extremes(NamedTuple):
    """Local extremes, the worst first: directions (m, ·) and magnitudes. Only the worst few are summed exactly.

    Over a scan that is no shift, each is that of the beam steered to its row of `aims`, whose peak is then at `tops`.
    """

    directions: np.ndarray
    values: np.ndarray
    aims: np.ndarray | None = None
    tops: np.ndarray | None = None

    @property
    def worst(self) -> float | None:
        return float(self.values[0]) if len(self.values) else None


class Cut(NamedTuple):
    """A path through a beam: its short name, what its angles are, those angles in degrees, and its directions."""

    name: str
    label: str
    angles: np.ndarray
    directions: np.ndarray


@dataclass(frozen=True)
class Zone:
    """The directions of a domain that lie within every region of `inside` and beyond every region of `outside`."""

    domain: "Domain"
    inside: tuple[Region, ...]
    outside: tuple[Region, ...] = ()

    def contains(self, *direction: np.ndarray) -> np.ndarray:
        return self.domain.holds(self, *direction)

    def at_frequency(self, ratio: float) -> "Zone":
        """The zone at `ratio` times the design frequency, where regions that scale have another size."""
        inside, outside = (tuple(region.at_frequency(ratio) for region in side) for side in (self.inside, self.outside))
        return Zone(self.domain, inside, outside)

    def borders(self, step: float) -> np.ndarray:
        """Directions (m, ·) along the zone's borders, at most `step` apart."""
        return self.domain.borders(self, step)

    def samples(self, steps: np.ndarray) -> np.ndarray:
        """Directions (m, ·) that fill the zone at these steps along each axis, and its borders."""
        inner = self.domain.grid(self, steps)
        return np.vstack([inner[self.contains(*inner.T)], self.borders(float(steps[: self.domain.rank].min()))])

    def extremes(self, surface: Any, sense: int = 1, window: float = PEAK_WINDOW) -> Extremes:
        """The local maxima (`sense` +1) that come within the factor `window` of the highest, or the minima (−1)."""
        return self.domain.extremes(surface, self, sense, window)


class Domain(ABC):
    """`rank` is the number of dimensions, and `whole` the region in which sidelobes count."""

    rank: int
    whole: Region

    def within(self, region: Region) -> Zone:
        """The part of a region that can be seen."""
        return Zone(self, (region, self.whole))

    def sidelobes(self, guards: tuple[Region, ...], scan: Pair = (0.0, 0.0)) -> Zone:
        """What lies beyond the guards and comes into view at some steering of the scan."""
        return Zone(self, (self.whole,), guards)

    @abstractmethod
    def holds(self, zone: Zone, *direction: np.ndarray) -> np.ndarray:
        """Whether each direction lies in the zone."""

    @abstractmethod
    def borders(self, zone: Zone, step: float) -> np.ndarray:
        """See `Zone.borders`."""

    @abstractmethod
    def grid(self, zone: Zone, steps: np.ndarray) -> np.ndarray:
        """Directions at these steps that cover the zone, and perhaps more."""

    @abstractmethod
    def extremes(self, surface: Any, zone: Zone, sense: int, window: float) -> Extremes:
        """See `Zone.extremes`."""

    @abstractmethod
    def summit(self, pattern: Any, start: Direction) -> Peak:
        """The top of the lobe on which `start` lies."""

    @abstractmethod
    def main_lobe(self, pattern: Any, peak: Direction) -> Region:
        """The region out to the first minimum along each ray from `peak`."""

    @abstractmethod
    def widths(
        self, pattern: Any, middle: Direction, axis: int, height: float, main: Region | None
    ) -> tuple[float | None, float | None]:
        """The full half-power and first-null widths in degrees; None where the pattern does not fall that far.

        The beam has this `height`, and no minimum within `main` counts as a null.
        """

    @abstractmethod
    def tangent(self, direction: Direction, plane: float) -> np.ndarray:
        """How a direction changes with a radian of travel along the φ of `plane`."""

    @abstractmethod
    def cuts(self, pattern: Any, through: Direction, least: int) -> list[Cut]:
        """A cut for each dimension, of at least `least` directions, and more for a long array."""

    @abstractmethod
    def solid_angle(self, region: Region) -> float:
        """The solid angle of what can be seen of a region."""

    @abstractmethod
    def angles(self, direction: Direction) -> Pair:
        """θ and φ in degrees."""
