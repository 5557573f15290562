"""Radiated power on the host, by whichever exact way is cheapest."""

import numpy as np
from scipy.spatial.distance import cdist

from jaxarray.radiation import spectral, transform
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.pattern import MAX_SAMPLES, MAX_TERMS, Pattern
from jaxarray.radiation.quadrature import Measure

_ACCURACY = 1e-10


def _pair_sum(pattern: Pattern) -> float:
    """Σ w̄ₚw_q sinc(2π|rₚ − r_q|), in tiles."""
    positions, weights, total = pattern.positions, pattern.weights, 0.0
    parts = np.c_[weights.real, weights.imag]
    for rows in np.array_split(np.arange(len(weights)), len(weights) ** 2 // 1_000_000 + 1):
        total += float((parts[rows] * (np.sinc(2 * cdist(positions[rows], positions)) @ parts)).sum())
    return total


def _sided_nodes(measure: Measure, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors and weights for an array with heights, whose front and back differ."""
    vectors, shares = measure.raw_nodes(span)
    vectors = np.vstack([vectors * [1, 1, side] for side in (1, -1)[: measure.sides]])
    return vectors, np.tile(shares, measure.sides) * measure.element.power(*vectors.T)


def _quadrature(pattern: Pattern, measure: Measure) -> float:
    nodes, shares = _sided_nodes(measure, pattern.span) if pattern.raised else measure.nodes(pattern.span)
    return float(shares @ np.abs(transform.direct(pattern.positions, pattern.weights, nodes)) ** 2)


def _grid(pattern: Pattern, measure: Measure) -> tuple[list[float], list[float]]:
    """The periods and half-counts of the grid for `_spectral`."""
    periods, counts = [], []
    for length, (low, high) in zip(pattern.lengths[: measure.rank], measure.region.box.clip(-1, 1), strict=False):
        gap = spectral.gap_for(length)
        periods.append(2 * length + gap)
        counts.append(np.ceil(((high - low) / 2 + spectral.spill(gap, _ACCURACY)) * periods[-1]) + 1)
    return periods, counts


def spectral_rule(pattern: Pattern, measure: Measure) -> tuple[list[np.ndarray], tuple[float, float], np.ndarray]:
    """The axes of a grid, its centre, and weights W on it for which the power is Σ W |AF|²."""
    axes = [np.arange(-count, count + 1) / period for period, count in zip(*_grid(pattern, measure), strict=True)]
    u, v = measure.region.box.clip(-1, 1).mean(1).round(12)
    centre = (u, 0.0 if measure.line else v)
    return axes, centre, spectral.weights(measure, axes, tuple(pattern.lengths[: len(axes)]), _ACCURACY, centre)


def _spectral(pattern: Pattern, measure: Measure) -> float:
    axes, (u, v), shares = spectral_rule(pattern, measure)
    field = transform.on_grid(pattern.positions, pattern.weights, axes[0] + u, (*axes, np.zeros(1))[1] + v, _ACCURACY)
    return float(shares.ravel() @ np.abs(field.ravel()) ** 2)


def radiated(pattern: Pattern, measure: Measure) -> float:
    """∫|pattern|² over the measure."""
    count, nodes = len(pattern.weights), measure.count(pattern.span)
    costs = {"quadrature": count * nodes + 1e4 if nodes < MAX_SAMPLES / 4 else np.inf}
    if measure.plain and (not pattern.raised or measure.sides == 2):
        costs["pairs"] = min(count**2 / 2, MAX_TERMS if count < 150_000 else np.inf)
    if not pattern.raised and measure.region.radii is None:
        samples = float(np.prod(2 * np.array(_grid(pattern, measure)[1])))
        points = count if measure.plain else count + nodes
        costs["spectral"] = 20 * samples + 100 * points if samples < MAX_SAMPLES else np.inf
    way = min(costs, key=costs.__getitem__)
    if costs[way] > MAX_TERMS:
        raise TooLarge(
            f"integrating the pattern of {count:,} elements over {pattern.span:,.0f} wavelengths is too much work"
        )
    if way == "pairs":
        return 2 * np.pi * measure.sides * _pair_sum(pattern)
    return _spectral(pattern, measure) if way == "spectral" else _quadrature(pattern, measure)


def gram(positions: np.ndarray, measure: Measure) -> np.ndarray:
    """The Hermitian matrix G with power = wᴴGw."""
    raised, span = positions.shape[1] == 3, float(np.linalg.norm(np.ptp(positions, axis=0)))
    if measure.plain and (not raised or measure.sides == 2):
        return 2 * np.pi * measure.sides * np.sinc(2 * cdist(positions, positions)).astype(complex)
    nodes, shares = _sided_nodes(measure, span) if raised else measure.nodes(span)
    total = np.zeros((len(positions),) * 2, complex)
    for rows in np.array_split(np.arange(len(nodes)), len(nodes) * len(positions) // 2_000_000 + 1):
        field = transform.phasors(nodes[rows] @ positions.T)
        total += (field.conj().T * shares[rows]) @ field
    return total
