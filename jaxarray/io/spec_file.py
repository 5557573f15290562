"""Spec files, and the files that a spec names."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxarray.io import files, layouts, patterns, ports
from jaxarray.io.ports import collecting
from jaxarray.model import units
from jaxarray.model.channels import ROLE_COLUMN, role_of
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import Ports
from jaxarray.model.problem import Inputs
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


def table_options(spec: Spec, folder: Path, path: Path, flags: layouts.Options) -> layouts.Options:
    """How the table at `path` is read under a spec. The `flags` come before the spec's keys.

    The keys describe the spec's own file, and any table with the same columns. A table with other headings takes
    only the units that it does not state; one with other columns and no header, such as an export, takes none.
    """
    array, wave = spec.array, wave_of(spec.array)
    speed = wave.speed if flags.speed == units.SPEED_OF_LIGHT else flags.speed
    options = replace(flags, frequency=flags.frequency or wave.frequency, speed=speed, wanted=group_columns(spec))
    if array.file is None or not (array.unit or array.phase_unit or array.columns or array.encoding):
        return options
    if path.resolve() != (folder / array.file).resolve():
        form = layouts.form_of(path, flags.encoding or array.encoding)
        if form is None or form != layouts.form_of(folder / array.file, array.encoding):
            if form is not None and form[0] is None:
                return options
            return replace(options, spec_unit=array.unit, phase_unit=flags.phase_unit or array.phase_unit)
    return replace(
        options,
        unit=flags.unit or array.unit,
        phase_unit=flags.phase_unit or array.phase_unit,
        columns=flags.columns or array.columns,
        encoding=flags.encoding or array.encoding,
    )


def _placed(table: layouts.Layout, spec: Spec) -> layouts.Layout:
    """The table as the spec needs it: a focus is measured from the origin, and a radar's board lies in xy."""
    if any(beam.focus is not None for beam in spec.beam):
        return table.with_height()
    return table.laid_flat() if spec.mimo is not None and table.frames is None else table


def _columns(table: layouts.Layout, spec: Spec, notes: list[str]) -> Mapping[str, tuple[str, ...]]:
    """The columns that the spec has a use for. Roles that it does not follow get a note."""
    if not table.roles:
        return table.columns
    if spec.mimo is None:
        notes.append(
            "The table tells transmitters from receivers, but the spec has no [mimo], so they count as one plain "
            'array; mimo.transmitters = "role" gives the virtual array.'
        )
    elif isinstance(count := spec.mimo.transmitters, int):
        if any((role == "tx") != (row < count) for row, role in enumerate(table.roles)):
            notes.append(
                f"The first {count} rows transmit, as mimo.transmitters says, though the table has other roles."
            )
    elif not all(map(role_of, table.columns.get(ROLE_COLUMN) or table.columns.get(count.lower()) or [""])):
        return {**table.columns, ROLE_COLUMN: table.roles}
    return table.columns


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
        path = folder / array.file
        with blame("array.file"):
            table = layouts.read(path, table_options(spec, folder, path, layouts.Options()))
    if table is not None:
        table = _placed(table, spec)
    frequency, element = wave.frequency or (table.frequency if table else None), None
    if isinstance(array.element, ElementFile):
        with blame("array.element"):
            element = patterns.read(folder / array.element.file, array.element, frequency, notes)
    solved = _ports(array, folder, table, solved, notes)
    notes += solved.notes if solved else ()
    if table is None:
        return Inputs(element=element, notes=tuple(notes), ports=solved)
    columns = _columns(table, spec, notes)
    return Inputs(
        positions=table.positions,
        weights=table.weights_for([beam.name for beam in spec.beam]),
        element=element,
        frequency=frequency,
        notes=(*table.notes, *notes),
        frames=None if solved else table.frames,
        names=table.element_names,
        columns=columns,
        ports=solved,
    )
