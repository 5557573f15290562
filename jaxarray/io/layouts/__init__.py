"""Tables of positions and weights. `read` tells the formats apart by their content."""

from dataclasses import replace
from pathlib import Path

from jaxarray.io import files, grid, workbook
from jaxarray.io.layouts import acoular, arrays, records, table
from jaxarray.io.layouts.common import Layout, Options
from jaxarray.model.errors import InputError, blame

__all__ = ["Layout", "Options", "form_of", "read"]


def _is_matlab(path: Path, data: bytes) -> bool:
    return data.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and data[:4].count(0) > 2)


def _is_numpy(data: bytes) -> bool:
    return data.startswith(b"PK") and b".npy" in data[:200]


def _cells_or_xml(data: bytes, encoding: str | None, notes: list[str]) -> grid.Grid | str:
    if data.startswith(b"PK\x03\x04"):
        return workbook.read(data, notes)
    text = files.decode(data, notes, encoding)
    if text.lstrip().startswith("<"):
        return text
    return records.grid_of(text) if records.is_json(text) else grid.from_text(text)


def read(path: Path, options: Options) -> Layout:
    """The layout in a file of any format."""
    notes: list[str] = []
    with blame(path):
        data = files.read_bytes(path)
        if _is_matlab(path, data):
            layout = arrays.from_matlab(data, options)
        elif _is_numpy(data):
            layout = arrays.from_numpy(data, options)
        elif isinstance(content := _cells_or_xml(data, options.encoding, notes), str):
            layout = acoular.read(content, options)
        else:
            layout = table.read(content, options)
    return replace(layout, notes=(*notes, *layout.notes))


def form_of(path: Path, encoding: str | None) -> tuple[list[str] | None, int] | None:
    """A table's header and number of columns; None for a file that is no readable table."""
    try:
        data = files.read_bytes(path)
        content = None if _is_matlab(path, data) or _is_numpy(data) else _cells_or_xml(data, encoding, [])
    except InputError:
        return None
    return (content.header, content.width) if isinstance(content, grid.Grid) else None
