"""Designs in the formats of other programs, in physical units. Each reads back to the same pattern."""

import csv
import io
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxarray.io import files
from jaxarray.model.units import SPEED_OF_LIGHT


class Table(NamedTuple):
    """Positions (n, 3) in metres, one beam's weights, and the frequency in hertz."""

    positions: np.ndarray
    weights: np.ndarray
    frequency: float

    @staticmethod
    def of(positions: np.ndarray, weights: np.ndarray, frequency: float) -> "Table":
        return Table(
            np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))) * SPEED_OF_LIGHT / frequency, weights, frequency
        )

    @property
    def rows(self) -> list[list[float]]:
        return np.c_[self.positions, np.abs(self.weights), np.degrees(np.angle(self.weights))].tolist()


def delimited(rows: Iterable[Iterable[Any]], delimiter: str = ",") -> str:
    """Rows as CSV, with every digit of each number, and text that stays text."""
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(map(files.as_text, row) for row in rows)
    return out.getvalue()


def _hfss(table: Table) -> str:
    rows = [f"{1e3 * x!r}mm {1e3 * y!r}mm {1e3 * z!r}mm {size!r} {phase!r}deg\n" for x, y, z, size, phase in table.rows]
    return f"! design frequency: {table.frequency!r} Hz\n! x y z amplitude phase\n{len(rows)}\n" + "".join(rows)


def _cst(table: Table) -> str:
    head = (
        f"# unit: meters\n# design frequency: {table.frequency!r} Hz\n"
        "# Element\tX\tY\tZ\tMagnitude\tPhase\tPhi\tTheta\tGamma\n"
    )
    return head + delimited(([index, *row, 0, 0, 0] for index, row in enumerate(table.rows, 1)), "\t")


def _feko(table: Table) -> str:
    rows = np.array(table.rows)
    if np.abs(rows[:, 4]).max() < 7:  # the table has no header, and small angles could pass for radians
        rows[:, 4] += 360 * (rows[:, 4] != 0)
    return delimited(rows.tolist())


def _csv(table: Table) -> str:
    return delimited([["x (m)", "y (m)", "z (m)", "amplitude", "phase (deg)"], *table.rows])


def _numpy(table: Table) -> bytes:
    out = io.BytesIO()
    np.savez(
        out,
        positions=table.positions,
        weights=table.weights,
        frequency_hz=table.frequency,
        unit="m",
        frame="n x 3; xy plane, boresight +z",
    )
    return out.getvalue()


def _matlab(table: Table) -> bytes:
    from scipy.io import savemat

    out, frame = io.BytesIO(), "3 x n; positions: xy plane, boresight +z; ElementPosition: yz plane, boresight +x"
    arrays = {
        "positions": table.positions.T,
        "ElementPosition": table.positions.T[[2, 0, 1]],
        "weights": table.weights[:, None],
    }
    savemat(out, arrays | {"frequency_hz": table.frequency, "unit": "m", "frame": frame})
    return out.getvalue()


FORMATS: dict[str, tuple[str, Callable[[Table], str | bytes]]] = {
    "hfss": (".txt", _hfss),
    "cst": (".tsv", _cst),
    "feko": (".txt", _feko),
    "matlab": (".mat", _matlab),
    "numpy": (".npz", _numpy),
    "csv": (".csv", _csv),
}
