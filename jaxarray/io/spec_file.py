"""Spec files, and the files that a spec names."""

import json
import re
import tomllib
from pathlib import Path

from jaxarray.io import files, layouts, patterns
from jaxarray.model import units
from jaxarray.model.errors import InputError
from jaxarray.model.problem import Inputs
from jaxarray.model.resolve import blame
from jaxarray.model.spec import ElementFile, Spec

_HINTS = (
    (r"[“”‘’„]", "use plain quotes"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point"),
    (r"[−–]", "use a plain minus sign"),
    (r"\\", "write a path with / or within single quotes"),
)


def read_spec(path: Path, notes: list[str], encoding: str | None = None) -> Spec:
    """A TOML file, or JSON with the same structure."""
    with files.naming(path):
        text = files.decode(files.read_bytes(path, 50_000_000), notes, encoding)
        text = text.replace("\u00a0", " ")
        try:
            data = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            at, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
            line = lines[min(int(at[1]), len(lines)) - 1].strip()[:120] if at else ""
            hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
            raise InputError(f"is not a valid spec: {error}{f': {line!r}' if line else ''}{hint}") from None
        return Spec.parse(data)


def read_inputs(spec: Spec, folder: Path, table: layouts.Layout | None = None) -> Inputs:
    """What the spec's files hold. A `table` that was read already stands in for the spec's own."""
    array, notes = spec.array, list[str]()
    frequency = units.hertz(array.frequency) if array.frequency else None
    if array.file is not None and table is None:
        options = layouts.Options(frequency, array.unit, array.phase_unit, array.columns, array.encoding)
        with blame("array.file"):
            table = layouts.read(folder / array.file, options)
    frequency = frequency or (table.frequency if table else None)
    element = None
    if isinstance(array.element, ElementFile):
        with blame("array.element"):
            element = patterns.read(folder / array.element.file, array.element, frequency, notes)
    if table is None:
        return Inputs(element=element, notes=tuple(notes))
    return Inputs(
        table.positions,
        table.weights_for([beam.name for beam in spec.beam]),
        element,
        frequency,
        (*table.notes, *notes),
    )
