"""Weights as a solver's own list of sources, port by port. A weight is the wave that arrives, in √W."""

import math
from collections.abc import Callable

import numpy as np

from jaxarray.io import grid
from jaxarray.io.exports import Quantity, delimited
from jaxarray.model.errors import InputError
from jaxarray.model.ports import Ports

HFSS_IS_MODAL = "The list of sources is for a modal design, whose magnitudes are powers; a terminal design takes volts."
_HFSS = ["Source", "Magnitude", "Phase"]
_CST = ["Port", "Amplitude (sqrt(W) peak)", "Phase (deg)"]
_VOLTS = ["Port", "Voltage (V peak)", "Phase (deg)"]


def _rows(ports: Ports, sizes: np.ndarray, weights: np.ndarray) -> list[tuple[str, float, float]]:
    return list(zip(ports.names, sizes.tolist(), (np.degrees(np.angle(weights)) + 0.0).tolist(), strict=True))


def _hfss(ports: Ports, weights: np.ndarray) -> str:
    """In Edit Sources of a modal design, the magnitude is the incident power."""
    rows = _rows(ports, np.abs(weights) ** 2, weights)
    return delimited([_HFSS, *([name, Quantity(watts, "W"), Quantity(phase, "deg")] for name, watts, phase in rows)])


def _cst(ports: Ports, weights: np.ndarray) -> str:
    """In Combine Results an amplitude of one stands for 0.5 W."""
    return delimited([_CST, *_rows(ports, np.abs(weights) * math.sqrt(2), weights)], "\t")


def _volts(ports: Ports, weights: np.ndarray) -> str:
    """FEKO and NEC drive a port by a voltage behind its reference impedance Z, which is √(8Z) for 1 W."""
    ohms = ", ".join(f"{own:g}" for own in ports.impedances or [ports.impedance])
    note = f"# Each source has {ohms} ohms in series{', in this order' if ports.impedances else ''}.\n"
    return note + delimited([_VOLTS, *_rows(ports, np.abs(weights) * np.sqrt(8 * ports.ohms), weights)])


FORMATS: dict[str, tuple[str, Callable[[Ports, np.ndarray], str]]] = {
    "hfss": (".csv", _hfss),
    "cst": (".tsv", _cst),
    "feko": (".csv", _volts),
    "nec": (".csv", _volts),
}


def read(text: str, ports: Ports) -> np.ndarray | None:
    """The weights in such a list, in the ports' order and up to a common factor; None if the text is no such list."""
    first = next(
        (line for line in text.lower().split("\n")[:20] if line.lstrip('" ').startswith(("source", "port"))), ""
    )
    if "phase" not in first or not any(word in first for word in ("magnitude", "amplitude", "voltage")):
        return None
    table = grid.from_text(text)
    if table.width != 3:
        return None
    (sizes, units), (phases, angles) = table.column(1), table.column(2)
    if "w" in units or "mw" in units:
        sizes = np.sqrt(np.abs(sizes) * np.where(units == "mw", 1e-3, 1))
    weights = sizes * np.exp(1j * np.where(angles == "rad", phases, np.radians(phases.real)))
    by_name = {
        cells[0].removeprefix("'").lower(): weight for (_, cells), weight in zip(table.rows, weights, strict=True)
    }
    if odd := set(by_name) ^ {name.lower() for name in ports.names}:
        raise InputError(f"its sources are not the array's ports; they differ in {', '.join(sorted(odd)[:5])}")
    weights = np.array([by_name[name.lower()] for name in ports.names])
    return weights * np.sqrt(ports.impedance / ports.ohms) if "voltage" in first else weights
