"""One beam of a problem: its direction, regions, limits, masks and groups."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.figures.figure import Figure
from jaxarray.model.regions import Pair, Region


@dataclass(frozen=True)
class Profile:
    """A level in dB: constant, or linear between the rows (position, dB) of a table and flat beyond them.

    θ is negative where u is, unless the table holds `all_round` boresight.
    """

    levels: float | tuple[Pair, ...]
    along: str = "u"
    center: Pair = (0.0, 0.0)
    all_round: bool = False

    def amplitude(self, u: np.ndarray, v: np.ndarray, w: np.ndarray | None = None) -> Any:
        if not isinstance(self.levels, tuple):
            return 10 ** (self.levels / 20)
        if self.along == "radius":
            position = np.hypot(u - self.center[0], v - self.center[1])
        elif self.along == "theta_deg":
            theta = np.arcsin(np.minimum(np.hypot(u, v), 1)) if w is None else np.arctan2(np.hypot(u, v), w)
            position = np.degrees(theta) * (1 if self.all_round else np.where(u < 0, -1, 1))
        else:
            position = u if self.along == "u" else v
        return 10 ** (np.interp(position, *np.array(self.levels).T) / 20)

    def unchanged_by(self, turn: np.ndarray) -> bool:
        """Whether the levels are the same after this rotation or reflection of (u, v), as its description shows."""
        if not isinstance(self.levels, tuple) or self.all_round:
            return True
        if self.along == "radius":
            return math.dist(turn @ self.center, self.center) < 1e-12
        axis = 1 if self.along == "v" else 0
        mirrored = tuple((-position, db) for position, db in reversed(self.levels))
        return math.isclose(turn[axis, axis], 1) or (math.isclose(turn[axis, axis], -1) and mirrored == self.levels)

    @property
    def lowest_db(self) -> float:
        return min(db for _, db in self.levels) if isinstance(self.levels, tuple) else self.levels


@dataclass(frozen=True)
class Mask:
    """A ceiling (`sense` +1) or a floor (−1) on the pattern over a region, `against` the "peak" or "isotropic"."""

    name: str
    region: Region
    sense: int
    profile: Profile
    against: str = "peak"


@dataclass(frozen=True, eq=False)
class Groups:
    """Elements with one label share a taper, or their `whole_weight`. With no labels, `runs` are to be found.

    After a selection, `on` marks the members from whose middle a group with one weight is steered.
    """

    labels: np.ndarray | None = None
    names: tuple[str, ...] = ()
    runs: int | None = None
    whole_weight: bool = False
    on: np.ndarray | None = None


@dataclass(frozen=True)
class Beam:
    """One beam and its limits. `scan` holds the half-axes, in u and v, of the steering offsets from `aim`.

    `limits` holds the limits on figures, by the figures' names. `aim` is (u, v), or for a spatial array a unit
    vector. `plane` is the φ, in radians, along which a difference beam has its lobes. Levels count within `view`, and
    if there is a `cut`, ("phi" or "theta", radians), only on that circle. With `total_gain`, both polarisations count
    in gain, directivity and EIRP. A difference beam's halves part at the live elements' middle plus `middle`.
    With a `focus` the pattern is read at that range. A MIMO radar's sidelobes count over `differences`, which holds
    the beam's direction plus the difference of any two in its view.
    """

    name: str = ""
    aim: Any = (0.0, 0.0)
    main: Region | None = None
    guard: Region | None = None
    scan: Pair = (0.0, 0.0)
    scans_every_limit: bool = False
    """Whether every limit and figure holds over the scan range, as the sidelobe and cross-polar levels always do."""
    ideal_steering: bool = False
    """Whether a scan is taken as unrounded although phases are quantised. Only a search does so, to rank designs."""
    kind: str = "complex"
    taper: np.ndarray | None = field(default=None, compare=False, repr=False)
    limits: Mapping[str, float] = field(default_factory=dict)
    uv_measure: bool = False
    masks: tuple[Mask, ...] = ()
    plane: float | None = None
    groups: Groups | None = None
    polarisation: str | None = None
    total_gain: bool = False
    view: Region | None = None
    cut: tuple[str, float] | None = None
    has_strips: bool = field(default=False, repr=False)
    """Whether `cut` is only the plane of a focused line, whose regions are strips in u as those of any line are."""
    focus: float | None = None
    differences: Region | None = None
    middle: np.ndarray | None = field(default=None, compare=False, repr=False)

    @property
    def scans(self) -> bool:
        return any(self.scan)

    @property
    def steers_groups(self) -> bool:
        """Whether groups are steered as wholes, each with one weight."""
        return self.groups is not None and self.groups.whole_weight

    @property
    def difference(self) -> bool:
        return self.plane is not None

    @property
    def flips_half(self) -> bool:
        """Whether one half of the array is fed in antiphase, as a difference beam needs if its taper has no sign."""
        return self.difference and self.kind in ("uniform", "positive")

    @property
    def sll_db(self) -> float | None:
        return self.limits.get("sll_db")

    @property
    def drr(self) -> float | None:
        return self.limits.get("drr")

    @property
    def limited(self) -> list[tuple[Figure, float]]:
        """Each figure that has a limit, with that limit, in the table's order."""
        return [(figure, self.limits[name]) for name, figure in figures.LIMITS.items() if name in self.limits]

    @property
    def has_floor(self) -> bool:
        """Whether a limit holds the pattern up somewhere."""
        floors = any(figure.level is not None and figure.level.sense < 0 for figure, _ in self.limited)
        return floors or any(mask.sense < 0 for mask in self.masks)

    @property
    def shaped(self) -> bool:
        """Whether the peak need not lie in the beam's direction: a limit holds the pattern up, or a null is there."""
        return self.has_floor or self.difference

    def at_frequency(self, ratio: float) -> "Beam":
        """The beam with its main and guard regions as they are at `ratio` times the design frequency."""
        if ratio == 1 or not any(region and region.scales for region in (self.main, self.guard)):
            return self
        main, guard = (region and region.at_frequency(ratio) for region in (self.main, self.guard))
        return replace(self, main=main, guard=guard)

    def without(self, *names: str) -> "Beam":
        """The beam with no limit on these figures."""
        return replace(self, limits={name: limit for name, limit in self.limits.items() if name not in names})

    def paths(self, positions: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """By how many wavelengths (m, n) each position is nearer than the origin to the beam's target at each aim."""
        if positions.shape[1] == 3 and aims.shape[1] == 2:  # heights count, also where directions are given as (u, v)
            aims = np.c_[aims, np.sqrt(np.maximum(1 - (aims**2).sum(1), 0))]
        axes = min(positions.shape[1], aims.shape[1])
        if self.focus is None:
            return aims[:, :axes] @ positions[:, :axes].T
        return self.focus - distances(self.focus * aims, positions)

    def steering(self, positions: np.ndarray) -> np.ndarray:
        """The phases that point elements at these positions towards the beam's direction, or its focus."""
        return np.exp(-2j * np.pi * self.paths(positions, np.array([self.aim]))[0])


def distances(points: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """From each of the points (m, 3) to each of the positions (n, 2 or 3)."""
    squares = (points**2).sum(1)[:, None] - 2 * points[:, : positions.shape[1]] @ positions.T + (positions**2).sum(1)
    return np.sqrt(np.maximum(squares, 0))


@dataclass(frozen=True)
class TwoWay:
    """The product of two beams' patterns, and the ceiling on its sidelobes."""

    beams: tuple[int, int]
    sll_db: float | None
