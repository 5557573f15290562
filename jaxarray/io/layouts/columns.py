"""What the columns of a layout table mean: from its header, from --columns, or from their number."""

import re
from typing import NamedTuple

import numpy as np

from jaxarray.io.grid import Grid
from jaxarray.model import units
from jaxarray.model.errors import InputError

_WORDS = {
    "x": "x e east easting xpos posx xposition positionx xcoord xcoordinate xlocation utmx etrsx itrfx ecefx",
    "y": "y north northing ypos posy yposition positiony ycoord ycoordinate ylocation utmy etrsy itrfy ecefy",
    "z": "z u up h height zpos posz zposition positionz zcoord zcoordinate zlocation alt altitude etrsz itrfz ecefz",
    "longitude": "lon long lng",
    "latitude": "lat",
    "normal_x": "normalx nx",
    "normal_y": "normaly ny",
    "normal_z": "normalz nz",
    "roll": "",
    "role": "",
    "radius": "r rho radial",
    "azimuth": "az azi",
    "attenuation": "att atten attn",
    "amplitude": "amplitude amp ampl magnitude mag abs weight weights w gain taper excitation weightmag",
    "phase": "phase pha ph phs arg angle weightphase",
    "real": "real re realpart weightreal wreal wre rew",
    "imag": "imag im imaginary imagpart weightimag wimag wim imw",
    "name": "id label element elem el antenna ant station port pad source",
    "-": "index idx no nr number skip group diam diameter",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in (role, *words.split())}
_OTHER_UNITS = {
    "deg": "deg degree degrees °",
    "rad": "rad radian radians",
    "db": "db",
    "linear": "linear lin v volt volts au",
}
_UNITS = {word: unit for unit, words in _OTHER_UNITS.items() for word in words.split()}
_LENGTHS = ("x", "y", "z", "radius")
EULER = ("euler_phi", "euler_theta", "euler_gamma")
CST = ("element", "x", "y", "z", "magnitude", "phase", "phi", "theta", "gamma")


class Column(NamedTuple):
    """`role` is None for a name that is not known, and "-" for a column that is known not to matter."""

    role: str | None
    unit: str | None = None
    beam: str = ""


def _unit(word: str) -> str | None:
    return units.length_unit(word) or _UNITS.get(word)


def _with_length_unit(text: str) -> Column | None:
    """A position whose unit may take several words, as in "x (lambda/2)" or "y in half wavelengths"."""
    for gap in re.finditer(r"[\W_]+(?:in[\s_]+)?(?:(?:units|multiples|steps)[\s_]+of[\s_]+)?", text[:60]):
        role = _ROLES.get(re.sub(r"[\W_]", "", text[: gap.start()]))
        if role in _LENGTHS and (
            unit := units.length_unit(re.sub(r"[\s_]units?$", "", text[gap.end() :].strip("()[] ")))
        ):
            return Column(role, unit)
    return None


def _column(name: str) -> Column:
    text = name.strip().lower()
    words = re.findall(r"[^\W_]+|°", text)
    if (role := _ROLES.get("".join(words) or "-")) is not None:
        return Column(role)
    if length := _with_length_unit(text):
        return length
    stem = words[:-2] if len(words) > 2 and words[-2] == "in" else words[:-1]
    role = _ROLES.get("".join(stem))
    if role and (unit := _unit(words[-1])):
        return Column(role, unit)
    if role and role not in ("-", "name", "role") and text.endswith((")", "]")):
        raise InputError(f"the column {name!r} has a unit that is not known")
    return (
        Column("north" if words == ["n"] else None)
        if len(words) < 2 or words[0] != "n"
        else Column("north", _unit(words[-1]))
    )


def _own(header: list[str]) -> list[Column] | None:
    """The columns of elements.csv with several beams, whose names may be any text."""
    names = [name[10:] for name in header if name.lower().startswith("amplitude_")]
    lower = [name.lower() for name in header]
    if not names or not all(f"phase_deg_{name}".lower() in lower for name in names):
        return None

    def column(name: str) -> Column:
        if name.lower().startswith("amplitude_"):
            return Column("amplitude", "linear", name[10:])
        if name.lower().startswith("phase_deg_"):
            return Column("phase", "deg", name[10:])
        return Column("-") if name.lower().startswith("group_") else _column(name)

    return list(map(column, header))


def _polar(header: list[str], columns: list[Column], notes: list[str]) -> list[Column]:
    """Beside a radius and with no x, a column of angles is each element's azimuth."""
    roles = {column.role for column in columns}
    if "radius" not in roles or "azimuth" in roles:
        return columns
    for index, name in enumerate(header):
        if found := re.match(r"(?i)\s*(angle|phi|theta|[φθ])(?![a-z])", name):
            notes.append(f"The column {name!r} was read as the angle round the centre, from x towards y.")
            return [*columns[:index], _column("azimuth" + name[found.end() :]), *columns[index + 1 :]]
    return columns


def _without_doubt(header: list[str], columns: list[Column], notes: list[str]) -> list[Column]:
    """A column headed "angle" is a phase only beside an amplitude, and where no other is."""
    roles, settled = [column.role for column in columns], []
    for name, column in zip(header, columns, strict=True):
        word = re.split(r"[\W_]", name.strip().lower())[0]
        if word == "angle" and column.role == "phase" and ("amplitude" not in roles or roles.count("phase") > 1):
            column = Column(None)
        elif word in ("angle", "gain") and column.role in ("phase", "amplitude"):
            notes.append(f"The column {name!r} was read as the weights' {column.role}; --columns sets another meaning.")
        settled.append(column)
    return settled


