"""Gathering the patterns of many ports on one grid, each with its phase about its own place."""

import math
from pathlib import Path

import numpy as np

from jaxarray.io import patterns
from jaxarray.io.patterns.fields import FieldGrid
from jaxarray.io.patterns.samples import IMPEDANCE, Block
from jaxarray.io.ports import phase
from jaxarray.io.ports.index import Entry
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import SAME_FREQUENCY
from jaxarray.model.spec import EmbeddedTable
from jaxarray.model.units import Wave

_NEAR_FREQUENCY = 0.005
_MOST_CENTRES = 24
"""The phase centres of about so many ports are held against their places."""


def _gigahertz(frequencies: list[float]) -> str:
    return ", ".join(f"{frequency / 1e9:g}" for frequency in frequencies[:12]) + " GHz"


def chosen(
    known: list[float], frequency: float | None, band: tuple[float, float] | None, notes: list[str]
) -> list[float]:
    """Of the frequencies that have patterns, the design frequency and those in the band, whose edges are in hertz."""
    if frequency is None and len(known) > 1:
        raise InputError(f"has patterns at {_gigahertz(known)}; pick one with array.frequency")
    nearest = min(known, key=lambda own: abs(own - (frequency or 0)))
    if frequency is not None and abs(nearest / frequency - 1) > _NEAR_FREQUENCY:
        raise InputError(f"has no pattern at {frequency / 1e9:g} GHz, only at {_gigahertz(known)}")
    if band is None:
        return [nearest]
    within = [own for own in known if band[0] * (1 - SAME_FREQUENCY) <= own <= band[1] * (1 + SAME_FREQUENCY)]
    if len(within := sorted({nearest, *within})) < 2 and band[1] > band[0] * (1 + _NEAR_FREQUENCY):
        raise InputError(f"has a pattern at {_gigahertz(within)} alone within array.band, so no limit can hold over it")
    notes.append(f"Over the band, limits hold at the frequencies that have patterns: {_gigahertz(within)}.")
    return within


class Files:
    """Reads pattern files, and keeps the last, which may hold several ports."""

    def __init__(self, table: EmbeddedTable, notes: list[str]) -> None:
        self.table, self.notes = table, notes
        self.last: dict[Path, list[Block]] = {}

    def blocks(self, path: Path) -> list[Block]:
        if path not in self.last:
            found = patterns.blocks_of(path, None, self.notes)
            self.last = {path: [patterns.in_convention(block, self.table.time_convention) for block in found]}
        return self.last[path]

    def sources(self, path: Path) -> list[str]:
        """The names of the drives in a file, if it has several at one frequency."""
        with blame(path):
            blocks = self.blocks(path)
        names = [block.source for block in blocks if block.source and block.frequency == blocks[0].frequency]
        return list(dict.fromkeys(names)) if len(set(names)) > 1 else []

    def by_frequency(self, entry: Entry, stated: float | None) -> dict[float, Block]:
        """A port's pattern at each frequency. Of several requests for one drive, the fullest is read."""
        blocks = [block for block in self.blocks(entry.path) if entry.source in (None, block.source)]
        if any(block.field is None for block in blocks):
            raise InputError("holds no complex Eθ and Eφ, or two other parts with phases, as a port's pattern must")
        if not all(block.frequency for block in blocks) and (stated is None or len(blocks) > 1):
            raise InputError("does not say its frequency; give array.frequency, and one pattern in each file")
        found: dict[float, Block] = {}
        for block in sorted(blocks, key=lambda block: -len(block.theta)):
            first = found.setdefault(block.frequency or stated or 0.0, block)
            if first is block:
                continue
            if first.source != block.source or (first.source is None and len(first.theta) == len(block.theta)):
                raise InputError(
                    f"holds several patterns at {(block.frequency or 0) / 1e9:g} GHz, of more than one configuration "
                    "or excitation; give every file one port, or every file several"
                )
            self.notes.append("Of a port's several requests at one frequency, the one with the most samples was read.")
        return found


