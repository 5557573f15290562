"""A spec with every length in wavelengths and every file read: what synthesis and analysis work on."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.figures.figure import DynamicRange, Figure
from jaxarray.model.elements import Element, PatternTable
from jaxarray.model.ports import Ports
from jaxarray.model.regions import Pair, Region
from jaxarray.model.shapes import Geometry
from jaxarray.model.spec import Spec
from jaxarray.model.units import Wave, metres_per_second

UserFunction = Callable[[Any, Any], Any]
"""A JAX function of positions (n, 2) and weights (n,), or (beams, n) where there are several beams."""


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
        """Whether the levels are the same after this turn or mirror of (u, v), as its description shows."""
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

    `limits` holds the limits on figures, by the figures' names. `aim` is (u, v), or for an array in space a unit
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


@dataclass(frozen=True, eq=False)
class Inputs:
    """What the files that a spec names hold. `weights` is (beams, n).

    `frames` holds each element's own axes, and `columns` the text of those columns that name groups.
    """

    positions: np.ndarray | None = None
    weights: np.ndarray | None = None
    element: PatternTable | None = None
    frequency: float | None = None
    notes: tuple[str, ...] = ()
    frames: np.ndarray | None = None
    names: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    ports: Ports | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    """`positions` is the start, or the candidates. `band` holds the band's edges over the design frequency.

    An array `in_space` is looked at over the sphere, port by port: it has `ports` with patterns of their own, or
    elements turned to their `frames`, or it is not level. `off` marks the elements that are dead, and
    `transmits` those of a MIMO radar that do. Those marked `fixed` stay on, at the places `built`.
    """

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
    user_convex: Callable[[Any, Any], Any] | None = None
    inputs: Inputs = Inputs()
    in_space: bool = False
    ports: Ports | None = None
    frames: np.ndarray | None = None
    off: np.ndarray | None = None
    transmits: np.ndarray | None = None
    fixed: np.ndarray | None = None
    built: np.ndarray | None = None

    @property
    def wave(self) -> Wave:
        return Wave(self.frequency, metres_per_second(self.spec.array.wave_speed))

    @property
    def has_ellipse(self) -> bool:
        """Whether the polarisation in the beam's direction is known, as it is from an element's file with fields."""
        return self.polarised or (self.element.table is not None and self.element.table.fields is not None)

    @property
    def polarised(self) -> bool:
        """Whether the field has two components."""
        return self.ports is not None or (self.in_space and self.element.polarised)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the ports or elements, if their files give any."""
        return self.inputs.names if self.ports is None else self.ports.names

    @property
    def held_ratios(self) -> tuple[float, ...]:
        """The frequencies, over the design frequency, at which an optimiser holds figures; the design one first."""
        ratios = self.band if self.ports is None else [own / (self.frequency or own) for own in self.ports.frequencies]
        within = [ratio for ratio in ratios if self.band[0] <= ratio <= self.band[1] and abs(ratio - 1) > 1e-9]
        return tuple(dict.fromkeys((1.0, *within)))

    @property
    def plan(self) -> np.ndarray:
        """The x and y of each element. Elements move in these, and keep their heights and the way that they face."""
        return self.positions[:, :2]

    @property
    def heights(self) -> np.ndarray:
        """The z of each element (n, 1), or (n, 0) for a level array."""
        return self.positions[:, 2:]

    @property
    def selects(self) -> bool:
        return "selection" in self.vary

    @property
    def by_ports(self) -> bool:
        """Whether the pattern must be summed port by port, since it is no array factor of a bare taper."""
        return self.in_space or any(beam.steers_groups for beam in self.beams)

    @property
    def keeps_rows(self) -> bool:
        """Whether an element that is left out keeps its row, since more than its place sets it apart."""
        named = self.user_convex is not None or self.transmits is not None
        return self.in_space or named or any(beam.groups is not None for beam in self.beams)

    @property
    def interchangeable(self) -> bool:
        """Whether any element could stand in any other's place."""
        tied = any(beam.groups and (beam.groups.whole_weight or beam.groups.runs) for beam in self.beams)
        return self.frames is None and self.ports is None and not self.heights.size and not tied

    @property
    def capacity(self) -> float:
        """A number of elements that the limits on the layout cannot hold more than."""
        return math.inf if self.heights.size else self.geometry.capacity(self.rank)

    @property
    def has_own_functions(self) -> bool:
        return bool(self.user_objective or self.user_constraints)

    @property
    def on_interval(self) -> bool:
        """Whether the array is a line whose pattern is looked at over u alone."""
        return self.line and not self.in_space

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
        return 1 if beam.cut or self.on_interval else 2

    @property
    def counting(self) -> bool:
        """Whether the objective is the fewest elements, so that every limit is only to be reached."""
        return self.objective.counts_elements

    @property
    def lowers_range(self) -> bool:
        """Whether the objective is the dynamic range of the weights."""
        return isinstance(self.objective.cone, DynamicRange)

    def on_circles(self, beam: Beam) -> bool:
        """Whether the phases of this beam's weights are free while their sizes are held, which is not convex."""
        return self.weighs(beam) and (beam.kind == "phase" or (beam.kind == "complex" and self.ranged(beam)))

    def ranged(self, beam: Beam) -> bool:
        """Whether the dynamic range of this beam's weights is limited or minimised."""
        return beam.drr is not None or self.lowers_range

    def figures_of(self, beam: Beam) -> list[Figure]:
        """The figures that this beam is designed for: the objective if it concerns the beam, and those with limits."""
        aimed = [self.objective] if self.aims_at(beam) else []
        return list(dict.fromkeys(aimed + [figure for figure, _ in beam.limited]))

    @property
    def stays(self) -> np.ndarray:
        """A mask of the elements that neither move nor are switched off."""
        return np.zeros(len(self.positions), bool) if self.fixed is None else self.fixed

    def summed(self, positions: Any) -> Any:
        """The virtual positions of a MIMO radar: each transmitter's plus each receiver's. Else the positions."""
        if self.transmits is None:
            return positions
        first, second = (np.flatnonzero(own) for own in (self.transmits, ~self.transmits))
        return (positions[first][:, None] + positions[second][None]).reshape(-1, positions.shape[1])

    def multiplied(self, weights: Any) -> Any:
        """The weights (…, n) that go with `summed`."""
        if self.transmits is None:
            return weights
        first, second = (np.flatnonzero(own) for own in (self.transmits, ~self.transmits))
        return (weights[..., first, None] * weights[..., None, second]).reshape(*weights.shape[:-1], -1)

    @cached_property
    def virtual(self) -> "Problem":
        """The problem of the array that makes the pattern. For a MIMO radar that is its virtual array."""
        if self.transmits is None:
            return self
        beams = tuple(replace(beam, groups=None, taper=None) for beam in self.beams)
        places = self.summed(self.positions)
        return replace(self, positions=places, beams=beams, transmits=None, off=None, fixed=None, built=None)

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
