"""Symmetry groups of a layout, and the orbits into which they split it."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

TOLERANCE = 1e-6


def group(name: str | None, rank: int = 2) -> np.ndarray:
    """The group's matrices (order, 2, 2), the identity first. On a line (`rank` 1) every symmetry is the mirror."""
    if name is None:
        return np.eye(2)[None]
    if name == "point" or rank == 1:
        return np.array([np.eye(2), -np.eye(2)])
    if name.startswith("rotation-"):
        angles = np.linspace(0, 2 * np.pi, int(name[9:]), endpoint=False)
        return np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
    mirrors = np.array([np.diag([a, b]) for a in (1.0, -1.0) for b in (1.0, -1.0)])
    return mirrors if name == "quadrant" else np.vstack([mirrors, mirrors[:, ::-1]])


def possible(name: str | None, count: int, rank: int = 2) -> bool:
    """Whether `count` distinct elements can have this symmetry."""
    if name is None or rank == 1 or name in ("point", "quadrant"):
        return True
    return count % (4 if name == "octant" else int(name[9:])) <= 1


def images(points: np.ndarray, matrices: np.ndarray) -> tuple[np.ndarray, float]:
    """The index (order, n) of the element nearest each image of each point, and the greatest miss."""
    mapped = np.tile(np.asarray(points, float), (len(matrices), 1, 1))
    mapped[..., :2] = np.einsum("gij,nj->gni", matrices, points[:, :2])
    gaps, index = cKDTree(points).query(mapped)
    return index, float(gaps.max())


@dataclass(frozen=True)
class Orbits:
    """Element i stands at matrix[i] @ position[source[i]]. The matrices also hold elements on their axes."""

    source: np.ndarray
    matrix: np.ndarray

    @staticmethod
    def free(count: int) -> "Orbits":
        return Orbits(np.arange(count), np.broadcast_to(np.eye(2), (count, 2, 2)))

    @staticmethod
    def of(points: np.ndarray, matrices: np.ndarray) -> "Orbits | None":
        """The orbits of a layout, or None if it lacks the symmetry."""
        if len(matrices) == 1:
            return Orbits.free(len(points))
        index, error = images(points, matrices)
        identity = np.arange(len(points))
        if error > TOLERANCE or (np.sort(index, 1) != identity).any():
            return None
        source = index.min(0)
        carries = index[:, source] == identity
        return Orbits(source, np.einsum("gn,gij->nij", carries / carries.sum(0), matrices))

    def place(self, points: np.ndarray) -> np.ndarray:
        """The layout that follows from the sources' positions."""
        return np.einsum("nij,nj->ni", self.matrix, points[self.source])

    def take(self, kept: np.ndarray) -> "Orbits":
        """The orbits of the elements with these indices, which must make up whole orbits."""
        renumber = np.zeros(len(self.source), int)
        renumber[kept] = np.arange(len(kept))
        return Orbits(renumber[self.source[kept]], self.matrix[kept])
