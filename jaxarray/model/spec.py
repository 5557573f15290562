"""The spec as typed objects, with the structure of the TOML file. docs/spec.md explains each key."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import StrictBool, ValidationError, create_model, model_validator

from jaxarray import figures
from jaxarray.model import fields, tapers, units
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.model.fields import (
    BelowPeak,
    FileName,
    Frequency,
    Number,
    Place,
    Point,
    Positive,
    Size,
    SpecTable,
    Vector,
    checked,
    length,
    listed,
    number,
    one_of,
    pair,
    whole,
)

MAX_ELEMENTS = 2_000_000
OBJECTIVES = tuple(figures.OBJECTIVES)
METHODS = (
    *("auto", "bfgs", "lbfgs", "sqp", "augmented", "projected", "nested", "adam", "lbfgsb", "density"),
    *("convex", "branch-and-bound", "reweighted", "milp", "swap", "runs", "prune", "lattice"),
)
POLARISATIONS = ("x", "y", "theta", "phi", "rhcp", "lhcp")
LAYOUTS = ("line", "grid", "triangular", "rings", "sunflower", "random", "ring", "cylinder")
BORESIGHTS = ("+z", "-z", "+x", "-x", "+y", "-y")

Count = Annotated[int, checked(whole(1, MAX_ELEMENTS))]
Theta = Annotated[float, checked(number(lambda x: abs(x) <= 180, "an angle from boresight within ±180°"))]
Reach = Annotated[float, checked(number(lambda x: 0 < x <= 4, "a positive size in (u, v), at most 4"))]
Spacing = Annotated[float | str | tuple[float | str, float | str], checked(pair(length(True), single=True))]
Spread = Annotated[float, checked(number(lambda x: 0 <= x <= 1e3, "a standard deviation, not negative"))]
_ANGLE = number(lambda x: 0 <= x <= 90, "an angle from 0 to 90°")


def _unit(value: Any) -> str:
    if (unit := units.length_unit(str(value))) is None:
        raise InputError(f"must be wavelengths, lambda/2, {', '.join(units.METRES)}; got {value!r}")
    return unit


def _element(value: Any) -> Any:
    if isinstance(value, str):
        Element.named(value)
        return value
    try:
        return ElementFile.model_validate(value)
    except ValidationError as error:
        raise InputError(fields.describe(error)) from None


def _symmetry(value: Any) -> str:
    name = str(value).strip().lower()
    if not re.fullmatch(r"point|quadrant|octant|rotation-([2-9]|[1-9]\d\d?)", name):
        raise InputError(f"must be point, quadrant, octant, or rotation-K with K from 2 to 999; got {value!r}")
    return name


def _levels(level: Callable[[Any], float], value: Any) -> Any:
    if not isinstance(rows := listed(value), list | tuple) or rows == [value]:
        return level(value)
    table = tuple((at, level(db)) for at, db in map(pair(number()), rows))
    if len(table) < 2 or any(a[0] >= b[0] for a, b in pairwise(table)):
        raise InputError("a table of levels needs at least two rows [position, dB], in rising order of position")
    return table


def _band_edge(value: Any) -> float | str:
    return fields.frequency(value) if isinstance(value, str) else number(lambda x: x > 0, "a positive ratio")(value)


def _name(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable() or len(value) > 100:
        raise InputError(f"must be one line of text, of at most 100 characters; got {value!r}")
    return value.strip()


def _element_name(value: Any) -> int | str:
    return value.strip() if isinstance(value, str) else whole(1, MAX_ELEMENTS)(value)


def _transmitters(value: Any) -> int | str:
    if value == 0:
        raise InputError("there must be at least one transmitter")
    return _name(value) if isinstance(value, str) else whole(1, MAX_ELEMENTS)(value)


_BELOW_PEAK = number(lambda x: -300 <= x <= 0, "a level in dB below the peak, not positive")
_GAIN = number(lambda x: abs(x) <= 200, "a gain in dBi")
Levels = Annotated[float | tuple[tuple[float, float], ...], checked(partial(_levels, _BELOW_PEAK))]
Gains = Annotated[float | tuple[tuple[float, float], ...], checked(partial(_levels, _GAIN))]


class ElementFile(SpecTable):
    file: FileName
    frequency: Frequency | None = None
    block: Annotated[int, checked(whole(1, 10**6))] | None = None
    boresight: Annotated[str, one_of(*BORESIGHTS)] = "+z"
    values: Annotated[str, one_of("db", "power", "field")] | None = None
    time_convention: Annotated[str, one_of("+jwt", "-iwt")] | None = None


class Subarray(SpecTable):
    count: Annotated[tuple[int, int], checked(pair(whole(1, 64)))]
    spacing: Spacing = 0.5


class EmbeddedTable(SpecTable):
    index: FileName | None = None
    files: Annotated[tuple[FileName, ...], checked(listed)] | None = None
    touchstone: FileName | None = None
    phase_reference: Annotated[str, one_of("origin", "port")] | None = None
    time_convention: Annotated[str, one_of("+jwt", "-iwt")] | None = None
    power_w: Annotated[float, checked(number(lambda x: x > 0, "a positive power in watts"))] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.index is None) == (not self.files):
            raise InputError("needs exactly one of index and files")
        return self


class Array(SpecTable):
    layout: Annotated[str, one_of(*LAYOUTS)] | None = None
    count: Annotated[int | tuple[int, int], checked(pair(whole(1, MAX_ELEMENTS), single=True))] | None = None
    spacing: Spacing | None = None
    file: FileName | None = None
    unit: Annotated[str, checked(_unit)] | None = None
    phase_unit: Annotated[str, one_of("deg", "rad")] | None = None
    columns: str | None = None
    encoding: str | None = None
    positions: Annotated[tuple[Place, ...], checked(listed)] | None = None
    normals: Annotated[tuple[Vector, ...], checked(listed)] | None = None
    radius: Size | None = None
    embedded: EmbeddedTable | None = None
    off: Annotated[tuple[Annotated[int | str, checked(_element_name)], ...], checked(listed)] | None = None
    wave_speed: Annotated[float | str, checked(fields.speed)] | None = None
    frequency: Frequency | None = None
    band: Annotated[tuple[float | str, float | str], checked(pair(_band_edge))] | None = None
    steering: Annotated[str, one_of("phase", "delay", "subarray-delay")] = "phase"
    element: Annotated[str | ElementFile, checked(_element)] = "isotropic"
    subarray: Subarray | None = None

    @model_validator(mode="before")
    @classmethod
    def _hertz_of_sound(cls, data: object) -> object:
        """Beside a speed of sound, a low frequency with no unit is in hertz."""
        if not isinstance(data, Mapping):
            return data
        keys = {str(key).strip().lower(): key for key in data}
        if "frequency" not in keys or "wave_speed" not in keys:
            return data
        frequency = data[keys["frequency"]]
        with suppress(InputError):
            units.hertz(frequency)
            return data
        with suppress(InputError):  # the keys' own validators say what is wrong
            hertz = units.hertz(frequency, units.metres_per_second(data[keys["wave_speed"]]))
            return {**data, keys["frequency"]: f"{hertz!r} Hz"}
        return data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = [key for key in ("layout", "file", "positions") if getattr(self, key) is not None]
        if self.embedded is not None:
            self.require("an embedded array", (), ("layout", "normals", "subarray"))
            if self.element != "isotropic":
                raise InputError("an embedded array has a pattern for each port, and does not take the key 'element'")
            sources = sources or ["embedded"]
        if self.layout not in ("ring", "cylinder") and self.radius is not None:
            raise InputError("only a ring or a cylinder takes the key 'radius'")
        if self.normals is not None and len(self.normals) != len(self.positions or ()):
            raise InputError("normals needs the key 'positions', and a direction for each of them")
        if len(sources) != 1:
            raise InputError(
                f"needs exactly one of layout, file, positions and embedded; got {' and '.join(sources) or 'none'}"
            )
        if self.layout is None:
            self.require(f"an array from {sources[0]}", (), ("count", "spacing"))
        elif self.count is None:
            raise InputError("a layout needs the key 'count'")
        elif isinstance(self.count, tuple) != (self.layout in ("grid", "cylinder")) and self.layout != "triangular":
            wanted = {"grid": "a pair [nx, ny]", "cylinder": "a pair [around, rows]"}.get(self.layout, "one number")
            raise InputError(f"count must be {wanted} for the layout {self.layout!r}; got {self.count}")
        elif isinstance(self.spacing, tuple) and self.layout not in ("grid", "cylinder"):
            raise InputError(f"spacing must be one length for the layout {self.layout!r}")
        elif isinstance(self.count, tuple) and self.count[0] * self.count[1] > MAX_ELEMENTS:
            raise InputError(f"count {list(self.count)} is over the limit of {MAX_ELEMENTS:,} elements; reduce it")
        if self.file is None:
            self.require("an array without a file", (), ("unit", "phase_unit", "columns", "encoding"))
        return self


class ShapeTable(SpecTable):
    shape: Annotated[str, one_of("line", "rectangle", "disk", "polygon")]
    width: Size | None = None
    height: Size | None = None
    radius: Size | None = None
    points: Annotated[tuple[Point, ...], checked(listed)] | None = None
    center: Point = (0.0, 0.0)

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        needed = {"line": ["width"], "rectangle": ["width", "height"], "disk": ["radius"], "polygon": ["points"]}
        self.require(f"a {self.shape}", needed[self.shape], ("width", "height", "radius", "points"))
        return self


class Limits(SpecTable):
    min_spacing: Annotated[float | str, checked(lambda x: 0.0 if x == 0 else length(True)(x))] | None = None
    footprint: Annotated[tuple[float | str, float | str], checked(pair(length(True)))] | None = None
    aperture: ShapeTable | None = None
    keep_out: Annotated[tuple[ShapeTable, ...], checked(listed)] = ()
    count: Count | None = None
    lattice: Spacing | None = None
    fixed: Annotated[tuple[Annotated[int | str, checked(_element_name)], ...], checked(listed)] | None = None


class MimoTable(SpecTable):
    transmitters: Annotated[int | str, checked(_transmitters)]
    separation: Size | None = None


class RegionTable(SpecTable):
    shape: Annotated[str, one_of("cone", "disk", "rectangle", "diamond")]
    half_angle_deg: Annotated[float, checked(number(lambda x: 0 < x <= 180, "above 0 and at most 180°"))] | None = None
    radius: Reach | None = None
    half_u: Reach | None = None
    half_v: Reach | None = None
    center: Annotated[tuple[float, float], checked(pair(number(lambda x: abs(x) <= 1, "within ±1")))] | None = None
    theta_deg: Theta | None = None
    phi_deg: Number | None = None
    scales: StrictBool = False

    @property
    def has_centre(self) -> bool:
        """Whether the region has a centre of its own, in place of the beam's direction."""
        return self.center is not None or self.theta_deg is not None or self.phi_deg is not None

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        needed = {"cone": ["half_angle_deg"], "rectangle": ["half_u", "half_v"]}.get(self.shape, ["radius"])
        self.require(f"a {self.shape}", needed, ("half_angle_deg", "radius", "half_u", "half_v"))
        if self.center and (self.theta_deg is not None or self.phi_deg is not None):
            raise InputError("a region takes center, or theta_deg and phi_deg, but not both")
        if self.center and self.center[0] ** 2 + self.center[1] ** 2 > 1 + 1e-12:
            raise InputError(f"center {list(self.center)} lies beyond the horizon")
        return self


