"""Excel workbooks, .xlsx."""

import io
import warnings
import zipfile

from jaxarray.io import grid
from jaxarray.model.errors import InputError


def read(data: bytes, notes: list[str]) -> grid.Grid:
    """The first sheet that holds numbers."""
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 1e9:
            raise InputError("unpacks to more than 1 GB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = [
                    (
                        at,
                        [
                            "" if value is None else str(value).translate(grid.PLAIN).strip()
                            for value in values[: grid.MOST_CELLS + 1]
                        ],
                    )
                    for at, values in zip(range(1, 2**20 + 1), sheet.iter_rows(values_only=True), strict=False)
                    if values
                ]
                if any(grid.numeric(cells) for _, cells in rows):
                    break
    except InputError:
        raise
    except Exception as error:  # the library raises many kinds for a damaged file
        raise InputError(f"is not a readable xlsx workbook ({type(error).__name__})") from None
    if not book.worksheets:
        raise InputError("has no sheet")
    if len(book.worksheets) > 1:
        notes.append(f"Read the sheet {sheet.title!r}, the first that holds numbers.")
    comments = [(at, "\t".join(cells)) for at, cells in rows if cells and grid.is_comment(cells[0])]
    rows = [(at, cells) for at, cells in rows if cells and not grid.is_comment(cells[0])]
    return grid.from_rows(rows, comments, "\t", {at: "\t".join(cells) for at, cells in rows})
