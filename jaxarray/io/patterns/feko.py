"""FEKO far fields, .ffe."""

import re

from jaxarray.io.patterns.samples import Block, Lines, whole
from jaxarray.model import units
from jaxarray.model.errors import InputError

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")


def read(text: str) -> list[Block]:
    lines, blocks = Lines(text, ("##", "**")), []
    while lines.left:
        keys, names = {}, list[str]()
        while lines.peek().startswith("#"):
            line = lines.take().lower()
            key, _, value = line[1:].partition(":")
            keys[key.strip()] = value.strip()
            names = names or (re.findall(r'"([^"]*)"', line) if '"theta"' in line else [])
        counts = [units.split_quantity(keys.get(f"no. of {angle} samples", "")) for angle in ("theta", "phi")]
        if counts[0] is None or counts[1] is None or not set(_COLUMNS) <= set(names):
            raise InputError(
                'each block needs the numbers of Theta and Phi samples, and the columns "Theta" to "Im(Ephi)"'
            )
        where = [names.index(name) for name in _COLUMNS]
        rows = lines.rows(whole(counts[0][0], "samples") * whole(counts[1][0], "samples"), max(where) + 1)[:, where]
        frequency = units.hertz(keys["frequency"]) if "frequency" in keys else None
        blocks.append(Block(rows[:, 0], rows[:, 1], (rows[:, 2:] ** 2).sum(1), frequency))
    return blocks
