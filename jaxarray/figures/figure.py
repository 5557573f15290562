"""The record of one figure of merit, and the forms in which the methods can work with it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxarray.figures.subjects import MeasuredBeam, MeasuredDesign, Opaque

LOW, HIGH = 1, -1
"""The sense of a figure: whether low or high values are good. A limit on a LOW figure is a ceiling."""
LEVEL_TOLERANCE_DB = 0.01
RATIO_TOLERANCE = 1e-6
NEPER_DB = 20 / math.log(10)
SILENCE_DB = -300.0
"""The level of a zone that holds no direction."""


def decibels(amplitude: float) -> float:
    """20 log₁₀, with a floor that keeps a null finite."""
    return 20 * math.log10(max(amplitude, 1e-20))


def amplitude(db: float) -> float:
    """The inverse of `decibels`."""
    return 10 ** (db / 20)


class Allowed(NamedTuple):
    """The values that a spec may give as a limit, and the words for them in a refusal."""

    test: Callable[[float], bool]
    wanted: str


NEGATIVE_DB = Allowed(lambda x: -300 <= x < 0, "negative: a level in dB below the peak")
POSITIVE = Allowed(lambda x: x > 0, "a positive number")
GAIN_DB = Allowed(lambda x: abs(x) <= 200, "a gain in dBi")


class Smooth(NamedTuple):
    """The differentiable form: `terms` are in nepers and are to be low. It needs the radiated `powers`.

    `to_terms` and `from_terms` convert a value of the figure. With no `terms` the search minimises its own level.
    """

    terms: Callable[[Any], Any] | None
    to_terms: Callable[[float], float]
    from_terms: Callable[[float], float]
    powers: tuple[str, ...] = ()
    samples_per_lobe: float = 0.0


class PowerRatio(NamedTuple):
    """The cone form ratio² = Σ share·power / `under`, with powers as `LinearBeam.power` names them.

    With no `under` the ratio is taken against the field in the beam's direction, and is convex.
    """

    over: Mapping[str, float]
    under: str | None = None


class Moduli(NamedTuple):
    """The cone form ratio = max |over·w| / |under·w|, row by row, for rows (m, ports) that a response gives.

    With no `under` the ratio is taken against the field in the beam's direction, and is convex. A `coupled` ratio of
    ideal elements is multiplied by √(total / uncoupled power), and stays convex only where that is constant.
    """

    over: Callable[[Any, Any], np.ndarray]
    under: Callable[[Any, Any], np.ndarray] | None = None
    coupled: bool = False


class PatternIntegral(NamedTuple):
    """The cone form ratio = 2π∫|pattern| du, against the field in the beam's direction."""


class DynamicRange(NamedTuple):
    """The cone form ratio = max |w| / min |w|, which is convex once the signs are known."""


class LevelForm(NamedTuple):
    """The form of a figure that is the worst level of the pattern over a zone: "sidelobes" or "main".

    `sense` is +1 for a ceiling on the pattern and −1 for a floor. The level is that of the "total" or the "cross"
    `part` of the field, `against` the "peak" or the "aim". If `optional`, it is a level only where it has a limit.
    """

    zone: str
    sense: int = 1
    part: str = "total"
    against: str = "peak"
    optional: bool = False


ConeForm = PowerRatio | Moduli | PatternIntegral | DynamicRange


@dataclass(frozen=True, eq=False, kw_only=True)
class Figure:
    """One figure of merit. The spec, the check, the report and the methods know it only through this record.

    `exact(design, beam)` is its value on the continuous pattern. `objective` is its name in [design], and with
    `allowed` it is a limit in [beam]. `to_ratio` and `from_ratio` convert to and from the ratio of its `cone` or
    `level` form. `refusal` says why it cannot be a problem's objective, or a beam's limit, in a design; `lacking`
    says what the array lacks to have the figure at all. `implied` is a limit that a kind of beam brings with it.
    `why_absent` is the reason that a note gives when there is no value; None if that is itself the answer.
    The callables take what `subjects` describes.
    """

    name: str
    exact: Callable[[Any, int], float | None]
    unit: str = ""
    sense: int = LOW
    shown: Callable[[Any, Any], bool] = lambda problem, beam: True
    of_each_beam: bool = True
    worst_of_beams: bool = False
    needs_whole_pattern: bool = True
    needs_main: bool = False
    note: Callable[[Any, int, float], str | None] = lambda design, beam, value: None
    why_absent: str | None = "this array has no finite value for it"

    objective: str | None = None
    allowed: Allowed | None = None
    refusal: Callable[[Any, Any], str | None] = lambda problem, beam: None
    lacking: Callable[[Any, Any], str | None] = lambda problem, beam: None
    implied: Callable[[Any], float | None] = lambda beam: None
    smooth: Smooth | None = None
    cone: ConeForm | None = None
    level: LevelForm | None = None
    to_ratio: Callable[[float], float] = float
    from_ratio: Callable[[float], float] = float
    counts_elements: bool = False
    narrows_main: bool = False

    @property
    def is_against_aim(self) -> bool:
        """Whether its cone form is convex, since it is a ratio to nothing but the field in the beam's direction."""
        return not isinstance(self.cone, PowerRatio | Moduli) or self.cone.under is None

    def tolerance(self, limit: float) -> float:
        """By how much a limit may be missed and still be met."""
        return LEVEL_TOLERANCE_DB if self.unit == "dB" else RATIO_TOLERANCE * (limit or 1)

    def __post_init__(self) -> None:
        _BY_NAME.setdefault(self.name, self)

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (self.name,)


_BY_NAME: dict[str, Figure] = {}


def named(name: str) -> Figure:
    """The figure with this name, by which it travels to the workers of a cluster."""
    return _BY_NAME[name]


@dataclass(frozen=True, eq=False)
class OverStates:
    """The exact value of a figure that is measured in one operating state, and holds in all of them.

    It is the worst over the band if `over_band`, and over the scan range if the beam holds every limit there. A figure
    that is a ratio of `powers` names them, because radiated power changes much faster with the state than the main
    lobe does. Any other figure that changes so fast `ripples`.
    """

    measure: Callable[[Opaque], float | None]
    """It takes a `MeasuredBeam`."""
    sense: int = LOW
    over_band: bool = True
    powers: PowerRatio | None = None
    ripples: bool = False

    def __call__(self, design: MeasuredDesign, beam: int) -> float | None:
        return design.worst_value(self, beam)


def at_nominal_state(
    measure: Callable[[MeasuredBeam], float | None],
) -> Callable[[MeasuredDesign, int], float | None]:
    """The exact value of a figure that describes the beam at its own steering and the design frequency."""
    return lambda design, beam: measure(design.patterns()[beam])