class MaskTable(SpecTable):
    region: RegionTable
    max_db: Levels | None = None
    min_db: Levels | None = None
    max_dbi: Gains | None = None
    min_dbi: Gains | None = None
    along: Annotated[str, one_of("u", "v", "radius", "theta_deg")] = "u"

    @model_validator(mode="after")
    def _has_level(self) -> Self:
        if all(levels is None for levels in (self.max_db, self.min_db, self.max_dbi, self.min_dbi)):
            raise InputError("a mask needs max_db or min_db, or as gains max_dbi or min_dbi")
        for unit, low, high in (("db", self.min_db, self.max_db), ("dbi", self.min_dbi, self.max_dbi)):
            if isinstance(high, float) and isinstance(low, float) and low > high:
                raise InputError(f"min_{unit} ({low}) is above max_{unit} ({high})")
        return self


class Null(SpecTable):
    theta_deg: Theta
    phi_deg: Number = 0.0
    max_db: BelowPeak = -80.0


class Taper(SpecTable):
    name: Annotated[str, one_of(*tapers.PARAMETERS)]
    sll_db: BelowPeak | None = None
    nbar: Annotated[int, checked(whole(1, 100))] | None = None
    nw: Positive | None = None
    beta: Positive | None = None
    sigma: Positive | None = None
    alpha: Positive | None = None


