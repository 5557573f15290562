"""Specs, tables and element patterns from files, for use in Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxarray import examples
from jaxarray.io import layouts, patterns, spec_file
from jaxarray.model import units
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError
from jaxarray.model.resolve import blame
from jaxarray.model.spec import ElementFile, Spec

FilePath = str | os.PathLike[str]
SpecLike = FilePath | Mapping[str, Any] | Spec


class Source(NamedTuple):
    """A spec, the folder against which its file names are read, and notes on how it was read."""

    spec: Spec
    folder: Path
    notes: tuple[str, ...] = ()


def source_of(spec: SpecLike | Source, encoding: str | None = None) -> Source:
    if isinstance(spec, Source):
        return spec
    if isinstance(spec, Spec | Mapping):
        return Source(spec if isinstance(spec, Spec) else Spec.parse(spec), Path())
    if not isinstance(spec, str | os.PathLike):
        raise InputError(f"spec must be a path, a dict or a Spec; got {type(spec).__name__}")
    path, notes = Path(spec), list[str]()
    if str(spec).startswith("example:"):
        path = examples.path(str(spec).removeprefix("example:"))
    return Source(spec_file.read_spec(path, notes, encoding), path.parent, tuple(notes))


def load_spec(spec: SpecLike) -> Spec:
    """A checked spec from a TOML file, a dict or "example:NAME". The files that it names become absolute paths."""
    found, folder, _ = source_of(spec)
    if found.array.file is not None:
        found = found.with_value("array.file", str((folder / found.array.file).absolute()))
    if isinstance(found.array.element, ElementFile):
        found = found.with_value("array.element.file", str((folder / found.array.element.file).absolute()))
    return found


def options_of(
    frequency: float | str | None, unit: str | None, phase_unit: str | None, columns: str | None, encoding: str | None
) -> layouts.Options:
    if unit is not None and units.length_unit(unit) is None:
        raise InputError(f"unit: must be wavelengths, {', '.join(units.METRES)}; got {unit!r}")
    if phase_unit not in (None, "deg", "rad"):
        raise InputError(f"phase unit: must be deg or rad; got {phase_unit!r}")
    with blame("frequency"):
        hertz = None if frequency is None else units.hertz(frequency)
    return layouts.Options(hertz, unit and units.length_unit(unit), phase_unit, columns, encoding)


class Table(NamedTuple):
    """Positions in wavelengths; weights (n,), (beams, n) or None; and how the file was read."""

    positions: np.ndarray
    weights: np.ndarray | None
    notes: tuple[str, ...]


def load_table(
    path: FilePath,
    *,
    frequency: float | str | None = None,
    unit: str | None = None,
    phase_unit: str | None = None,
    columns: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Positions and weights from any of the formats in docs/files.md."""
    found = layouts.read(Path(path), options_of(frequency, unit, phase_unit, columns, encoding))
    weights = found.weights[0] if found.weights is not None and len(found.weights) == 1 else found.weights
    return Table(found.positions, weights, found.notes)


def load_element(
    path: FilePath, *, frequency: float | str | None = None, block: int | None = None, boresight: str = "+z"
) -> Element:
    """An element pattern, to pass as `element` to `analyze`, `directivity` or `beam_efficiency`."""
    keys = {"file": path, "frequency": frequency, "block": block, "boresight": boresight}
    choice = Spec.parse(
        {"array": {"positions": [[0, 0]], "element": {k: v for k, v in keys.items() if v is not None}}}
    ).array.element
    assert isinstance(choice, ElementFile)
    return Element("table", table=patterns.read(Path(path), choice, None, []))
