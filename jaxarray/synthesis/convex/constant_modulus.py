"""Weights whose phases are free while their sizes are held: phase-only ones, and complex ones with a DRR limit.

Neither set is convex, so each program stays near the last design. The variables are the real parts of all weights,
and then the imaginary parts.
"""

import numpy as np

FIRST_TURN = 0.4
"""In radians: how far a phase may turn in one program. The limit halves whenever the phases swing back."""
_GROWTH = 1.3


def _complex(z: np.ndarray) -> np.ndarray:
    return z[: len(z) // 2] + 1j * z[len(z) // 2 :]


def _real(weights: np.ndarray) -> np.ndarray:
    return np.concatenate([weights.real, weights.imag])


def tangent_basis(about: np.ndarray) -> np.ndarray:
    """Columns for a common size, and for each weight's move along its circle."""
    phases = np.exp(1j * np.angle(_complex(about)))
    return _real(np.c_[phases, np.diag(1j * phases)])


def turn_limits(count: int, most_turn: float) -> np.ndarray:
    """Rows on the variables of `tangent_basis` that are not positive while no phase turns too far."""
    return np.c_[np.full(2 * count, -most_turn), np.vstack([np.eye(count), -np.eye(count)])]


def onto_circle(z: np.ndarray, about: np.ndarray) -> np.ndarray:
    """The weights of equal size that have the phases of z."""
    size = float(np.mean((_complex(z) * np.exp(-1j * np.angle(_complex(about)))).real))
    return _real(size * np.exp(1j * np.angle(_complex(z))))


def turns(z: np.ndarray, about: np.ndarray) -> np.ndarray:
    """How far each phase has turned, beyond what they all did."""
    ratios = _complex(z) * _complex(about).conj()
    return np.angle(ratios * ratios.sum().conjugate())


def next_limit(most_turn: float, last: np.ndarray | None, latest: np.ndarray) -> float:
    """The limit on turning for the next program."""
    return most_turn / 2 if last is not None and last @ latest < 0 else min(most_turn * _GROWTH, FIRST_TURN)


def shaken(z: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    """Weights of one size with the phases of z and noise, which leads off the saddle that a symmetric start is."""
    return _real(np.exp(1j * (np.angle(_complex(z)) + spread * random.normal(size=len(z) // 2))))


def each_weight(count: int) -> np.ndarray:
    """Complex rows that give each weight."""
    return np.hstack([np.eye(count), 1j * np.eye(count)])
