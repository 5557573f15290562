"""The figures of a design that was made elsewhere, and its check against a spec."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxarray.analysis import pointing
from jaxarray.analysis.check import DesignCheck
from jaxarray.api.problems import resolved
from jaxarray.api.reading import Source, SpecLike, options_of, source_of
from jaxarray.api.result import Result, conclude
from jaxarray.api.states import StateKeys
from jaxarray.api.steering import equal_weights, given_weights, in_phase
from jaxarray.io import spec_file
from jaxarray.io.layouts.common import Layout, Options, assemble
from jaxarray.model import layouts, units
from jaxarray.model.channels import ROLE_COLUMN
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.model.ports import Ports
from jaxarray.model.problem import Problem
from jaxarray.model.resolve import resolve
from jaxarray.model.result import Figures
from jaxarray.model.spec import Spec
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import TooLarge
from jaxarray.synthesis.admission import require_clear_focus

_LAYOUT_KEYS = ("layout", "count", "spacing", "radius", "positions", "normals")
_SOURCE_KEYS = (*_LAYOUT_KEYS, "file", "unit", "phase_unit", "columns", "encoding")


def _layout(positions: ArrayLike | Ports, weights: ArrayLike | None, normals: ArrayLike | None = None) -> Layout:
    if isinstance(positions, Ports):  # the ports know where they are
        positions = positions.positions
    try:
        points, rows = np.asarray(positions), None if weights is None else np.atleast_2d(np.asarray(weights, complex))
        points = (points[:, None] if points.ndim == 1 else points) * 1.0
    except (TypeError, ValueError):
        raise InputError("positions and weights must be arrays of numbers") from None
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"positions must have shape (n, 2), (n, 3) or, for a line, (n,); got {points.shape}")
    if rows is not None and (rows.ndim != 2 or rows.shape[1] != len(points)):
        raise InputError(
            f"weights must have shape ({len(points)},), or one such row for each beam; got {np.asarray(weights).shape}"
        )
    rows_ = [] if rows is None else list(rows)
    frames = None
    if normals is not None:
        normals = np.asarray(normals, float)
        if normals.shape != (len(points), 3) or not np.isfinite(normals).all() or not normals.any(1).all():
            raise InputError(f"normals must have shape ({len(points)}, 3), be finite, and none may be zero")
        frames = layouts.frames(normals)
    return assemble(list(points.T), rows_, [str(k + 1) for k in range(len(rows_))], None, [], frames=frames)


def _in_wavelengths(table: Layout, options: Options, source: Source | None) -> Layout:
    """Positions that were given in the unit of `options`. With no unit they are in wavelengths already."""
    if options.unit is None:
        said = 'The positions were taken to be in wavelengths, though a frequency is given; unit="m" makes them metres.'
        return replace(table, notes=(said,)) if options.frequency else table
    wave = options.wave if options.frequency or source is None else spec_file.wave_of(source.spec.array)
    scale = units.wavelengths_per(options.unit, wave)
    return replace(table, positions=table.positions * scale, height=table.height * scale)


def spec_problem(source: Source, ports: Ports | None = None) -> Problem:
    """The array that a spec itself describes."""
    return resolve(source.spec, source.inputs or spec_file.read_inputs(source.spec, source.folder, solved=ports))


def _completed(table: Layout, source: Source) -> Layout:
    """The table with what only the spec's own array says of its elements: the way they face, names and groups."""
    array = source.spec.array
    turned = array.normals or array.layout in ("ring", "cylinder")
    readable = array.file and (source.folder / array.file).is_file() and array.embedded is None
    if not (turned or readable or (array.file and spec_file.group_columns(source.spec))):
        return table
    described = spec_problem(source)
    if len(described.positions) != len(table.positions):
        if table.frames is None and described.antenna.frames is not None:
            raise InputError(
                f"the spec has {len(described.positions)} turned elements, and the table {len(table.positions)}"
            )
        return table
    frames = described.antenna.frames if table.frames is None else table.frames
    names, columns = table.element_names or described.inputs.names, {**described.inputs.columns, **table.columns}
    if table.roles and ROLE_COLUMN in columns:
        columns[ROLE_COLUMN] = table.columns.get(ROLE_COLUMN, table.roles)
    return replace(table, frames=frames, element_names=names, columns=columns)


def _drops_dead_rows(source: Source, table: Layout) -> bool:
    """Whether the table has left out the elements that the spec names as off, as one that moves or selects does."""
    spec = source.spec
    if not spec.array.off or spec.design is None or set(spec.design.vary) <= {"weights"}:
        return False
    described = spec_problem(source)
    return not described.keeps_rows and len(table.positions) < len(described.positions)


