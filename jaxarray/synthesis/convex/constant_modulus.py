"""Constant-modulus constraints: phase-only weights, and complex weights under a DRR limit.

Neither set is convex, so each program is linearised at the last design, within a trust region. The variables are the
real parts of all weights followed by their imaginary parts.
"""

import numpy as np

FIRST_PHASE_STEP = 0.4
"""The initial and largest trust region, in radians. It halves whenever the phases reverse direction."""
_GROWTH = 1.3
"""The factor by which the trust region grows after any other step."""


def _complex(z: np.ndarray) -> np.ndarray:
    return z[: len(z) // 2] + 1j * z[len(z) // 2 :]


def _real(weights: np.ndarray) -> np.ndarray:
    return np.concatenate([weights.real, weights.imag])


def tangent_basis(linearisation_point: np.ndarray) -> np.ndarray:
    """One column for the common modulus, and one for each weight's tangent to its circle."""
    phases = np.exp(1j * np.angle(_complex(linearisation_point)))
    return _real(np.c_[phases, np.diag(1j * phases)])


def phase_step_limits(count: int, max_phase_step: float) -> np.ndarray:
    """Rows on the coefficients of `tangent_basis`. None is positive while every phase is within the trust region."""
    return np.c_[np.full(2 * count, -max_phase_step), np.vstack([np.eye(count), -np.eye(count)])]


def onto_circle(z: np.ndarray, linearisation_point: np.ndarray) -> np.ndarray:
    """Project onto the constant-modulus set: weights with the phases of z and a common modulus."""
    size = float(np.mean((_complex(z) * np.exp(-1j * np.angle(_complex(linearisation_point)))).real))
    return _real(size * np.exp(1j * np.angle(_complex(z))))


def turns(z: np.ndarray, linearisation_point: np.ndarray) -> np.ndarray:
    """The change of each phase in radians, after removing the change common to all."""
    ratios = _complex(z) * _complex(linearisation_point).conj()
    return np.angle(ratios * ratios.sum().conjugate())


def next_limit(max_phase_step: float, last: np.ndarray | None, latest: np.ndarray) -> float:
    """The next trust region, given the last two phase steps."""
    return (
        max_phase_step / 2
        if last is not None and last @ latest < 0
        else min(max_phase_step * _GROWTH, FIRST_PHASE_STEP)
    )


def perturbed(z: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    """Unit weights with the phases of z plus Gaussian noise, to escape the saddle point of a symmetric start."""
    return _real(np.exp(1j * (np.angle(_complex(z)) + spread * random.normal(size=len(z) // 2))))


def weight_rows(count: int) -> np.ndarray:
    """The complex rows that extract each weight from the variables."""
    return np.hstack([np.eye(count), 1j * np.eye(count)])
