"""ports.npz: the patterns and S-parameters that let a stored result stand without its original files."""

import contextlib
import hashlib
import io
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.io import files
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import FieldTable, Ports

NAME = "ports.npz"
_MOST_BYTES = 50 * files.MOST_BYTES


def _arrays(ports: Ports) -> dict[str, Any]:
    arrays = {"positions": ports.positions} | ({} if ports.scattering is None else {"scattering": ports.scattering})
    for index, table in enumerate(ports.patterns):
        arrays |= {f"theta_{index}": table.theta_deg, f"field_{index}": table.values}
    return arrays


def record(ports: Ports) -> dict[str, Any]:
    """What result.json keeps of the ports, with a digest of the rest."""
    if "digest" not in ports.memo:
        digest = hashlib.sha256()
        for array in _arrays(ports).values():
            digest.update(np.ascontiguousarray(array).data)
        ports.memo["digest"] = digest.hexdigest()
    return {
        "names": list(ports.names),
        "frequencies_hz": list(ports.frequencies),
        "impedance": ports.impedance,
        "sha256": ports.memo["digest"],
    } | ({"impedances": list(ports.impedances)} if ports.impedances else {})


def save(ports: Ports, folder: Path) -> None:
    """The results of a sweep share one copy on disk, where the file system has hard links."""
    path, (earlier, stamp) = folder / NAME, ports.memo.get("saved", (folder / NAME, None))
    with contextlib.suppress(OSError):
        if earlier.stat().st_mtime_ns == stamp:
            folder.mkdir(parents=True, exist_ok=True)
            return os.link(earlier, path)
    np.savez(out := io.BytesIO(), **_arrays(ports))
    files.write(path, out.getvalue())
    ports.memo["saved"] = path, path.stat().st_mtime_ns


def load(stored: dict[str, Any], folder: Path) -> Ports:
    """The ports that `record` and `save` stored."""
    with blame(folder / NAME):
        data, frequencies = files.read_bytes(folder / NAME, _MOST_BYTES), tuple(stored["frequencies_hz"])
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
                tables = tuple(FieldTable(arrays[f"theta_{k}"], arrays[f"field_{k}"]) for k in range(len(frequencies)))
                names, scattering = tuple(stored["names"]), arrays.get("scattering")
                ports = Ports(names, arrays["positions"], frequencies, tables, scattering, stored["impedance"])
                ports = replace(ports, impedances=tuple(stored.get("impedances", ())) or None)
        except Exception as error:  # zip and NumPy raise many kinds for a damaged file
            raise InputError(f"is damaged ({type(error).__name__})") from None
        if record(ports)["sha256"] != stored["sha256"]:
            raise InputError("is not the file that result.json describes")
    return ports
