"""CST far-field sources, .ffs, and CST's ASCII export."""

import re

from jaxarray.io.patterns.samples import Block, Lines, whole
from jaxarray.model.errors import InputError


def read_source(text: str) -> list[Block]:
    lines = Lines(text, ("//",))
    lines.take()  # the version
    if (kind := lines.take()).lower() != "farfield":
        raise InputError(f"holds {kind[:40]!r} data; only 'Farfield' can be read")
    count = whole(lines.numbers(1)[0], "frequencies")
    lines.rows(3, 3)  # the position and the axes: the pattern is used in its own frame
    blocks = []
    for frequency in lines.rows(4 * count, 1)[3::4, 0]:
        across, along = (whole(value, "samples") for value in lines.numbers(2))
        rows = lines.rows(across * along, 6)
        blocks.append(
            Block(rows[:, 1], rows[:, 0], (rows[:, 2:] ** 2).sum(1), float(frequency) if frequency > 0 else None)
        )
    return blocks


def read_ascii(text: str) -> list[Block]:
    lines = Lines(text, ("#", "//", "---"))
    while "abs" not in (header := lines.take().lower()):
        continue
    columns = [
        (name.replace(" ", ""), unit.strip()) for name, unit in re.findall(r"([^\[\]]+)\[([^\]]*)\]", header[:2000])
    ]
    names = [name for name, _ in columns]
    sizes = [k for k, name in enumerate(names) if name.startswith("abs(")]
    if sorted(names[:2]) != ["phi", "theta"] or not sizes:
        raise InputError("its header must name Theta, Phi and Abs(...) columns, each with a unit in brackets")
    rows = lines.rows(lines.left, len(columns))
    # The two polarisations are trusted over the total, which some files leave at zero.
    parts = sizes[1:3] if len(sizes) >= 3 else sizes[:1]
    if "db" in columns[parts[0]][1]:
        power = (10 ** (rows[:, parts] / 10)).sum(1)
    else:
        is_power = any(word in names[sizes[0]] for word in ("dir", "gain", "grlz", "(p)", "power"))
        power = (abs(rows[:, parts]) ** (1 if is_power else 2)).sum(1)
    return [Block(rows[:, names.index("theta")], rows[:, names.index("phi")], power)]
