"""What the readers of element patterns share."""

from typing import Any, NamedTuple

import numpy as np

from jaxarray.io.grid import PLAIN, number
from jaxarray.model.errors import InputError

IMPEDANCE = 376.730313
"""Of free space, in ohms."""
NO_MISMATCH = "The patterns hold gain or directivity, which leave out the mismatch; export the realised gain."


class Block(NamedTuple):
    """Relative power at angles in degrees. θ may be negative. `cuts` marks one or two planes that stand for all.

    `field` (m, 2), if the file has it, holds rEθ and rEφ in peak volts, with `watts` arriving if the file says so.
    Its phase is about `origin`, in metres. `source` names what was driven, and `ohms` is the resistance behind it.
    `loses_phase` marks a power that came from values with a sign or phase, which is not in `field`.
    """

    theta: np.ndarray
    phi: np.ndarray
    power: np.ndarray
    frequency: float | None = None
    cuts: bool = False
    field: np.ndarray | None = None
    watts: float | None = None
    notes: tuple[str, ...] = ()
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)
    source: str | None = None
    ohms: float | None = None
    loses_phase: bool = False

    @staticmethod
    def of_field(
        theta: np.ndarray, phi: np.ndarray, field: np.ndarray, frequency: float | None, **more: Any
    ) -> "Block":
        """From complex fields (m, 2), or their real and imaginary parts (m, 4)."""
        field = field if np.iscomplexobj(field) else np.ascontiguousarray(field).view(complex)
        return Block(theta, phi, (field.real**2 + field.imag**2).sum(1), frequency, field=field, **more)


def cells_of(line: str) -> list[str]:
    """The cells of a line of numbers, whatever separates them. A comma is decimal where something else separates."""
    line = line.translate(PLAIN).replace('"', "").strip(" \t;,")
    separated = any(mark in line for mark in " \t;") or line.count(",") == 1
    decimal = separated and "." not in line and ", " not in line
    return line.replace(",", "." if decimal else " ").replace(";", " ").split()


class Lines:
    """The lines of a file that are not blank and not comments, read from the front."""

    def __init__(self, text: str, comments: tuple[str, ...] = ()) -> None:
        self.lines = [
            (at, line)
            for at, raw in enumerate(text.split("\n"), 1)
            if (line := raw.strip(' \t;,"\u00a0')) and not line.startswith(comments)
        ]
        self.at = 0

    @property
    def left(self) -> int:
        return len(self.lines) - self.at

    def peek(self) -> str:
        return self.lines[self.at][1] if self.left else ""

    def take(self) -> str:
        if not self.left:
            raise InputError("ends too early")
        self.at += 1
        return self.lines[self.at - 1][1]

    def rows(self, count: int, width: int) -> np.ndarray:
        """The first `width` numbers of each of the next `count` lines."""
        if not 0 < count <= self.left:
            raise InputError(f"declares {count:,} rows where {self.left:,} are left: it is cut short or damaged")
        lines = self.lines[self.at : self.at + count]
        try:
            values = np.loadtxt([line for _, line in lines], usecols=range(width), ndmin=2, comments=None)
        except ValueError:
            values = np.empty((count, width))
            for row, (at, line) in zip(values, lines, strict=True):
                cells = cells_of(line)
                try:
                    row[:] = [float(cells[k].lower().replace("d", "e")) for k in range(width)]
                except (ValueError, IndexError):
                    raise InputError(f"line {at}: expected {width} numbers, but found {line[:60]!r}") from None
        if len(values) != count:
            raise InputError(f"line {lines[0][0]}: the table that begins here has a row of no numbers")
        if (bad := np.flatnonzero(~(np.abs(values) < 1e100).all(1))).size:
            raise InputError(f"line {self.lines[self.at + bad[0]][0]}: holds a value that is no finite number")
        self.at += count
        return values

    def numbers(self, width: int) -> np.ndarray:
        return self.rows(1, width)[0]


def counts_of_numbers(text: str, comments: tuple[str, ...] = ()) -> list[int]:
    """For each of the first few lines, how many numbers it holds; none if it holds anything else."""
    rows = [cells_of(line) for _, line in Lines(text[:3000], comments).lines[:6]]
    return [len(cells) if all(number(cell) for cell in cells) else 0 for cells in rows]


def whole(value: float, what: str) -> int:
    if not 1 <= value <= 1e8 or value != int(value):
        raise InputError(f"declares {value:g} {what}, which cannot be")
    return int(value)
