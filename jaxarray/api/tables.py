"""Analysis and export of what is on disk: a table in any format, or a result folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.api.analysis import inspect, own_problem
from jaxarray.api.reading import SpecLike, source_of
from jaxarray.api.result import Result, conclude, file_tag, load_result, suffix_of
from jaxarray.io import files, layouts, spec_file
from jaxarray.io.ports import sources
from jaxarray.model import units
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError, blame
from jaxarray.model.resolve import ROLE_COLUMN


def element_key(element: str | None, pattern: Mapping[str, Any]) -> Any:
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
    roles = (
        {} if problem.transmits is None else {ROLE_COLUMN: tuple("tx" if own else "rx" for own in problem.transmits)}
    )
    return layouts.Layout(result.positions, weights, names, frames=problem.frames, columns=roles)


def inspect_file(
    path: Path, options: layouts.Options, spec: SpecLike | None, element: Any, beam: Mapping[str, Any]
) -> Result:
    """A result folder is checked against its own spec, unless something else is asked for."""
    if _is_result(path):
        stored = load_result(path)
        if spec is None and element is None and all(value is None for value in beam.values()):
            return conclude(stored._design)
        if stored.problem.ports is not None and spec is None:
            own = layout_of(stored)
            return inspect(
                own, source_of(stored.spec)._replace(inputs=stored.problem.inputs), {}, beam, ports=stored.problem.ports
            )
        path = (path if path.is_dir() else path.parent) / "elements.csv"
    source = None if spec is None else source_of(spec)
    ports, options = None, replace(options, wanted=(ROLE_COLUMN,))
    if source is not None:
        wave, wanted = spec_file.wave_of(source.spec.array), spec_file.group_columns(source.spec)
        speed = wave.speed if options.speed == units.SPEED_OF_LIGHT else options.speed
        options = replace(options, frequency=options.frequency or wave.frequency, speed=speed, wanted=wanted)
        ports = own_problem(source).ports if source.spec.array.embedded else None
    array: dict[str, Any] = {"element": element, "frequency": options.frequency and f"{options.frequency!r} Hz"}
    array["wave_speed"] = None if options.speed == units.SPEED_OF_LIGHT else options.speed
    if ports is None:
        table = layouts.read(path, options)
        if source is None and not {cell.lower() for cell in table.columns.get(ROLE_COLUMN, ())} >= {"tx", "rx"}:
            table = layouts.read(path, replace(options, wanted=())) if table.columns else table
        return inspect(table, source, array, beam)
    with blame(path):
        data = files.read_bytes(path)
        weights = None if data.startswith((b"PK", b"MATLAB")) else sources.read(files.decode(data, []), ports)
    options = replace(options, frequency=options.frequency or ports.frequencies[0])
    table = layouts.read(path, options) if weights is None else layouts.Layout(ports.positions, weights[None])
    return inspect(table, source, array, beam, ports=ports)


def export_files(
    path: Path, options: layouts.Options, format: str, out: Path | None, beam: str | None, step: float
) -> tuple[list[Path], list[str]]:
    """The files written, and notes on the source."""
    suffix_of(format)
    result = load_result(path) if _is_result(path) else inspect_file(path, options, None, None, {})
    suffix = suffix_of(format, result.problem.ports is not None)
    if options.speed != units.SPEED_OF_LIGHT:
        problem = replace(result.problem, spec=result.spec.with_value("array.wave_speed", options.speed))
        result = replace(result, problem=problem)
    notes = [] if result.met else ["This design does not meet its limits."]
    if not _is_result(path):
        notes += result.notes
    if (own := result.problem.frequency) and options.frequency and not np.isclose(own, options.frequency):
        notes.append(
            f"The design was made for {own / 1e9:g} GHz; its lengths are scaled to {options.frequency / 1e9:g} GHz."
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
        written.append(result.export(own_path, format, options.frequency, beam=name, step_deg=step))
    return written, notes