class CutTable(SpecTable):
    phi_deg: Number | None = None
    theta_deg: Annotated[float, checked(number(lambda x: 0 < x < 180, "between 0 and 180°"))] | None = None

    @model_validator(mode="after")
    def _one_angle(self) -> Self:
        if (self.phi_deg is None) == (self.theta_deg is None):
            raise InputError("needs exactly one of phi_deg and theta_deg")
        return self


class GroupsTable(SpecTable):
    size: Annotated[int | tuple[int, int], checked(pair(whole(1, MAX_ELEMENTS), single=True))] | None = None
    column: Annotated[str, checked(_name)] | None = None
    count: Count | None = None
    share: Annotated[str, one_of("taper", "weight")] = "taper"

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.size, self.column, self.count].count(None) != 2:
            raise InputError("needs exactly one of size, column and count")
        return self


_LIMIT_KEYS: dict[str, Any] = {
    name: (Annotated[float, checked(number(*figure.allowed))] | None, None)
    for name, figure in figures.LIMITS.items()
    if figure.allowed
}
_FigureLimits: Any = create_model("_FigureLimits", __base__=SpecTable, **_LIMIT_KEYS)


class BeamTable(_FigureLimits):
    """Besides the keys below, a beam has one for each figure that can be a limit."""

    name: Annotated[str, checked(_name)] | None = None
    theta_deg: Theta = 0.0
    phi_deg: Number = 0.0
    main: RegionTable | None = None
    guard: RegionTable | None = None
    scan_deg: Annotated[float | tuple[float, float], checked(pair(_ANGLE, single=True))] = 0.0
    scan_limits: Annotated[str, one_of("sidelobes", "all")] = "sidelobes"
    weights: Annotated[str, one_of("uniform", "positive", "real", "complex", "phase")] | None = None
    taper: Taper | None = None
    efficiency_measure: Annotated[str, one_of("solid_angle", "uv")] = "solid_angle"
    masks: Annotated[tuple[MaskTable, ...], checked(listed)] = ()
    nulls: Annotated[tuple[Null, ...], checked(listed)] = ()
    kind: Annotated[str, one_of("sum", "difference")] | None = None
    plane_deg: Number | None = None
    groups: GroupsTable | None = None
    polarisation: Annotated[str, one_of(*POLARISATIONS)] | None = None
    field_of_view: RegionTable | None = None
    cut: CutTable | None = None
    focus: Size | None = None


