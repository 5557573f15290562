"""Element patterns. Each format's reader gives blocks of samples, and `sphere` makes a smooth table of one."""

import re
from pathlib import Path

import numpy as np

from jaxarray.io import files
from jaxarray.io.patterns import cst, feko, grasp, hfss, plain, sphere
from jaxarray.io.patterns.samples import Block
from jaxarray.model import units
from jaxarray.model.elements import PatternTable
from jaxarray.model.errors import InputError
from jaxarray.model.spec import ElementFile

_BY_SUFFIX = {".ffd": hfss.read, ".ffs": cst.read_source, ".cut": grasp.read, ".ffe": feko.read}


def _pick(blocks: list[Block], choice: ElementFile, design_frequency: float | None, notes: list[str]) -> Block:
    listed = ", ".join(f"{block.frequency / 1e9:g} GHz" for block in blocks if block.frequency)
    if choice.block is not None:
        if choice.block > len(blocks):
            raise InputError(f"has {len(blocks)} blocks, not {choice.block}")
        return blocks[choice.block - 1]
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
    with files.naming(path), np.errstate(all="ignore"):
        text = files.decode(files.read_bytes(path), notes)
        if reader := _BY_SUFFIX.get(path.suffix.lower()):
            blocks = reader(text)
        elif re.search(r"Abs\s*\(", text[:5000], re.IGNORECASE):
            blocks = cst.read_ascii(text)
        else:
            blocks = plain.read(text, notes)
        if not blocks:
            raise InputError("holds no pattern")
        return sphere.table(_pick(blocks, choice, design_frequency, notes), choice.boresight, notes)
