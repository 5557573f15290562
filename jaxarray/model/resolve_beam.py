"""A [beam] table as a Beam: its regions, masks, groups and given taper."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxarray import figures
from jaxarray.model import spec as tables
from jaxarray.model import tapers, units
from jaxarray.model.beam import Beam, Groups, Mask, Profile
from jaxarray.model.errors import InputError, blame
from jaxarray.model.problem import Inputs
from jaxarray.model.regions import Cap, Region, direction, unit_vector

DIFFERENCE_NULL_DB = -60.0
_SAME_DIRECTION = 1e-9
_MASK_KEYS = {"max_db": (1, "peak"), "min_db": (-1, "peak"), "max_dbi": (1, "isotropic"), "min_dbi": (-1, "isotropic")}


def _direction(theta_deg: float, phi_deg: float, in_space: bool) -> tuple[float, ...]:
    if in_space:
        return unit_vector(theta_deg, phi_deg)
    if abs(theta_deg) > 90:
        raise InputError(
            f"theta_deg: must be an angle from boresight within ±90°; got {theta_deg:g}. Directions behind a planar "
            "array count only with a field_of_view that holds them"
        )
    return direction(theta_deg, phi_deg)


def region(table: tables.RegionTable, aim: Any) -> Region:
    """A region of the spec, about `aim` unless it has a centre of its own."""
    size, in_space, center = table.radius or math.radians(table.half_angle_deg or 0), len(aim) == 3, aim
    if table.center is not None:
        center = (*table.center, math.sqrt(max(1 - math.hypot(*table.center) ** 2, 0)))[: len(aim)]
    elif table.theta_deg is not None or table.phi_deg is not None:
        center = _direction(table.theta_deg or 0.0, table.phi_deg or 0.0, in_space)
    if table.shape == "cone" and in_space:
        return replace(Cap.cone(center, size), scales=table.scales)
    if (table.half_angle_deg or 0) > 90:
        raise InputError(f"half_angle_deg: must be above 0 and at most 90° here; got {table.half_angle_deg:g}")
    if in_space and center[2] < -_SAME_DIRECTION:
        raise InputError(f"a {table.shape} is a region of (u, v), which lies in front; behind the array, give a cone")
    return Region(
        table.shape, (table.half_u or size, table.half_v or size), (center[0], center[1]), scales=table.scales
    )


def point(direction: Any) -> Region:
    """The region that is one direction."""
    return Cap.cone(direction, 0.0) if len(direction) == 3 else Region("disk", (0.0, 0.0), direction)


def _holds(region: Region, directions: np.ndarray) -> bool:
    if directions.shape[1] == 3:
        return bool(region.holds(directions, 1e-9).all())
    return bool(region.contains(directions[:, 0], directions[:, 1], 1e-9).all())


def _main_and_guard(table: tables.BeamTable, aim: Any) -> tuple[Region | None, Region | None]:
    if table.main is None:
        needing = [name for name, figure in figures.LIMITS.items() if figure.needs_main and name != "sll_db"]
        for key in ("guard", *needing):
            if getattr(table, key) is not None:
                raise InputError(f"{key} needs a main region: give the key 'main'")
        return None, None
    main, guard = region(table.main, aim), region(table.guard or table.main, aim)
    if not _holds(main, np.array([aim])):
        raise InputError("main does not hold the beam's direction; move its center, or set theta_deg and phi_deg")
    if table.guard is None:
        return main, main
    guard = replace(guard, scales=main.scales or guard.scales)  # so that it holds the main region at every frequency
    angles = main.boundary_angles(0.01)
    if not _holds(guard, main.boundary_vectors(angles) if len(aim) == 3 else np.transpose(main.boundary(angles))):
        raise InputError("guard must hold the whole of main")
    return main, guard


def _is_same(null: Region, aim: Any) -> bool:
    """Whether a null lies in the beam's direction, which makes it that of a difference beam."""
    return math.dist(getattr(null, "axis", null.center), aim) < _SAME_DIRECTION


