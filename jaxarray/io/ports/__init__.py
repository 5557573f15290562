"""A pattern for each port of a solved array, with its S-parameters."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxarray.io.patterns.fields import field_table
from jaxarray.io.ports import index, physics, touchstone
from jaxarray.io.ports.collecting import Collector, Files
from jaxarray.io.ports.index import Entry
from jaxarray.model.errors import InputError
from jaxarray.model.ports import Ports
from jaxarray.model.spec import EmbeddedTable
from jaxarray.model.units import Wave


def _one_for_each_drive(paths: list[Path], files: Files) -> list[Entry]:
    """The ports of files that hold several, numbered in the order in which they stand."""
    drives = [(path, source) for path in paths for source in files.sources(path) or [""]]
    listed = "; ".join(f"{k} is {source or path.name}" for k, (path, source) in enumerate(drives[:8], 1))
    files.notes.append(f"Each drive in the pattern files was read as a port, {len(drives)} in all: {listed}.")
    return [Entry(str(k), path, source=source or None) for k, (path, source) in enumerate(drives, 1)]


def _entries(folder: Path, files: Files) -> tuple[list[Entry], bool]:
    """The ports, and whether the phase of each is about its own place."""
    table, notes = files.table, files.notes
    if table.index is not None:
        return index.read(folder / table.index, notes), table.phase_reference != "origin"
    paths = index.listed(table.files or (), folder)
    if table.phase_reference is None and (found := index.beside(paths)) is not None:
        notes.append(
            f"{found.name} lists these patterns, so names and places are from it, and phases are about the ports."
        )
        return sorted(index.read(found, notes), key=lambda entry: paths.index(entry.path)), True
    if files.sources(paths[0]):
        return _one_for_each_drive(paths, files), table.phase_reference == "port"
    numbers = [(re.findall(r"\d+", path.stem) or [path.stem])[-1] for path in paths]
    names = numbers if len(set(numbers)) == len(paths) else [path.stem for path in paths]
    return [Entry(name, path) for name, path in zip(names, paths, strict=True)], table.phase_reference == "port"


def read(
    table: EmbeddedTable, folder: Path, wave: Wave, band: tuple[float, float] | None, places: np.ndarray | None = None
) -> Ports:
    """The ports at the wave's frequency and within `band`, in hertz; with the band (0, inf), at every frequency.

    `places` (n, 2 or 3), in metres, stand in for those of an index.
    """
    notes: list[str] = []
    files = Files(table, notes)
    with np.errstate(all="ignore"):
        entries, about_port = _entries(folder, files)
    if places is not None:
        if len(places) != len(entries):
            raise InputError(f"there are {len(entries)} patterns, but {len(places)} positions")
        entries = [own._replace(place=(*row, 0.0)[:3]) for own, row in zip(entries, places.tolist(), strict=True)]
    if entries[0].place is None:
        if about_port:
            raise InputError('phase_reference = "port" needs the ports\' positions, from array.file')
        notes.append("The files give no positions, so each port is listed at the phase centre of its pattern.")
    with np.errstate(all="ignore"):
        collector = Collector(files, entries[0], len(entries), wave, band)
        if about_port:
            collector.find_common_centre(entries)
        positions = np.array([collector.add(port, entry, about_port) for port, entry in enumerate(entries)])
    if collector.centres:
        known = positions[list(collector.centres)] * collector.frequencies[0] / wave.speed
        physics.check_centres(np.array(list(collector.centres.values())), known, notes)
    collector.check_steps()
    tables = tuple(field_table(collector.grid.theta, values) for values in collector.values)
    if (last := collector.grid.theta[-1]) < 180:
        notes.append(f"The patterns end at θ = {last:g}°; the ports are taken not to radiate beyond.")
    scattering, ohms = None, np.array(collector.ohms) if all(collector.ohms) else None
    if table.touchstone is not None:
        scattering, ohms = touchstone.read(folder / table.touchstone, entries, collector.frequencies, ohms, notes)
    ports = Ports(tuple(entry.name for entry in entries), positions, tuple(collector.frequencies), tables, scattering)
    if ohms is not None:
        ports = replace(ports, impedance=float(ohms.mean()), impedances=tuple(ohms.tolist()) if np.ptp(ohms) else None)
    return replace(ports, notes=tuple(dict.fromkeys([*notes, *physics.check(ports, wave.speed)])))
