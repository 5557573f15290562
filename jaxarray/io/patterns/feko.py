"""FEKO far fields, .ffe."""

import re

import numpy as np

from jaxarray.io.patterns.samples import IMPEDANCE, Block, Lines, cells_of, whole
from jaxarray.model import units
from jaxarray.model.errors import InputError

_COLUMNS = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_X, _Y = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0)


def matches(text: str) -> bool:
    """Whether the text has FEKO's header lines."""
    return bool(re.search(r"(?i)##\s*file type|#\s*no\. of theta samples", text[:5000]))


def _vector(keys: dict[str, str], name: str) -> tuple[float, ...] | None:
    """The three numbers of a header line, if there is one."""
    if name not in keys:
        return None
    found = re.findall(r"[-+]?\d+(?:(?:\.|,(?=\d+e))\d*)?(?:e[-+]?\d+)?", keys[name])
    if len(found) != 3:
        raise InputError(f"its line #{name.title()} must hold three numbers")
    return tuple(float(own.replace(",", ".")) for own in found)


def _watts(block: Block, gains_db: np.ndarray) -> float:
    """The power against which these gains were taken."""
    best = block.power.argmax()
    return float(2 * np.pi * block.power[best] / IMPEDANCE / 10 ** (gains_db[best] / 10))


def read(text: str) -> list[Block]:
    """A block for each request and frequency."""
    lines, blocks = Lines(text, ("##", "**")), []
    while lines.left:
        keys, names = {}, list[str]()
        while lines.peek().startswith("#"):
            line = lines.take().lower()
            key, _, value = line[1:].partition(":")
            keys[key.strip()] = value if "(" in value else " ".join(cells_of(value))
            names = names or (re.findall(r"[a-z][a-z ]*\([a-z]+\)|[a-z]+", line) if "re(etheta)" in line else [])
        counts = [units.split_quantity(keys.get(f"no. of {angle} samples", "")) for angle in ("theta", "phi")]
        if counts[0] is None or counts[1] is None or not set(_COLUMNS) <= set(names):
            raise InputError(
                'each block needs the numbers of Theta and Phi samples, and the columns "Theta" to "Im(Ephi)"'
            )
        where = [names.index(name) for name in _COLUMNS]
        gains = [k for k, name in enumerate(names) if name.endswith("gain(total)")]
        count = whole(counts[0][0], "samples") * whole(counts[1][0], "samples")
        rows = lines.rows(count, max(where + gains) + 1)
        frequency = units.hertz(keys["frequency"]) if "frequency" in keys else None
        block = Block.of_field(rows[:, where[0]], rows[:, where[1]], rows[:, where[2:]], frequency)
        block = block._replace(origin=_vector(keys, "origin") or block.origin, source=keys.get("configuration name"))
        if (_vector(keys, "u-vector") or _X, _vector(keys, "v-vector") or _Y) != (_X, _Y):
            raise InputError("its #U-Vector and #V-Vector turn the axes; request the far field in the global frame")
        if gains and rows[:, gains[0]].any():
            realised = "reali" in names[gains[0]] + keys.get("result type", "")
            note = "FEKO's gain is against the accepted power, so mismatch is left out; export the realised gain."
            block = block._replace(watts=_watts(block, rows[:, gains[0]]), notes=() if realised else (note,))
        blocks.append(block)
    return blocks
