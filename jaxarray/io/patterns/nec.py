"""The printed output of NEC-2."""

import re

import numpy as np

from jaxarray.io.patterns.samples import Block, cells_of
from jaxarray.model.errors import InputError

_REAL = r"[-+]?\d*[.,]?\d+(?:e[-+]?\d+)?"
_FREQUENCY = re.compile(rf"frequency\s*[:=]\s*({_REAL})\s*mhz")
_INPUT_POWER = re.compile(rf"input power\s*=\s*({_REAL})")
_LOAD = re.compile(rf"\bld\s+(-?\d)\s+(\d+)\s+(\d+)\s+(\d+)\s+({_REAL})")
_LOAD_CARDS = re.compile(r"(?:^.*\bld\s+-?\d\s.*\n(?:[ \t\r]*\n)*)+", re.MULTILINE)
_LUMPED = ("0", "1", "4")
"""The kinds of load whose first number is a resistance: in series, in parallel, and a fixed impedance."""
_EXCITATION = re.compile(r"\bex\s+[05]\s+(\d+)\s+(\d+)")
_RANGE = re.compile(rf"exp\(-jkr\)/r\s*[:=]\s*({_REAL})\s*at phase\s*[:=]?\s*({_REAL})")
_SENSES = ("linear", "right", "left")
_NO_LOAD = (
    "NEC's source has no resistance in series, so its input power was taken for the power that arrives, and "
    "mismatch is left out."
)


def matches(text: str) -> bool:
    """Whether the text has NEC's heading for a pattern."""
    return bool(re.search(r"(?i)-[- ]*radiation patterns[- ]*-", text))


def _real(text: str) -> float:
    return float(text.replace(",", "."))


def _tables(text: str, heading: str, is_row: re.Pattern[str]) -> list[tuple[int, list[list[str]]]]:
    """Where each table under this heading begins, and the cells of its rows."""
    tables = []
    for match in re.finditer(heading, text):
        rows: list[list[str]] = []
        end = text.find(heading, match.end())
        for count, line in enumerate(filter(str.strip, text[match.end() : end if end > 0 else None].split("\n"))):
            if is_row.match(line):
                rows.append([cell for cell in cells_of(line) if cell not in _SENSES])
            elif rows or count > 10:
                break
        tables.append((match.start(), rows))
    return tables


def _numbers(rows: list[list[str]], width: int) -> np.ndarray:
    try:
        return np.array(rows, float).reshape(len(rows), width)
    except ValueError:
        raise InputError(f"has a table with a row that is not {width} numbers: it is cut short or damaged") from None


def _place_on_wire(text: str, tag: int, segment: int) -> int:
    """A segment's number among those of its tag, from its number in the whole structure."""
    for _, rows in _tables(text, "segmentation data", re.compile(rf"\s*\d+\s+{_REAL}\s+{_REAL}\s"))[-1:]:
        if len(rows) >= segment:
            return sum(row[-1] == str(tag) for row in rows[:segment])
    cards = [int(own) for own_tag, own in _EXCITATION.findall(text) if int(own_tag) == tag]
    return cards[-1] if cards else segment


def _resistance(text: str, tag: int, segment: int) -> float:
    """The sum of the lumped resistances on a source's own segment. A later run of LD cards replaces an earlier."""
    places, ohms = {tag: _place_on_wire(text, tag, segment), 0: segment}, 0.0
    for kind, own_tag, first, last, value in _LOAD.findall("".join(_LOAD_CARDS.findall(text)[-1:])):
        if kind == "-1":
            ohms = 0.0
        elif kind in _LUMPED and 0 < int(first) <= places.get(int(own_tag), 0) <= max(int(first), int(last)):
            ohms += _real(value)
    return ohms


def _driven(block: Block, text: str, sources: np.ndarray) -> Block:
    """The block for a source of phase zero, with the power that arrives from it: V²/8R behind a resistance R."""
    stated = _INPUT_POWER.findall(text)
    source = ", ".join(f"segment {segment:g}" for segment in sources[:, 1]) or None
    block = block._replace(watts=_real(stated[-1]) if stated else None, source=source)
    if len(sources) != 1 or block.field is None:
        return block
    volts = complex(*sources[0, 2:4])
    block = block._replace(field=block.field / np.exp(1j * np.angle(volts)))
    if (ohms := _resistance(text, int(sources[0, 0]), int(sources[0, 1]))) <= 0:
        return block._replace(notes=(_NO_LOAD,))
    return block._replace(watts=abs(volts) ** 2 / (8 * ohms), ohms=ohms)


def _samples(rows: list[list[str]], head: str) -> np.ndarray:
    """θ, φ, rEθ and rEφ (m, 4) of one table. Where its `head` states a range, the factor e^(−jkr)/r is taken out."""
    if not rows:
        raise InputError("has the heading of a pattern, but no rows under it")
    table = _numbers(rows, 11)
    field = table[:, 7::2] * np.exp(1j * np.radians(table[:, 8::2]))
    if found := _RANGE.search(head):
        field /= _real(found[1]) * np.exp(1j * np.radians(_real(found[2])))
    return np.c_[table[:, :2], field]


def read(text: str) -> list[Block]:
    """A block for each frequency and excitation. Several requests under one excitation are joined."""
    text, runs = text.lower(), dict[int, list[np.ndarray]]()
    feeds = _tables(text, "antenna input parameters", re.compile(r"\s*\d+\s+\d+\s"))
    marks = [0, *(match.end() for match in _FREQUENCY.finditer(text)), *(at for at, _ in feeds)]
    starts: dict[int, int] = {}
    for at, rows in _tables(text, "radiation patterns", re.compile(rf"\s*{_REAL}\s+{_REAL}\s")):
        run = max(mark for mark in marks if mark <= at)
        runs.setdefault(run, []).append(_samples(rows, text[at : text.find("theta", at)]))
        starts.setdefault(run, at)
    blocks = []
    for run, parts in runs.items():
        table, before = np.vstack(parts), text[: starts[run]]
        frequencies, sources = _FREQUENCY.findall(before), [own for at, own in feeds if at <= run] or [[]]
        frequency = 1e6 * _real(frequencies[-1]) if frequencies else None
        block = Block.of_field(table[:, 0].real, table[:, 1].real, table[:, 2:], frequency)
        blocks.append(_driven(block, before, _numbers([row[:4] for row in sources[-1]], 4)))
    return blocks
