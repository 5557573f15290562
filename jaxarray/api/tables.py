"""Analysis and export of what is on disk: a table in any format, or a result folder."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.layout import min_spacing
from jaxarray.api.analysis import inspect, spec_problem
from jaxarray.api.problems import resolved
from jaxarray.api.reading import Source, SpecLike, source_of
from jaxarray.api.result import Result, conclude, file_tag, load_result, suffix_of
from jaxarray.api.states import StateKeys
from jaxarray.io import delay_table, exports, files, layouts, spec_file
from jaxarray.io.layouts.common import READ_IN_WAVELENGTHS
from jaxarray.io.ports import sources
from jaxarray.model import units
from jaxarray.model.channels import ROLE_COLUMN
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError, blame

_USUAL_SPACING, _UNLIKELY_SPACING = (0.1, 2.0), 10
"""Wavelengths between the nearest two elements of an array that is to go into a full-wave solver."""
_OWN_STATES = StateKeys()


def element_key(element: str | None, pattern: Mapping[str, Any]) -> str | dict[str, Any] | None:
    """The spec's array.element for a name or a file, with the `pattern` keys that are set."""
    keys = {key: value for key, value in pattern.items() if value is not None}
    if element is not None and Path(element).is_file():
        return {"file": str(Path(element).absolute())} | keys
    if keys:
        raise InputError(
            "--element: must name a pattern file, since its frequency, block, values or boresight is given"
        )
    if element is not None:
        Element.named(element)
    return element


def _is_result(path: Path) -> bool:
    return path.is_dir() or path.name == "result.json"


def layout_of(result: Result) -> layouts.Layout:
    """A result as the table of its elements."""
    problem, weights = result.problem, np.atleast_2d(result.weights)
    names = tuple(beam.name for beam in problem.beams)
    roles = tuple(exports.role_column(problem.mimo.transmits).get(ROLE_COLUMN, ()))
    return layouts.Layout(result.positions, weights, names, frames=problem.antenna.frames, roles=roles)


def _in_other_states(stored: Result, states: StateKeys) -> Result:
    problem = resolved(states.applied_to(stored.spec), stored.problem.inputs)
    design = DesignCheck.from_layout(problem, stored.positions, stored.weights)
    return conclude(design, notes=problem.inputs.notes)


def inspect_file(
    path: Path,
    options: layouts.Options,
    spec: SpecLike | Source | None,
    element: str | dict[str, Any] | None,
    beam: Mapping[str, Any],
    states: StateKeys = _OWN_STATES,
) -> Result:
    """A result folder is checked against its own spec, unless something else than other `states` is asked for."""
    if _is_result(path):
        stored = load_result(path)
        if spec is None and element is None and all(value is None for value in beam.values()):
            return conclude(stored._design) if states == _OWN_STATES else _in_other_states(stored, states)
        if stored.problem.antenna.ports is not None and spec is None:
            stored_layout = layout_of(stored)
            return inspect(
                stored_layout,
                source_of(stored.spec)._replace(inputs=stored.problem.inputs),
                states.of_array,
                {**beam, **states.of_beam},
                ports=stored.problem.antenna.ports,
            )
        path = (path if path.is_dir() else path.parent) / "elements.csv"
    source = None if spec is None else source_of(spec)
    ports = None
    if source is not None:
        options = spec_file.table_options(source.spec, source.folder, path, options)
        ports = spec_problem(source).antenna.ports if source.spec.array.embedded else None
    array: dict[str, Any] = {"element": element, "frequency": options.frequency and f"{options.frequency!r} Hz"}
    array["wave_speed"] = None if options.speed == units.SPEED_OF_LIGHT else options.speed
    array |= states.of_array
    beam = {**beam, **states.of_beam}
    if ports is None:
        return inspect(layouts.read(path, options), source, array, beam)
    with blame(path):
        data = files.read_bytes(path)
        weights = None if data.startswith((b"PK", b"MATLAB")) else sources.read(files.decode(data, []), ports)
    options = replace(options, frequency=options.frequency or ports.frequencies[0])
    table = layouts.read(path, options) if weights is None else layouts.Layout(ports.positions, weights[None])
    return inspect(table, source, array, beam, ports=ports)


