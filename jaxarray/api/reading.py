"""Specs, tables and element patterns from files, for use in Python."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxarray import cases, examples
from jaxarray.io import layouts, patterns, ports, spec_file
from jaxarray.model import units
from jaxarray.model.elements import Element
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import Ports
from jaxarray.model.problem import Inputs
from jaxarray.model.spec import ElementFile, Spec

FilePath = str | os.PathLike[str]
SpecLike = FilePath | Mapping[str, Any] | Spec


class Source(NamedTuple):
    """A spec, the folder against which its file names are read, and notes on how it was read.

    `inputs` is what its files hold, if they have been read already.
    """

    spec: Spec
    folder: Path
    notes: tuple[str, ...] = ()
    inputs: Inputs | None = None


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
    if str(spec).startswith("case:"):
        path = cases.path(str(spec).removeprefix("case:"))
    return Source(spec_file.read_spec(path, notes, encoding), path.parent, tuple(notes))


def load_spec(spec: SpecLike) -> Spec:
    """A checked spec from a TOML file, a dict or "example:NAME". The files that it names become absolute paths."""
    found, folder = source_of(spec)[:2]
    if found.array.file is not None:
        found = found.with_value("array.file", str((folder / found.array.file).absolute()))
    if isinstance(found.array.element, ElementFile):
        found = found.with_value("array.element.file", str((folder / found.array.element.file).absolute()))
    if (embedded := found.array.embedded) is not None:
        for key in ("index", "touchstone"):
            if (name := getattr(embedded, key)) is not None:
                found = found.with_value(f"array.embedded.{key}", str((folder / name).absolute()))
        if embedded.files:
            found = found.with_value(
                "array.embedded.files", [str((folder / name).absolute()) for name in embedded.files]
            )
    return found


def options_of(
    frequency: float | str | None,
    unit: str | None,
    phase_unit: str | None,
    columns: str | None,
    encoding: str | None,
    wave_speed: float | str | None = None,
) -> layouts.Options:
    """The flags that settle a table, checked."""
    if unit is not None and units.length_unit(unit) is None:
        raise InputError(f"unit: must be wavelengths, {', '.join(units.METRES)}; got {unit!r}")
    if phase_unit not in (None, "deg", "rad"):
        raise InputError(f"phase unit: must be deg or rad; got {phase_unit!r}")
    with blame("frequency"):
        hertz = None if frequency is None else units.hertz(frequency)
    with blame("wave speed"):
        speed = units.metres_per_second(wave_speed)
    return layouts.Options(hertz, unit and units.length_unit(unit), phase_unit, columns, encoding, speed)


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
    wave_speed: float | str | None = None,
) -> Table:
    """Positions and weights from any of the formats in docs/files.md."""
    options = options_of(frequency, unit, phase_unit, columns, encoding, wave_speed)
    found = layouts.read(Path(path), options)
    doubts = units.doubts(units.Wave(found.frequency, options.speed), float(np.ptp(found.positions, axis=0).max()))
    weights = found.weights[0] if found.weights is not None and len(found.weights) == 1 else found.weights
    return Table(found.positions, weights, (*found.notes, *doubts))


def load_element(
    path: FilePath,
    *,
    frequency: float | str | None = None,
    block: int | None = None,
    boresight: str = "+z",
    values: str | None = None,
    time_convention: str | None = None,
) -> Element:
    """An element pattern, to pass as `element` to `analyze`, `directivity` or `beam_efficiency`.

    Its `notes` say what was assumed in reading it, and `analyze` passes them on.
    """
    keys = {"file": path, "frequency": frequency, "block": block, "boresight": boresight, "values": values}
    keys["time_convention"] = time_convention
    choice = Spec.parse(
        {"array": {"positions": [[0, 0]], "element": {k: v for k, v in keys.items() if v is not None}}}
    ).array.element
    assert isinstance(choice, ElementFile)
    notes: list[str] = []
    table = patterns.read(Path(path), choice, None, notes)
    return Element("table", table=table, notes=tuple(dict.fromkeys(notes)))


def load_ports(
    index: FilePath | None = None,
    touchstone: FilePath | None = None,
    *,
    files: FilePath | Sequence[FilePath] | None = None,
    frequency: float | str | None = None,
    phase_reference: str | None = None,
    positions: Any = None,
    time_convention: str | None = None,
    power_w: float | None = None,
) -> Ports:
    """A pattern for each port, to pass to `analyze` or `check` in the place of positions. The keys are those of
    `array.embedded`; `positions` are in metres. With no `frequency`, all that the files have are read."""
    if isinstance(index, list | tuple) or (index is not None and not Path(index).exists() and "*" in str(index)):
        index, files = None, index
    keys: dict[str, Any] = {"index": index, "files": files, "touchstone": touchstone}
    keys |= {"phase_reference": phase_reference, "time_convention": time_convention, "power_w": power_w}
    array = Spec.parse({"array": {"embedded": {key: value for key, value in keys.items() if value is not None}}}).array
    assert array.embedded is not None
    wave, places = options_of(frequency, None, None, None, None).wave, None
    if positions is not None:
        places = np.asarray(positions, float)
        if places.ndim != 2 or places.shape[1] not in (2, 3) or not np.isfinite(places).all():
            raise InputError(f"positions must be finite, with shape (n, 2) or (n, 3); got {places.shape}")
    return ports.read(array.embedded, Path(), wave, None if frequency else (0, math.inf), places)
