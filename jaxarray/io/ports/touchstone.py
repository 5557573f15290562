"""S-parameters through scikit-rf's Touchstone reader. Its Network is not used, since that first tries to unpickle."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.io import files
from jaxarray.io.grid import PLAIN
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import SAME_FREQUENCY

_MOST_GAIN = 1.02
"""A solver's error may make a passive network give out this much more than it takes in."""
_MOST_LISTED = 16


def _parsed(text: str, path: Path, count: int) -> Any:
    from skrf.io.touchstone import Touchstone

    lines = [line if line.lstrip().startswith("!") else line.translate(PLAIN) for line in text.split("\n")]
    stream = io.StringIO("\n".join(line if "!" in line else re.sub(r"(\d),(\d)", r"\1.\2", line) for line in lines))
    ending = path.suffix.lower() if re.fullmatch(r"\.(s\d{1,4}p|ts)", path.suffix.lower()) else f".s{count}p"
    stream.name = f"network{ending}"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = Touchstone(stream)
        if not len(network.f) or not np.isfinite(network.s).all() or (np.diff(network.f) <= 0).any():
            raise ValueError("it needs finite values at rising frequencies")
    except Exception as error:  # the library raises many kinds for a damaged file
        raise InputError(f"is not a readable Touchstone file: {str(error)[:200]}") from None
    return network


def _listed(names: Any) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


def _order(theirs: list[str], ours: tuple[str, ...], count: int, notes: list[str]) -> list[int]:
    """For each port with a pattern, its port in the file: by name, or in order if no name is common to both."""

    def keys(names: Any) -> list[str]:
        return [re.sub(r":1$", "", str(name).strip().lower()) for name in names]

    number = {key: index for index, key in enumerate(keys(theirs))}
    common = [key for key in keys(ours) if key in number]
    if len(common) == len(ours):
        if count > len(ours):
            notes.append(f"The Touchstone file has {count - len(ours)} ports with no pattern, which count as matched.")
        return [number[key] for key in common]
    if common or count != len(ours):
        raise InputError(
            f"its {count} ports ({_listed(theirs) or 'unnamed'}) are not the {len(ours)} that have "
            f"patterns ({_listed(ours)})"
        )
    if any(theirs):
        notes.append("The Touchstone file names its ports otherwise than the patterns do; they were matched in order.")
    return list(range(count))


def _at(network: Any, frequency: float, notes: list[str]) -> np.ndarray:
    nearest = int(np.abs(network.f - frequency).argmin())
    if abs(network.f[nearest] / frequency - 1) <= SAME_FREQUENCY:
        return np.asarray(network.s[nearest])
    if not network.f[0] < frequency < network.f[-1]:
        raise InputError(
            f"covers {network.f[0] / 1e9:g} to {network.f[-1] / 1e9:g} GHz, "
            f"and the patterns are at {frequency / 1e9:g} GHz"
        )
    above = int(np.searchsorted(network.f, frequency))
    low, high = network.f[above - 1 : above + 1]
    notes.append(
        f"The S-parameters at {frequency / 1e9:g} GHz are interpolated between {low / 1e9:g} and {high / 1e9:g} GHz."
    )
    return np.asarray(
        network.s[above - 1] + (network.s[above] - network.s[above - 1]) * (frequency - low) / (high - low)
    )


def read(path: Path, names: tuple[str, ...], frequencies: list[float], notes: list[str]) -> tuple[np.ndarray, float]:
    """S (frequencies, n, n) in the order of `names`, and the reference impedance."""
    with blame(path), np.errstate(all="ignore"):
        network = _parsed(files.decode(files.read_bytes(path), notes), path, len(names))
        order = _order([str(name) for name in network.port_names or ()], names, network.s.shape[1], notes)
        matrices = np.array([_at(network, frequency, notes) for frequency in frequencies])
        for frequency, matrix in zip(frequencies, matrices, strict=True):
            if (gain := np.linalg.norm(matrix, 2)) > _MOST_GAIN:
                raise InputError(
                    f"is not passive at {frequency / 1e9:g} GHz: some drive comes back {20 * np.log10(gain):.2f} dB "
                    "stronger; check its format and its reference impedance"
                )
    return matrices[:, order][:, :, order], float(np.real(network.z0).mean())