def _is_in_wavelengths(path: Path, options: layouts.Options) -> bool:
    """Whether a table states no unit, and has a usual spacing in wavelengths but an unlikely one in metres.

    Every export needs a frequency, so there a frequency is no sign that the table is in metres.
    """
    if options.unit or not options.frequency:
        return False
    try:
        table = layouts.read(path, replace(options, frequency=None))
    except InputError:  # it has a unit, or a fault that reading it with the frequency will report
        return False
    if READ_IN_WAVELENGTHS not in table.notes:
        return False
    spacing = min_spacing(np.unique(table.positions, axis=0)) or 0.0
    return _USUAL_SPACING[0] <= spacing <= _USUAL_SPACING[1] and spacing / options.wave.metres > _UNLIKELY_SPACING


def export_files(
    path: Path, options: layouts.Options, format: str, out: Path | None, beam: str | None, step: float
) -> tuple[list[Path], list[str]]:
    """The files written, and notes on the source."""
    suffix_of(format)
    notes = []
    if not _is_result(path) and _is_in_wavelengths(path, options):
        options = replace(options, unit=units.WAVELENGTHS)
        notes.append(
            f"The table states no unit. In metres its elements would be over {_UNLIKELY_SPACING} wavelengths apart, "
            "so it was read in wavelengths; --unit m makes it metres."
        )
    result = load_result(path) if _is_result(path) else inspect_file(path, options, None, None, {})
    suffix = suffix_of(format, result.problem.antenna.ports is not None)
    if options.speed != units.SPEED_OF_LIGHT:
        problem = replace(result.problem, spec=result.spec.with_value("array.wave_speed", options.speed))
        result = replace(result, problem=problem)
    if not result.met:
        is_missed = any(limit.verified and not limit.met for limit in result.limits)
        notes.append(
            "This design does not meet its limits." if is_missed else "A limit of this design is not verified."
        )
    spectrum = result.problem.spectrum
    if spectrum.true_delay and spectrum.has_band and format.lower() not in (delay_table.FORMAT, "pattern"):
        notes.append(delay_table.LEFT_OUT)
    if not _is_result(path):
        notes += result.notes
    if (hertz := result.problem.spectrum.frequency) and options.frequency and not np.isclose(hertz, options.frequency):
        notes.append(
            f"The design was made for {hertz / 1e9:g} GHz; its lengths are scaled to {options.frequency / 1e9:g} GHz."
        )
    stem = path / "elements" if path.is_dir() else path.with_name("elements" if _is_result(path) else path.stem)
    default = stem.with_name(f"{stem.name}_{format.lower()}{suffix}")
    target, written = (out / default.name if out.is_dir() else out) if out else default, []
    names = [one.name for one in result.problem.beams]
    for index, name in enumerate(names if beam is None else [beam]):
        own_path = (
            target.with_stem(f"{target.stem}_{file_tag(name, index)}") if beam is None and len(names) > 1 else target
        )
        if own_path.resolve() in (path.resolve(), path.resolve() / "elements.csv", path.resolve() / "result.json"):
            raise InputError(f"--out: {own_path} is the source; name another file")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", exports.RolesLeftOut)  # the command has a note for it
            frequency = options.frequency and f"{options.frequency!r} Hz"
            written.append(result.export(own_path, format, frequency, beam=name, step_deg=step))
    if lost := exports.lost_roles(format, result.problem.mimo.transmits):
        notes.append(lost)
    if result.problem.antenna.ports is not None and format.lower() == "hfss":
        notes.append(sources.HFSS_IS_MODAL)
    return written, notes
