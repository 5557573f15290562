"""A pattern for each port of a solved array, with its S-parameters."""

import math
import re
from pathlib import Path

import numpy as np

from jaxarray.io import patterns
from jaxarray.io.patterns.fields import FieldGrid, field_table
from jaxarray.io.patterns.samples import IMPEDANCE, Block
from jaxarray.io.ports import index, phase, touchstone
from jaxarray.io.ports.index import Entry
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import SAME_FREQUENCY, Ports
from jaxarray.model.spec import EmbeddedTable
from jaxarray.model.units import Wave

_NEAR_FREQUENCY = 0.005
_MOST_RADIATED = 1.1
"""No port radiates more than arrives at it, but for the error of a solver and of the samples."""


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


def _entries(table: EmbeddedTable, folder: Path, notes: list[str]) -> tuple[list[Entry], bool]:
    """The ports, and whether the phase of each is about its own place."""
    if table.index is not None:
        return index.read(folder / table.index, notes), table.phase_reference != "origin"
    paths = index.listed(table.files or (), folder)
    if table.phase_reference is None and (found := index.beside(paths)) is not None:
        notes.append(
            f"{found.name} lists these patterns, so names and places are from it, and phases are about the ports."
        )
        return sorted(index.read(found, notes), key=lambda entry: paths.index(entry.path)), True
    numbers = [(re.findall(r"\d+", path.stem) or [path.stem])[-1] for path in paths]
    names = numbers if len(set(numbers)) == len(paths) else [path.stem for path in paths]
    return [Entry(name, path) for name, path in zip(names, paths, strict=True)], table.phase_reference == "port"


class _Collector:
    """Gathers the patterns one file at a time, so that only their single-precision values are ever held."""

    def __init__(
        self, first: Entry, count: int, wave: Wave, band: tuple[float, float] | None, notes: list[str]
    ) -> None:
        self.first, self.speed, self.notes = first, wave.speed, notes
        with blame(first.path):
            blocks = self._blocks(first, wave.frequency)
            known = sorted(blocks)
            self.frequencies = known if band == (0, math.inf) else chosen(known, wave.frequency, band, notes)
            self.angles = blocks[self.frequencies[0]]
            self.grid = FieldGrid.of(self.angles)
        self.vectors, self.stated = self.grid.vectors, wave.frequency
        self.values = [np.empty((*self.grid.samples.shape, 2, count), np.complex64) for _ in self.frequencies]
        self.centre = np.zeros(3)
        self.complaints: dict[str, str] = {}

    def _blocks(self, entry: Entry, stated: float | None) -> dict[float, Block]:
        blocks = sorted(patterns.blocks_of(entry.path, None, self.notes), key=lambda block: len(block.theta))
        if any(block.field is None for block in blocks):
            raise InputError("holds no complex Eθ and Eφ, and a port's pattern needs its phase")
        if not all(block.frequency for block in blocks) and (stated is None or len(blocks) > 1):
            raise InputError("does not say its frequency; give array.frequency, and one pattern in each file")
        return {block.frequency or stated or 0.0: block for block in blocks}

    def _values(self, entry: Entry, blocks: dict[float, Block], frequency: float) -> np.ndarray:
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
        if not (watts := entry.watts or block.watts) or watts < 0:
            self.notes.append("The patterns do not say what power they are for, so 1 W was taken.")
        return grid.values(block) / math.sqrt(2 * IMPEDANCE * abs(watts or 1))

    def find_common_centre(self, entries: list[Entry]) -> None:
        """Where HFSS's frame is not the ports', all phases turn about one far point.

        Taking that out changes no magnitude of any sum of ports, and leaves less to interpolate.
        """
        centres = []
        for entry in (entries[0], entries[len(entries) // 2], entries[-1]):
            with blame(entry.path):
                values = self._values(entry, self._blocks(entry, self.stated), self.frequencies[0])
            if phase.step_deg(values) < phase.SLOW_STEP_DEG:
                return
            centres.append(phase.centre(values, self.vectors))
        self.centre = np.median(centres, 0) * self.speed / self.frequencies[0]

    def _judge(self, entry: Entry, values: np.ndarray) -> None:
        if (complaint := phase.complaint(phase.step_deg(values))) is not None:
            if complaint[0]:
                raise InputError(complaint[1])
            self.complaints.setdefault("coarse", f"{entry.path.name} {complaint[1]}.")
        theta = np.radians(self.grid.theta)
        power = 2 * np.pi * np.trapezoid((np.abs(values) ** 2).sum(2).mean(1) * np.sin(theta), theta)
        if power > _MOST_RADIATED:
            note = (
                f"{entry.path.name} radiates {power:.3g} W for 1 W arriving, so its scale and all gains are in doubt."
            )
            self.complaints.setdefault("power", note)

    def add(self, port: int, entry: Entry, about_port: bool) -> np.ndarray:
        """Keep one port's patterns, and return its place in metres."""
        with blame(entry.path):
            blocks, place = self._blocks(entry, self.stated), None if entry.place is None else np.array(entry.place)
            for frequency, kept in zip(self.frequencies, self.values, strict=True):
                values, wavelength = self._values(entry, blocks, frequency), self.speed / frequency
                if place is None:
                    place = (phase.centre(values, self.vectors) * wavelength).round(9) + 0.0
                values = phase.about(values, self.vectors, (self.centre if about_port else place) / wavelength)
                self._judge(entry, values)
                kept[..., port] = values
        assert place is not None
        return place


def read(
    table: EmbeddedTable, folder: Path, wave: Wave, band: tuple[float, float] | None, places: np.ndarray | None = None
) -> Ports:
    """The ports at the wave's frequency and within `band`, in hertz; with the band (0, inf), at every frequency.

    `places` (n, 2 or 3), in metres, stand in for those of an index.
    """
    notes: list[str] = []
    entries, about_port = _entries(table, folder, notes)
    if places is not None:
        if len(places) != len(entries):
            raise InputError(f"there are {len(entries)} patterns, but {len(places)} positions")
        entries = [own._replace(place=(*row, 0.0)[:3]) for own, row in zip(entries, places.tolist(), strict=True)]
    if entries[0].place is None:
        if about_port:
            raise InputError('phase_reference = "port" needs the ports\' positions, from array.file')
        notes.append("The files give no positions, so each port is listed at the phase centre of its pattern.")
    with np.errstate(all="ignore"):
        collector = _Collector(entries[0], len(entries), wave, band, notes)
        if about_port:
            collector.find_common_centre(entries)
        positions = np.array([collector.add(port, entry, about_port) for port, entry in enumerate(entries)])
    tables = tuple(field_table(collector.grid.theta, values) for values in collector.values)
    if (last := collector.grid.theta[-1]) < 180:
        notes.append(f"The patterns end at θ = {last:g}°; the ports are taken not to radiate beyond.")
    names, scattering, impedance = tuple(entry.name for entry in entries), None, 50.0
    if table.touchstone is not None:
        scattering, impedance = touchstone.read(folder / table.touchstone, names, collector.frequencies, notes)
    said = tuple(dict.fromkeys([*notes, *collector.complaints.values()]))
    return Ports(names, positions, tuple(collector.frequencies), tables, scattering, impedance, said)
