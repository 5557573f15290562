"""NumPy .npz and MATLAB .mat files. Neither is ever unpickled."""

import io
import math
import subprocess
import sys
import zipfile

import numpy as np

from jaxarray.io.layouts.common import Layout, Options, assemble, default_unit
from jaxarray.model import layouts, units
from jaxarray.model.channels import ROLE_COLUMN, role_of
from jaxarray.model.errors import InputError
from jaxarray.model.spec import MAX_ELEMENTS

_MOST_ENTRIES = 16 * MAX_ELEMENTS
_POSITIONS = ("positions", "position", "pos", "elementposition", "xyz", "xy")
_CONVERT = f"""
import io, math, sys, numpy, scipy.io
data = io.BytesIO(sys.stdin.buffer.read())
small = [name for name, shape, _ in scipy.io.whosmat(data) if math.prod(shape) <= {_MOST_ENTRIES}]
found = scipy.io.loadmat(data, variable_names=small)
plain = [name for name in small if type(found[name]) is numpy.ndarray and found[name].dtype.kind in "iufcU"]
numpy.savez(out := io.BytesIO(), **{{name: found[name] for name in plain}})
sys.stdout.buffer.write(out.getvalue())
"""


def from_matlab(data: bytes, options: Options) -> Layout:
    """SciPy's reader can crash on a damaged file, so it runs in a process of its own."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("is a MATLAB 7.3 file; save it with save(..., '-v7')")
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CONVERT], input=data, capture_output=True, timeout=60, check=True
        )
    except (subprocess.SubprocessError, OSError):
        raise InputError("is not a readable MATLAB file") from None
    return from_numpy(done.stdout, options)


def _arrays(data: bytes) -> dict[str, np.ndarray]:
    found, formats = {}, np.lib.format
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 1e9:
                raise InputError("unpacks to more than 1 GB")
            for member in archive.infolist():
                with archive.open(member) as file:
                    read = (
                        formats.read_array_header_1_0
                        if formats.read_magic(file) == (1, 0)
                        else formats.read_array_header_2_0
                    )
                    shape, _, dtype = read(file)
                if math.prod(shape) * dtype.itemsize > member.file_size or math.prod(shape) > _MOST_ENTRIES:
                    raise InputError(
                        f"declares an array of shape {shape}, which is more than it holds or than is allowed"
                    )
                if dtype.kind in "iufcU":
                    with archive.open(member) as file:
                        found[member.filename.removesuffix(".npy").lower()] = formats.read_array(
                            file, allow_pickle=False
                        )
    except InputError:
        raise
    except Exception as error:  # zip and NumPy raise many kinds for a damaged file
        raise InputError(f"is not a readable archive of arrays ({type(error).__name__})") from None
    return found


def _weights(arrays: dict[str, np.ndarray], texts: dict[str, list[str]], notes: list[str]) -> np.ndarray | None:
    """MATLAB's toolbox conjugates its weights. A file of ours says which it holds, or has a `frame` and ours."""
    name = next((name for name in ("excitations", "weights", "weight", "w", "taper") if name in arrays), None)
    if name is None:
        return None
    if name in ("excitations", "taper") or "frame" in texts or "elementposition" not in arrays:
        return arrays[name]
    if np.iscomplex(arrays[name]).any():
        notes.append(
            "The file has ElementPosition, so its weights were taken for those of MATLAB's toolbox, and conjugated. "
            "An array named excitations is read as it stands."
        )
    return arrays[name].conj()


def _frames(arrays: dict[str, np.ndarray], count: int) -> np.ndarray | None:
    if (normals := arrays.get("normals")) is None:
        return None
    rolls = arrays.get("roll_deg", np.zeros(count)).ravel()
    if normals.shape != (count, 3) or len(rolls) != count or not np.isfinite(normals).all() or not normals.any(1).all():
        raise InputError(f"normals must have shape ({count}, 3), and none may be zero")
    return layouts.frames(normals.real, np.radians(rolls.real))


def _roles(texts: dict[str, list[str]], count: int) -> tuple[str, ...]:
    cells = texts.get(ROLE_COLUMN) or texts.get("roles") or []
    if cells and len(cells) != count:
        raise InputError(f"has {len(cells)} roles for {count} elements")
    roles = tuple(role_of(cell) or cell for cell in cells)
    return roles if {"tx", "rx"} <= set(roles) else ()


def from_numpy(data: bytes, options: Options) -> Layout:
    """The layout in an archive of arrays."""
    everything, notes = _arrays(data), list[str]()
    arrays = {name: array for name, array in everything.items() if array.dtype.kind != "U" and array.size}
    texts = {
        name: [str(text).strip() for text in array.ravel()]
        for name, array in everything.items()
        if array.dtype.kind == "U" and array.size
    }
    weights = _weights(arrays, texts, notes)
    if name := next((name for name in _POSITIONS if name in arrays), None):
        positions = arrays[name]
        if positions.ndim != 2 or not {2, 3} & set(positions.shape):
            raise InputError(f"{name} must have shape (n, 2), (n, 3) or (3, n); got {positions.shape}")
        by_columns = positions.shape[1] not in (2, 3) or (
            len(positions) == 3 and (name == "elementposition" or ("frame" in texts and "3 x n" in texts["frame"][0]))
        )
        coordinates = list(positions if by_columns else positions.T)
    elif "x" in arrays:
        coordinates = [arrays.get(axis, np.zeros(arrays["x"].size)).ravel() for axis in "xyz"]
    else:
        raise InputError(f"has no array named positions, or x and y; it has {', '.join(everything) or 'none'}")
    count = len(coordinates[0])
    if any(len(axis) != count for axis in coordinates) or (
        weights is not None and count not in (weights.size, weights.shape[-1] if weights.ndim == 2 else 0)
    ):
        raise InputError(f"the positions and weights differ in length from the {count} values of x")
    if (
        len(coordinates) == 3
        and "frame" not in texts
        and not coordinates[0].any()
        and (coordinates[2].any() or name == "elementposition")
    ):
        coordinates = coordinates[1:]
        notes.append("The array lies in the yz plane, as in MATLAB's toolbox; y and z were read as x and y.")
    frequency = options.frequency or (
        units.hertz(f"{float(arrays['frequency_hz'].real.flat[0])!r} Hz") if "frequency_hz" in arrays else None
    )
    unit = units.length_unit(texts["unit"][0]) if "unit" in texts else default_unit(options, frequency, notes)
    if unit is None:
        raise InputError(f"states the unit {texts['unit'][0][:40]!r}, which is not known")
    rows = [] if weights is None else list(weights.reshape(-1, count))
    names = texts["beams"] if len(texts.get("beams", ())) == len(rows) > 0 else [str(k + 1) for k in range(len(rows))]
    with np.errstate(all="ignore"):
        speed = float(arrays["wave_speed"].real.flat[0]) if "wave_speed" in arrays else options.speed
        scale = units.wavelengths_per(unit, units.Wave(frequency, units.metres_per_second(speed)))
        return assemble(
            [axis * scale for axis in coordinates],
            rows,
            names,
            frequency,
            notes,
            frames=_frames(arrays, count),
            roles=_roles(texts, count),
            has_phases=weights is None or np.iscomplexobj(weights),
        )
