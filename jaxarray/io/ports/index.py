"""The lists of ports that HFSS and PyAEDT write beside the patterns, and the files that a glob names."""

import csv
import glob
import json
import re
from pathlib import Path
from typing import NamedTuple

from jaxarray.io import files
from jaxarray.io.grid import PLAIN, is_comment, number
from jaxarray.model.errors import InputError, blame

_INDEX_NAMES = ("exportelement.txt", "*metadata.json", "*.xml")


class Entry(NamedTuple):
    """A port, its pattern's file and, if they are known, its place in metres and the power that its pattern is for.

    `source` tells its patterns from those of other ports in the same file.
    """

    name: str
    path: Path
    place: tuple[float, ...] | None = None
    watts: float | None = None
    source: str | None = None


Row = tuple[str, str, tuple[float, ...], float | None]

_COLUMNS = ("source", "file", "x", "y", "z")


def _splits(line: str) -> list[list[str]]:
    """The line's cells, for each separator that it may have."""
    options = [line.split("\t"), line.split(";"), line.split(), *csv.reader([line])]
    return [[cell.strip('" ') for cell in cells] for cells in options]


def _heading(line: str) -> list[str] | None:
    """The names of the columns, if the line is the heading."""
    line = re.sub(r"(source|file)[\s_]?name", r"\1", line.lower())
    for cells in _splits(line):
        names = [cell.strip(",") for cell in cells]
        if set(_COLUMNS) <= set(names):
            return names
    return None


def _row(line: str, heading: list[str] | None) -> Row | None:
    """Names may hold commas and spaces, so a row that does not fit the heading is read from its end."""
    options = [
        [cells[heading.index(column)] for column in _COLUMNS]
        for cells in _splits(line)
        if heading and len(cells) == len(heading)
    ]
    if heading is None or [name for name in heading if name] == list(_COLUMNS):
        options += [[cell for cell in cells if cell] for cells in _splits(line)]
    for cells in options:
        place = [number(cell.strip(",").replace(",", ".")) for cell in cells[-3:]]
        if len(cells) >= len(_COLUMNS) and all(own and not own[1] for own in place):
            name, file = " ".join(cells[:-4]).strip(","), cells[-4].strip(",")
            return name, file, tuple(own[0].real for own in place if own), None
    return None


def _from_text(text: str) -> list[Row]:
    rows: list[Row] = []
    heading = None
    for at, line in enumerate(text.translate(PLAIN).split("\n"), 1):
        line = line[:2000].strip("\r")
        if not line.strip(" \t;,") or is_comment(line):
            continue
        if (row := _row(line, heading)) is not None:
            rows.append(row)
        elif (names := _heading(line)) is not None:
            heading = names
        elif rows or heading or len(re.findall(r"[\s,;]-?\d+(?:\.\d*)?(?:e[-+]?\d+)?(?![^\s,;])", line)) > 1:
            raise InputError(f"line {at}: expected a name, a file, and x, y and z, but found {line[:60]!r}")
    return rows


def _rows(text: str) -> list[Row]:
    if not text.lstrip().startswith(("{", "<")):
        return _from_text(text)
    try:
        if text.lstrip().startswith("{"):
            ports = json.loads(text)["element_pattern"].items()
            raw = [
                (name, own["file_name"], own["location"], [*own.get("incident_power", {}).values()])
                for name, own in ports
            ]
        else:
            raw = [
                (
                    own.get("name"),
                    own.findtext("Filename"),
                    own.findtext("ReferenceLocation").split(","),
                    [power.text for power in own.iter("IncidentPower")],
                )
                for own in files.parse_xml(text).iter("Source")
            ]
        return [
            (name.strip(), file.strip(), (float(x), float(y), float(z)), float(watts[0]) if watts else None)
            for name, file, (x, y, z), watts in raw
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"is no list of element patterns, or is damaged ({error})") from None


def _located(folder: Path, name: str) -> Path:
    """HFSS leaves the ending off, and a file that came from Windows may differ in letter case."""
    name = name.replace("\\", "/")
    options = [folder / name, folder / f"{name}.ffd"]
    if not any(path.is_file() for path in options):
        options += [path for path in folder.iterdir() if path.name.lower() in (name.lower(), f"{name}.ffd".lower())]
    return next((path for path in options if path.is_file()), options[0 if Path(name).suffix else 1])


def read(path: Path, notes: list[str]) -> list[Entry]:
    """The ports of an index, in its order."""
    with blame(path):
        rows = _rows(files.decode(files.read_bytes(path), notes))
        if not rows:
            raise InputError("lists no port; each row needs a name, a file, and x, y and z in metres")
        entries = [Entry(name, _located(path.parent, file), place, watts) for name, file, place, watts in rows]
        if missing := [entry for entry in entries if not entry.path.is_file()]:
            listed = ", ".join(f"{entry.path.name} ({entry.name})" for entry in missing[:5])
            raise InputError(f"the patterns of {len(missing)} of its {len(entries)} ports are missing: {listed}")
        for kind, values in (("name", [own.name for own in entries]), ("file", [own.path.name for own in entries])):
            if len(set(values)) < len(values):
                raise InputError(f"two ports have the {kind} {next(one for one in values if values.count(one) > 1)!r}")
    return entries


def beside(paths: list[Path]) -> Path | None:
    """An index that lies beside these files and lists just them."""
    for path in (path for pattern in _INDEX_NAMES for path in sorted(paths[0].parent.glob(pattern))):
        try:
            if {entry.path for entry in read(path, [])} == set(paths):
                return path
        except InputError:
            continue  # it is some other file
    return None


def _numbers_in(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", str(path))]


def listed(patterns: tuple[str, ...], folder: Path) -> list[Path]:
    """The files of a list, in its order, with each glob in the order of the numbers in the names.

    Only * and ? are wild, since CST puts brackets in its names.
    """
    paths: list[Path] = []
    for pattern in patterns:
        wild = re.sub(r"\[(?!\[\]|\]\])", "[[]", pattern)
        found = glob.glob(wild, root_dir=folder) or glob.glob(pattern, root_dir=folder)
        own = sorted((folder / name for name in found), key=lambda path: (_numbers_in(path), path))
        if not own:
            raise InputError(f"no file matches {str(folder / pattern)!r}")
        if len({len(_numbers_in(path)) for path in own}) == 1:
            varying = [row for row in zip(*map(_numbers_in, own), strict=True) if len(set(row)) > 1]
            if len(varying) == 1 and len(own) > 2 and 0 < max(varying[0]) - min(varying[0]) + 1 - len(own) < len(own):
                gap = next(low + 1 for low in varying[0] if low + 1 not in varying[0])
                raise InputError(f"{pattern!r} has no file for port {gap}; list the files if that is as it should be")
        paths += own
    return paths
