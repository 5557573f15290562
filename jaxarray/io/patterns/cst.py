"""CST far-field sources, .ffs, and CST's ASCII export."""

import re

import numpy as np

from jaxarray.io.patterns.samples import IMPEDANCE, Block, Lines, from_ludwig, whole
from jaxarray.model.errors import InputError


def matches_source(text: str) -> bool:
    """Whether the text opens as a far-field source does."""
    return bool(re.search(r"(?im)^\W*(farfield\W*$|CST farfield source)", text[:1000]))


def matches_ascii(text: str) -> bool:
    """Whether a header has CST's names for the angles and the magnitudes."""
    return bool(re.search(r"(?im)^\W*(theta|phi)\s*\[[^\]\n]*\]\W*(theta|phi)\s*\[[^\]\n]*\]\W*abs\s*\(", text[:5000]))


def read_source(text: str) -> list[Block]:
    """A block for each frequency."""
    lines = Lines(text, ("//",))
    lines.take()  # the version
    if (kind := lines.take()).lower() != "farfield":
        raise InputError(f"holds {kind[:40]!r} data; only 'Farfield' can be read")
    count = whole(lines.numbers(1)[0], "frequencies")
    lines.rows(3, 3)  # the position and the axes: the pattern is used in its own frame
    blocks = []
    for *_, stimulated, frequency in lines.rows(4 * count, 1).reshape(-1, 4).tolist():
        across, along = (whole(value, "samples") for value in lines.numbers(2))
        rows = lines.rows(across * along, 6)
        watts = stimulated if stimulated > 0 else None
        blocks.append(Block.of_field(rows[:, 1], rows[:, 0], rows[:, 2:], max(frequency, 0) or None, watts=watts))
    return blocks


def read_ascii(text: str) -> list[Block]:
    """The one block of the file. It has complex fields if they are θ and φ, or horizontal and vertical."""
    lines = Lines(text, ("#", "//", "---"))
    while "abs" not in (header := lines.take().lower()):
        continue
    columns = [
        (re.sub(r"[\s,;\"]", "", name), unit.strip())
        for name, unit in re.findall(r"([^\[\]]+)\[([^\]]*)\]", header[:2000])
    ]
    names = [name for name, _ in columns]
    sizes = [k for k, name in enumerate(names) if name.startswith("abs(")]
    if sorted(names[:2]) != ["phi", "theta"] or not sizes:
        raise InputError("its header must name Theta, Phi and Abs(...) columns, each with a unit in brackets")
    rows = lines.rows(lines.left, len(columns))
    # The two polarisations are trusted over the total, which some files leave at zero.
    parts = sizes[1:3] if len(sizes) >= 3 else sizes[:1]
    is_power = any(word in names[sizes[0]] for word in ("dir", "gain", "grlz", "(p)", "power"))
    powers = (
        10 ** (rows[:, parts] / 10) if "db" in columns[parts[0]][1] else abs(rows[:, parts]) ** (1 if is_power else 2)
    )
    theta, phi = rows[:, names.index("theta")], rows[:, names.index("phi")]
    block, basis = Block(theta, phi, powers.sum(1)), names[parts[0]][4:7]
    if (
        len(parts) < 2
        or basis not in ("the", "hor")
        or not all("phase" in "".join(names[k + 1 : k + 2]) for k in parts)
    ):
        return [block]
    field = np.sqrt(powers * (IMPEDANCE / (2 * np.pi) if is_power else 1)) * np.exp(
        1j * np.radians(rows[:, np.add(parts, 1)])
    )
    realised = any(word in names[sizes[0]] for word in ("grlz", "realized", "realised"))
    return [block._replace(field=field if basis == "the" else from_ludwig(field, phi), watts=1.0 if realised else None)]
