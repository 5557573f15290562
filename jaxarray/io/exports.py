"""Designs in the formats of other programs, in physical units. Each reads back to the same pattern."""

import io
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxarray.io import files
from jaxarray.io.layouts import radar
from jaxarray.model import layouts
from jaxarray.model.channels import ROLE_COLUMN
from jaxarray.model.errors import InputError
from jaxarray.model.units import Wave

_NEEDS_QUOTES = re.compile('[",;\t\n\r\v\f\x1c-\x1e\x85\u2028\u2029]')
"""Every line break, and every mark at which a spreadsheet in some locale would split the cell."""


class RolesLeftOut(UserWarning):
    """A radar was written in a format that cannot say which elements transmit."""


class Quantity(NamedTuple):
    """A number with its unit in one cell. It is no user's text, so its minus sign needs no guard."""

    value: float
    unit: str

    def __str__(self) -> str:
        return f"{self.value!r}{self.unit}"


class Export(NamedTuple):
    """Positions (n, 3) in metres and one beam's weights, with the elements' own axes and the ports' names if any."""

    positions: np.ndarray
    weights: np.ndarray
    wave: Wave
    frames: np.ndarray | None = None
    names: tuple[str, ...] = ()
    transmits: np.ndarray | None = None

    @staticmethod
    def of(positions: np.ndarray, weights: np.ndarray, wave: Wave, *more: Any) -> "Export":
        return Export(np.pad(positions, ((0, 0), (0, 3 - positions.shape[1]))) * wave.metres, weights, wave, *more)

    @property
    def frequency(self) -> float | None:
        return self.wave.frequency

    def unturned(self, format: str) -> "Export":
        """The table, for a format that has no place for the way that an element faces."""
        if self.frames is not None:
            raise InputError(
                f"format: {format} cannot say which way each element faces; cst, csv, numpy and matlab can"
            )
        return self

    def role_comment(self, mark: str) -> str:
        """The line that holds a radar's roles in a format with fixed columns. Transmitters come first."""
        return "" if self.transmits is None else f"{mark} {radar.count_line(int(self.transmits.sum()))}\n"

    @property
    def extras(self) -> dict[str, Any]:
        """What an archive of arrays holds besides positions and weights."""
        arrays: dict[str, Any] = {"frequency_hz": self.frequency, "wave_speed": self.wave.speed, "unit": "m"}
        if self.frames is not None:
            arrays |= {"normals": self.frames[:, 2], "roll_deg": turn_columns(self.frames)["roll_deg"]}
        arrays |= {name: np.array(cells) for name, cells in role_column(self.transmits).items()}
        return arrays | ({"ports": np.array(self.names)} if self.names else {})

    @property
    def rows(self) -> list[list[float]]:
        return np.c_[self.positions, np.abs(self.weights), np.degrees(np.angle(self.weights))].tolist()


def role_column(transmits: np.ndarray | None) -> dict[str, list[str]]:
    """The column of a MIMO radar's table that says what each element does."""
    return {} if transmits is None else {ROLE_COLUMN: ["tx" if own else "rx" for own in transmits]}


def lost_roles(format: str, transmits: np.ndarray | None) -> str | None:
    """What to tell the user if this format cannot hold a radar's roles."""
    if transmits is None or format.lower() != "feko":
        return None
    return (
        f"The feko format cannot hold a radar's roles: the first {transmits.sum()} rows transmit, and the rest receive."
    )


def row_order(transmits: np.ndarray | None, count: int) -> np.ndarray:
    """The order of the rows of a table: transmitters come first."""
    return np.arange(count) if transmits is None else np.argsort(~transmits, kind="stable")


def turn_columns(frames: np.ndarray | None) -> dict[str, list[float]]:
    """The columns of a table that say which way each element faces."""
    if frames is None:
        return {}
    plain = layouts.frames(frames[:, 2])
    rolls = np.degrees(np.arctan2((frames[:, 0] * plain[:, 1]).sum(1), (frames[:, 0] * plain[:, 0]).sum(1))).round(10)
    columns = zip(("normal_x", "normal_y", "normal_z", "roll_deg"), (*frames[:, 2].T, rolls), strict=True)
    return {name: (values + 0.0).tolist() for name, values in columns}


def _cell(value: object) -> str:
    text = "" if value is None else str(files.as_text(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def delimited(rows: Iterable[Iterable[object]], delimiter: str = ",") -> str:
    """Rows as CSV or TSV, with every digit of each number, and text that stays text in one cell."""
    return "".join(delimiter.join(map(_cell, row)) + "\n" for row in rows)


def _hfss(table: Export) -> str:
    table = table.unturned("hfss")
    rows = [f"{1e3 * x!r}mm {1e3 * y!r}mm {1e3 * z!r}mm {size!r} {phase!r}deg\n" for x, y, z, size, phase in table.rows]
    head = f"! design frequency: {table.frequency!r} Hz\n{table.role_comment('!')}"
    return f"{head}! x y z amplitude phase\n{len(rows)}\n" + "".join(rows)


def _cst(table: Export) -> str:
    head = (
        f"# unit: meters\n# design frequency: {table.frequency!r} Hz\n{table.role_comment('#')}"
        "# Element\tX\tY\tZ\tMagnitude\tPhase\tPhi\tTheta\tGamma\n"
    )
    turns = np.zeros((len(table.weights), 3))
    if table.frames is not None:
        x, y, z, rolls = np.array(list(turn_columns(table.frames).values())).round(12) + 0.0
        turns = np.c_[np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(np.hypot(x, y), z)), rolls]
    rows = enumerate(zip(table.rows, turns.tolist(), strict=True), 1)
    return head + delimited(([index, *row, *turn] for index, (row, turn) in rows), "\t")


def _feko(table: Export) -> str:
    rows = np.array(table.unturned("feko").rows)
    if np.abs(rows[:, 4]).max() < 7:  # the table has no header, and small angles could pass for radians
        rows[:, 4] += 360 * (rows[:, 4] != 0)
    return delimited(rows.tolist())


def _csv(table: Export) -> str:
    more: dict[str, Any] = (
        role_column(table.transmits) | turn_columns(table.frames) | ({"port": table.names} if table.names else {})
    )
    rows = ([*row, *own] for row, *own in zip(table.rows, *more.values(), strict=True))
    return delimited([["x (m)", "y (m)", "z (m)", "amplitude", "phase (deg)", *more], *rows])


def _numpy(table: Export) -> bytes:
    out = io.BytesIO()
    np.savez(
        out,
        positions=table.positions,
        weights=table.weights,
        frame="n x 3; xy plane, boresight +z",
        **table.extras,
    )
    return out.getvalue()


def _matlab(table: Export) -> bytes:
    from scipy.io import savemat

    out, frame = io.BytesIO(), "3 x n; positions: xy plane, boresight +z; ElementPosition: yz plane, boresight +x"
    arrays = {
        "positions": table.positions.T,
        "ElementPosition": table.positions.T[[2, 0, 1]],
        "weights": table.weights.conj()[:, None],
        "excitations": table.weights[:, None],
        "convention": "the pattern is abs(weights' * steervec), which is abs(excitations.' * steervec)",
    }
    savemat(out, arrays | table.extras | {"frame": frame})
    return out.getvalue()


FORMATS: dict[str, tuple[str, Callable[[Export], str | bytes]]] = {
    "hfss": (".txt", _hfss),
    "cst": (".tsv", _cst),
    "feko": (".txt", _feko),
    "matlab": (".mat", _matlab),
    "numpy": (".npz", _numpy),
    "csv": (".csv", _csv),
}
