"""The weights that phase shifters and attenuators with finite steps can set."""

import numpy as np

from jaxarray.model.spec import Quantise


def rounded(weights: np.ndarray, quantise: Quantise) -> np.ndarray:
    """The nearest settings, with an attenuation of 0 dB at a magnitude of one. A weight of zero stays off."""
    size, phase = np.abs(weights), np.angle(weights)
    if quantise.phase_bits:
        step = 2 * np.pi / 2**quantise.phase_bits
        phase = np.rint(phase / step) * step
    if quantise.amplitude_step_db:
        max_steps = 2**quantise.amplitude_bits - 1 if quantise.amplitude_bits else np.inf
        attenuation_steps = np.clip(
            np.rint(-20 * np.log10(np.maximum(size, 1e-15)) / quantise.amplitude_step_db), 0, max_steps
        )
        size = np.where(size > 0, 10 ** (-attenuation_steps * quantise.amplitude_step_db / 20), 0)
    return size * np.exp(1j * phase)


def miss(weights: np.ndarray, quantise: Quantise) -> float:
    """The largest distance of a weight from a setting, against the largest weight."""
    weights = weights / weights[np.abs(weights).argmax()]
    return float(np.abs(weights - rounded(weights, quantise)).max())
