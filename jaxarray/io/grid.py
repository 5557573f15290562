"""From text to a grid of cells: delimiters, decimal marks, title rows, comments and the header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from jaxarray.model import units
from jaxarray.model.errors import InputError
from jaxarray.model.spec import MAX_ELEMENTS

COMMENT = ("#", "!", "%", "//")
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?"
_DEGREES_AND_MORE = re.compile(r"\d[°º]|\dd\s*\d+m|\d:\d+:\d")
_NUMBER = re.compile(rf"([-+]?{_REAL})\s?([a-zλµμ°]*)")
_COMPLEX = re.compile(rf"\(?([-+]?{_REAL}(?=[-+]))?([-+]?{_REAL})\*?[ij]\)?")
PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\u2009": " "})
_LENGTH_SUFFIXES = ("m", "mm", "cm", "um", "µm", "μm", "km", "in", "ft", "mil", "meter", "λ", "lambda", "wl")
_SUFFIXES = frozenset((*_LENGTH_SUFFIXES, "deg", "°", "rad", "v", "mv", "uv", "w", "mw", "db", ""))
_ERROR_CELL = re.compile(r"#(REF!|N/A|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|BEZUG!|WERT!|NV\b|#+[,;\t])", re.I)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_OWN_HEADER = re.compile(r'"?x_lambda"?([,;\t])', re.I)
_NAMES_A_COLUMN = re.compile(r"(x|theta|phi|angle)(\b|_)", re.I)
MOST_CELLS = 4000

Row = tuple[int, list[str]]


def sexagesimal(text: str) -> float | None:
    """The degrees in a cell such as 52°54'32.1"N, -26:42:11.9 or 6d52m11s E; None if it holds no such angle."""
    cell = re.sub(r"(m\s*[\d.]+)\s*s", r"\1 ", text[:80].strip().replace(",", "."))  # this s is for seconds
    cell = re.sub(r"(?<=\d)\s*(deg|[dm°º'′’\"″”:])+", " ", cell).upper().strip()
    found = re.fullmatch(r"([-+NSEW]?)\s*((?:\d+(?:\.\d*)?(?:\s+|(?=[NSEW])|$)){1,3})([NSEW]?)", cell)
    parts = [float(part) for part in found[2].split()] if found else []
    if not found or max(parts[1:], default=0) > 60:
        return None
    sign = -1 if {found[1], found[3]} & set("-SW") else 1
    return sign * sum(part / 60**k for k, part in enumerate(parts))


def number(cell: str) -> tuple[complex, str] | None:
    """A cell's value and its unit, or None if it is no number."""
    text = cell.lower().removeprefix("'")
    if len(text) > 80 or (not text.isascii() and not text[:1].isascii()):
        return None
    if (match := _NUMBER.fullmatch(text)) and match[2] in _SUFFIXES:
        return float(match[1].replace("d", "e")), match[2]
    if match := _COMPLEX.fullmatch(text.replace(" ", "")):
        return complex(float((match[1] or "0").replace("d", "e")), float(match[2].replace("d", "e"))), ""
    if _DEGREES_AND_MORE.search(text) and (degrees := sexagesimal(cell)) is not None:
        return degrees, "deg"
    return None


