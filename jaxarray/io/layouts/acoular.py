"""Acoular's XML list of microphones, in metres."""

import numpy as np

from jaxarray.io import files
from jaxarray.io.grid import number
from jaxarray.io.layouts.common import Layout, Options, assemble
from jaxarray.model import units
from jaxarray.model.errors import InputError


def read(text: str, options: Options) -> Layout:
    """Each <pos> is an element."""
    rows = [
        {key.lower(): value.strip() for key, value in node.attrib.items()}
        for node in files.parse_xml(text).iter()
        if node.tag.lower().endswith("pos")
    ]
    if not rows:
        raise InputError("is XML, but has no <pos x= y= z=> as Acoular writes them")
    points = np.zeros((len(rows), 3))
    for index, row in enumerate(rows):
        cells = [number(row.get(axis, "0" if axis == "z" else "").replace(",", ".")) for axis in "xyz"]
        if not all(cell and not cell[1] and not isinstance(cell[0], complex) for cell in cells):
            raise InputError(f"<pos> number {index + 1} needs plain numbers for x, y and z")
        points[index] = [cell[0] for cell in cells if cell]
    scale = units.wavelengths_per(options.unit or "m", options.wave)
    names = tuple(row.get("name", "") for row in rows)
    return assemble(list(points.T * scale), [], [], options.frequency, [], element_names=names)