def _spec_for(
    table: Layout, source: Source | None, array: dict[str, Any], beam: dict[str, Any], mimo: int | None
) -> Spec:
    """The source's spec with the table for its array, or else a spec with a beam for each set of weights."""
    count = 1 if table.weights is None else len(table.weights)
    plain = [{"weights": "complex"} | ({"name": table.names[k]} if count > 1 else {}) for k in range(count)]
    data: dict[str, Any] = source.spec.to_dict() if source else {"array": {}, "beam": plain}
    if source is not None and _drops_dead_rows(source, table):
        del data["array"]["off"]
    data.get("limits", {}).pop("fixed", None)  # its rows are those of the spec's own array
    if mimo is not None or (source is None and table.roles):
        data["mimo"] = data.get("mimo", {}) | {"transmitters": mimo or ROLE_COLUMN}
    elif "mimo" in data and (table.roles or ROLE_COLUMN in table.columns):
        data["mimo"]["transmitters"] = ROLE_COLUMN
    stated, beams = data["array"], data["beam"] if isinstance(data["beam"], list) else [data["beam"]]
    data["array"] = {key: value for key, value in stated.items() if key not in _SOURCE_KEYS}
    data["array"] |= {"file": "elements.csv"} | array
    data["beam"] = [
        {"weights": "complex" if "taper" in one or "file" in stated or "embedded" in data["array"] else "uniform"}
        | {key: value for key, value in (one | beam).items() if key != "taper"}
        for one in beams
    ]
    if data.get("design", {}).get("objective") == "custom":
        del data["design"]
    return Spec.parse(data)


def _pointed(problem: Problem, rows: np.ndarray, notes: list[str]) -> Spec:
    """The spec with each beam's direction found from its weights."""
    beams = []
    for table, beam, row in zip(problem.spec.beam, problem.beams, rows, strict=True):
        try:
            if problem.antenna.is_spatial:
                theta, phi = pointing.find_spatial(response_of(problem, beam, problem.positions), row)
                theta = min(theta, math.degrees(beam.view.radius)) if beam.view else theta
            else:
                theta, phi = pointing.find(
                    problem.mimo.virtual_positions(problem.positions), problem.mimo.virtual_weights(row), beam.view
                )
        except TooLarge:
            theta, phi = 0.0, 0.0
            notes.append(
                "The aperture is too large to search for the beam, which is taken to be at boresight; "
                "--theta and --phi set it."
            )
        beams.append(table.model_copy(update={"theta_deg": theta, "phi_deg": phi}))
    return problem.spec.model_copy(update={"beam": tuple(beams)})


def inspect(
    table: Layout,
    source: Source | None,
    array: Mapping[str, Any],
    beam: Mapping[str, Any],
    element: Element | None = None,
    ports: Ports | None = None,
    transmitters: int | None = None,
) -> Result:
    """Check a table against a spec, or against none. `array` and `beam` hold keys that replace the spec's."""
    array, beam = ({key: value for key, value in keys.items() if value is not None} for keys in (array, beam))
    notes = [*(source.notes if source else ()), *(element.notes if element else ())]
    if source is not None:
        table = _completed(table, source)
        ports = ports or (spec_problem(source).antenna.ports if source.spec.array.embedded else None)
    if ports is not None:
        if len(ports) != len(table.positions):
            raise InputError(f"there are {len(ports)} ports, but {len(table.positions)} weights")
        array |= {} if source and source.spec.array.embedded else {"embedded": {"index": "ports"}}
    spec = _spec_for(table, source, array, beam, transmitters)
    focused = any(one.focus is not None for one in spec.beam)
    if not focused and table.positions.shape[1] == 2 and not np.ptp(table.positions[:, 1]):
        table = replace(table, positions=table.positions * [1, 0])
    if table.names == tuple(str(k + 1) for k in range(len(spec.beam))):
        table = replace(table, names=tuple(str(one.name) for one in spec.beam))
    inputs = spec_file.read_inputs(spec, source.folder if source else Path(), table, ports)
    if element is not None:
        inputs = replace(inputs, element=element.table)
        spec = spec.with_value("array.element", {"file": "given"} if element.table else element.name)
    shape = len(spec.beam), len(table.positions)
    weights = np.broadcast_to(np.ones(1, complex) if inputs.weights is None else inputs.weights, shape).copy()
    aimed = source is not None or "theta_deg" in beam or (focused and all(map(in_phase, weights)))
    if not aimed:
        spec = _pointed(resolve(spec, inputs), weights, notes)
    problem = resolved(spec, inputs)
    if source is not None and source.spec.limits.fixed:
        problem = replace(problem, built=spec_problem(source, ports).built)
    for one in problem.beams:
        require_clear_focus(problem, one, problem.xy)
    if aimed and inputs.weights is None:
        weights = equal_weights(problem)
    elif aimed:
        weights = given_weights(problem, weights, table.has_phases, notes)
    if source and isinstance(count := source.spec.array.count, int | tuple) and "selection" not in problem.goal.vary:
        wanted = int(np.prod(count)) - (0 if spec.array.off else len(set(source.spec.array.off or ())))
        problem = replace(problem, goal=replace(problem.goal, count=wanted if wanted != shape[1] else None))
    if any(one.masks or any(figure.needs_whole_pattern for figure, _ in one.limited) for one in problem.beams):
        problem.antenna.element.require_coverage()
    if not problem.keeps_rows:  # where every row is kept, a selection is told by its weights
        problem = replace(problem, goal=replace(problem.goal, vary=problem.goal.vary - {"selection"}))
    return conclude(DesignCheck.from_layout(problem, problem.positions, weights), notes=(*notes, *problem.inputs.notes))


