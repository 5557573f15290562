"""A spec with every length in wavelengths and every file read: what synthesis and analysis work on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.figures.figure import DynamicRange, Figure
from jaxarray.model.elements import Element, PatternTable
from jaxarray.model.regions import Pair, Region
from jaxarray.model.shapes import Geometry
from jaxarray.model.spec import Spec

UserFunction = Callable[[Any, Any], Any]
"""A JAX function of positions (n, 2) and weights (n,), or (beams, n) where there are several beams."""


@dataclass(frozen=True)
class Profile:
    """A level in dB: constant, or linear between the rows (position, dB) of a table and flat beyond them."""

    levels: float | tuple[Pair, ...]
    along: str = "u"
    center: Pair = (0.0, 0.0)

    def amplitude(self, u: np.ndarray, v: np.ndarray) -> Any:
        if not isinstance(self.levels, tuple):
            return 10 ** (self.levels / 20)
        if self.along == "radius":
            position = np.hypot(u - self.center[0], v - self.center[1])
        elif self.along == "theta_deg":
            position = np.degrees(np.arcsin(np.minimum(np.hypot(u, v), 1))) * np.where(u < 0, -1, 1)
        else:
            position = u if self.along == "u" else v
        return 10 ** (np.interp(position, *np.array(self.levels).T) / 20)

    def unchanged_by(self, turn: np.ndarray) -> bool:
        """Whether the levels are the same after this turn or mirror of (u, v), as its description shows."""
        if not isinstance(self.levels, tuple):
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
    """A ceiling (`sense` +1) or a floor (−1) on the pattern over a region."""

    name: str
    region: Region
    sense: int
    profile: Profile


@dataclass(frozen=True)
class Beam:
    """One beam and its limits. `scan` holds the half-axes, in u and v, of the steering offsets from `aim`.

    `limits` holds the limits on figures, by the figures' names.
    """

    name: str = ""
    aim: Pair = (0.0, 0.0)
    main: Region | None = None
    guard: Region | None = None
    scan: Pair = (0.0, 0.0)
    kind: str = "complex"
    taper: np.ndarray | None = field(default=None, compare=False, repr=False)
    limits: Mapping[str, float] = field(default_factory=dict)
    uv_measure: bool = False
    masks: tuple[Mask, ...] = ()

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
    def shaped(self) -> bool:
        """Whether some limit holds the pattern up, so that its peak need not lie in the beam's direction."""
        floors = any(figure.level is not None and figure.level.sense < 0 for figure, _ in self.limited)
        return floors or any(mask.sense < 0 for mask in self.masks)

    def without(self, *names: str) -> "Beam":
        """The beam with no limit on these figures."""
        return replace(self, limits={name: limit for name, limit in self.limits.items() if name not in names})

    def steering(self, positions: np.ndarray) -> np.ndarray:
        """The factors that turn a taper into weights."""
        return np.exp(-2j * np.pi * (positions[:, :2] @ np.array(self.aim)))


@dataclass(frozen=True)
class TwoWay:
    """The product of two beams' patterns, and the ceiling on its sidelobes."""

    beams: tuple[int, int]
    sll_db: float | None


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the files that a spec names hold. `weights` is (beams, n)."""

    positions: np.ndarray | None = None
    weights: np.ndarray | None = None
    element: PatternTable | None = None
    frequency: float | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """`positions` is the start, or the candidates. `band` holds the band's edges over the design frequency."""

    spec: Spec
    positions: np.ndarray
    line: bool
    element: Element
    geometry: Geometry
    beams: tuple[Beam, ...]
    objective: Figure
    vary: frozenset[str]
    symmetry: str | None = None
    keep: int | None = None
    frequency: float | None = None
    band: Pair = (1.0, 1.0)
    true_delay: bool = False
    two_way: TwoWay | None = None
    user_objective: UserFunction | None = None
    user_constraints: tuple[UserFunction, ...] = ()
    inputs: Inputs = Inputs()

    @property
    def moves(self) -> bool:
        return "positions" in self.vary

    @property
    def rank(self) -> int:
        """The number of coordinates that an element's place in the layout has: 1 on a line, else 2."""
        return 1 if self.line else 2

    @property
    def free_axes(self) -> np.ndarray:
        """One for each of x and y along which elements may lie, and zero for the other."""
        return np.array([1, 0] if self.line else [1, 1])

    def rank_of(self, beam: Beam) -> int:
        """The number of dimensions of the domain in which the beam's pattern is looked at."""
        return self.rank

    @property
    def counting(self) -> bool:
        """Whether the objective is the fewest elements, so that every limit is only to be reached."""
        return self.objective.counts_elements

    @property
    def lowers_range(self) -> bool:
        """Whether the objective is the dynamic range of the weights."""
        return isinstance(self.objective.cone, DynamicRange)

    def ranged(self, beam: Beam) -> bool:
        """Whether the dynamic range of this beam's weights is limited or minimised."""
        return beam.drr is not None or self.lowers_range

    def figures_of(self, beam: Beam) -> list[Figure]:
        """The figures that this beam is designed for: the objective if it concerns the beam, and those with limits."""
        aimed = [self.objective] if self.aims_at(beam) else []
        return list(dict.fromkeys(aimed + [figure for figure, _ in beam.limited]))

    def alone(self, index: int) -> "Problem":
        """The problem of one beam."""
        return replace(self, beams=(self.beams[index],), two_way=None)

    def weighs(self, beam: Beam) -> bool:
        """Whether this beam's taper is to be found."""
        return "weights" in self.vary and beam.kind != "uniform"

    def aims_at(self, beam: Beam) -> bool:
        """Whether the objective concerns this beam: it does unless the beam has a limit on the same figure
        while another beam has none."""
        name = self.objective.name
        return name not in beam.limits or all(name in other.limits for other in self.beams)
