"""CST far-field sources, .ffs, and CST's ASCII export."""

import re

import numpy as np

from jaxarray.io.patterns import bases
from jaxarray.io.patterns.headings import volts_of
from jaxarray.io.patterns.samples import NO_MISMATCH, Block, Lines, whole
from jaxarray.model.errors import InputError

_COMPONENTS = {"the": "theta", "phi": "phi", "rig": "right", "lef": "left", "hor": "ludwig_x", "ver": "ludwig_y"}


def matches_source(text: str) -> bool:
    """Whether the text opens as a far-field source does."""
    return bool(re.search(r"(?im)^\W*(farfield\W*$|CST farfield source)", text[:1000]))


def matches_ascii(text: str) -> bool:
    """Whether a header has CST's names for the angles and the magnitudes."""
    return bool(re.search(r"(?im)^\W*(theta|phi)\s*\[[^\]\n]*\]\W*(theta|phi)\s*\[[^\]\n]*\]\W*abs\s*\(", text[:5000]))


def read_source(text: str) -> list[Block]:
    """A block for each frequency."""
    lines = Lines(text, ("//",))
    lines.take()  # the version
    if (kind := lines.take()).lower() != "farfield":
        raise InputError(f"holds {kind[:40]!r} data; only 'Farfield' can be read")
    count = whole(lines.numbers(1)[0], "frequencies")
    origin = tuple(lines.rows(3, 3)[0].tolist())  # the axes follow, and the pattern is used in their frame
    blocks = []
    for *_, stimulated, frequency in lines.rows(4 * count, 1).reshape(-1, 4).tolist():
        across, along = (whole(value, "samples") for value in lines.numbers(2))
        rows = lines.rows(across * along, 6)
        watts = stimulated if stimulated > 0 else None
        block = Block.of_field(rows[:, 1], rows[:, 0], rows[:, 2:], max(frequency, 0) or None)
        blocks.append(block._replace(watts=watts, origin=origin))
    return blocks


def read_ascii(text: str) -> list[Block]:
    """The one block of the file. It has complex fields if it holds two parts, each with its phase."""
    lines = Lines(text, ("#", "//", "---"))
    while "abs" not in (header := lines.take().lower()):
        continue
    columns = [
        (re.sub(r"[\s,;\"]", "", name), unit.strip())
        for name, unit in re.findall(r"([^\[\]]+)\[([^\]]*)\]", header[:2000])
    ]
    names = [name for name, _ in columns]
    sizes = [k for k, name in enumerate(names) if name.startswith("abs(")]
    if sorted(names[:2]) != ["phi", "theta"] or not sizes:
        raise InputError("its header must name Theta, Phi and Abs(...) columns, each with a unit in brackets")
    rows = lines.rows(lines.left, len(columns))
    # The two polarisations are trusted over the total, which some files leave at zero.
    parts = sizes[1:3] if len(sizes) >= 3 else sizes[:1]
    is_power = any(word in names[sizes[0]] for word in ("dir", "gain", "grlz", "(p)", "power"))
    powers = np.transpose([_power(rows[:, k], columns[k][1], is_power) for k in parts])
    theta, phi = rows[:, names.index("theta")], rows[:, names.index("phi")]
    components = [_COMPONENTS.get(names[k][4:7]) for k in parts]
    basis = next((own for own in bases.BASES if set(own) == set(components)), None)
    phased = all("phase" in "".join(names[k + 1 : k + 2]) for k in parts)
    if basis is None or not phased:
        return [Block(theta, phi, powers.sum(1), loses_phase=phased)]
    field = np.sqrt(powers) * np.exp(1j * np.radians(rows[:, np.add(parts, 1)]))
    field = field[:, [components.index(name) for name in basis]] * (bases.VOLTS_PER_ROOT_GAIN if is_power else 1)
    realised = any(word in names[sizes[0]] for word in ("grlz", "realized", "realised"))
    notes = [NO_MISMATCH] if is_power and not realised else []
    field = bases.spherical(basis, field, theta, phi, notes)
    return [Block.of_field(theta, phi, field, None, watts=1.0 if is_power else None, notes=tuple(notes))]


def _power(values: np.ndarray, unit: str, is_power: bool) -> np.ndarray:
    """A column as a gain, or as the square of a field in volts."""
    if "db" in unit:
        return 10 ** (values / 10) * volts_of(unit) ** 2
    return abs(values) if is_power else (values * volts_of(unit)) ** 2
