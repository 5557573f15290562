"""Spec files, and the files that a spec names."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np

from jaxarray.io import files, layouts, patterns, ports
from jaxarray.io.ports import collecting
from jaxarray.model import units
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import Ports
from jaxarray.model.problem import Inputs
from jaxarray.model.resolve import ROLE_COLUMN
from jaxarray.model.spec import Array, ElementFile, Spec

_HINTS = (
    (r"[“”‘’„]", "use plain quotes"),
    (r"=\s*[-+]?\d+,\d", "write numbers with a decimal point"),
    (r"[−–]", "use a plain minus sign"),
    (r"\\", "write a path with / or within single quotes"),
)


def read_spec(path: Path, notes: list[str], encoding: str | None = None) -> Spec:
    """A TOML file, or JSON with the same structure."""
    with blame(path):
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


def wave_of(array: Array) -> units.Wave:
    """The wave as far as the spec states it."""
    return units.Wave(
        units.hertz(array.frequency) if array.frequency else None, units.metres_per_second(array.wave_speed)
    )


def group_columns(spec: Spec) -> tuple[str, ...]:
    """The columns of the table that name groups, or say which elements transmit."""
    groups = tuple(beam.groups.column.lower() for beam in spec.beam if beam.groups and beam.groups.column)
    if spec.mimo is None:
        return groups
    return *groups, ROLE_COLUMN, str(spec.mimo.transmitters).lower()


def _band_in_hertz(array: Array, frequency: float | None) -> tuple[float, float] | None:
    if array.band is None:
        return None
    if frequency is None:
        raise InputError("array.band: needs array.frequency")
    low, high = (units.hertz(edge) if isinstance(edge, str) else edge * frequency for edge in array.band)
    return low, high


def _ports(
    array: Array, folder: Path, table: layouts.Layout | None, given: Ports | None, notes: list[str]
) -> Ports | None:
    if given is None and array.embedded is None:
        return None
    wave, places = wave_of(array), None
    band = _band_in_hertz(array, wave.frequency)
    if given is not None:
        with blame("the ports"):
            collecting.chosen(list(given.frequencies), wave.frequency, band, notes)
        return given
    assert array.embedded is not None
    if table is not None or array.positions is not None:
        with blame("array.embedded: with positions of its own"):
            rows = [[units.wavelengths(x, wave) for x in (*point, 0)[:3]] for point in array.positions or ()]
            places = (np.array(rows) if table is None else table.positions) * wave.metres
    with blame("array.embedded"):
        return ports.read(array.embedded, folder, wave, band, places)


def read_inputs(spec: Spec, folder: Path, table: layouts.Layout | None = None, solved: Ports | None = None) -> Inputs:
    """What the spec's files hold. A `table` or `solved` ports that were read already stand in for the spec's own."""
    array, notes, wave = spec.array, list[str](), wave_of(spec.array)
    if array.file is not None and table is None:
        flags = array.unit, array.phase_unit, array.columns, array.encoding
        with blame("array.file"):
            table = layouts.read(
                folder / array.file, layouts.Options(wave.frequency, *flags, wave.speed, group_columns(spec))
            )
    frequency, element = wave.frequency or (table.frequency if table else None), None
    if isinstance(array.element, ElementFile):
        with blame("array.element"):
            element = patterns.read(folder / array.element.file, array.element, frequency, notes)
    solved = _ports(array, folder, table, solved, notes)
    notes += solved.notes if solved else ()
    if table is None:
        return Inputs(element=element, notes=tuple(notes), ports=solved)
    return Inputs(
        positions=table.positions,
        weights=table.weights_for([beam.name for beam in spec.beam]),
        element=element,
        frequency=frequency,
        notes=(*table.notes, *notes),
        frames=None if solved else table.frames,
        names=table.element_names,
        columns=table.columns,
        ports=solved,
    )
