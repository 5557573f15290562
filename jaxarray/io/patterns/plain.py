"""Plain tables of an element pattern: θ, φ and gain, or an angle and one or two cuts."""

import re

import numpy as np

from jaxarray.io import grid
from jaxarray.io.patterns.samples import Block
from jaxarray.model.errors import InputError


def _power(values: np.ndarray, name: str, cut: bool) -> np.ndarray:
    if "db" in name or (not re.search(r"lin|field|amp|mag", name) and (cut or values.min() < 0)):
        return 10 ** (values / 10)
    if not re.search(r"lin|field|amp|mag|power", name):
        raise InputError("the gain is never negative and states no unit; head its column gain_db, gain_linear or field")
    return values**2 if re.search(r"field|amp|mag", name) else values


def read(text: str, notes: list[str]) -> list[Block]:
    table = grid.from_text(text)
    if table.width not in (2, 3):
        raise InputError(
            f"has {table.width} columns; a pattern has θ, φ and gain, or an angle and one or two cuts in dB"
        )
    names = [name.lower() for name in table.header or [""] * table.width]
    columns = [table.column(index)[0] for index in range(table.width)]
    if any(map(np.iscomplexobj, columns)) or any(re.match(r"el(ev|\b|_)|az", name) for name in names[:2]):
        raise InputError("needs real values against θ from boresight and φ from x, not elevation and azimuth")
    columns = [
        np.degrees(column) if "rad" in re.findall(r"[a-z]+", name) else column
        for column, name in zip(columns, names, strict=True)
    ]
    if table.width == 3 and len(np.unique(columns[0])) < len(columns[0]):
        theta, phi = columns[1::-1] if names[0].startswith(("phi", "φ")) else columns[:2]
        return [Block(theta, phi, _power(columns[2], names[2], False))]
    notes.append(
        "The element file was read as "
        + ("a cut that holds for every φ." if table.width == 2 else "cuts at φ = 0 and φ = 90°.")
    )
    power = np.concatenate([_power(column, name, True) for column, name in zip(columns[1:], names[1:], strict=True)])
    return [
        Block(
            np.tile(columns[0], table.width - 1),
            np.repeat([0.0, 90.0][: table.width - 1], len(columns[0])),
            power,
            cuts=True,
        )
    ]
