"""HFSS far-field data, .ffd."""

import numpy as np

from jaxarray.io.patterns.samples import Block, Lines, whole
from jaxarray.model import units
from jaxarray.model.errors import InputError


def read(text: str) -> list[Block]:
    lines, blocks = Lines(text, ("#", "!")), []
    theta, phi = lines.numbers(3), lines.numbers(3)
    counts = whole(theta[2], "values of θ"), whole(phi[2], "values of φ")
    declared = lines.take().split()[-1] if lines.peek().lower().startswith("frequencies") else "1"
    while lines.left:
        frequency = units.hertz(lines.take()[9:].strip()) if lines.peek().lower().startswith("frequency") else None
        power = (lines.rows(counts[0] * counts[1], 4) ** 2).sum(1)
        axes = [np.linspace(row[0], row[1], count) for row, count in zip((theta, phi), counts, strict=True)]
        angles = np.meshgrid(axes[0], axes[1], indexing="ij")
        blocks.append(Block(angles[0].ravel(), angles[1].ravel(), power, frequency))
    if declared != str(len(blocks)):
        raise InputError(f"declares {declared[:20]} frequencies but holds {len(blocks)}")
    return blocks
