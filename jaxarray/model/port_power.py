"""The power that a set of ports accepts and radiates."""

import math
from typing import NamedTuple

import numpy as np

from jaxarray.model.ports import FieldTable, Ports

_MIN_NODES = 32


class PortAccount(NamedTuple):
    """For 1 W arriving at one port, in watts. `accepted` is known only with S-parameters."""

    name: str
    accepted: float | None
    radiated: float

    @property
    def efficiency(self) -> float:
        """The share that is radiated of what is accepted, or of what arrives if that is not known."""
        return self.radiated / max(self.accepted or 1.0, 1e-12)


def _weighted_fields(table: FieldTable, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors (m, 3) and fields (m, 2, ports), weighted so that sums of products are integrals.

    The rule serves ports up to `width` wavelengths apart.
    """
    count, last = _MIN_NODES + math.ceil(math.pi * width), math.cos(math.radians(table.theta_deg[-1]))
    nodes, shares = np.polynomial.legendre.leggauss(count)
    heights, phi = np.meshgrid(last + (1 - last) * (nodes + 1) / 2, np.arange(2 * count) * np.pi / count, indexing="ij")
    sines = np.sqrt(1 - heights**2)
    vectors = np.stack([sines * np.cos(phi), sines * np.sin(phi), heights], -1).reshape(-1, 3)
    weights = np.repeat(shares * (1 - last) / 2 * np.pi / count, 2 * count)
    return vectors, table.at(vectors) * np.sqrt(weights)[:, None, None]


def gram(table: FieldTable, positions: np.ndarray) -> np.ndarray:
    """The matrix G for which a drive a radiates aᴴGa, from patterns about `positions` (n, 3) in wavelengths."""
    vectors, fields = _weighted_fields(table, float(np.linalg.norm(np.ptp(positions, axis=0))))
    rows = (fields * np.exp(2j * np.pi * vectors @ positions.T)[:, None]).reshape(-1, len(positions))
    return rows.conj().T @ rows


def account(ports: Ports, index: int) -> list[PortAccount]:
    """Each port's power at the frequency of this index, with the other ports matched."""
    radiated = (np.abs(_weighted_fields(ports.patterns[index], 0)[1]) ** 2).sum((0, 1)).tolist()
    accepted: list[float | None] = [None] * len(ports)
    if ports.scattering is not None:
        accepted = (1 - (np.abs(ports.scattering[index]) ** 2).sum(0)).tolist()
    return [PortAccount(*row) for row in zip(ports.names, accepted, radiated, strict=True)]
