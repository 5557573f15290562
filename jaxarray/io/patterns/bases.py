"""Eθ and Eφ from the other bases in which solvers write a field."""

import numpy as np

from jaxarray.io.patterns.samples import IMPEDANCE

VOLTS_PER_ROOT_GAIN = (IMPEDANCE / (2 * np.pi)) ** 0.5
"""rE in peak volts where the gain is one, for 1 W."""
BASES = (("theta", "phi"), ("right", "left"), ("ludwig_x", "ludwig_y"), ("x", "y", "z"))
"""Each set of components that holds the whole field."""
_STEADY = 0.05
"""Values at a pole count as one value if they spread by less than this share of the pattern's peak."""


def from_ludwig(field: np.ndarray, phi_deg: np.ndarray) -> np.ndarray:
    """Eθ and Eφ (m, 2) from the x and y of Ludwig's third definition."""
    (x, y), cos, sin = field.T, np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return np.c_[x * cos + y * sin, y * cos - x * sin]


def from_hands(field: np.ndarray) -> np.ndarray:
    """The two linear parts (m, 2) whose right and left hands are (first ± j·second)/√2."""
    right, left = field.T
    return np.c_[right + left, -1j * (right - left)] / np.sqrt(2)


def _is_steady_at_pole(field: np.ndarray, theta_deg: np.ndarray, phi_deg: np.ndarray) -> bool:
    """Whether the values at θ = 0 are the same for every φ, as those along x and y are and those along θ are not."""
    pole, least = theta_deg == 0, _STEADY * np.abs(field).max()
    if len(np.unique(phi_deg[pole] % 360)) < 3:
        return False
    return bool(np.abs(field[pole] - field[pole].mean(0)).max() < least < np.abs(field[pole]).max() / 4)


def spherical(
    basis: tuple[str, ...], field: np.ndarray, theta_deg: np.ndarray, phi_deg: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Eθ and Eφ (m, 2) from the components of one of BASES."""
    if basis[0] == "theta":
        return field
    if basis[0] == "ludwig_x":
        return from_ludwig(field, phi_deg)
    if basis[0] == "right":
        if not _is_steady_at_pole(field, theta_deg, phi_deg):
            return from_hands(field)
        notes.append("The two hands do not turn with φ at the pole, so they were read as those of Ludwig's x and y.")
        return from_ludwig(from_hands(field), phi_deg)
    outwards, around = from_ludwig(field[:, :2], phi_deg).T
    return np.c_[outwards * np.cos(np.radians(theta_deg)) - field[:, 2] * np.sin(np.radians(theta_deg)), around]
