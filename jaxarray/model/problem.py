"""A spec with every length in wavelengths and every file read: what synthesis and analysis work on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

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


@dataclass(frozen=True)
class Mask:
    """A ceiling (`sense` +1) or a floor (−1) on the pattern over a region."""

    name: str
    region: Region
    sense: int
    profile: Profile


@dataclass(frozen=True)
class Beam:
    """One beam and its limits. `scan` holds the half-axes, in u and v, of the steering offsets from `aim`."""

    name: str = ""
    aim: Pair = (0.0, 0.0)
    main: Region | None = None
    guard: Region | None = None
    scan: Pair = (0.0, 0.0)
    kind: str = "complex"
    taper: np.ndarray | None = field(default=None, compare=False, repr=False)
    sll_db: float | None = None
    ripple_db: float | None = None
    drr: float | None = None
    q_factor: float | None = None
    efficiency: float | None = None
    uv_measure: bool = False
    directivity_dbi: float | None = None
    masks: tuple[Mask, ...] = ()

    @property
    def shaped(self) -> bool:
        """Whether some limit holds the pattern up, so that its peak need not lie in the beam's direction."""
        return self.ripple_db is not None or any(mask.sense < 0 for mask in self.masks)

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
    objective: str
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

    def weighs(self, beam: Beam) -> bool:
        """Whether this beam's taper is to be found."""
        return "weights" in self.vary and beam.kind != "uniform"

    def aims_at(self, beam: Beam) -> bool:
        """Whether the objective concerns this beam: it does unless the beam has a limit on the same figure
        while another beam has none."""
        key = {"sidelobe_level": "sll_db", "efficiency": "efficiency", "directivity": "directivity_dbi", "drr": "drr"}
        limit = key.get(self.objective)
        return limit is None or getattr(beam, limit) is None or all(getattr(b, limit) is not None for b in self.beams)
