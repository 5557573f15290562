"""Tables of an element pattern, whose columns are found by their headings.

Each row has an angle θ and perhaps φ and a frequency. Its values may be several columns, one for each φ or frequency
or for each part of the field.
"""

import re
from dataclasses import replace

import numpy as np

from jaxarray.io.grid import Grid, number
from jaxarray.io.patterns import bases
from jaxarray.io.patterns.headings import Heading, heading
from jaxarray.io.patterns.samples import NO_MISMATCH, Block
from jaxarray.model.errors import InputError

_SETTLE = "head it gain_db, gain_linear or field, or give --element-values db, power or field (array.element.values)"
_WHOLE = (*bases.BASES, ("co", "cross"))
"""The sets of components whose powers add to the total."""
Column = tuple[Heading, np.ndarray]


def _with_numbered_columns(table: Grid) -> Grid:
    """A first row of numbers after a cell of text gives the φ of each column."""
    corner, *rest = table.rows[0][1]
    labelled = re.search(r"(?i)theta|phi|angle|[θφ]", corner) or (not corner and table.header is None)
    if len(rest) < 2 or not labelled or not all(map(number, rest)) or table.is_text(0):
        return table
    return replace(table, header=["theta", *(f"{corner} phi={cell}" for cell in rest)], rows=table.rows[1:])


def _is_phi_first(table: Grid) -> bool:
    """Whether the second of three bare columns is θ: where it is zero there is one level, as at a pole."""
    first, second, level = (table.column(index)[0] for index in range(3))

    def is_pole(angle: np.ndarray) -> bool:
        return (angle == 0).sum() > 2 and np.ptp(level[angle == 0]) <= 0.01 * np.ptp(level)

    if is_pole(first) != is_pole(second):
        return is_pole(second) and np.ptp(first) > 180
    return bool(first.min() >= 0 and first.max() > 180 >= second.max())


def _by_order(table: Grid, notes: list[str]) -> list[Heading]:
    """With no names for the angles: θ, φ and a value, or an angle and one or two cuts."""
    if table.width not in (2, 3):
        raise InputError(
            f"has {table.width} columns, and no heading names θ; a pattern has θ, φ and gain, or an angle and one or "
            "two cuts in dB"
        )
    first = table.column(0)[0]
    angles = ["theta", "phi"][: 2 if table.width == 3 and len(np.unique(first)) < len(first) else 1]
    if len(angles) == 2:
        angles = angles[::-1] if _is_phi_first(table) else angles
        notes.append(f"No heading names the element file's angles; they were read as {angles[0]}, then {angles[1]}.")
    named = [heading(name) for name in table.header or [""] * table.width]
    return [own._replace(role=angles[k] if k < len(angles) else "value") for k, own in enumerate(named)]


def _power(column: Column, given: str | None, is_cut: bool, notes: list[str]) -> np.ndarray:
    (name, values), kind = column, given or column[0].kind
    called = f"the column {name.text!r}" if name.text else "its values"
    if given is None and kind != "db" and values.min() < 0 and not re.search(r"(?i)lin|field|volt", name.text):
        kind = None
    if kind is None:
        could_be_linear = values.min() >= 0 and (not is_cut or values.max() <= 1 or values.min() < values.max() / 100)
        if could_be_linear:
            raise InputError(f"{called} is never negative and states no unit; {_SETTLE}")
        notes.append(f"The element file states no unit for {called}, so dB was taken; --element-values sets another.")
    if kind == "power":
        return values
    return name.scale**2 * (values**2 if kind == "field" else 10 ** (values / 10))


def _field(columns: list[Column], component: str | None, given: str | None) -> np.ndarray | None:
    """One complex component in volts, from its real and imaginary parts or its size and phase."""
    own = {name.role: (name, values) for name, values in reversed(columns) if name.component == component}
    if "real" in own and "imag" in own:
        return own["real"][1] * own["real"][0].scale + 1j * own["imag"][1] * own["imag"][0].scale
    if "value" not in own or "phase" not in own or not (given or own["value"][0].kind):
        return None
    name, values = own["value"]
    sizes = np.sqrt(_power(own["value"], given, False, [])) * (bases.VOLTS_PER_ROOT_GAIN if name.is_gain else 1)
    signs = np.sign(values) if _is_signed(own["value"], given) else 1
    return signs * sizes * np.exp(1j * np.radians(own["phase"][1] * own["phase"][0].scale))


def _is_signed(column: Column, given: str | None) -> bool:
    """Whether a column is a field that changes its sign."""
    name, values = column
    return (given == "field" or (not given and name.kind == "field")) and values.min() < 0 < values.max()


def _block(
    columns: list[Column], theta: np.ndarray, phi: np.ndarray, given: str | None, is_cut: bool, notes: list[str]
) -> Block:
    """The power, and the field if it is there, of the columns for one φ and frequency."""
    found = {name.component: _field(columns, name.component, given) for name, _ in columns}
    fields = {component: field for component, field in found.items() if field is not None}
    basis = next((own for own in bases.BASES if set(own) <= set(fields)), None)
    if basis is None:
        signed = any(_is_signed(column, given) for column in columns if column[0].role == "value")
        return Block(theta, phi, _total(columns, fields, given, is_cut, notes), loses_phase=signed or bool(fields))
    field = bases.spherical(basis, np.transpose([fields[name] for name in basis]), theta, phi, notes)
    block = Block.of_field(theta, phi, field, None)
    gains = [name.text.lower() for name, _ in columns if name.component in basis and name.is_gain]
    if not gains:
        return block
    return block._replace(watts=1.0, notes=() if any("reali" in text for text in gains) else (NO_MISMATCH,))