class TwoWayTable(SpecTable):
    beams: tuple[str, str] | None = None
    sll_db: BelowPeak | None = None


class Design(SpecTable):
    objective: Annotated[str, one_of(*OBJECTIVES)]
    vary: Annotated[tuple[Annotated[str, one_of("positions", "weights", "selection")], ...], checked(listed)]
    symmetry: Annotated[str, checked(_symmetry)] | None = None


class SearchTable(SpecTable):
    method: Annotated[str, one_of(*METHODS)] = "auto"
    starts: Annotated[int, checked(whole(1, 10**8))] | None = None
    seed: Annotated[int, checked(whole(0, 2**63))] = 0
    time_limit_s: Positive | None = None
    stop_at: Number | None = None
    population: Annotated[int, checked(whole(1, 10**6))] | None = None
    precision: Annotated[str, one_of("auto", "float32", "float64")] = "auto"
    repeatable: StrictBool = False
    solver: Annotated[str, checked(_name)] | None = None
    accuracy: Annotated[float, checked(number(lambda x: 1e-12 <= x <= 1e-2, "between 1e-12 and 0.01"))] | None = None


class Quantise(SpecTable):
    phase_bits: Annotated[int, checked(whole(1, 16))] | None = None
    amplitude_step_db: Annotated[float, checked(number(lambda x: 0.01 <= x <= 20, "from 0.01 to 20 dB"))] | None = None
    amplitude_bits: Annotated[int, checked(whole(1, 16))] | None = None

    @model_validator(mode="after")
    def _has_steps(self) -> Self:
        if self.amplitude_step_db is None and (self.amplitude_bits or not self.phase_bits):
            raise InputError("needs phase_bits or amplitude_step_db; amplitude_bits needs amplitude_step_db")
        return self


