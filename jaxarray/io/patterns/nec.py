"""The printed output of NEC-2."""

import re

import numpy as np

from jaxarray.io.patterns.samples import Block, cells_of
from jaxarray.model.errors import InputError

_REAL = r"[-+]?\d*[.,]?\d+(?:e[-+]?\d+)?"
_FREQUENCY = re.compile(rf"frequency\s*[:=]\s*({_REAL})\s*mhz")
_INPUT_POWER = re.compile(rf"input power\s*=\s*({_REAL})")
_LOAD = re.compile(rf"\bld\s+[04]\s+(\d+)\s+\d+\s+\d+\s+({_REAL})")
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


def _drive(text: str, sources: np.ndarray) -> tuple[complex, float | None, tuple[str, ...]]:
    """The phase of a lone source, and the power that arrives from it: V²/8R behind a resistance R."""
    stated = _INPUT_POWER.findall(text)
    watts = _real(stated[-1]) if stated else None
    if len(sources) != 1:
        return 1, watts, ()
    volts = complex(*sources[0, 2:4])
    loads = [_real(ohms) for tag, ohms in _LOAD.findall(text) if int(tag) == sources[0, 0] and _real(ohms) > 0]
    phase = np.exp(1j * np.angle(volts))
    return (phase, abs(volts) ** 2 / (8 * loads[-1]), ()) if loads else (phase, watts, (_NO_LOAD,))


def read(text: str) -> list[Block]:
    """A block for each frequency and excitation. Several requests under one excitation are joined."""
    text, runs = text.lower(), dict[int, list[list[str]]]()
    feeds = _tables(text, "antenna input parameters", re.compile(r"\s*\d+\s+\d+\s"))
    marks = [0, *(match.end() for match in _FREQUENCY.finditer(text)), *(at for at, _ in feeds)]
    starts: dict[int, int] = {}
    for at, rows in _tables(text, "radiation patterns", re.compile(rf"\s*{_REAL}\s+{_REAL}\s")):
        runs.setdefault(run := max(mark for mark in marks if mark <= at), []).extend(rows)
        starts.setdefault(run, at)
    blocks = []
    for run, rows in runs.items():
        if not rows:
            raise InputError("has the heading of a pattern, but no rows under it")
        table, before = _numbers(rows, 11), text[: starts[run]]
        frequencies, sources = _FREQUENCY.findall(before), [own for at, own in feeds if at <= run] or [[]]
        phase, watts, notes = _drive(before, _numbers([row[:4] for row in sources[-1]], 4))
        field = table[:, 7::2] * np.exp(1j * np.radians(table[:, 8::2])) / phase
        frequency = 1e6 * _real(frequencies[-1]) if frequencies else None
        blocks.append(Block.of_field(table[:, 0], table[:, 1], field, frequency, watts=watts, notes=notes))
    return blocks