class Collector:
    """Gathers the patterns one file at a time, so that only their single-precision values are ever held."""

    def __init__(self, files: Files, first: Entry, count: int, wave: Wave, band: tuple[float, float] | None) -> None:
        self.files, self.first, self.speed, self.notes = files, first, wave.speed, files.notes
        with blame(first.path):
            blocks = self.files.by_frequency(first, wave.frequency)
            known = sorted(blocks)
            self.frequencies = known if band == (0, math.inf) else chosen(known, wave.frequency, band, self.notes)
            self.angles = blocks[self.frequencies[0]]
            self.grid = FieldGrid.of(self.angles)
        self.vectors, self.stated = self.grid.vectors, wave.frequency
        self.values = [np.empty((*self.grid.samples.shape, 2, count), np.complex64) for _ in self.frequencies]
        self.centre = np.zeros(3)
        self.stride = -(-count // _MOST_CENTRES)
        self.centres: dict[int, np.ndarray] = {}
        self.ohms: list[float | None] = []
        self.coarsest = (0.0, first.path)

    def _values(self, entry: Entry, blocks: dict[float, Block], frequency: float) -> tuple[np.ndarray, Block]:
        """The field on the grid for 1 W, and the block that it is from."""
        nearest = min(blocks, key=lambda own: abs(own - frequency))
        if abs(nearest / frequency - 1) > SAME_FREQUENCY:
            raise InputError(f"has no pattern at {frequency / 1e9:g} GHz, as {self.first.path.name} has")
        block, grid = blocks[nearest], self.grid
        if not (np.array_equal(block.theta, self.angles.theta) and np.array_equal(block.phi, self.angles.phi)):
            grid = FieldGrid.of(block)
            if not (np.array_equal(grid.theta, self.grid.theta) and np.array_equal(grid.phi, self.grid.phi)):
                raise InputError(
                    f"its grid of {len(grid.theta)} × {len(grid.phi)} angles differs from that of "
                    f"{self.first.path.name}, {len(self.grid.theta)} × {len(self.grid.phi)}"
                )
        if not 0 < block.power.max() < math.inf:
            raise InputError("its field is zero everywhere, or too large")
        self.notes += block.notes
        if not (watts := self.files.table.power_w or entry.watts or block.watts) or watts < 0:
            self.notes.append("The patterns do not say what power they are for, so 1 W was taken.")
        return grid.values(block) / math.sqrt(2 * IMPEDANCE * abs(watts or 1)), block

    def find_common_centre(self, entries: list[Entry]) -> None:
        """Where HFSS's frame is not the ports', all phases turn about one far point.

        Taking that out changes no magnitude of any sum of ports, and leaves less to interpolate.
        """
        centres = []
        for entry in (entries[0], entries[len(entries) // 2], entries[-1]):
            with blame(entry.path):
                values = self._values(entry, self.files.by_frequency(entry, self.stated), self.frequencies[0])[0]
            if phase.step_deg(values) < phase.SLOW_STEP_DEG:
                return
            centres.append(phase.centre(values, self.vectors))
        self.centre = np.median(centres, 0) * self.speed / self.frequencies[0]

    def _offset(self, read: np.ndarray, about_port: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """From a port to its phase centre, in wavelengths, by whichever of the two phases turns more slowly."""
        if phase.step_deg(read) < phase.step_deg(about_port):
            return phase.centre(read, self.vectors) - shift
        return phase.centre(about_port, self.vectors)

    def add(self, port: int, entry: Entry, about_port: bool) -> np.ndarray:
        """Keep one port's patterns, and return its place in metres."""
        place = None if entry.place is None else np.array(entry.place)
        with blame(entry.path):
            blocks = self.files.by_frequency(entry, self.stated)
            for frequency, kept in zip(self.frequencies, self.values, strict=True):
                (read, block), wavelength = self._values(entry, blocks, frequency), self.speed / frequency
                if place is None:
                    place = (phase.centre(read, self.vectors) * wavelength + block.origin).round(9) + 0.0
                shift = (self.centre if about_port and not any(block.origin) else place - block.origin) / wavelength
                kept[..., port] = values = phase.about(read, self.vectors, shift)
                self.coarsest = max(self.coarsest, (phase.step_deg(values), entry.path))
                if entry.place is not None and port % self.stride == 0 and port not in self.centres:
                    self.centres[port] = place / wavelength + self._offset(read, values, shift)
        self.ohms.append(block.ohms)
        assert place is not None
        return place

    def check_steps(self) -> None:
        """Refuse or note a grid that is too coarse for some port's phase."""
        step, path = self.coarsest
        if (complaint := phase.complaint(step)) is None:
            return
        is_useless, text = complaint
        if is_useless:
            raise InputError(f"{path}: {text}")
        self.notes.append(f"{path.name} {text}.")