class Tolerance(SpecTable):
    position: Annotated[float | str, checked(lambda x: 0.0 if x == 0 else length(True)(x))] = 0.0
    amplitude_db: Spread = 0.0
    phase_deg: Spread = 0.0
    failure_rate: Annotated[float, checked(number(lambda x: 0 <= x < 1, "a fraction below 1"))] = 0.0
    trials: Annotated[int, checked(whole(2, 100_000))] = 200


class Spec(SpecTable):
    """What the array must do: checked, and immutable. The manual's page on the spec has every key.

    Examples:
        >>> import jaxarray
        >>> spec = jaxarray.Spec.parse({"array": {"layout": "line", "count": 8}})
        >>> spec.with_value("array.count", 12).to_dict()["array"]["count"]
        12
    """

    title: str = ""
    array: Array
    limits: Limits = Limits.model_construct()
    beam: Annotated[tuple[BeamTable, ...], checked(listed)] = (BeamTable.model_construct(),)
    two_way: TwoWayTable | None = None
    mimo: MimoTable | None = None
    design: Design | None = None
    search: SearchTable = SearchTable.model_construct()
    quantise: Quantise | None = None
    tolerance: Tolerance | None = None

    @staticmethod
    def parse(data: Mapping[str, Any]) -> "Spec":
        """A spec from a dict, or an InputError that names the key at fault."""
        try:
            return Spec.model_validate(data)
        except ValidationError as error:
            raise InputError(fields.describe(error)) from None

    def to_dict(self) -> dict[str, Any]:
        """The spec as plain data, defaults filled in."""
        data = self.model_dump(mode="json", exclude_none=True)
        return data | {"beam": data["beam"][0]} if len(self.beam) == 1 else data

    def with_value(self, key: str, value: Any) -> "Spec":
        """A copy with one value changed. `key` is dotted, as in "beam.drr"; "beam.NAME.drr" picks one beam."""
        data = self.to_dict()
        _assign(data, key.split("."), value, key)
        return Spec.parse(data)


# The names under which version 0.1.0 released these tables.
Beam = BeamTable
Cut = CutTable
Embedded = EmbeddedTable
Groups = GroupsTable
Mask = MaskTable
Region = RegionTable
Search = SearchTable
Shape = ShapeTable
TwoWay = TwoWayTable


def _assign(node: Any, steps: list[str], value: Any, key: str) -> None:
    if isinstance(node, list):
        picked = [
            item
            for index, item in enumerate(node, 1)
            if isinstance(item, dict) and steps[0] in (item.get("name"), str(index)) and len(steps) > 1
        ]
        for item in picked or node:
            _assign(item, steps[1:] if picked else steps, value, key)
    elif not isinstance(node, dict):
        raise InputError(f"{key}: the spec has a value, not a table, before {steps[0]!r}")
    elif len(steps) == 1:
        node[steps[0]] = value
    else:
        _assign(node.setdefault(steps[0], {}), steps[1:], value, key)