def _masks(table: tables.BeamTable, aim: Any) -> list[Mask]:
    masks = []
    for index, mask in enumerate(table.masks, 1):
        where = replace(region(mask.region, aim), fixed=mask.region.has_centre)
        for key, (sense, against) in _MASK_KEYS.items():
            if (levels := getattr(mask, key)) is not None:
                one_sided = mask.along == "theta_deg" and isinstance(levels, tuple) and levels[0][0] >= 0
                profile = Profile(levels, mask.along, where.center, one_sided and math.hypot(*where.center) < 1e-9)
                masks.append(Mask(f"masks[{index}].{key}", where, sense, profile, against))
    for index, null in enumerate(table.nulls, 1):
        with blame(f"nulls[{index}]"):
            where = point(_direction(null.theta_deg, null.phi_deg, len(aim) == 3))
        masks.append(Mask(f"nulls[{index}]", replace(where, fixed=not _is_same(where, aim)), 1, Profile(null.max_db)))
    if table.kind == "difference":
        masks.append(Mask("null of the difference beam", point(aim), 1, Profile(DIFFERENCE_NULL_DB)))
    return masks


def _plane(table: tables.BeamTable, aim: Any) -> float | None:
    """The plane of a difference beam, which a null on the aim asks for too."""
    nulls = (_direction(null.theta_deg, null.phi_deg, len(aim) == 3) for null in table.nulls)
    null_on_aim = any(math.dist(null, aim) < _SAME_DIRECTION for null in nulls)
    if table.kind == "sum" and null_on_aim:
        raise InputError('nulls: one lies in the direction of a sum beam; kind = "difference" has a null there')
    if table.kind != "difference" and not null_on_aim:
        if table.plane_deg is not None:
            raise InputError('plane_deg needs kind = "difference"')
        return None
    if table.main is None:
        raise InputError("main: a difference beam needs a main region, which holds a lobe on each side of its null")
    return math.radians(table.plane_deg or 0.0)


