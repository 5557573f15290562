"""Analysis and export of what is on disk: a table in any format, or a result folder."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.api.analysis import inspect
from jaxarray.api.reading import source_of
from jaxarray.api.result import Result, conclude, file_tag, load_result, suffix_of
from jaxarray.io import layouts
from jaxarray.model import units
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError


def element_key(element: str | None, pattern: Mapping[str, Any]) -> Any:
    """The spec's array.element for a name or a file, with the `pattern` keys that are set."""
    keys = {key: value for key, value in pattern.items() if value is not None}
    if element is not None and Path(element).is_file():
        return {"file": str(Path(element).absolute())} | keys
    if keys:
        raise InputError("--element: must name a pattern file, since its frequency, block or boresight is given")
    if element is not None:
        Element.named(element)
    return element


def _is_result(path: Path) -> bool:
    return path.is_dir() or path.name == "result.json"


def inspect_file(
    path: Path, options: layouts.Options, spec: str | None, element: Any, beam: Mapping[str, Any]
) -> Result:
    """A result folder is checked against its own spec, unless something else is asked for."""
    if _is_result(path):
        stored = load_result(path)
        if spec is None and element is None and all(value is None for value in beam.values()):
            return conclude(stored._design)
        path = (path if path.is_dir() else path.parent) / "elements.csv"
    source = None if spec is None else source_of(spec)
    if source and options.frequency is None and source.spec.array.frequency:
        options = replace(options, frequency=units.hertz(source.spec.array.frequency))
    return inspect(layouts.read(path, options), source, {"element": element, "frequency": options.frequency}, beam)


def export_files(
    path: Path, options: layouts.Options, format: str, out: Path | None, beam: str | None, step: float
) -> tuple[list[Path], list[str]]:
    """The files written, and notes on the source."""
    suffix = suffix_of(format)
    result = load_result(path) if _is_result(path) else inspect_file(path, options, None, None, {})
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
