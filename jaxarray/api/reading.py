"""Specs, tables and element patterns from files, for use in Python."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
    """Read and check a spec. The files that it names become absolute paths.

    Args:
        spec: A path, a dict, a `Spec`, "example:NAME" or "case:NAME".

    Returns:
        A `Spec`.

    Raises:
        InputError: The file cannot be read, or a key is unknown or wrong.

    Examples:
        >>> import jaxarray
        >>> jaxarray.load_spec("example:line-drr").array.layout
        'line'
    """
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
    source: Source | None = None,
) -> layouts.Options:
    """The flags that settle a table, checked. The wave has the speed of the `source`'s spec unless one is given."""
    if wave_speed is None and source is not None:
        wave_speed = source.spec.array.wave_speed
    if unit is not None and units.length_unit(unit) is None:
        raise InputError(f"unit: must be wavelengths, lambda/2, {', '.join(units.METRES)}; got {unit!r}")
    if phase_unit not in (None, "deg", "rad"):
        raise InputError(f"phase unit: must be deg or rad; got {phase_unit!r}")
    with blame("wave speed"):
        speed = units.metres_per_second(wave_speed)
    with blame("frequency"):
        hertz = None if frequency is None else units.hertz(frequency, speed)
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
    """Read positions and weights from a table or a solver's file.

    Args:
        path: The file; its format is told from its content.
        frequency: In hertz, or text such as "28 GHz". Lengths with a unit need it.
        unit: Of lengths that state none. By default metres with a frequency, and else wavelengths.
        phase_unit: "deg" or "rad", for phases that state none.
        columns: What each column is, such as "-,x,y,amplitude_db".
        encoding: Of a file that is not Unicode.
        wave_speed: In m/s, or text such as "343 m/s"; by default light's.

    Returns:
        `positions` (n, 2) or (n, 3) in wavelengths, `weights` (n,), (beams, n) or None, and `notes`.

    Raises:
        InputError: The file is damaged, or could be read in two ways.

    Examples:
        >>> import pathlib, jaxarray
        >>> _ = pathlib.Path("pair.csv").write_text("x (mm),y (mm)\\n0,0\\n171.5,0\\n")
        >>> jaxarray.load_table("pair.csv", frequency="1 kHz", wave_speed=343).positions.round(3).tolist()
        [[0.0, 0.0], [0.5, 0.0]]
    """
    options = options_of(frequency, unit, phase_unit, columns, encoding, wave_speed)
    found = layouts.read(Path(path), options)
    doubts = units.doubts(units.Wave(found.frequency, options.speed), float(np.ptp(found.positions, axis=0).max()))
    weights = found.weights[0] if found.weights is not None and len(found.weights) == 1 else found.weights
    if found.height:
        doubts.append(f"All rows have z = {found.height:.6g} wavelengths, which was left out. It matters for a focus.")
    if found.roles:
        doubts.append("The table has the roles of a MIMO radar, which these positions and weights do not hold.")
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
    """Read an element's pattern, to pass as `element` to `analyze` and the kernels.

    Args:
        path: The file; its format is told from its content.
        frequency: In hertz, or text such as "28 GHz". It picks one of the file's patterns.
        block: Picks one by its number, from 1.
        boresight: The file's axis that becomes +z.
        values: What a table's values are: "db", "power" or "field".
        time_convention: "+jwt" (the default), or "-iwt" for files in which time goes as exp(−iωt).

    Returns:
        An element, whose `notes` say what was assumed.

    Raises:
        InputError: The file is damaged, or could be read in two ways.

    Examples:
        >>> import pathlib, jaxarray
        >>> rows = [f"{theta},{-12 * (theta / 65) ** 2}" for theta in range(0, 181, 5)]
        >>> _ = pathlib.Path("patch.csv").write_text("\\n".join(["theta,gain_db", *rows]))
        >>> round(jaxarray.analyze([0.0], element=jaxarray.load_element("patch.csv")).half_power_width_deg)
        65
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
    positions: ArrayLike | None = None,
    time_convention: str | None = None,
    power_w: float | None = None,
) -> Ports:
    """Read a pattern for each port of a solved array, to pass to `analyze` or `check` instead of positions.

    Args:
        index: HFSS's or PyAEDT's list of the patterns.
        touchstone: The S-parameters.
        files: Instead of an index: the patterns, as a list or a glob.
        frequency: In hertz, or text such as "28 GHz". Without it, all that the files have are read.
        phase_reference: Whether each pattern's phase is about the "origin" or its own "port".
        positions: Of the ports, (n, 2) or (n, 3), in metres.
        time_convention: "+jwt" (the default), or "-iwt" for files in which time goes as exp(−iωt).
        power_w: The power in watts that each pattern is for, instead of what the files say.

    Returns:
        The ports, with `names`, `positions` in metres, `frequencies` in hertz, `scattering`, `ohms` and `notes`.

    Raises:
        InputError: A file is missing or damaged, or holds what no passive array can do.

    Examples:
        >>> import jaxarray
        >>> embedded = jaxarray.load_spec("example:coupled-dipoles").array.embedded
        >>> len(jaxarray.load_ports(embedded.index, embedded.touchstone))
        8
    """
    if isinstance(index, list | tuple) or (index is not None and not Path(index).exists() and "*" in str(index)):
        index, files = None, index
    keys: dict[str, Any] = {"index": index, "files": files, "touchstone": touchstone}
    keys |= {"phase_reference": phase_reference, "time_convention": time_convention, "power_w": power_w}
    array = Spec.parse({"array": {"embedded": {key: value for key, value in keys.items() if value is not None}}}).array
    assert array.embedded is not None
    wave, port_positions = options_of(frequency, None, None, None, None).wave, None
    if positions is not None:
        port_positions = np.asarray(positions, float)
        if port_positions.ndim != 2 or port_positions.shape[1] not in (2, 3) or not np.isfinite(port_positions).all():
            raise InputError(f"positions must be finite, with shape (n, 2) or (n, 3); got {port_positions.shape}")
    return ports.read(array.embedded, Path(), wave, None if frequency else (0, math.inf), port_positions)