def _blocks(size: int | tuple[int, int], spec: tables.Spec, positions: np.ndarray) -> np.ndarray:
    """Labels for blocks of a grid, whose columns and rows are the distinct x and y."""
    sizes = size if isinstance(size, tuple) else (size, size)
    if spec.array.layout in ("ring", "cylinder"):
        around = np.atleast_1d(spec.array.count or 1)[0]
        cells = list(np.divmod(np.arange(len(positions)), around))[::-1]
    else:
        axes = [axis for axis in positions.T if np.ptp(axis) > 1e-4][:2] if positions.shape[1] == 3 else positions.T
        cells = [np.unique(axis.round(4), return_inverse=True)[1] for axis in (*axes, 0 * positions[:, 0])[:2]]
    if (cells[0].max() + 1) * (cells[1].max() + 1) > 4 * len(positions):
        raise InputError("groups.size: the elements do not stand on a grid; name their groups in a column of the table")
    for axis, cell, group_size in zip("xy", cells, sizes, strict=True):
        if cell.any() and (cell.max() + 1) % group_size:
            raise InputError(f"groups.size: {group_size} does not divide the {cell.max() + 1} elements along {axis}")
    return np.unique(cells[1] // sizes[1] * len(positions) + cells[0] // sizes[0], return_inverse=True)[1]


def _groups(table: tables.GroupsTable, spec: tables.Spec, positions: np.ndarray, inputs: Inputs) -> Groups:
    whole_weight = table.share == "weight"
    if table.count is not None:
        return Groups(runs=table.count, whole_weight=whole_weight)
    if (cells := inputs.columns.get((table.column or "").lower())) is not None:
        if "" in cells:
            raise InputError(f"groups.column: element {cells.index('') + 1} has no {table.column}")
        number = {name: index for index, name in enumerate(dict.fromkeys(cells))}
        return Groups(np.array([number[cell] for cell in cells]), tuple(number), whole_weight=whole_weight)
    if table.size is None:
        raise InputError(f"groups.column: array.file has no column {table.column!r}")
    return Groups(_blocks(table.size, spec, positions), whole_weight=whole_weight)


def _view(table: tables.BeamTable, aim: Any, front_only: bool) -> Region | None:
    seen = table.field_of_view
    view: Region | None
    if seen is not None and seen.scales:
        raise InputError("field_of_view.scales: a field of view is the same at every frequency")
    if seen is None:
        view = Cap.cone((0.0, 0.0, 1.0), math.pi / 2) if front_only and len(aim) == 3 else None
    elif seen.shape != "cone":
        view = region(seen, (0.0, 0.0, 1.0)[: len(aim)])
    elif seen.center or seen.theta_deg:
        raise InputError(
            "field_of_view: a cone lies about +z; for a view with its own centre, give a disk or a rectangle"
        )
    elif len(aim) == 2:
        view = Region("disk", (math.sin(math.radians(seen.half_angle_deg or 0)),) * 2)
    else:
        view = Cap.cone((0.0, 0.0, 1.0), math.radians(seen.half_angle_deg or 0))
    if view is not None and not _holds(view, np.array([aim])):
        reach = seen.half_angle_deg if seen else 90
        which = f", which reaches {reach:g}° from boresight" if reach else ""
        raise InputError(
            f"theta_deg: {table.theta_deg:g}° lies outside the field of view{which}; field_of_view sets another"
        )
    return view


def _cut(table: tables.CutTable, aim: Any) -> tuple[str, float]:
    angle = math.radians((table.theta_deg if table.phi_deg is None else table.phi_deg) or 0.0)
    miss = aim[2] - math.cos(angle) if table.phi_deg is None else aim[1] * math.cos(angle) - aim[0] * math.sin(angle)
    if abs(miss) > 1e-6:
        raise InputError("cut: does not pass through the beam's direction")
    return "theta" if table.phi_deg is None else "phi", angle


def _differences(view: Region | None, aim: Any) -> Region:
    """The beam's direction plus the difference of any two directions in view."""
    return replace((view or Region("disk", (1.0, 1.0))).scaled(2), center=(aim[0], aim[1]))


def _given_taper(
    table: tables.BeamTable, spec: tables.Spec, beam: Beam, at: np.ndarray, weights: Any
) -> np.ndarray | None:
    if table.taper is not None:
        if spec.array.layout not in ("line", "grid"):
            raise InputError("taper: a classical taper needs the layout 'line' or 'grid'")
        parameters = table.taper.model_dump(exclude_none=True, exclude={"name"})
        with blame("taper"):
            return tapers.taper(table.taper.name, spec.array.count or 0, **parameters).astype(complex)
    if weights is None or table.weights == "uniform" or not weights.any():
        return None
    steering = beam.steering(at)
    taper = weights if tapers.is_unsteered(weights, steering, beam.difference) else weights / steering
    return taper / taper[np.abs(taper).argmax()]


def beam(
    table: tables.BeamTable,
    spec: tables.Spec,
    positions: np.ndarray,
    inputs: Inputs,
    index: int,
    space: str,
    wave: units.Wave,
) -> Beam:
    """The spec's beam of this index. `space` is "plane", or for a spatial array "line", "front" or "sphere"."""
    aim = _direction(table.theta_deg, table.phi_deg, space != "plane")
    main, guard = _main_and_guard(table, aim)
    scan = table.scan_deg if isinstance(table.scan_deg, tuple) else (table.scan_deg, table.scan_deg)
    found = Beam(
        name=table.name or "",
        aim=aim,
        main=main,
        guard=guard,
        scan=(math.sin(math.radians(scan[0])), math.sin(math.radians(scan[1]))),
        scans_every_limit=table.scan_limits == "all" and any(scan),
        uv_measure=table.efficiency_measure == "uv",
        masks=tuple(_masks(table, aim)),
        limits={name: limit for name in figures.LIMITS if (limit := getattr(table, name)) is not None},
        plane=_plane(table, aim),
        groups=_groups(table.groups, spec, positions, inputs) if table.groups else None,
        polarisation=table.polarisation,
        view=_view(table, aim, space in ("front", "line")),
        cut=_cut(table.cut, aim) if table.cut else None,
    )
    if table.focus is not None:
        with blame("focus"):
            found = replace(found, focus=units.wavelengths(table.focus, wave))
    if found.cut is None and space == "line":
        found = replace(found, cut=_cut(tables.CutTable(phi_deg=0), aim), has_strips=True)
    if spec.mimo is not None:
        found = replace(found, differences=_differences(found.view, aim))
    weights = None if inputs.weights is None else inputs.weights[min(index, len(inputs.weights) - 1)]
    taper = _given_taper(table, spec, found, positions, weights)
    return replace(found, taper=taper, kind=table.weights or ("uniform" if taper is None else tapers.kind_of(taper)))
