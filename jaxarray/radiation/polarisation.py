"""The co-polar and cross-polar parts of a field. Time goes as exp(+jωt), and the hands are IEEE's."""

import math

import numpy as np

_CROSS_OF = {"y": "x", "phi": "theta", "lhcp": "rhcp"}


def split(field: np.ndarray, vectors: np.ndarray, polarisation: str | None) -> np.ndarray:
    """Eθ and Eφ (m, 2, …) towards unit vectors (m, 3), as co-polar and cross-polar. A scalar field stays as it is.

    "x" and "y" follow Ludwig's third definition, and the hands are built on those, so they are smooth at boresight.
    """
    if field.shape[1] == 1:
        return field
    basis, first, second = _CROSS_OF.get(polarisation or "", polarisation), field[:, 0], field[:, 1]
    if basis != "theta":
        phi = np.arctan2(vectors[:, 1] + 0.0, vectors[:, 0] + 0.0).reshape(-1, *[1] * (field.ndim - 2))
        first, second = first * np.cos(phi) - second * np.sin(phi), first * np.sin(phi) + second * np.cos(phi)
    if basis == "rhcp":
        first, second = (first + 1j * second) / math.sqrt(2), (first - 1j * second) / math.sqrt(2)
    return np.stack([second, first] if polarisation in _CROSS_OF else [first, second], 1)