def _total(
    columns: list[Column], fields: dict[str | None, np.ndarray], given: str | None, is_cut: bool, notes: list[str]
) -> np.ndarray:
    """The power of columns that do not hold the whole field."""
    values = [column for column in columns if column[0].role == "value"]
    powers = {component: abs(field) ** 2 for component, field in fields.items()}
    for column in sorted(values, key=lambda column: column[0].kind is None):
        if column[0].component not in powers:
            powers[column[0].component] = _power(column, given, is_cut, notes)
        elif not _repeats(column, powers[column[0].component], given):
            raise InputError(f"has several columns of levels that differ, such as {column[0].text!r}; keep one")
    if not powers:
        raise InputError("has no column of gain, level or field, or that column is empty")
    parts = next((parts for parts in _WHOLE if set(parts) <= set(powers)), None)
    if parts is not None and "total" not in powers:
        return np.sum([powers[part] for part in parts], 0)
    chosen = next(name for name in ("total", None, *powers) if name in powers)
    if chosen not in ("total", None):
        notes.append(f"The element file has only the {chosen} part of the field, which was taken for all of it.")
    return powers[chosen]


def _repeats(column: Column, power: np.ndarray, given: str | None) -> bool:
    """Whether a column holds the same pattern again, normalised or in another unit."""
    kinds = [given or column[0].kind] if given or column[0].kind else ["db", "power", "field"]
    others = (_power(column, kind, False, []) for kind in kinds)
    return any(np.allclose(other / other.max(), power / power.max(), atol=0.01) for other in others)


def _as_cuts(columns: list[Column], given: str | None, notes: list[str]) -> list[Column]:
    """Two columns of levels that say nothing else of themselves are the cuts at φ = 0 and 90°."""
    values = [column for column in columns if column[0].role == "value"]
    if len(values) != 2 or any(name.held or name.component for name, _ in values):
        return columns
    if any("norm" in name.text.lower() for name, _ in values) and _repeats(
        values[1], _power(values[0], given, True, []), given
    ):
        return columns
    notes.append("The element file's two columns of levels were read as cuts at φ = 0 and φ = 90°.")
    return [(name._replace(held=(("phi", phi),)), own) for (name, own), phi in zip(values, (0.0, 90.0), strict=True)]


def _axes(columns: list[Column]) -> dict[str, np.ndarray]:
    """The columns of angles, in degrees, and of frequency, in hertz."""
    axes: dict[str, np.ndarray] = {}
    for name, values in columns:
        if name.role in axes:
            raise InputError(f"has two columns for {name.role}")
        if name.role == "frequency" and not name.scale and values.min() < 1e4 and np.ptp(values):
            raise InputError(f"the column {name.text!r} states no unit; head it as in 'Frequency (GHz)'")
        if name.role in ("theta", "phi") or (name.role == "frequency" and (name.scale or values.min() >= 1e4)):
            axes[str(name.role)] = values * (name.scale or 1)
    return axes


def read(table: Grid, given: str | None, notes: list[str]) -> list[Block]:
    """A block for each frequency. `given`, "db", "power" or "field", overrides what the headings say."""
    table = _with_numbered_columns(table)
    notes += table.notes
    names = [heading(name) for name in table.header or ()]
    if not any(name.role == "theta" or "theta" in dict(name.held) for name in names):
        names = _by_order(table, notes)
    if not any(name.role in ("value", "real") for name in names):
        names = [name if name.role or table.is_text(k) else name._replace(role="value") for k, name in enumerate(names)]
    if ignored := [name.text for name in names if name.role is None]:
        notes.append(f"Ignored the element file's columns {', '.join(map(repr, ignored))}.")
    columns = [(name, table.column(index)[0]) for index, name in enumerate(names) if name.role]
    if any(np.iscomplexobj(values) for _, values in columns):
        raise InputError("needs real values: give the real and imaginary parts in columns of their own")
    axes = _axes(columns)
    columns = [column for column in columns if column[0].role not in ("theta", "phi", "frequency")]
    columns = columns if "phi" in axes else _as_cuts(columns, given, notes)
    parts = []
    for held in dict.fromkeys(name.held for name, _ in columns) or [()]:
        places = {"phi": 0.0, "frequency": 0.0} | axes | dict(held)
        if "theta" not in places:
            raise InputError("has a column of levels for which no θ is given")
        theta, phi = (np.broadcast_to(places[name], len(table.rows)) for name in ("theta", "phi"))
        own = [column for column in columns if column[0].held == held]
        block = _block(own, theta, phi, given, "phi" not in axes, notes)
        field = np.full((len(block.power), 2), np.nan) if block.field is None else block.field
        parts.append(np.broadcast_arrays(places["frequency"], places["theta"], places["phi"], block.power, *field.T))
    blocks = _blocks(np.hstack([np.array(part, complex) for part in parts]), "phi" not in axes)
    return [own._replace(watts=block.watts, notes=block.notes, loses_phase=block.loses_phase) for own in blocks]


def _blocks(samples: np.ndarray, as_cuts: bool) -> list[Block]:
    blocks = []
    for frequency in np.unique(samples[0].real):
        own = samples[:, samples[0] == frequency]
        theta, phi, power = own[1:4].real
        if len(np.unique(np.c_[theta, phi], axis=0)) < 0.6 * len(theta):
            raise InputError("lists the same angles again and again; a column for φ or the frequency is missing")
        cuts, field = as_cuts and len(np.unique(phi)) <= 2, own[4:].T if np.isfinite(own[4:]).all() else None
        blocks.append(Block(theta, phi, power, float(frequency) or None, cuts, field))
    return blocks
