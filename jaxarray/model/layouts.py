"""Standard layouts, centred on the origin."""

import math

import numpy as np

from jaxarray.model.regions import Pair, local_axes

GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def grid(count: tuple[int, int], spacing: Pair) -> np.ndarray:
    """`count` = (nx, ny) elements; x runs fastest."""
    cells = np.stack(np.meshgrid(np.arange(count[0]), np.arange(count[1])), -1).reshape(-1, 2)
    return (cells - cells.mean(0)) * spacing


def triangular(count: tuple[int, int], spacing: float) -> np.ndarray:
    """ny rows of nx elements, every other row shifted by half a step."""
    points = grid(count, (spacing, spacing * math.sqrt(3) / 2))
    points[:, 0] += np.repeat(np.arange(count[1]) % 2, count[0]) * spacing / 2
    return points - (points.min(0) + points.max(0)) / 2


def hexagon(count: int, spacing: float) -> np.ndarray:
    """The first `count` points of a triangular lattice, in hexagonal rings about the origin."""
    rings = math.ceil(math.sqrt(count / 3)) + 1
    a, b = (index.ravel() for index in np.mgrid[-rings : rings + 1, -rings : rings + 1])
    points = np.c_[a + b / 2, b * math.sqrt(3) / 2]
    order = np.lexsort((np.hypot(*points.T).round(9), np.maximum(np.maximum(abs(a), abs(b)), abs(a + b))))
    return points[order[:count]] * spacing


def rings(count: int, spacing: float) -> np.ndarray:
    """A centre element and rings `spacing` apart; the outermost ring takes what is left."""
    points, left = [np.zeros(1, complex)], count - 1
    while left:
        size = min(6 * len(points), left)
        points.append(len(points) * spacing * np.exp(2j * np.pi * np.arange(size) / size))
        left -= size
    flat = np.concatenate(points)
    return np.c_[flat.real, flat.imag]


def cylinder(count: tuple[int, int], radius: float, pitch: float) -> tuple[np.ndarray, np.ndarray]:
    """Positions and outward normals of `count` = (around, rows) elements about z. The first faces +x."""
    angles = np.tile(2 * np.pi * np.arange(count[0]) / count[0], count[1])
    normals = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    heights = np.repeat(np.arange(count[1]) - (count[1] - 1) / 2, count[0]) * pitch
    return np.c_[radius * normals[:, :2], heights][:, : 3 if count[1] > 1 else 2], normals


def frames(normals: np.ndarray, rolls: np.ndarray | float = 0.0) -> np.ndarray:
    """Each element's own x, y and z as rows (n, 3, 3): z is its normal, and x that of θ, turned by `rolls` about z."""
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    down, across = local_axes(np.where(np.abs(normals) < 1e-12, 0, normals))
    cos, sin = (np.reshape(part, (-1, 1)) for part in (np.cos(rolls), np.sin(rolls)))
    return np.stack([cos * down + sin * across, cos * across - sin * down, normals], 1)


def sunflower(count: int, spacing: float) -> np.ndarray:
    """Vogel's spiral, in which no two elements are closer than `spacing`."""
    index = np.arange(1, count + 1)
    radius = spacing * np.sqrt(index) / 1.6019  # the closest pair of the unit spiral
    return np.c_[radius * np.cos(index * GOLDEN_ANGLE), radius * np.sin(index * GOLDEN_ANGLE)]