def analyze(
    positions: ArrayLike | Ports,
    weights: ArrayLike | None = None,
    *,
    element: str | Element | None = None,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    main: Mapping[str, Any] | None = None,
    spec: SpecLike | None = None,
    normals: ArrayLike | None = None,
    polarisation: str | None = None,
    frequency: float | str | None = None,
    cut: Mapping[str, Any] | None = None,
    field_of_view: Mapping[str, Any] | None = None,
    focus: float | str | None = None,
    transmitters: int | None = None,
    unit: str | None = None,
    wave_speed: float | str | None = None,
    scan_deg: float | Sequence[float] | None = None,
    scan_limits: str | None = None,
    band: Sequence[float | str] | None = None,
    steering: str | None = None,
) -> Figures:
    """The figures of an array.

    Args:
        positions: (n,), (n, 2) or (n, 3), in wavelengths unless `unit` is given; or what `load_ports` gives.
        weights: (n,) or (beams, n), with any steering phase. Without them, equal ones are steered to the beam.
        element: "isotropic", "hemisphere", "dipole", "cos^q", or what `load_element` gives.
        theta_deg: The beam's angle from boresight; by default it is found from the weights.
        phi_deg: Its angle from x towards y.
        main: The main region, as in a spec. Without it the main lobe ends at its first minima.
        spec: A spec that supplies the element, the beams and their regions.
        normals: (n, 3), the way that each element faces.
        polarisation: The co-polar part: "x", "y", "theta", "phi", "rhcp" or "lhcp".
        frequency: In hertz, or text such as "28 GHz".
        cut: As in a spec: levels count only on this circle.
        field_of_view: As in a spec: levels count only in this region.
        focus: The distance at which the beam is focused, in wavelengths or as text such as "40 mm".
        transmitters: For a MIMO radar: the number of leading elements that transmit; the others receive.
        unit: That of `positions`, such as "m" or "mm". It needs a frequency.
        wave_speed: In m/s, or text such as "343 m/s"; by default light's.
        scan_deg: The scan range, as in a spec. The sidelobe level is then the worst over it.
        scan_limits: "all" makes the other figures the worst over the scan range too.
        band: (low, high), as frequencies or as ratios to the design frequency. Figures are the worst over it.
        steering: Over a band: "phase", "delay", or "subarray-delay" with a `spec` that gives the groups.

    Returns:
        `Figures`, whose `notes` have all that was assumed.

    Raises:
        InputError: An argument has the wrong shape or cannot be used.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> round(jaxarray.analyze(positions).directivity_dbi, 2)
        9.03
    """
    source = None if spec is None else source_of(spec)
    named = isinstance(element, str)
    beam = {"theta_deg": theta_deg, "phi_deg": phi_deg, "main": main, "polarisation": polarisation, "cut": cut}
    loaded_element = element if isinstance(element, Element) else None
    ports = positions if isinstance(positions, Ports) else None
    if not (element is None or named or loaded_element):
        raise InputError(f"element: must be a name such as 'cos^2', or come from load_element; got {element!r}")
    array = {"element": element if named else None, "frequency": frequency, "wave_speed": wave_speed}
    table = _layout(positions, weights, normals)
    if ports is None:
        table = _in_wavelengths(table, options_of(frequency, unit, None, None, None, wave_speed, source), source)
    states = StateKeys(scan_deg, scan_limits, band, steering)
    result = inspect(
        table,
        source,
        {**array, **states.of_array},
        {**beam, "field_of_view": field_of_view, "focus": focus, **states.of_beam},
        loaded_element,
        ports,
        transmitters,
    )
    return Figures(result.figures, notes=list(result.notes))


def check(spec: SpecLike, positions: ArrayLike | Ports, weights: ArrayLike | None = None) -> Result:
    """Hold any design against a spec's limits.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".
        positions: (n, 2) or (n, 3) in wavelengths; or what `load_ports` gives, and then the spec needs no [array].
        weights: (n,) or (beams, n), with any steering phase; by default equal ones, steered.

    Returns:
        A `Result` whose status is "met" or "not_found", with the yield if the spec has [tolerance].

    Raises:
        InputError: The spec is wrong, or the arrays do not fit it.

    Examples:
        >>> import numpy as np, jaxarray
        >>> positions = np.c_[np.arange(8) / 2, np.zeros(8)]
        >>> spec = {"array": {"layout": "line", "count": 8}, "beam": {"sll_db": -20, "weights": "real"}}
        >>> spec["beam"]["main"] = {"shape": "disk", "radius": 0.3}
        >>> jaxarray.check(spec, positions).met
        False
    """
    ports = positions if isinstance(positions, Ports) else None
    if ports is not None and isinstance(spec, Mapping):
        array = dict(spec.get("array", {}))
        if not {"layout", "file", "positions", "embedded"} & set(array):
            spec = {**spec, "array": array | {"embedded": {"index": "ports"}}}
    return inspect(_layout(positions, weights), source_of(spec), {}, {}, ports=ports)
