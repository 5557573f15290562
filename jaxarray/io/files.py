"""Reading text as users save it, and writing files whole or not at all."""

import codecs
import os
import re
import uuid
from pathlib import Path
from typing import Any

from jaxarray.model.errors import InputError

MOST_BYTES = 400_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError("is a folder, not a file")
        if (size := path.stat().st_size) > most:
            raise InputError(f"has {size / 1e6:,.0f} MB, over the limit of {most / 1e6:,.0f} MB")
        with path.open("rb") as file:
            data = file.read(size + 1 if path.is_file() else min(most, 50_000_000) + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    if len(data) > min(most, size or 50_000_000):
        raise InputError("does not end, or is still being written")
    return data


def decode(data: bytes, notes: list[str], encoding: str | None = None) -> str:
    """Text with plain line ends. A guess at a legacy code page is noted."""
    named = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if named is None and data[:2000].count(0) > len(data[:2000]) / 4:
        named = "utf-16-be" if data[:2000:2].count(0) > data[1:2000:2].count(0) else "utf-16-le"
    try:
        text = data.decode(named or "utf-8")
    except LookupError:
        raise InputError(f"the encoding {named!r} is not known") from None
    except UnicodeError as error:
        if named:
            raise InputError(f"is not valid {named} text ({getattr(error, 'reason', error)})") from None
        text = data.decode("cp1252", "replace")
        notes.append("The file is not UTF-8, and was read as Windows-1252; --encoding names another code page.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("is not a text file")
    if not text.strip():
        raise InputError("is empty")
    return text


def parse_xml(text: str) -> Any:
    """The root element. A file that declares entities is refused, so none is ever expanded."""
    from xml.etree import ElementTree

    if re.search(r"(?i)<!\s*(doctype|entity)", text):
        raise InputError("declares a DOCTYPE or entities, which are not read; delete that declaration")
    try:
        return ElementTree.fromstring(re.sub(r"(?i)<\?xml[^>]*\?>", "", text, count=1).strip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None


def write(path: Path, content: str | bytes) -> Path:
    """Write beside the target and rename, so that a crash leaves the old file or the new, never half of one."""
    scratch = path.with_name(f".{path.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with scratch.open("wb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    return path


def as_text(cell: object) -> object:
    """A cell for CSV that a spreadsheet will not run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
