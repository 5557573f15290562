"""The figures of a design that was made elsewhere, and its check against a spec."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.analysis import pointing
from jaxarray.analysis.check import Inspection
from jaxarray.api.reading import Source, SpecLike, source_of
from jaxarray.api.result import Result, conclude
from jaxarray.io import spec_file
from jaxarray.io.layouts.common import Layout, assemble
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.model.resolve import resolve
from jaxarray.model.result import Figures
from jaxarray.model.spec import Spec

_SOURCE_KEYS = ("layout", "count", "spacing", "file", "positions", "unit", "phase_unit", "columns", "encoding")


def _layout(positions: Any, weights: Any) -> Layout:
    try:
        points, rows = np.asarray(positions), None if weights is None else np.atleast_2d(np.asarray(weights, complex))
        points = (points[:, None] if points.ndim == 1 else points) * 1.0
    except (TypeError, ValueError):
        raise InputError("positions and weights must be arrays of numbers") from None
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"positions must have shape (n, 2), (n, 3) or, for a line, (n,); got {points.shape}")
    if rows is not None and (rows.ndim != 2 or rows.shape[1] != len(points)):
        raise InputError(
            f"weights must have shape ({len(points)},), or one such row for each beam; got {np.shape(weights)}"
        )
    rows_ = [] if rows is None else list(rows)
    return assemble(list(points.T), rows_, [str(k + 1) for k in range(len(rows_))], None, [])


def inspect(
    table: Layout,
    source: Source | None,
    array: Mapping[str, Any],
    beam: Mapping[str, Any],
    element: Element | None = None,
) -> Result:
    """Check a table against a spec, or against none. `array` and `beam` hold keys that replace the spec's."""
    data = source.spec.to_dict() if source else {"array": {}}
    notes, positions = list(source.notes if source else ()), table.positions
    array, beam = ({key: value for key, value in keys.items() if value is not None} for keys in (array, beam))
    if positions.shape[1] == 2 and not np.ptp(positions[:, 1]):
        positions = positions * [1, 0]
    rows = np.ones((1, len(positions)), complex) if table.weights is None else table.weights
    if source is None:
        aims = [
            {}
            if "theta_deg" in beam
            else dict(
                zip(
                    ("theta_deg", "phi_deg"),
                    pointing.find(positions, row, notes),
                    strict=True,
                )
            )
            for row in rows
        ]
        data["beam"] = [
            {"weights": "complex", **aim} | ({"name": table.names[k]} if len(rows) > 1 else {})
            for k, aim in enumerate(aims)
        ]
    stated, own = data["array"], {"file": "elements.csv"}
    data["array"] = {key: value for key, value in stated.items() if key not in _SOURCE_KEYS} | own | array
    data["beam"] = [
        {key: value for key, value in (one | beam).items() if key != "taper"}
        | ({"weights": one.get("weights", "complex")} if "taper" in one or "file" in stated else {})
        for one in (data["beam"] if isinstance(data["beam"], list) else [data["beam"]])
    ]
    data["beam"] = [{"weights": "uniform"} | one for one in data["beam"]]
    if data.get("design", {}).get("objective") == "custom":
        del data["design"]
    spec = Spec.parse(data)
    names = tuple(str(one.name) for one in spec.beam)
    positional = table.names == tuple(str(k + 1) for k in range(len(names)))
    table = replace(table, positions=positions, names=names if positional else table.names)
    inputs = spec_file.read_inputs(spec, source.folder if source else Path(), table)
    problem = resolve(spec, inputs)
    if element is not None:
        problem = replace(problem, element=element)
    if source and isinstance(count := source.spec.array.count, int | tuple) and "selection" not in problem.vary:
        problem = replace(problem, keep=int(np.prod(count)) if int(np.prod(count)) != len(positions) else None)
    if any(one.masks or any(figure.needs_whole_pattern for figure, _ in one.limited) for one in problem.beams):
        problem.element.require_coverage()
    if inputs.weights is None:
        weights = np.array([one.steering(positions - positions.mean(0)) for one in problem.beams])
    else:
        weights = np.broadcast_to(inputs.weights, (len(names), len(positions))).copy()
    return conclude(
        Inspection(replace(problem, vary=problem.vary - {"selection"}), positions, weights),
        notes=(*notes, *inputs.notes),
    )


def analyze(
    positions: Any,
    weights: Any = None,
    *,
    element: str | Element | None = None,
    theta_deg: float | None = None,
    phi_deg: float | None = None,
    main: Mapping[str, Any] | None = None,
    spec: SpecLike | None = None,
) -> Figures:
    """The figures of an array. Positions are in wavelengths, and the weights include any steering phase.

    The beam's direction is found from the weights unless it is given; without weights, equal ones are steered
    there. `main` is a region as in a spec; without it the main lobe ends at its first minima. A `spec` supplies
    the element, the beams and their regions.
    """
    source, named = None if spec is None else source_of(spec), isinstance(element, str)
    beam = {"theta_deg": theta_deg, "phi_deg": phi_deg, "main": main}
    own = element if isinstance(element, Element) else None
    if not (element is None or named or own):
        raise InputError(f"element: must be a name such as 'cos^2', or come from load_element; got {element!r}")
    result = inspect(_layout(positions, weights), source, {"element": element if named else None}, beam, own)
    return Figures(result.figures, notes=[*result.notes, *result.figures["notes"]])


def check(spec: SpecLike, positions: Any, weights: Any = None) -> Result:
    """Any design against a spec's limits: a Result whose status is "met" or "not_found"."""
    return inspect(_layout(positions, weights), source_of(spec), {}, {})