@dataclass(frozen=True)
class Grid:
    """`rows` are the data with their line numbers, and `preamble` is all that stands before them or in comments.

    `notes` says what was skipped.
    """

    header: list[str] | None
    rows: list[Row]
    preamble: list[str]
    notes: tuple[str, ...] = ()

    @property
    def width(self) -> int:
        return len(self.rows[0][1])

    def is_text(self, index: int) -> bool:
        return sum(number(cells[index]) is None for _, cells in self.rows[:50]) > len(self.rows[:50]) / 2

    def column(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The values of a column, and the unit in each cell."""
        cells = [cells[index] for _, cells in self.rows]
        try:
            values, suffixes = np.array(cells, float), np.array([""])
            if "_" in "".join(cells):
                raise ValueError
        except ValueError:
            parsed = [number(cell) or (np.nan, "") for cell in cells]
            values, suffixes = np.array([value for value, _ in parsed]), np.array([unit for _, unit in parsed])
        if (bad := np.flatnonzero(~(np.abs(values) < 1e100))).size:
            raise InputError(
                f"line {self.rows[bad[0]][0]}, column {index + 1}: {cells[bad[0]][:40]!r} is no finite number"
            )
        return values, np.broadcast_to(suffixes, len(values))


def is_comment(line: str) -> bool:
    """Whether a line is a comment. A spreadsheet's error, such as #REF!, is a damaged cell."""
    bare = line.lstrip(' \t"')
    return bare.startswith(COMMENT) and not _ERROR_CELL.match(bare)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        cells = [cell.strip("\"'") for cell in re.findall(r"\"[^\"]*\"|\S+", line)]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _decimal(cell: str) -> str:
    """The cell with a decimal comma turned into a point, and marks between thousands taken out."""
    if "," not in cell:
        return cell
    if re.fullmatch(r"[-+]?\d{1,3}(,\d{3})+\.\d*", cell):
        return cell.replace(",", "")
    if re.fullmatch(r"[-+]?\d{1,3}([. ]\d{3})+,\d*", cell):
        cell = cell.replace(".", "").replace(" ", "")
    return turned if number(turned := cell.replace(",", ".")) else cell


def numeric(cells: list[str]) -> int:
    return sum(number(_decimal(cell)) is not None for cell in cells)


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the largest share of cells as numbers; a comma is the last resort, as it may be decimal."""
    sample = lines[len(lines) // 2 :][:30] + lines[-10:]

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = [[cell for cell in _split(line, delimiter) if cell] for line in sample]
        filled = [row for row in rows if row] or [[""]]
        several = sum(len(row) > 1 and numeric(row) > 0 for row in filled) > len(filled) / 2
        whole = sum(numeric(row[1:]) + 0.9 * (number(_decimal(row[0])) is not None or len(row) > 2) for row in filled)
        return several, round(whole / sum(map(len, filled)), 3) + 0.5 * (delimiter in ";\t" and several)

    if sum(bool(re.search(r"\d,\s", line)) for line in sample) > len(sample) / 2:  # no decimal comma ends a number
        return max(("\t", ";", ","), key=merit)
    return max(("\t", ";", "|", " ", ","), key=merit) if any(merit(d)[0] for d in "\t;| ,") else ";"


def _header_cells(line: str, delimiter: str) -> list[list[str]]:
    """The ways in which a line might name the columns."""
    bare = line.lstrip("#!%/* \t")
    joined = re.sub(r"\s+(?=[(\[])", "", re.sub(r"[(\[]\s*(.*?)\s*[)\]]", r"(\1)", bare))
    return [_split(joined if mark == " " else bare, mark) for mark in (delimiter, "|", ",", "\t", " ")]


def from_rows(rows: list[Row], comments: list[tuple[int, str]], delimiter: str, raw: dict[int, str]) -> Grid:
    rows = [(line, cells) for line, cells in rows if any(cells)]
    if max((len(cells) for _, cells in rows), default=0) > 5 * MOST_CELLS:
        raise InputError("has a row with too many cells")
    sample = rows if len(rows) < 400 else rows[-200:]

    def shape(cells: list[str]) -> tuple[int, int]:
        return max(k for k, cell in enumerate(cells) if cell) + 1, numeric(cells)

    shapes = Counter(found for _, cells in sample if (found := shape(cells))[1])
    if not shapes:
        raise InputError("holds no row of numbers")
    numbers = max(shapes, key=lambda found: (shapes[found], found[1]))[1]
    first = next(k for k, (_, cells) in enumerate(rows) if numeric(cells) >= numbers and shape(cells) in shapes)
    # A row above that is mostly numbers is a damaged row of data, not a title.
    while (
        first
        and numeric(rows[first - 1][1]) >= max(numbers / 2, 1)
        and shape(rows[first - 1][1])[0] > max(numbers / 2, 1)
    ):
        first -= 1
    body, above = rows[first:], rows[:first]
    for line, cells in body[-3:]:
        if re.fullmatch(r"(grand )?totals?:?|sum:?|mean|average", next(filter(None, cells)).lower()):
            raise InputError(f"line {line} is a summary, not an element; delete that row")
    if len(body) > 10 * MAX_ELEMENTS:
        raise InputError(f"has {len(body):,} rows, over the limit")
    width = max(shape(cells)[0] for _, cells in (body if len(body) < 400 else body[:200] + body[-200:]))
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(f"line {line} has more cells than the other rows")
    if width > MOST_CELLS:
        raise InputError(f"has {width} columns; each element needs a row of its own")
    used = [k for k in range(width) if any(k < len(cells) and cells[k] for _, cells in body)]
    notes = _decimal_doubts([cell for _, cells in body for cell in cells if "," in cell or "." in cell], delimiter)
    body = [(line, [_decimal(cells[k]) if k < len(cells) else "" for k in used]) for line, cells in body]
    lines = sorted([(line, raw[line]) for line, _ in above] + [own for own in comments if own[0] < body[0][0]])
    lines = [(line, text) for line, text in lines if text.strip("-=_#!%/*| \t;,")]
    header, empty = _header(lines, dict(above), delimiter, used)
    if empty:
        notes.append(f"The columns {', '.join(map(repr, empty))} are empty.")
    hidden = [line for line, text in comments if numeric(_split(text.lstrip("#!%/ "), delimiter)) >= max(numbers, 2)]
    if hidden:
        notes.append(f"Skipped {len(hidden)} commented-out rows of numbers, the first on line {hidden[0]}.")
    if stray := [line for line, cells in above if numeric(cells) == sum(map(bool, cells)) and numeric(cells) < numbers]:
        notes += [f"Line {line} stands above the table, and was not read as a row." for line in stray[:3]]
    return Grid(header, body, [text for _, text in lines], tuple(notes))


def _decimal_doubts(cells: list[str], delimiter: str) -> list[str]:
    """Refuse commas that could be decimal marks or marks between thousands; where one reading is usual, note it."""
    with_commas = [cell for cell in cells if "." not in cell and number(_decimal(cell))]
    if not with_commas:
        return []
    if any("," not in cell and number(cell) for cell in cells):
        raise InputError(
            "mixes decimal commas with decimal points, so that a value such as 1,234 is ambiguous; use one mark"
        )
    if delimiter == ";" or not all(map(_THOUSANDS.fullmatch, with_commas)):
        return []
    if delimiter == ",":
        raise InputError(f"the comma in {with_commas[0]!r} is ambiguous: save it without marks between thousands")
    return [f"The comma in {with_commas[0]!r} was read as a decimal mark, not as one between thousands."]


def _header(
    lines: list[tuple[int, str]], cells_of: dict[int, list[str]], delimiter: str, used: list[int]
) -> tuple[list[str] | None, list[str]]:
    """The names of the used columns, from the last line above the table or the last two, and those of empty ones."""
    named: list[list[str] | None] = []
    empty, width = [], used[-1] + 1
    for line, text in lines[::-1][:2]:
        own = [cells_of[line]] if line in cells_of else []
        options = own + _header_cells(text, delimiter)
        fitting = [cells for cells in options if len(cells) >= width and not any(cells[width:])]
        packed = [[cell for cell in cells if cell] for cells in options if sum(map(bool, cells)) == len(used)]
        if not (fitting or packed):
            fitting = [cells for cells in own if len(cells) > width and any(map(_NAMES_A_COLUMN.match, cells))]
        if fitting and not named:
            empty = [cell for k, cell in enumerate(fitting[0]) if cell and k not in used]
        named.append([fitting[0][k] for k in used] if fitting else packed[0] if packed else None)
    header = named[0] if named else None
    if header and len(named) > 1 and named[1] and all(map(_is_unit, header)):
        header = [
            f"{name} ({unit.strip('()[] ')})" if unit.strip("-()[] ") and unit not in name else name
            for name, unit in zip(named[1], header, strict=True)
        ]
    return header, empty


_UNIT_WORDS = _SUFFIXES | {
    "-",
    "degrees",
    "radians",
    "meters",
    "metres",
    "wavelengths",
    "linear",
    "dbi",
    "ghz",
    "mhz",
    "hz",
}


def _is_unit(cell: str) -> bool:
    word = cell.strip("()[] ").lower()
    return word in _UNIT_WORDS or units.length_unit(word) is not None


def from_text(text: str) -> Grid:
    text = re.sub(
        r'(?m)(^|[,;\t])("[^"\n]{1,200})\n([^"\n]{0,200}")(?=[,;\t]|$)', r"\1\2 \3", text
    )  # a break within a cell
    lines = [(at, line.translate(PLAIN)) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
    if max(len(line) for _, line in lines) > 400_000:
        raise InputError("has a line too long to be a row of a table")
    comments = [(at, line.strip()) for at, line in lines if is_comment(line)]
    lines = [(at, line) for at, line in lines if not is_comment(line)]
    if not lines:
        raise InputError("holds only comments")
    if declared := re.fullmatch(r'"?sep=(.)"?[ ;,]*', lines[0][1], re.IGNORECASE):
        lines = lines[1:]
    if lines and (own := _OWN_HEADER.match(lines[0][1])) and "amplitude" in lines[0][1].lower():
        declared = own  # in elements.csv, names may hold any mark
    else:
        lines = [(at, re.sub(r"\s+[#!%]\s.*", "", line)) for at, line in lines] or [(1, "")]
    delimiter = declared[1] if declared and declared[1] in ",;|\t " else _delimiter([line for _, line in lines])
    if delimiter == "," and any(
        re.fullmatch(r"x(_\w+| ?[(\[]\w+[)\]])?", line.strip().lower()) for _, line in lines[:20]
    ):
        delimiter = ";"  # one column, so its commas are decimal
    return from_rows([(at, _split(line, delimiter)) for at, line in lines], comments, delimiter, dict(lines))