def unit_in(name: str, role: str | None) -> str | None:
    """The unit with which a heading ends, if a column of this role can have it."""
    words = re.findall(r"[^\W_]+|°", name.lower())
    unit = _unit(words[-1]) if len(words) > 1 else None
    if role in _LENGTHS:
        if bracketed := re.search(r"[(\[](.+)[)\]]\s*$", name):
            unit = units.length_unit(bracketed[1]) or unit
        if own := _with_length_unit(name.strip().lower()):
            unit = own.unit
        return unit if unit not in _OTHER_UNITS else None
    if role in ("amplitude", "attenuation"):
        return unit if unit in ("db", "linear") else None
    return unit if unit in ("deg", "rad") else None


def named(
    header: list[str], notes: list[str], wanted: tuple[str, ...] = (), roles_at: int | None = None
) -> list[Column] | None:
    """None if the row names no x. The `wanted` columns are kept as text, whatever their names suggest.

    `roles_at` is the index of the column that holds a radar's roles.
    """
    columns = _own(header) or [Column("-") if name.lower() in wanted else _column(name) for name in header]
    if roles_at is not None and columns[roles_at].role != "name":
        columns[roles_at] = Column("-")
    north = (
        "-"
        if any(column.role == "y" for column in columns)
        or not any(n.strip().lower().startswith("e") and c.role == "x" for n, c in zip(header, columns, strict=True))
        else "y"
    )
    columns = [column._replace(role=north) if column.role == "north" else column for column in columns]
    if any(column.role in ("x", "longitude") for column in columns):
        columns = [Column(None) if column.role in ("radius", "azimuth") else column for column in columns]
    else:
        columns = _polar(header, columns, notes)
        if not {"radius", "azimuth"} <= {column.role for column in columns}:
            return None
    columns = _without_doubt(header, columns, notes)
    if tuple(name.lower() for name in header) == CST:
        return [*columns[:5], Column("phase", "deg"), *map(Column, EULER)]
    if ignored := [name for name, column in zip(header, columns, strict=True) if column.role is None]:
        notes.append(
            f"Ignored the columns {', '.join(map(repr, ignored))}; --columns (array.columns) says what each is."
        )
    keys = [(column.role, column.beam) for column in columns if column.role not in (None, "-", "name")]
    if len(set(keys)) < len(keys):
        twice = next(role for role, beam in keys if keys.count((role, beam)) > 1)
        raise InputError(f"two columns both hold {twice}; say which is which with --columns (array.columns)")
    return columns


def given(text: str, width: int) -> list[Column]:
    """From --columns, as in "-,x,y,amplitude_db,phase_deg". Columns past the last named are ignored."""
    names = [name.strip() for name in text.split(",")]
    columns = [_column(name) for name in names]
    if unknown := [name for name, column in zip(names, columns, strict=True) if column.role in (None, "north")]:
        raise InputError(
            f"--columns: {unknown[0]!r} is none of x, y, z, amplitude, phase, real, imag, attenuation, "
            "radius, azimuth, longitude, latitude, normal_x, normal_y, normal_z, roll, role, name and - (to skip one)"
        )
    if len(columns) > width or named(names, []) is None:
        raise InputError(f"--columns: must name x, or radius and azimuth, and at most the {width} columns there are")
    return columns + [Column("-")] * (width - len(columns))


def guessed(grid: Grid, notes: list[str], roles_at: int | None = None) -> list[Column]:
    """For a table without a header. What could be read in two ways is refused."""
    if roles_at:
        rows = [(line, cells[:roles_at] + cells[roles_at + 1 :]) for line, cells in grid.rows]
        others = guessed(Grid(None, rows, grid.preamble), notes)
        return [*others[:roles_at], Column("role"), *others[roles_at:]]
    width, roles = grid.width, []
    if grid.is_text(0):
        roles = ["name"]
    elif width > 2 and len(grid.rows) > 1:
        first = grid.column(0)[0]
        rest = {tuple(cells[1:3]) for _, cells in grid.rows}
        if first[0] in (0, 1) and (np.diff(first) == 1).all() and len(rest) == len(first):
            roles = ["-"]
    values = [grid.column(index) for index in range(len(roles), width)]
    options = {1: ["x"], 2: ["x", "y"], 3: ["x", "y", "z"], 5: ["x", "y", "z", "amplitude", "phase"]}.get(len(values))
    if len(values) in (2, 3, 4) and np.iscomplexobj(values[-1][0]):
        options = [*"xyz"[: len(values) - 1], "amplitude"]
    elif len(values) == 4 and values[3][1][0] in ("deg", "°", "rad"):
        options = ["x", "y", "amplitude", "phase"]
    elif len(values) == 4 and not values[2][0].any():
        options = ["x", "y", "z", "amplitude"]
    elif len(values) == 3 and values[2][0].min() >= 0 and values[2][0].max() == 1 and np.ptp(values[2][0]):
        options = None
    if options is None:
        example = ",".join(roles + {3: ["x", "y", "amplitude"]}.get(len(values), ["x", "y", "amplitude", "phase_deg"]))
        raise InputError(
            f"has no header, and its {width} columns are ambiguous; name them, "
            f"as in --columns {example} (array.columns in a spec)"
        )
    read = ", ".join("a label" if role in ("-", "name") else role for role in roles + options)
    notes.append(
        f"The table has no header that names x; its columns were read as {read}. --columns (array.columns) sets others."
    )
    return [Column(role) for role in roles + options]
