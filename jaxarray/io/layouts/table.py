"""Plain tables, and the formats that are tables too: HFSS custom arrays, CST .tsv, FEKO, phased-array-modeling."""

import re

import numpy as np

from jaxarray.io.grid import Grid
from jaxarray.io.layouts import columns
from jaxarray.io.layouts.columns import Column
from jaxarray.io.layouts.common import Layout, Options, assemble, default_unit
from jaxarray.model import units
from jaxarray.model.errors import InputError

_VOLTS = {"": 1.0, "v": 1.0, "mv": 1e-3, "uv": 1e-6}
_PEER = ["element", "x", "y", "weight_real", "weight_imag", "weight_mag", "weight_phase_deg"]


def _declared(grid: Grid) -> tuple[str | None, float | None]:
    """The unit and the design frequency that lines above the table state."""
    text = "\n".join(line[:300] for line in grid.preamble)
    words = re.findall(r"\bunits?\s*[:=]\s*(\w+)", text, re.IGNORECASE)
    unit = (
        units.length_unit(words[0]) if words else "m" if [name.lower() for name in grid.header or ()] == _PEER else None
    )
    if words and unit is None:
        raise InputError(f"states the unit {words[0]!r}, which is not known")
    found = re.search(r"design frequency\s*[:=]\s*([\d.,e+]+ ?\w*)", text, re.IGNORECASE)
    return unit, units.hertz(found[1].replace(",", ".")) if found else None


def _is_hfss(grid: Grid) -> bool:
    """Whether a line with the number of elements stands above rows of five values."""
    counts = [line.strip(" \t;,") for line in grid.preamble if not line.startswith(("!", "#"))]
    if grid.width != 5 or not counts or not re.fullmatch(r"[0-9]{1,30}", counts[-1]):
        return False
    if int(counts[-1]) != len(grid.rows):
        raise InputError(
            f"declares {int(counts[-1]):,} elements, as an HFSS array does, but has {len(grid.rows):,} rows"
        )
    return True


def _phase(values: np.ndarray, suffixes: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    """In radians."""
    if stray := set(suffixes) - {"", "deg", "°", "rad"}:
        raise InputError(f"a phase has the unit {min(stray)!r}")
    if np.iscomplexobj(values) or unit not in (None, "deg", "rad"):
        raise InputError("phases must be real, and in degrees or radians")
    if unit is None and (bare := values[suffixes == ""]).any():
        if np.abs(bare).max() <= 2 * np.pi + 1e-3:
            raise InputError(
                "the phases state no unit and are all within ±2π, so they may be degrees or radians; "
                "say which with --phase-unit deg or --phase-unit rad (array.phase_unit in a spec)"
            )
        notes.append(
            "The phases state no unit. They exceed 2π, so they were read in degrees; --phase-unit rad sets radians."
        )
    return np.where((suffixes == "rad") | ((suffixes == "") & (unit == "rad")), values, np.radians(values))


def _amplitude(values: np.ndarray, suffixes: np.ndarray, unit: str | None, notes: list[str]) -> np.ndarray:
    if unit == "db" or "db" in suffixes:
        if np.iscomplexobj(values) or np.abs(values).max() > 1000:
            raise InputError("amplitudes in dB must be real, and within ±1000")
        return 10 ** (values / 20)
    if (stray := set(suffixes) - set(_VOLTS)) or unit not in (None, "linear"):
        raise InputError(f"an amplitude has the unit {min(stray) if stray else unit!r}")
    if unit is None and not np.iscomplexobj(values) and values.max() <= 0 > values.min():
        raise InputError(
            "no amplitude is positive, so they may be in dB; "
            "name the column amplitude_db or amplitude_linear with --columns"
        )
    return values * np.array([_VOLTS[suffix] for suffix in suffixes])


def read(grid: Grid, options: Options) -> Layout:
    notes: list[str] = []
    stated, frequency = _declared(grid)
    frequency, hfss = options.frequency or frequency, _is_hfss(grid)
    if options.columns:
        meanings = columns.given(options.columns, grid.width)
        headed = columns.named(grid.header, []) if grid.header and not hfss else None
        meanings = [
            m._replace(unit=m.unit or (h.unit if h.role == m.role else None))
            for m, h in zip(meanings, headed or meanings, strict=True)
        ]
    elif hfss:
        meanings = [Column(role) for role in "xyz"] + [
            Column("amplitude", "linear"),
            Column("phase", options.phase_unit or "rad"),
        ]
        stated = stated or options.unit or "m"
        notes.append("Read as an HFSS custom array: a bare length is in metres and a bare phase in radians.")
    elif grid.header is None or (meanings := columns.named(grid.header, notes) or []) == []:
        if (
            grid.header
            and not any(line.startswith(("#", "!", "%", "/")) for line in grid.preamble[-1:])
            and grid.width > 2
        ):
            raise InputError(
                f"the header {grid.header} names no x; say what the columns are, "
                "as in --columns x,y,amplitude,phase_deg"
            )
        meanings = columns.guessed(grid, notes)
    where = {(column.role, column.beam): index for index, column in enumerate(meanings)}
    shared = next((column.unit for column in meanings if column.role in ("x", "y", "z") and column.unit), stated)
    if shared and options.unit and shared != options.unit:
        raise InputError(f"states its lengths in {shared}, but the unit {options.unit} was asked for")

    def length(role: str) -> np.ndarray:
        nonlocal shared
        if (role, "") not in where:
            return np.zeros(len(grid.rows))
        values, suffixes = grid.column(where[role, ""])
        scales = np.zeros(len(values))
        for suffix in set(suffixes[values != 0]):
            if not suffix and not meanings[where[role, ""]].unit:
                shared = shared or default_unit(options, frequency, notes)
            if (unit := units.length_unit(suffix or meanings[where[role, ""]].unit or shared or "")) is None:
                raise InputError(f"the column {role} has a unit that is no length")
            scales[suffixes == suffix] = units.wavelengths_per(unit, frequency)
        return values * scales

    coordinates, weights = [length(role) for role in "xyz"], []
    names = list(dict.fromkeys(beam for role, beam in where if role in ("amplitude", "phase", "real", "imag")))
    for name in names:
        if ("real", name) in where or ("imag", name) in where:
            weights.append(
                sum(
                    grid.column(where[role, name])[0] * k
                    for role, k in (("real", 1), ("imag", 1j))
                    if (role, name) in where
                )
            )
            continue
        weight = np.ones(len(grid.rows), complex)
        if (at := where.get(("amplitude", name))) is not None:
            weight = weight * _amplitude(*grid.column(at), meanings[at].unit, notes)
        if (at := where.get(("phase", name))) is not None:
            weight = weight * np.exp(1j * _phase(*grid.column(at), meanings[at].unit or options.phase_unit, notes))
        weights.append(weight)
    return assemble(coordinates, weights, names, frequency, notes)
