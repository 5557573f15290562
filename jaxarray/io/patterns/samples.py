"""What the readers of element patterns share."""

from typing import NamedTuple

import numpy as np

from jaxarray.model.errors import InputError


class Block(NamedTuple):
    """Relative power at angles in degrees. θ may be negative. `cuts` marks one or two planes that stand for all."""

    theta: np.ndarray
    phi: np.ndarray
    power: np.ndarray
    frequency: float | None = None
    cuts: bool = False


class Lines:
    """The lines of a file that are not blank and not comments, read from the front."""

    def __init__(self, text: str, comments: tuple[str, ...] = ()) -> None:
        self.lines = [
            (at, line)
            for at, raw in enumerate(text.split("\n"), 1)
            if (line := raw.strip()) and not line.startswith(comments)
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
        values = np.empty((count, width))
        for row, (at, line) in zip(values, self.lines[self.at : self.at + count], strict=True):
            cells = line.replace(",", " " if "." in line else ".").split()
            try:
                row[:] = [float(cells[k]) for k in range(width)]
            except (ValueError, IndexError):
                raise InputError(f"line {at}: expected {width} numbers, but found {line[:60]!r}") from None
        if (bad := np.flatnonzero(~(np.abs(values) < 1e100).all(1))).size:
            raise InputError(f"line {self.lines[self.at + bad[0]][0]}: holds a value that is no finite number")
        self.at += count
        return values

    def numbers(self, width: int) -> np.ndarray:
        return self.rows(1, width)[0]


def whole(value: float, what: str) -> int:
    if not 1 <= value <= 1e8 or value != int(value):
        raise InputError(f"declares {value:g} {what}, which cannot be")
    return int(value)
