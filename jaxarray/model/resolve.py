"""Spec to Problem: units, layouts and regions, and the refusal of what contradicts itself."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.model import layouts, symmetry, tapers, units
from jaxarray.model import spec as tables
from jaxarray.model.elements import Element, PatternTable
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Beam, Inputs, Mask, Problem, Profile, TwoWay
from jaxarray.model.regions import Pair, Region, direction
from jaxarray.model.shapes import Geometry, Shape


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Put `key` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _lengths(value: Any, frequency: float | None) -> Pair:
    a, b = value if isinstance(value, tuple) else (value, value)
    return units.wavelengths(a, frequency), units.wavelengths(b, frequency)


def region(table: tables.Region, aim: Pair) -> Region:
    """A region of the spec, about `aim` unless it has a centre of its own."""
    size = table.radius or math.radians(table.half_angle_deg or 0)
    return Region(table.shape, (table.half_u or size, table.half_v or size), table.center or aim)


def element(array: tables.Array, table: PatternTable | None, frequency: float | None) -> Element:
    plain = Element.named(array.element) if isinstance(array.element, str) else Element("table", table=table)
    if array.subarray is None:
        return plain
    with blame("array.subarray.spacing"):
        return replace(plain, tile_count=array.subarray.count, tile_spacing=_lengths(array.subarray.spacing, frequency))


def _shape(table: tables.Shape, frequency: float | None) -> Shape:
    center = _lengths(table.center, frequency)
    if table.points is None:
        width, height = _lengths(table.radius or (table.width, table.height or 0.0), frequency)
        return Shape(table.shape, (width, height) if table.radius else (width / 2, height / 2), center)
    points = [_lengths(point, frequency) for point in table.points]
    points = [point for point, before in zip(points, points[-1:] + points[:-1], strict=True) if point != before]
    shape = Shape("polygon", center=center, points=tuple(points))
    if len(points) < 3 or _crosses_itself(np.array(points)) or shape.area < 1e-12:
        raise InputError(
            "points must be at least three corners of a polygon that has an area and does not cross itself"
        )
    return shape


def _crosses_itself(points: np.ndarray) -> bool:
    corners = points[:, 0] + 1j * points[:, 1]
    side = ((corners[None] - corners[:, None]) * (np.roll(corners, -1) - corners).conj()[:, None]).imag
    straddles = side * np.roll(side, -1, 1) < -1e-18
    return bool((straddles & straddles.T).any())


def _geometry(limits: tables.Limits, frequency: float | None) -> Geometry:
    with blame("limits.min_spacing"):
        spacing = units.wavelengths(limits.min_spacing or 0.0, frequency)
    with blame("limits.footprint"):
        footprint = _lengths(limits.footprint, frequency) if limits.footprint else None
    with blame("limits.aperture"):
        aperture = _shape(limits.aperture, frequency) if limits.aperture else None
    with blame("limits.keep_out"):
        return Geometry(spacing, footprint, aperture, tuple(_shape(shape, frequency) for shape in limits.keep_out))


def _layout(spec: tables.Spec, geometry: Geometry, frequency: float | None) -> np.ndarray:
    array = spec.array
    if array.positions is not None:
        with blame("array.positions"):
            return np.array([_lengths(point, frequency) for point in array.positions]).reshape(-1, 2)
    with blame("array.spacing"):
        spacing = _lengths(array.spacing or max(0.5, geometry.pitch), frequency)
    count = array.count or 0
    if isinstance(count, tuple):
        return layouts.grid(count, spacing) if array.layout == "grid" else layouts.triangular(count, spacing[0])
    if array.layout == "random":
        return _scatter(count, spacing[0], geometry, spec)
    if array.layout == "line":
        return layouts.grid((count, 1), spacing)
    make = {"triangular": layouts.hexagon, "rings": layouts.rings, "sunflower": layouts.sunflower}
    return make[str(array.layout)](count, spacing[0])


def _scatter(count: int, spacing: float, geometry: Geometry, spec: tables.Spec) -> np.ndarray:
    """Uniformly random points. If they are to stay where they fall, they also keep their distance."""
    from scipy.spatial import cKDTree

    outline = (geometry.aperture or Shape("rectangle", (spacing * count**0.5 * 0.75,) * 2)).outline()
    moves = spec.design is None or "positions" in spec.design.vary
    random, points = np.random.default_rng(spec.search.seed), np.zeros((0, 2))
    for _ in range(400):
        more = random.uniform(outline.min(0), outline.max(0), (max(count, 64), 2))
        points = np.vstack([points, more[geometry.allows(more)]])
        if geometry.pitch and not moves:
            pairs = cKDTree(points).query_pairs(geometry.clearance, output_type="ndarray")
            clash = np.max(geometry.overlaps(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T), 0) > 0
            points = np.delete(points, pairs[clash, 1], 0)
        if len(points) >= count:
            return points[:count]
    raise InputError(f"array.count: found random places for only {len(points)} of {count} elements within the limits")


def _given_taper(table: tables.Beam, spec: tables.Spec, beam: Beam, at: np.ndarray, weights: Any) -> np.ndarray | None:
    if table.taper is not None:
        if spec.array.layout not in ("line", "grid"):
            raise InputError("taper: a classical taper needs the layout 'line' or 'grid'")
        parameters = table.taper.model_dump(exclude_none=True, exclude={"name"})
        with blame("taper"):
            return tapers.taper(table.taper.name, spec.array.count or 0, **parameters).astype(complex)
    if weights is None or table.weights == "uniform" or not weights.any():
        return None
    # A table holds either a taper or finished weights: take the reading that points at the beam's direction.
    taper = max(weights, weights / beam.steering(at), key=lambda option: abs(option.sum()))
    return taper / taper[np.abs(taper).argmax()]


def kind_of(taper: np.ndarray) -> str:
    """The narrowest kind of weights that holds this taper."""
    fits = misfits(taper)
    return next(kind for kind in fits if fits[kind] < 1e-6)


def misfits(taper: np.ndarray) -> dict[str, float]:
    """How far a taper is from each kind of weights, in units of its largest weight."""
    taper = taper / taper[np.abs(taper).argmax()]
    gaps = {"uniform": taper - 1, "positive": taper - abs(taper), "real": taper.imag, "phase": abs(taper) - 1}
    return {kind: float(np.abs(gap).max()) for kind, gap in gaps.items()} | {"complex": 0.0}


def _beam(table: tables.Beam, spec: tables.Spec, positions: np.ndarray, weights: np.ndarray | None) -> Beam:
    aim = direction(table.theta_deg, table.phi_deg)
    main = region(table.main, aim) if table.main else None
    guard = region(table.guard, aim) if table.guard else main
    if main is None:
        needing = [name for name, figure in figures.LIMITS.items() if figure.needs_main and name != "sll_db"]
        for key in ("guard", *needing):
            if getattr(table, key) is not None:
                raise InputError(f"{key} needs a main region: give the key 'main'")
    elif not main.contains(*aim, 1e-9):
        raise InputError("main does not hold the beam's direction; move its center, or set theta_deg and phi_deg")
    elif table.guard and guard is not None and not guard.contains(*main.rim(main.rim_angles(0.01)), 1e-9).all():
        raise InputError("guard must hold the whole of main")
    masks = []
    for index, mask in enumerate(table.masks, 1):
        where = region(mask.region, aim)
        for key, sense, levels in (("max_db", 1, mask.max_db), ("min_db", -1, mask.min_db)):
            if levels is not None:
                masks.append(Mask(f"masks[{index}].{key}", where, sense, Profile(levels, mask.along, where.center)))
    for index, null in enumerate(table.nulls, 1):
        point = Region("disk", (0.0, 0.0), direction(null.theta_deg, null.phi_deg))
        masks.append(Mask(f"nulls[{index}]", point, 1, Profile(null.max_db)))
    scan = table.scan_deg if isinstance(table.scan_deg, tuple) else (table.scan_deg, table.scan_deg)
    beam = Beam(
        name=table.name or "",
        aim=aim,
        main=main,
        guard=guard,
        scan=(math.sin(math.radians(scan[0])), math.sin(math.radians(scan[1]))),
        uv_measure=table.efficiency_measure == "uv",
        masks=tuple(masks),
        limits={name: limit for name in figures.LIMITS if (limit := getattr(table, name)) is not None},
    )
    taper = _given_taper(table, spec, beam, positions, weights)
    kind = table.weights or ("uniform" if taper is None else kind_of(taper))
    return replace(beam, taper=taper, kind=kind)


def _band(array: tables.Array, frequency: float | None) -> Pair:
    if array.band is None:
        return 1.0, 1.0
    if frequency is None and any(isinstance(edge, str) for edge in array.band):
        raise InputError("array.band: edges with a unit need array.frequency")
    low, high = (units.hertz(edge) / (frequency or 1) if isinstance(edge, str) else edge for edge in array.band)
    if not 0.05 <= low <= 1 <= high <= 20:
        raise InputError(
            f"array.band: must be [low, high] about the design frequency, within a factor of 20 of it; "
            f"got {low:g} and {high:g} times that frequency"
        )
    return low, high


def _two_way(table: tables.TwoWay, beams: tuple[Beam, ...]) -> TwoWay:
    names = [beam.name for beam in beams]
    wanted = table.beams or tuple(names)
    if len(set(wanted)) != 2 or not set(wanted) <= set(names):
        raise InputError(f"two_way.beams: must name two of the beams {names}; got {list(wanted)}")
    first, second = (names.index(name) for name in wanted)
    a, b = beams[first], beams[second]
    if a.aim != b.aim or a.scan != b.scan or a.main is None or b.main is None:
        raise InputError("two_way: both beams need a main region, and the same direction and scan_deg")
    return TwoWay((first, second), table.sll_db)


def resolve(spec: tables.Spec, inputs: Inputs | None = None) -> Problem:
    """The problem that a spec states."""
    inputs = inputs or Inputs()
    frequency = units.hertz(spec.array.frequency) if spec.array.frequency else inputs.frequency
    geometry = _geometry(spec.limits, frequency)
    positions = _layout(spec, geometry, frequency) if inputs.positions is None else inputs.positions
    if not len(positions):
        raise InputError("array: there is no element")
    names = [table.name for table in spec.beam]
    if not names or (len(names) > 1 and (None in names or len(set(names)) < len(names))):
        raise InputError("beam.name: there must be one beam, or several that each have a name of their own")
    beams = []
    for index, table in enumerate(spec.beam):
        weights = None if inputs.weights is None else inputs.weights[min(index, len(inputs.weights) - 1)]
        with blame("beam" if len(names) == 1 else f"beam[{index + 1}]"):
            beams.append(_beam(table, spec, positions, weights))
    design = spec.design
    problem = Problem(
        spec=spec,
        positions=positions,
        line=not positions[:, 1:].any(),
        element=element(spec.array, inputs.element, frequency),
        geometry=geometry,
        beams=tuple(beams),
        objective=figures.OBJECTIVES[design.objective] if design else figures.NO_OBJECTIVE,
        vary=frozenset(design.vary if design else ()),
        symmetry=design.symmetry if design else None,
        keep=spec.limits.count,
        frequency=frequency,
        band=_band(spec.array, frequency),
        true_delay=spec.array.steering == "delay",
        two_way=_two_way(spec.two_way, tuple(beams)) if spec.two_way else None,
        inputs=inputs,
    )
    if not symmetry.possible(problem.symmetry, problem.keep or len(positions), problem.rank) and (
        problem.keep or "selection" not in problem.vary
    ):
        raise InputError(
            f"design.symmetry: {problem.keep or len(positions)} elements cannot have {problem.symmetry} symmetry"
        )
    return problem
