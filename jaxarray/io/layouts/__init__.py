"""Tables of positions and weights. `read` tells the formats apart by their content."""

from dataclasses import replace
from pathlib import Path

from jaxarray.io import files, grid, workbook
from jaxarray.io.layouts import acoular, arrays, table
from jaxarray.io.layouts.common import Layout, Options
from jaxarray.model.errors import blame

__all__ = ["Layout", "Options", "read"]


def read(path: Path, options: Options) -> Layout:
    """The layout in a file of any format."""
    notes: list[str] = []
    with blame(path):
        data = files.read_bytes(path)
        if data.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and data[:4].count(0) > 2):
            layout = arrays.from_matlab(data, options)
        elif data.startswith(b"PK") and b".npy" in data[:200]:
            layout = arrays.from_numpy(data, options)
        elif data.startswith(b"PK\x03\x04"):
            layout = table.read(workbook.read(data, notes), options)
        elif (text := files.decode(data, notes, options.encoding)).lstrip().startswith("<"):
            layout = acoular.read(text, options)
        else:
            layout = table.read(grid.from_text(text), options)
    return replace(layout, notes=(*notes, *layout.notes))
