"""The weights that phase shifters and attenuators with finite steps can set."""

import numpy as np

from jaxarray.model.spec import Quantise
from jaxarray.model.tapers import misfits

PHASE_PERIODS = {"uniform": 2 * np.pi, "positive": 2 * np.pi, "real": np.pi}
"""For each kind of weights that fixes the taper's phases, the angle by whose multiples they may differ."""
_WHOLE_STEP = 1 - 1e-6
"""A phase error of this share of a step is a whole step, which no rounding explains."""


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


def phase_allowance(quantise: Quantise) -> float:
    """The phase error, in radians, below which a shifter is at one of the two settings beside its ideal phase."""
    return _WHOLE_STEP * 2 * np.pi / 2 ** (quantise.phase_bits or 0)


def phase_spread(tapers: np.ndarray, period: float = 2 * np.pi) -> tuple[np.ndarray, np.ndarray]:
    """Half the width and the middle of the shortest arc that holds the phases of tapers (…, n), modulo `period`."""
    largest = np.take_along_axis(tapers, np.abs(tapers).argmax(-1)[..., None], -1)
    phases = np.sort(np.angle(np.where(tapers == 0, largest, tapers)) % period)
    gaps = np.diff(phases, append=phases[..., :1] + period)
    half_width = (period - gaps.max(-1)) / 2
    last = np.take_along_axis(phases, gaps.argmax(-1)[..., None], -1)[..., 0]
    return half_width, last - half_width


def phase_miss(tapers: np.ndarray, quantise: Quantise, period: float = 2 * np.pi) -> np.ndarray:
    """How far, in radians, the phases of tapers (…, n) are from a common one; zero if rounding explains it."""
    half_width = phase_spread(tapers, period)[0]
    return np.where(half_width < phase_allowance(quantise), 0.0, half_width)


def group_phase_miss(tapers: np.ndarray, labels: np.ndarray, quantise: Quantise) -> np.ndarray:
    """The largest `phase_miss` among the groups of elements that share a label."""
    return np.max([phase_miss(tapers[..., labels == label], quantise) for label in np.unique(labels)], 0)


def kind_miss(taper: np.ndarray, kind: str, quantise: Quantise | None) -> float:
    """How far a taper is from a kind of weights, beyond what the rounding of its phases explains."""
    if quantise is None or not quantise.phase_bits or kind not in PHASE_PERIODS:
        return misfits(taper)[kind]
    return max(misfits(np.abs(taper))[kind], float(phase_miss(taper, quantise, PHASE_PERIODS[kind])))


def split_by_phase(labels: np.ndarray, taper: np.ndarray, order: np.ndarray, quantise: Quantise) -> np.ndarray:
    """Runs of neighbours in this order, cut wherever rounding cannot explain the phases within one."""
    split = np.zeros_like(labels)
    first = count = 0
    for place, element in enumerate(order):
        if labels[element] != labels[order[first]] or phase_miss(taper[order[first : place + 1]], quantise):
            first, count = place, count + 1
        split[element] = count
    return split
