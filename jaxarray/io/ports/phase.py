"""Each port's pattern is kept with its phase about the port itself, where it turns slowly enough to interpolate."""

import numpy as np

SLOW_STEP_DEG, _DOUBTFUL_STEP_DEG, _WORST_STEP_DEG = 20.0, 35.0, 65.0
"""Limits on how far the field turns between samples, as a mean over the pattern's power."""


def _pairs(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each sample with its neighbour in θ, and with that in φ."""
    return [(values[1:], values[:-1]), (np.roll(values, -1, 1), values)]


def centre(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The place, in wavelengths, about which the phase of fields (θ, φ, 2) turns least, by least squares."""
    place = np.zeros(3)
    steps = np.vstack([(after - before).reshape(-1, 3) for after, before in _pairs(vectors)])
    for _ in range(4):  # steps that wrapped round at first come right as the place is neared
        own = about(values, vectors, place)
        products = np.concatenate([(after * before.conj()).sum(-1).ravel() for after, before in _pairs(own)])
        shares = np.sqrt(np.abs(products))
        place += np.linalg.lstsq(steps * shares[:, None], np.angle(products) * shares / (2 * np.pi), rcond=1e-6)[0]
    return place


def about(values: np.ndarray, vectors: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Fields whose phase was about the origin, with their phase about `place`."""
    return values * np.exp(-2j * np.pi * (vectors @ place))[..., None]


def step_deg(values: np.ndarray) -> float:
    """How far the field turns from one sample to the next, along the coarser of θ and φ."""
    change = max(float((np.abs(after - before) ** 2).sum()) for after, before in _pairs(values))
    return float(np.degrees(2 * np.arcsin(min(np.sqrt(change / (np.abs(values) ** 2).sum()) / 2, 1))))


def complaint(step: float) -> tuple[bool, str] | None:
    """Whether a pattern with this step is of no use, and what to say of it; None if it is fine enough."""
    if step <= _DOUBTFUL_STEP_DEG:
        return None
    return step > _WORST_STEP_DEG, (
        f"is too coarse for its phase, which turns by {step:.0f}° from one sample to the next; export it in finer "
        "steps, or check the port's position and phase_reference"
    )
