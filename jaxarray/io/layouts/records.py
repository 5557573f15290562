"""Layouts in JSON, turned into the grid of cells that a table gives."""

import json
import re

from jaxarray.io.grid import Grid
from jaxarray.io.layouts import columns
from jaxarray.model.channels import ROLE_COLUMN, role_of
from jaxarray.model.errors import InputError

Record = dict[str, object]

_POSITION = re.compile(r"(?:positions?|pos|locations?|coordinates|coords|xyz|xy|cent(?:er|re))(?:[\s_]+(.+))?")
_UNIT_KEYS = ("unit", "units")
_LISTS = ("elements", "antennas", "sensors", "microphones", "mics", "channels", "stations", "array", "layout")
_FORMS = 'give a list of [x, y, z], or of objects with "x" and "y" or a "position", alone or under "elements"'


def is_json(text: str) -> bool:
    """Whether the text begins as JSON does. A title such as [array] does not."""
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', text) is not None


def _lowered(item: Record) -> Record:
    return {key.strip().lower(): value for key, value in item.items()}


def _axes(point: object, unit: str | None = None) -> Record:
    """The columns x, y and z of one position."""
    if isinstance(point, dict):
        named = _lowered(point)
    elif isinstance(point, list) and 1 <= len(point) <= 3:
        named = dict(zip("xyz", point, strict=False))
    else:
        raise InputError(f"is JSON with a position that is not one to three numbers; {_FORMS}")
    return {f"{key} ({unit})" if unit and key in ("x", "y", "z") else key: value for key, value in named.items()}


def _flat(item: object) -> Record:
    """The columns of one element."""
    if not isinstance(item, dict):
        return _axes(item)
    record: Record = {}
    for key, value in _lowered(item).items():
        position = _POSITION.fullmatch(key)
        record |= _axes(value, position[1]) if position and isinstance(value, list | dict) else {key: value}
    return record


def _elements(data: Record, notes: list[str]) -> list[Record]:
    """The elements in an object that holds a list of them, a list for each role, or a list for each column."""
    lists = {key: value for key, value in data.items() if isinstance(value, list) and value}
    nested = {key: value for key, value in lists.items() if isinstance(value[0], list | dict)}
    by_role = [key for key in nested if role_of(key, initials=False)]
    listed = [key for key in nested if key in _LISTS or _POSITION.fullmatch(key)] or list(nested)
    if len(by_role) > 1:
        used = by_role
        records = [_flat(item) | {ROLE_COLUMN: key} for key in used for item in nested[key]]
    elif len(listed) == 1 and isinstance(nested[listed[0]][0], dict):
        used = listed
        records = list(map(_flat, nested[listed[0]]))
    elif len(listed) == 1 or (lists and not nested):
        count = len(nested[listed[0]]) if listed else max(map(len, lists.values()))
        used = [key for key, value in lists.items() if len(value) == count]
        names = {key: "position" if key in listed and not _POSITION.fullmatch(key) else key for key in used}
        records = [_flat({names[key]: lists[key][row] for key in used}) for row in range(count)]
    else:
        raise InputError(f"is JSON, but has no one list of elements; {_FORMS}")
    if ignored := [key for key in data if key not in (*used, *_UNIT_KEYS)]:
        notes.append(f"Ignored the keys {', '.join(map(repr, ignored[:12]))} of the JSON file.")
    shared = {key: data[key] for key in _UNIT_KEYS if key in data}
    return [record if set(record) & set(_UNIT_KEYS) else record | shared for record in records]


def grid_of(text: str) -> Grid:
    """A row for each element, and a column for each of their keys."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    notes: list[str] = []
    records = _elements(_lowered(data), notes) if isinstance(data, dict) else list(map(_flat, data))
    stated = {str(record.get("unit", record.get("units", ""))) for record in records}
    if len(stated) > 1:
        raise InputError("is JSON whose elements do not all state the same unit")
    header = list(dict.fromkeys(key for record in records for key in record if key not in _UNIT_KEYS))
    if columns.named(header, []) is None:
        raise InputError(f"is JSON in which no positions were found; {_FORMS}")
    rows = [(number, [str(record.get(key, "")) for key in header]) for number, record in enumerate(records, 1)]
    return Grid(header, rows, [f"unit: {unit}" for unit in stated if unit], tuple(notes))
