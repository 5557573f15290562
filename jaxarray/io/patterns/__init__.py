"""Element patterns. Each format's reader gives blocks of samples, and `sphere` makes a smooth table of one."""

import re
from pathlib import Path

import numpy as np

from jaxarray.io import files, grid, workbook
from jaxarray.io.patterns import cst, feko, grasp, hfss, nec, planet, sphere, table
from jaxarray.io.patterns.samples import Block
from jaxarray.model import units
from jaxarray.model.elements import PatternTable
from jaxarray.model.errors import InputError, blame
from jaxarray.model.spec import ElementFile

_FORMATS = (
    (feko.matches, feko.read, (".ffe",)),
    (cst.matches_source, cst.read_source, (".ffs",)),
    (cst.matches_ascii, cst.read_ascii, ()),
    (planet.matches, planet.read, (".msi", ".pln")),
    (hfss.matches, hfss.read, (".ffd",)),
    (grasp.matches, grasp.read, (".cut",)),
    (nec.matches, nec.read, ()),
)
"""How each format is told by its content, its reader, and the endings that say whose error a damaged file gets."""
_TOUCHSTONE = re.compile(r"(?im)^\s*(#\s*[kmg]?hz\s+[syzgh]\s|#\s*[syzgh]\s+[kmg]?hz\s|\[number of ports\])")


def _fullest(blocks: list[Block], notes: list[str]) -> list[Block]:
    """Of several requests at one frequency, the one with the most samples."""
    if not all(block.frequency for block in blocks):
        return blocks
    fullest = {block.frequency: block for block in sorted(blocks, key=lambda block: -len(block.theta))[::-1]}
    if len(fullest) < len(blocks):
        notes.append("Of the file's requests at one frequency, the fullest was read; --element-block picks another.")
    return sorted(fullest.values(), key=lambda block: block.frequency or 0)


def blocks_of(path: Path, values: str | None, notes: list[str]) -> list[Block]:
    """The samples in a pattern file of any format."""
    data = files.read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        return table.read(workbook.read(data, notes), values, notes)
    text = files.decode(data, notes)
    if _TOUCHSTONE.search(text[:20_000]):
        raise InputError("is a Touchstone file: it holds S-parameters, and no pattern")
    reader = next((read for matches, read, _ in _FORMATS if matches(text)), None)
    try:
        blocks = reader(text) if reader else table.read(grid.from_text(text), values, notes)
    except InputError:
        if reader or not (reader := next((read for _, read, ends in _FORMATS if path.suffix.lower() in ends), None)):
            raise
        blocks = reader(text)
    if not blocks:
        raise InputError("holds no pattern")
    return blocks


def in_convention(block: Block, time_convention: str | None) -> Block:
    """The block as it is where time goes as exp(+jωt), from a file in which it goes as `time_convention` says."""
    if time_convention == "-iwt" and block.field is not None:
        return block._replace(field=block.field.conj())
    return block


def _pick(blocks: list[Block], choice: ElementFile, design_frequency: float | None, notes: list[str]) -> Block:
    if choice.block is not None:
        if choice.block > len(blocks):
            raise InputError(f"has {len(blocks)} blocks, not {choice.block}")
        return blocks[choice.block - 1]
    blocks = _fullest(blocks, notes)
    listed = ", ".join(f"{block.frequency / 1e9:g} GHz" for block in blocks if block.frequency)
    wanted = units.hertz(choice.frequency) if choice.frequency else design_frequency
    if len(blocks) > 1 and not all(block.frequency for block in blocks):
        notes.append(
            f"The element file has {len(blocks)} blocks without frequencies; the first was read. "
            "--element-block picks another."
        )
    elif len(blocks) > 1 and wanted is None:
        raise InputError(
            f"has patterns at {listed}; pick one with --element-frequency (array.element.frequency in a spec)"
        )
    elif wanted and blocks[0].frequency:
        best = min(blocks, key=lambda block: abs((block.frequency or 0) - wanted))
        if abs((best.frequency or 0) / wanted - 1) > 0.005:
            if choice.frequency:
                raise InputError(f"has no pattern at {wanted / 1e9:g} GHz, only at {listed}")
            notes.append(
                f"The element pattern is that of {(best.frequency or 0) / 1e9:g} GHz, "
                f"the nearest to {wanted / 1e9:g} GHz."
            )
        return best
    return blocks[0]


def read(path: Path, choice: ElementFile, design_frequency: float | None, notes: list[str]) -> PatternTable:
    """The element pattern that a spec's `element` table chooses."""
    with blame(path), np.errstate(all="ignore"):
        block = _pick(blocks_of(path, choice.values, notes), choice, design_frequency, notes)
        return sphere.table(in_convention(block, choice.time_convention), choice.boresight, notes)
