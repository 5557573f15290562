"""What every reader of a layout takes and gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxarray.io.grid import PLAIN
from jaxarray.model import units
from jaxarray.model.errors import InputError
from jaxarray.model.spec import MAX_ELEMENTS

READ_IN_WAVELENGTHS = (
    "The table states no unit and no frequency is given, so it was read in wavelengths; --frequency makes it metres."
)
_FLAT = 1e-6
"""Wavelengths by which the elements of a flat board may leave its plane, as rounding makes them."""


@dataclass(frozen=True)
class Options:
    """What settles a file that does not say it itself. `frequency` is in hertz, and `speed` in m/s.

    `wanted` names further columns whose text is to be kept. `spec_unit` is the unit that a spec gives to another
    table, and holds only if nothing else states one.
    """

    frequency: float | None = None
    unit: str | None = None
    phase_unit: str | None = None
    columns: str | None = None
    encoding: str | None = None
    speed: float = units.SPEED_OF_LIGHT
    wanted: tuple[str, ...] = ()
    spec_unit: str | None = None

    @property
    def wave(self) -> units.Wave:
        return units.Wave(self.frequency, self.speed)


@dataclass(frozen=True, eq=False)
class Layout:
    """Positions in wavelengths, (n, 2) or with heights (n, 3), and any weights (beams, n).

    `names` are those of the beams. `frames` holds each element's own axes, and `columns` the wanted columns.
    `roles` says which elements of a radar transmit. `height` is a z that all rows share, which `positions` leaves
    out. Without `has_phases` the weights are amplitudes alone.
    """

    positions: np.ndarray
    weights: np.ndarray | None = None
    names: tuple[str, ...] = ()
    frequency: float | None = None
    notes: tuple[str, ...] = ()
    frames: np.ndarray | None = None
    element_names: tuple[str, ...] = ()
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    roles: tuple[str, ...] = ()
    height: float = 0.0
    has_phases: bool = True

    def with_height(self) -> "Layout":
        """The layout with the height that all rows share back in its positions."""
        if not self.height:
            return self
        return replace(self, positions=np.c_[self.positions, np.full(len(self.positions), self.height)], height=0.0)

    def laid_flat(self) -> "Layout":
        """A board that stands upright in the yz or the xz plane, turned into xy. Any other stays as it is."""
        if self.positions.shape[1] == 2:
            return self
        for normal, across in ((0, 1), (1, 0)):
            if np.ptp(self.positions[:, normal]) < _FLAT:
                name = "xy"[across]
                note = (
                    f"The board stands upright in the {name}z plane; its {name} and z were read as x and y, "
                    "so angles are measured from its normal."
                )
                return replace(self, positions=self.positions[:, [across, 2]], notes=(*self.notes, note))
        return self

    def weights_for(self, names: Sequence[str | None]) -> np.ndarray | None:
        """The weights in the order of a spec's beams."""
        if self.weights is None or len(self.weights) == 1:
            return self.weights
        names = [name and name.translate(PLAIN).strip() for name in names]
        if missing := [name for name in names if name not in self.names]:
            raise InputError(
                f"the table has weights for the beams {list(self.names)}, "
                f"but none for {missing[0] or 'an unnamed beam'!r}"
            )
        return self.weights[[self.names.index(str(name)) for name in names]]


def default_unit(options: Options, frequency: float | None, notes: list[str]) -> str:
    """The unit of lengths that state none."""
    if options.unit:
        return options.unit
    if options.spec_unit:
        notes.append(
            f"The table states no unit, so it was read in the spec's, {options.spec_unit}; --unit sets another."
        )
        return options.spec_unit
    if frequency:
        notes.append(
            "The table states no unit. Since a frequency is given, it was read in metres; "
            "--unit (array.unit) sets another."
        )
    else:
        notes.append(READ_IN_WAVELENGTHS)
    return "m" if frequency else units.WAVELENGTHS


def assemble(
    coordinates: Sequence[Any],
    weights: Sequence[Any],
    names: Sequence[str],
    frequency: float | None,
    notes: list[str],
    **more: Any,
) -> Layout:
    """A checked layout, from columns in wavelengths."""
    positions = np.zeros((len(coordinates[0]), 3))
    if not 0 < len(positions) <= MAX_ELEMENTS:
        raise InputError(f"has {len(positions):,} elements; from 1 to {MAX_ELEMENTS:,} are allowed")
    for axis, values in enumerate(coordinates):
        if np.iscomplexobj(values) or not (np.abs(values) < 1e12).all():
            raise InputError("positions must be real, finite, and within 1e12 wavelengths")
        positions[:, axis] = values
    if not np.ptp(positions[:, 2]):
        more["height"] = float(positions[0, 2])
        positions = positions[:, :2]
    rows = np.array(weights, complex) if len(weights) else None
    if rows is not None and not ((np.abs(rows) < 1e100).all() and (np.abs(rows).max(1) > 1e-100).all()):
        raise InputError("weights must be finite, and not all zero")
    return Layout(positions, rows, tuple(names), frequency, tuple(notes), **more)
