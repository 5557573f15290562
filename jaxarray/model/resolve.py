"""Spec to Problem: units, layouts and regions, and the refusal of what contradicts itself."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.model import layouts, resolve_beam, symmetry, units
from jaxarray.model import spec as tables
from jaxarray.model.beam import Beam, TwoWay
from jaxarray.model.channels import ROLE_COLUMN, role_of
from jaxarray.model.elements import Element, PatternTable
from jaxarray.model.errors import InputError, blame
from jaxarray.model.geometry import Geometry
from jaxarray.model.parts import Antenna, Goal, Mimo, Spectrum
from jaxarray.model.ports import SAME_FREQUENCY
from jaxarray.model.problem import Inputs, Problem
from jaxarray.model.regions import Pair
from jaxarray.model.shapes import Shape

_LEVEL = 0.15
"""An array whose heights span less than this share of its width is analysed as a plane with heights."""


def _lengths(value: Any, wave: units.Wave) -> Pair:
    a, b = value if isinstance(value, tuple) else (value, value)
    return units.wavelengths(a, wave), units.wavelengths(b, wave)


def element(array: tables.Array, table: PatternTable | None, wave: units.Wave) -> Element:
    plain = Element.named(array.element) if isinstance(array.element, str) else Element("table", table=table)
    if array.subarray is None:
        return plain
    with blame("array.subarray.spacing"):
        return replace(plain, tile_count=array.subarray.count, tile_spacing=_lengths(array.subarray.spacing, wave))


def _shape(table: tables.ShapeTable, wave: units.Wave) -> Shape:
    center = _lengths(table.center, wave)
    if table.points is None:
        width, height = _lengths(table.radius or (table.width, table.height or 0.0), wave)
        return Shape(table.shape, (width, height) if table.radius else (width / 2, height / 2), center)
    points = [_lengths(point, wave) for point in table.points]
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


def _geometry(spec: tables.Spec, wave: units.Wave) -> Geometry:
    limits = spec.limits
    with blame("limits.lattice"):
        lattice = _lengths(limits.lattice, wave) if limits.lattice else None
    with blame("mimo.separation"):
        separation = units.wavelengths((spec.mimo and spec.mimo.separation) or 0.0, wave)
    with blame("limits.min_spacing"):
        spacing = units.wavelengths(limits.min_spacing or 0.0, wave)
    with blame("limits.footprint"):
        footprint = _lengths(limits.footprint, wave) if limits.footprint else None
    with blame("limits.aperture"):
        aperture = _shape(limits.aperture, wave) if limits.aperture else None
    with blame("limits.keep_out"):
        keep_out = tuple(_shape(shape, wave) for shape in limits.keep_out)
    return Geometry(spacing, footprint, aperture, keep_out, lattice, separation)


def _cylinder(array: tables.Array, wave: units.Wave) -> tuple[np.ndarray, np.ndarray]:
    count = array.count if isinstance(array.count, tuple) else (array.count or 1, 1)
    with blame("array.spacing"):
        spacing = _lengths(array.spacing or 0.5, wave)
    with blame("array.radius"):
        chords = 2 * math.sin(math.pi / max(count[0], 2))
        radius = units.wavelengths(array.radius, wave) if array.radius else spacing[0] / chords
    return layouts.cylinder(count, radius, spacing[1])


def _frames(array: tables.Array, wave: units.Wave) -> np.ndarray | None:
    if array.layout in ("ring", "cylinder"):
        return layouts.frames(_cylinder(array, wave)[1])
    if array.normals is not None and not np.any(array.normals, 1).all():
        raise InputError("array.normals: one of them is zero")
    return None if array.normals is None else layouts.frames(np.array(array.normals))


def _marked(key: str, items: tuple[int | str, ...] | None, names: tuple[str, ...], count: int) -> np.ndarray | None:
    """A mask of the elements that a key gives by row or by name."""
    if not items:
        return None
    marked = np.zeros(count, bool)
    for item in items:
        if isinstance(item, int):
            rows = [item - 1] if item <= count else []
        else:  # HFSS puts the mode's number after a port's name
            rows = [k for k, name in enumerate(names) if item.lower() in (name.lower(), name.lower().split(":")[0])]
        if not rows:
            known = f"the names {', '.join(names[:3])}…" if names else "no names"
            raise InputError(f"{key}: there is no {item!r}; the array has the rows 1 to {count}, and {known}")
        marked[rows] = True
    return marked


def _transmits(table: tables.MimoTable, inputs: Inputs, live: np.ndarray) -> np.ndarray:
    """A mask of the transmitters. A table that the product wrote has them in its column `role`."""
    if isinstance(table.transmitters, int):
        transmits = np.arange(len(live)) < table.transmitters
    elif (cells := inputs.columns.get(ROLE_COLUMN) or inputs.columns.get(table.transmitters.lower())) is None:
        raise InputError(f"mimo.transmitters: array.file has no column {table.transmitters!r}")
    else:
        roles = [role_of(cell) for cell in cells]
        if None in roles:
            raise InputError(
                f"mimo.transmitters: element {roles.index(None) + 1} is {cells[roles.index(None)]!r}, not tx or rx"
            )
        transmits = np.array(roles) == "tx"
    for role, members in (("transmitter", transmits), ("receiver", ~transmits)):
        if not (members & live).any():
            raise InputError(f"mimo.transmitters: leaves no {role} among the {len(live)} elements")
    return transmits


def _mimo(problem: Problem) -> None:
    """Refuse what has no meaning for a virtual array."""
    if problem.antenna.is_spatial:
        raise InputError(
            "mimo: a virtual array exists only in the far field of level elements that share one pattern, so it takes "
            "no heights, normals, embedded patterns, cut, polarisation or focus; field_of_view narrows what is judged, "
            "and --columns (array.columns) can leave out a table's heights"
        )
    for beam in problem.beams:
        if beam.scans:
            raise InputError("beam.scan_deg: under [mimo] a target may be anywhere in field_of_view; give that instead")
        if beam.flips_half or beam.steers_groups:
            key = "kind" if beam.flips_half else "groups.share"
            raise InputError(
                f"beam.{key}: under [mimo] each channel is sampled on its own, so there is no feed that joins them"
            )


def _require_subarrays(problem: Problem) -> None:
    """Refuse delays for groups where it is not known which groups there are."""
    if problem.mimo:
        raise InputError("array.steering: under [mimo] each channel is sampled on its own, so no group shares a delay")
    if any(beam.groups is None or beam.groups.labels is None for beam in problem.beams):
        raise InputError(
            "array.steering: 'subarray-delay' needs the groups that share a delay; give beam.groups a size or a column"
        )


def _space(spec: tables.Spec, positions: np.ndarray, facing_own_ways: bool) -> str:
    """Where the pattern is evaluated: over the "plane" of (u, v), or in space over the "front" or the "sphere".

    A "line" that is focused is spatial too, and is evaluated in the plane φ = 0 as any line is.
    """
    if facing_own_ways:
        return "sphere"
    behind = any(beam.field_of_view and (beam.field_of_view.half_angle_deg or 0) > 90 for beam in spec.beam)
    if behind or any(beam.cut or beam.polarisation for beam in spec.beam):
        return "front"
    if any(beam.focus is not None for beam in spec.beam):
        return "front" if positions[:, 1].any() or np.ptp(positions[:, 2:], axis=0).any() else "line"
    if positions.shape[1] == 2:
        return "plane"
    extent = np.ptp(positions, axis=0)
    return "front" if spec.design is not None or extent[2] > _LEVEL * extent[:2].max() else "plane"


def _layout(spec: tables.Spec, geometry: Geometry, wave: units.Wave) -> np.ndarray:
    array = spec.array
    if array.layout in ("ring", "cylinder"):
        return _cylinder(array, wave)[0]
    if array.positions is not None:
        with blame("array.positions"):
            points = np.array([[units.wavelengths(x, wave) for x in (*point, 0)[:3]] for point in array.positions])
        points = points.reshape(-1, 3)
        return points if points[:, 2].any() else points[:, :2]
    with blame("array.spacing"):
        spacing = _lengths(array.spacing or max(0.5, geometry.pitch), wave)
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
        if geometry.all_pair_limits and not moves:
            pairs = cKDTree(points).query_pairs(geometry.clearance, output_type="ndarray")
            clash = np.max(geometry.overlaps(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T), 0) > 0
            points = np.delete(points, pairs[clash, 1], 0)
        if len(points) >= count:
            return points[:count]
    raise InputError(f"array.count: found random places for only {len(points)} of {count} elements within the limits")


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


def _solved_band(band: Pair, frequencies: tuple[float, ...], frequency: float) -> Pair:
    """The band out to the last frequencies within it at which there are patterns."""
    ratios = np.array(frequencies) / frequency
    within = ratios[(ratios >= band[0] * (1 - SAME_FREQUENCY)) & (ratios <= band[1] * (1 + SAME_FREQUENCY))]
    return float(within.min(initial=1)), float(within.max(initial=1))


def _two_way(table: tables.TwoWayTable, beams: tuple[Beam, ...]) -> TwoWay:
    names = [beam.name for beam in beams]
    wanted = table.beams or tuple(names)
    if len(set(wanted)) != 2 or not set(wanted) <= set(names):
        raise InputError(f"two_way.beams: must name two of the beams {names}; got {list(wanted)}")
    first, second = (names.index(name) for name in wanted)
    a, b = beams[first], beams[second]
    if a.aim != b.aim or a.scan != b.scan or a.main is None or b.main is None:
        raise InputError("two_way: both beams need a main region, and the same direction and scan_deg")
    return TwoWay((first, second), table.sll_db)


def _goal(spec: tables.Spec) -> Goal:
    if (design := spec.design) is None:
        return Goal(figures.NO_OBJECTIVE, frozenset(), count=spec.limits.count)
    return Goal(figures.OBJECTIVES[design.objective], frozenset(design.vary), design.symmetry, spec.limits.count)


def resolve(spec: tables.Spec, inputs: Inputs | None = None) -> Problem:
    """The problem that a spec states."""
    inputs = inputs or Inputs()
    frequency, ports = units.hertz(spec.array.frequency) if spec.array.frequency else inputs.frequency, inputs.ports
    if ports is not None:
        frequency = ports.frequencies[ports.index_of(frequency or 0)]
    wave = units.Wave(frequency, units.metres_per_second(spec.array.wave_speed))
    geometry, band = _geometry(spec, wave), _band(spec.array, frequency)
    if ports is not None:
        positions = ports.positions[:, : 3 if ports.positions[:, 2].any() else 2] / wave.metres
        band = _solved_band(band, ports.frequencies, frequency or 0)
    else:
        positions = _layout(spec, geometry, wave) if inputs.positions is None else inputs.positions
    if not len(positions):
        raise InputError("array: there is no element")
    names = [table.name for table in spec.beam]
    if not names or (len(names) > 1 and (None in names or len(set(names)) < len(names))):
        raise InputError("beam.name: there must be one beam, or several that each have a name of their own")
    frames = _frames(spec.array, wave) if inputs.frames is None else inputs.frames
    if inputs.element and inputs.element.loses_phase and frames is not None and np.ptp(frames, axis=0).max() > 1e-9:
        raise InputError(
            "array.element: the pattern has negative values or a phase, which elements that face different ways do "
            "not share, and only its size could be read; give both parts of the field, over θ and φ all round"
        )
    space, found = _space(spec, positions, ports is not None or frames is not None), []
    for index, table in enumerate(spec.beam):
        with blame("beam" if len(names) == 1 else f"beam[{index + 1}]"):
            found.append(resolve_beam.beam(table, spec, positions, inputs, index, space, wave))
    labels = inputs.names if ports is None else ports.names
    off = _marked("array.off", spec.array.off, labels, len(positions))
    fixed = _marked("limits.fixed", spec.limits.fixed, labels, len(positions))
    live = np.ones(len(positions), bool) if off is None else ~off
    if not live.any():
        raise InputError("array.off: leaves no element on")
    if fixed is not None and (fixed & ~live).any():
        raise InputError(f"limits.fixed: element {(fixed & ~live).argmax() + 1} is also named in array.off")
    problem = Problem(
        spec=spec,
        positions=positions,
        line=space == "line" or not positions[:, 1:].any(),
        antenna=Antenna(element(spec.array, inputs.element, wave), space != "plane", ports, frames),
        geometry=geometry,
        beams=tuple(found),
        goal=_goal(spec),
        spectrum=Spectrum(frequency, band, spec.array.steering != "phase", spec.array.steering == "subarray-delay"),
        mimo=Mimo(None if spec.mimo is None else _transmits(spec.mimo, inputs, live)),
        two_way=_two_way(spec.two_way, tuple(found)) if spec.two_way else None,
        inputs=inputs,
        off=off,
        fixed=fixed,
        built=None if fixed is None else positions[fixed],
    )
    if spec.mimo is not None:
        _mimo(problem)
    if problem.spectrum.subarray_delay:
        _require_subarrays(problem)
    for beam in problem.beams:
        if beam.polarisation and not problem.antenna.polarised:
            raise InputError(
                f"beam.polarisation: the element {problem.antenna.element.kind!r} has none; that needs 'dipole', "
                "a pattern file with complex fields, or array.embedded"
            )
        for figure, _ in beam.limited:
            if reason := figure.lacking(problem, beam):
                raise InputError(f"beam.{figure.name}: {reason}")
    goal, count = problem.goal, problem.goal.count or len(positions)
    if (goal.count or not goal.varies_selection) and not symmetry.possible(goal.symmetry, count, problem.rank):
        raise InputError(f"design.symmetry: {count} elements cannot have {goal.symmetry} symmetry")
    return problem
