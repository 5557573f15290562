"""MSI Planet files, .msi or .pln: the loss in dB around two planes."""

import re

import numpy as np

from jaxarray.io.patterns.samples import Block, Lines, cells_of, whole
from jaxarray.model.errors import InputError

_PLANES = {"horizontal": 0.0, "vertical": 270.0}
"""The φ of each plane. Vertical angles count downwards, which is towards −y."""


def matches(text: str) -> bool:
    """Whether a line announces the rows of the horizontal plane."""
    return bool(re.search(r"(?im)^\W*(horizontal|vertical)[ \t;,]+\d+\W*$", text[:20_000]))


def read(text: str) -> list[Block]:
    """The one block of the file, as two cuts."""
    lines, cuts, frequency = Lines(text), {}, None
    while lines.left:
        word, *rest = cells_of(re.sub(r"^([a-z]+),", r"\1 ", lines.take().lower())) or [""]
        value = re.match(r"\d+\.?\d*", rest[0]) if rest else None
        if word in _PLANES and value:
            cuts[word] = lines.rows(whole(float(value[0]), "rows"), 2)
        elif word == "frequency" and value:
            frequency = float(value[0]) * (1e9 if "ghz" in "".join(rest) else 1e6)
    if len(cuts) < 2:
        raise InputError("needs both a HORIZONTAL and a VERTICAL plane")
    angles, losses = np.vstack(list(cuts.values())).T
    if losses.max() <= 0 > losses.min():
        raise InputError("holds negative numbers, where the MSI format has the loss as positive dB")
    phi = np.concatenate([np.full(len(rows), _PLANES[word]) for word, rows in cuts.items()])
    return [Block(angles, phi, 10 ** (-losses / 10), frequency, cuts=True)]
