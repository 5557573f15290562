"""Where the table of a MIMO radar says which elements transmit."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxarray.io.grid import Grid
from jaxarray.model.channels import ROLE_COLUMN, role_of
from jaxarray.model.errors import InputError

_BOTH = {"tx", "rx"}
_OTHER_ROLE = {"tx": "rx", "rx": "tx"}
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_ROLE_HEADINGS = (ROLE_COLUMN, "roles", "type", "kind", "function", "mode", "txrx", "rxtx", "tr", "direction")
"""Under these headings a lone T or R is a role. Among names, T1 and R1 may as well be the pads of a telescope."""
_COUNT_LINE = re.compile(r"transmitters: the first (\d{1,9}) rows", re.IGNORECASE)


class RoleColumn(NamedTuple):
    """A column's index, and "tx" or "rx" for each row. A cell that is neither stays as it was written."""

    at: int
    roles: tuple[str, ...]


def count_line(transmitters: int) -> str:
    """The comment that holds the roles in a format with fixed columns."""
    return f"transmitters: the first {transmitters} rows"


def counted(grid: Grid) -> tuple[str, ...]:
    """The roles that such a comment gives; none if there is no such comment."""
    found = _COUNT_LINE.search("\n".join(grid.preamble))
    if found is None:
        return ()
    return tuple("tx" if row < int(found[1]) else "rx" for row in range(len(grid.rows)))


def _roles(cells: list[str], heading: str, initials: bool) -> tuple[str, ...]:
    """The roles in a column of text, or in one of flags under a heading such as is_tx."""
    flagged = role_of(heading, initials=False)
    if flagged and all(cell.lower() in _FLAGS for cell in cells):
        return tuple(flagged if _FLAGS[cell.lower()] else _OTHER_ROLE[flagged] for cell in cells)
    known = {cell: role_of(cell, initials) or cell for cell in set(cells)}
    return tuple(known[cell] for cell in cells)


def find(grid: Grid, given: Sequence[str | None] | None, wanted: Sequence[str], notes: list[str]) -> RoleColumn | None:
    """The column of roles: the one that is called so, or else any in which every cell says tx or rx.

    `given` holds the columns' meanings if --columns states them, and `wanted` the headings that a spec names.
    """
    headings = [name.strip().lower() for name in grid.header or [""] * grid.width]
    called = [k for k in range(grid.width) if headings[k] == ROLE_COLUMN or (given and given[k] == ROLE_COLUMN)]
    others = [k for k in range(grid.width) if k not in called and (given is None or given[k] == "name")]
    others.sort(key=lambda k: headings[k] not in wanted)
    doubts = []
    for index in (*called, *others):
        heading = headings[index]
        if index not in called and not grid.is_text(index) and not role_of(heading, initials=False):
            continue
        initials = index in called or re.sub(r"[\W_]", "", heading) in _ROLE_HEADINGS
        cells = [cells[index] for _, cells in grid.rows]
        roles = _roles(cells, heading, initials)
        label = repr(grid.header[index]) if grid.header else str(index + 1)
        if index in called:
            if set(roles) & _BOTH and len(set(roles)) > 1:
                return RoleColumn(index, roles)
            doubts.append(f"The column {label} does not hold both tx and rx, so it gives no roles of a MIMO radar.")
        elif set(roles) == _BOTH:
            notes.append(f"The column {label} says tx or rx of every element, and was read as the role of each.")
            return RoleColumn(index, roles)
        elif set(roles) > _BOTH or set(_roles(cells, heading, initials=True)) == _BOTH:
            doubts.append(
                f"The column {label} seems to name transmitters and receivers. For the virtual array of a MIMO "
                "radar, give a column 'role' with tx or rx in every row."
            )
    notes += doubts
    return None


def refuse_channel_numbers(grid: Grid, column: RoleColumn) -> None:
    """In a table with no header, numbers that count each role's rows could be channels or positions."""
    after = column.at + 1
    if grid.width - after < 3 or grid.is_text(after):
        return
    numbers = grid.column(after)[0].tolist()
    for role in _BOTH:
        own = [number for number, other in zip(numbers, column.roles, strict=True) if other == role]
        if own not in (list(range(len(own))), list(range(1, len(own) + 1))):
            return
    raise InputError(
        f"has no header, and column {after + 1} may hold channel numbers or x; "
        "name the columns, as in --columns role,-,x,y (array.columns in a spec)"
    )
