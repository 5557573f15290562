"""GRASP cuts, .cut."""

from itertools import pairwise

import numpy as np

from jaxarray.io.patterns.bases import VOLTS_PER_ROOT_GAIN, from_hands, from_ludwig
from jaxarray.io.patterns.samples import Block, Lines, cells_of, whole
from jaxarray.model.errors import InputError


def _is_header(line: str) -> bool:
    cells = cells_of(line)
    return len(cells) == 7 and all(cell.lstrip("+-").isdigit() for cell in (cells[2], *cells[4:]))


def matches(text: str) -> bool:
    """Whether a cut's line of seven numbers stands at the top, before rows of four or six."""
    lines = [line for _, line in Lines(text[:3000]).lines[:5]]
    return any(_is_header(line) and len(cells_of(after)) in (4, 6) for line, after in pairwise(lines))


def _field(rows: np.ndarray, basis: float, phi: np.ndarray) -> np.ndarray:
    """rEθ and rEφ for 1 W, from values whose square is the gain; NaN for the bases that do not give them."""
    field = np.ascontiguousarray(rows).view(complex) * VOLTS_PER_ROOT_GAIN
    if basis == 2:
        field = from_hands(field)
    return field if basis == 1 else from_ludwig(field, phi) if basis in (2, 3) else field * np.nan


def _block(cuts: list[np.ndarray]) -> Block:
    theta, phi, power, *parts = np.hstack(cuts)
    field = np.transpose(parts) if np.isfinite(parts).all() else None
    return Block(theta.real, phi.real, power.real, cuts=len(cuts) <= 2, field=field)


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
        theta, phi = angles if kind == 1 else angles[::-1]
        blocks[-1][constant] = np.array([theta, phi, power, *_field(rows, abs(basis), phi).T])
    return [_block(list(cuts.values())) for cuts in blocks if cuts]
