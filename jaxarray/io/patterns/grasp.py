"""GRASP cuts, .cut."""

import numpy as np

from jaxarray.io.patterns.samples import Block, Lines, whole
from jaxarray.model.errors import InputError


def _is_header(line: str) -> bool:
    cells = line.split()
    return len(cells) == 7 and all(cell.lstrip("+-").isdigit() for cell in (cells[2], *cells[4:]))


def read(text: str) -> list[Block]:
    """A new block, for the next frequency, begins where a cut's constant angle comes again."""
    lines, blocks = Lines(text), [dict[float, np.ndarray]()]
    while lines.left:
        if not _is_header(lines.peek()):
            lines.take()
        first, step, count, constant, basis, kind, components = lines.numbers(7)
        if abs(basis) not in (1, 2, 3, 4, 9) or kind not in (1, 2) or components not in (2, 3):
            raise InputError(
                f"has a cut with ICOMP {basis:g}, ICUT {kind:g} and NCOMP {components:g}, which cannot be read"
            )
        rows = lines.rows(whole(count, "points in a cut"), 4)
        power = (rows[:, : 2 if abs(basis) == 9 else 4] ** 2).sum(1)
        angles = [first + step * np.arange(len(rows)), np.full(len(rows), constant)]
        if constant in blocks[-1]:
            blocks.append({})
        blocks[-1][constant] = np.array([*angles[:: 1 if kind == 1 else -1], power])
    return [Block(*np.hstack(list(cuts.values())), cuts=len(cuts) <= 2) for cuts in blocks]  # type: ignore[misc]
