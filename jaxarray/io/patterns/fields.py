"""From the complex samples of a file to a grid that goes evenly round in φ."""

from typing import NamedTuple

import numpy as np

from jaxarray.io.patterns.samples import Block
from jaxarray.model.errors import InputError
from jaxarray.model.ports import FieldTable
from jaxarray.model.regions import local_axes

_LEAST_SAMPLES = 4


class FieldGrid(NamedTuple):
    """The angles of a grid in degrees, and for each of its cells (θ, φ) the sample that fills it, with its sign."""

    theta: np.ndarray
    phi: np.ndarray
    samples: np.ndarray
    signs: np.ndarray

    @staticmethod
    def of(block: Block) -> "FieldGrid":
        """A negative θ lies on the opposite meridian, with both unit vectors reversed. A pole lies on both."""
        signed = ((block.theta + 180) % 360 - 180).round(4)
        flipped = (signed < 0) & ((signed > -180) | (block.theta < 0))
        poles = np.flatnonzero(signed % 180 == 0)
        samples, flipped = np.r_[poles, np.arange(len(signed))], np.r_[~flipped[poles], flipped]
        theta, rows = np.unique(np.abs(signed[samples]), return_inverse=True)
        angles = ((block.phi[samples] + 180 * flipped).round(4) % 360).round(4)
        phi = np.unique(angles[len(poles) :])
        if min(len(theta), len(phi)) < _LEAST_SAMPLES or theta[0] or len(theta) * len(phi) > 2 * len(samples):
            raise InputError("is no grid of θ from 0 and of φ all round, as a pattern with its phase must be")
        if np.abs(phi - np.arange(len(phi)) * 360 / len(phi)).max() > 0.02:
            raise InputError("its values of φ do not go all round from 0 in equal steps")
        cells, known = np.full((len(theta), len(phi)), -1), np.flatnonzero(np.isin(angles, phi))
        cells[rows[known], np.searchsorted(phi, angles[known])] = known
        if (missing := np.argwhere(cells < 0)).size:
            raise InputError(f"has no sample at θ = {theta[missing[0, 0]]:g}°, φ = {phi[missing[0, 1]]:g}°")
        return FieldGrid(theta, phi, samples[cells], np.where(flipped[cells], -1, 1))

    def values(self, block: Block) -> np.ndarray:
        """Eθ and Eφ (θ, φ, 2) of a block whose samples lie as those that made the grid."""
        assert block.field is not None
        return block.field[self.samples] * self.signs[..., None]

    @property
    def vectors(self) -> np.ndarray:
        """The unit vector (θ, φ, 3) of each cell."""
        theta, phi = np.radians(self.theta)[:, None].clip(1e-12, np.pi - 1e-12), np.radians(self.phi)
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi], -1)


def field_table(theta: np.ndarray, values: np.ndarray) -> FieldTable:
    """The table of values (θ, φ, 2, ports). It ends where a ground plane ends the field, so that no spline rings."""
    last = max(int(np.flatnonzero(values.any((1, 2, 3))).max(initial=0)), _LEAST_SAMPLES - 1)
    rows = last + 1 if theta[last] == 90 else last + 2
    theta, values = theta[:rows], values[:rows]
    if values.shape[1] % 2:  # the spline needs the meridian opposite each
        from scipy.signal import resample

        values = resample(values, 2 * values.shape[1], axis=1)
    return FieldTable(theta, values.astype(np.complex64, copy=False))


def element_fields(block: Block, turn: np.ndarray) -> FieldTable | None:
    """An element's field, with a peak of one, if the block has it on a grid. `turn` takes its axes to the file's."""
    try:
        grid = FieldGrid.of(block) if block.field is not None else None
    except InputError:
        return None  # its power alone still serves
    if grid is None:
        return None
    table = field_table(grid.theta, grid.values(block)[..., None] / np.sqrt(block.power.max()))
    if np.array_equal(turn, np.eye(3)):
        return table
    even = grid._replace(theta=np.linspace(0, 180, 91), phi=np.arange(0, 360, 2.0))
    vectors = even.vectors.reshape(-1, 3)
    in_space = (table.at(vectors @ turn.T) * np.stack(local_axes(vectors @ turn.T), 1)).sum(1) @ turn
    values = (np.stack(local_axes(vectors), 1) * in_space[:, None]).sum(2)
    return field_table(even.theta, values.reshape(len(even.theta), len(even.phi), 2, 1))
