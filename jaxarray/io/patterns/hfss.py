"""HFSS far-field data, .ffd."""

import re

import numpy as np

from jaxarray.io.patterns.samples import Block, Lines, cells_of, counts_of_numbers, whole
from jaxarray.model import units
from jaxarray.model.errors import InputError

_COMMENTS = ("#", "!")


def matches(text: str) -> bool:
    """Whether two lines of three numbers stand before the frequencies, or before rows of four."""
    counts = "".join(map(str, counts_of_numbers(text, _COMMENTS)))
    return bool(re.match(r"0?3344", counts) or (re.match(r"0?330", counts) and "frequenc" in text[:500].lower()))


def read(text: str) -> list[Block]:
    """A block for each frequency."""
    lines, blocks = Lines(text, _COMMENTS), []
    if counts_of_numbers(text, _COMMENTS)[:1] == [0]:
        lines.take()  # a title
    theta, phi = lines.numbers(3), lines.numbers(3)
    counts = whole(theta[2], "values of θ"), whole(phi[2], "values of φ")
    declared = "".join(cells_of(lines.take()[11:])) if lines.peek().lower().startswith("frequencies") else "1"
    while lines.left:
        stated = lines.peek().lower().startswith("frequency")
        frequency = units.hertz(" ".join(cells_of(lines.take()[9:]))) if stated else None
        field = lines.rows(counts[0] * counts[1], 4)
        axes = [np.linspace(row[0], row[1], count) for row, count in zip((theta, phi), counts, strict=True)]
        angles = np.meshgrid(axes[0], axes[1], indexing="ij")
        blocks.append(Block.of_field(angles[0].ravel(), angles[1].ravel(), field, frequency, watts=1.0))
    if declared != str(len(blocks)):
        raise InputError(f"declares {declared[:20]} frequencies but holds {len(blocks)}")
    return blocks
