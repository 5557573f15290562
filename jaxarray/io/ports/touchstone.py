"""S-parameters through scikit-rf's Touchstone reader. Its Network is not used, since that first tries to unpickle."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxarray.io import files
from jaxarray.io.grid import PLAIN
from jaxarray.io.ports.index import Entry
from jaxarray.model.errors import InputError, blame
from jaxarray.model.ports import SAME_FREQUENCY

_MOST_GAIN = 1.02
"""A solver's error may make a passive network give out this much more than it takes in."""
_MOST_LISTED = 16
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
"""The words of the option line, each kind with its default first."""


def _option_line(match: re.Match[str]) -> str:
    """The option line with its words in the one order that scikit-rf reads. The standard allows any."""
    line = match[0].lower().replace("#", " ")
    ohms = re.search(r"\br((?:\s+[-+(]?[\d.]\S*)+)", line)
    words = (line.replace(ohms[0], " ") if ohms else line).split()
    if unknown := [word for word in words if not any(word in options for options in _OPTIONS)]:
        raise ValueError(f"its option line has {unknown[0]!r}")
    chosen = [next((word for word in words if word in options), options[0]) for options in _OPTIONS]
    return f"# {' '.join(chosen)} r {ohms[1] if ohms else 50} "


def _network(text: str, name: str) -> Any:
    """What scikit-rf makes of the text."""
    from skrf.io.touchstone import Touchstone

    text = re.sub(r"(?is)\[begin information\].*?\[end information\]", "", text)
    text = re.sub(r"(?m)^[ \t]*#[^!\n]*", _option_line, text, count=1)
    # Version 1 holds admittances as multiples of 1/R, which scikit-rf would scale the wrong way.
    plain, normalised = re.subn(r"(?m)^(# \w+) y ", r"\1 s ", text, count=1)
    normalised = normalised and not re.search(r"(?im)^\s*\[version\]\s*2", text)
    stream = io.StringIO(plain if normalised else text)
    stream.name = name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = Touchstone(stream)
    if not len(network.f) or not np.isfinite(network.s).all() or (np.diff(network.f) <= 0).any():
        raise ValueError("it needs finite values at rising frequencies")
    if normalised:
        one = np.eye(network.rank)
        network.s, network.parameter = np.linalg.solve(one + network.s, one - network.s), "y"
    return network


def _repaired(line: str) -> str:
    """A line with the marks of a word processor or a spreadsheet undone, outside its comment."""
    data, mark, comment = line.partition("!")
    data = data.translate(PLAIN)
    return (data if "[" in data else re.sub(r"(\d),(\d)", r"\1.\2", data)) + mark + comment


def _parsed(text: str, path: Path, count: int) -> Any:
    """The text is repaired only if it cannot be read as it stands."""
    ending = path.suffix.lower() if re.fullmatch(r"\.([syz]\d{1,4}p|ts)", path.suffix.lower()) else f".s{count}p"
    name = "network" + re.sub(r"^\.[yz]", ".s", ending)
    with contextlib.suppress(Exception):  # the library raises many kinds for a damaged file
        return _network(text, name)
    try:
        return _network("\n".join(map(_repaired, text.split("\n"))), name)
    except Exception as error:
        raise InputError(f"is not a readable Touchstone file: {str(error)[:200]}") from None


def _listed(names: Any) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


def _key(name: str) -> str:
    return re.sub(r":1$", "", name.strip().lower())


def _last_number(name: str) -> str:
    return str(int((re.findall(r"\d+", _key(name)) or ["-1"])[-1]))


def _order(theirs: list[str], entries: list[Entry], count: int, notes: list[str]) -> list[int]:
    """For each port with a pattern, its port in the file: by its name, its file's name, its number, or in order."""
    ours = [_key(entry.name) for entry in entries]
    index, numbered = {_key(name): k for k, name in enumerate(theirs)}, all(name.isdigit() for name in ours)
    options = [(ours, index), ([_key(entry.path.stem) for entry in entries], index)]
    if numbered and len(numbers := {_last_number(name): k for k, name in enumerate(theirs)}) == count:
        options.append((list(map(_last_number, ours)), numbers))
    for names, known in options:
        if len(set(names)) == len(names) and set(names) <= set(known):
            if count > len(ours):
                notes.append(
                    f"The Touchstone file has {count - len(ours)} ports with no pattern, which count as matched."
                )
            return [known[name] for name in names]
    if set(ours) & set(index) or count != len(ours):
        raise InputError(
            f"its {count} ports ({_listed(theirs) or 'unnamed'}) are not the {len(ours)} that have "
            f"patterns ({_listed([entry.name for entry in entries])})"
        )
    order = np.argsort(np.argsort([int(name) for name in ours])).tolist() if numbered else list(range(count))
    if order != sorted(order):
        notes.append("The patterns were matched to the Touchstone file's ports in the order of their numbers.")
    elif any(theirs):
        notes.append("The Touchstone file names its ports otherwise than the patterns do; they were matched in order.")
    return order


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


def _driven_modes(network: Any, notes: list[str]) -> np.ndarray:
    """The ports of the file that a pattern can belong to: all but the common modes of balanced pairs."""
    kept = np.flatnonzero(np.asarray(network.port_modes) != "C")
    if len(kept) < network.rank:
        notes.append("The Touchstone file is in mixed mode; its differential part was read, with common modes matched.")
    return kept


def read(
    path: Path, entries: list[Entry], frequencies: list[float], ohms: np.ndarray | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """S (frequencies, n, n) in the order of `entries`, and each port's impedance: `ohms`, if the patterns state it."""
    with blame(path), np.errstate(all="ignore"):
        network = _parsed(files.decode(files.read_bytes(path), notes), path, len(entries))
        modes = _driven_modes(network, notes)
        names = [str(network.port_names[k]) for k in modes] if network.port_names else []
        order = modes[_order(names, entries, len(modes), notes)]
        if ohms is None and network.parameter != "s" and np.allclose(network.z0, 1):
            notes.append("Neither the patterns nor the Touchstone file state the ports' impedance, so 50 Ω was taken.")
            ohms = np.full(len(entries), 50.0)
        matrices = []
        for frequency in frequencies:
            matrix = _at(network, frequency, notes)
            if (gain := np.linalg.norm(matrix, 2)) > _MOST_GAIN:
                raise InputError(
                    f"is not passive at {frequency / 1e9:g} GHz: some drive comes back {20 * np.log10(gain):.2f} dB "
                    "stronger; check its format and its reference impedance"
                )
            theirs = np.real(network.z0[np.abs(network.f - frequency).argmin()])
            if ohms is not None and not np.allclose(theirs[order], ohms, rtol=1e-3):
                wanted = theirs.copy()
                wanted[order] = ohms
                matrix = renormalised(matrix, theirs, wanted)
                notes.append(
                    f"The S-parameters were renormalised from {theirs[order].mean():g} Ω to {ohms.mean():g} Ω."
                )
            matrices.append(matrix[np.ix_(order, order)])
    return np.array(matrices), theirs[order] if ohms is None else ohms


def renormalised(scattering: np.ndarray, old_ohms: np.ndarray, new_ohms: np.ndarray) -> np.ndarray:
    """S (n, n) against other real reference impedances."""
    from skrf.network import renormalize_s

    return np.asarray(renormalize_s(scattering[None].copy(), old_ohms[None], new_ohms[None])[0])
