"""The power that a design radiates into a fixed region, as a spline over its operating states.

That power changes whenever a lobe crosses the edge of the region, so it needs as many states as there are lobes.
"""

import math

import numpy as np
from scipy import ndimage

from jaxarray.analysis.states.spacing import MAX_SECONDS, StateSpacing
from jaxarray.model.regions import VISIBLE, Region
from jaxarray.radiation import power, sampling, transform
from jaxarray.radiation.array import response_of
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.response import Response
from jaxarray.radiation.shared import SharedElement
from jaxarray.radiation.steering import Steering

_PADDING = 6
"""Samples added at each end by odd reflection, so that the spline keeps the slope there."""
_MAX_GRAM_PORTS = 400
"""Above this many elements, a correlation is faster than a Gram matrix wherever it applies."""
_CHUNK_ENTRIES = 1 << 20


class PowerTable:
    """The power in `region`, or with None in the whole sphere. Phase shifters are taken as ideal.

    `offset_axes` span the square that holds the scan range, and `ratios` the band.
    """

    def __init__(self, spacing: StateSpacing, region: Region | None) -> None:
        self.spacing = spacing
        self.region = region
        self.steering = Steering(spacing.states, spacing.steering.positions, spacing.steering.weights, ideal=True)
        self.steps = spacing.aperture_steps(sampling.POWER_STATES)
        if self._seconds() > MAX_SECONDS:
            raise TooLarge(f"the radiated power would have to be found at {spacing.count(self.steps):,.0f} states")
        counts = spacing.scan.half_counts(self.steps.steering) * spacing.steers
        self.offset_axes = [np.arange(-count, count + 1) / max(count, 1) for count in counts]
        self.ratios = np.sort(spacing.ratios(self.steps))
        if spacing.has_continuous_band:
            self.ratios = np.linspace(*spacing.states.band, len(self.ratios))
        self.offsets = np.stack(np.meshgrid(*self.offset_axes, indexing="ij"), -1).reshape(-1, 2)
        powers = np.transpose([self._over_scan(float(ratio)) for ratio in self.ratios])
        self.log_powers = np.log(np.maximum(powers, 1e-300)).reshape(*map(len, self.offset_axes), -1)
        self._varies = np.array(self.log_powers.shape) > 1
        padded = np.pad(self.log_powers.squeeze(), _PADDING, "reflect", reflect_type="odd")
        self._spline = ndimage.spline_filter(padded, 3) if self._varies.any() else padded

    @property
    def _correlates(self) -> bool:
        """Whether steering shifts one array factor, of an array so large that this is the faster way."""
        problem, positions = self.spacing.problem, self.steering.positions
        return len(positions) > _MAX_GRAM_PORTS and not problem.needs_port_sum and positions.shape[1] == 2

    def _seconds(self) -> float:
        spacing, ports = self.spacing, len(self.steering.positions)
        states = spacing.count(self.steps)
        steerings = float(np.prod(2 * spacing.extent / self.steps.steering + 1))
        nodes = 30 * (spacing.aperture + 5) ** (1 if spacing.problem.on_interval else 2)
        if not spacing.steers:
            return states * (1e-3 + min(2e-8 * ports**2, 1e-6 * nodes))
        if self._correlates:
            return states / steerings * 5e-6 * nodes
        if spacing.problem.antenna.element.flat and not spacing.problem.antenna.is_spatial and self.region is None:
            nodes = 100  # its Gram matrix has a closed form
        return states / steerings * (2e-3 + 2.5e-10 * (nodes + steerings) * ports * (ports + 100))

    def _over_scan(self, ratio: float) -> np.ndarray:
        """The power at each of `offsets`."""
        states, steering = self.spacing.states, self.steering
        response = response_of(states.problem, states.beam, steering.positions, ratio)
        aims = states.scan.aims(self.offsets, clip=False)

        def weights(rows: np.ndarray) -> np.ndarray:
            return steering.weights * transform.phasors(steering.turns(rows, ratio))

        if len(aims) == 1:
            return np.array([response.power(weights(aims)[0], self.region)])
        if self._correlates:
            return self._by_correlation(response, weights(states.scan.aim[None])[0], aims - states.scan.aim)
        gram = response.gram(self.region)
        parts = map(weights, np.array_split(aims, math.ceil(len(aims) * len(gram) / _CHUNK_ENTRIES)))
        return np.concatenate([((part.conj() @ gram) * part).sum(1).real for part in parts])

    def _by_correlation(self, response: Response, weights: np.ndarray, moves: np.ndarray) -> np.ndarray:
        """Power is a weighted sum of |AF|² over a grid, so over all shifts of the array factor it is a correlation."""
        from scipy import signal  # which is slow to import

        assert isinstance(response, SharedElement)
        measure = response.domain.measure(self.region or VISIBLE, response.element, self.region is None)
        axes, centre, shares = power.spectral_rule(response.pattern(weights), measure)
        shifts = (moves * response.squint)[:, : len(axes)]
        half_steps = np.array([axis[1] - axis[0] for axis in axes]) / 2
        margins = np.ceil(np.abs(shifts).max(0) / half_steps).astype(int) + _PADDING
        fine = [
            middle + np.arange(1 - len(axis) - margin, len(axis) + margin) * step
            for axis, middle, margin, step in zip(axes, centre, margins, half_steps, strict=False)
        ]
        u, v = (*fine, np.zeros(1))[:2]
        factor = transform.on_grid(response.positions, weights, u, v, 1e-8)
        spread = np.zeros([2 * len(axis) - 1 for axis in axes])
        spread[(slice(None, None, 2),) * len(axes)] = shares
        powers = signal.correlate(np.abs(factor).reshape([len(axis) for axis in fine]) ** 2, spread, "valid", "fft")
        return ndimage.map_coordinates(powers, (margins - shifts / half_steps).T, order=5)

    def at(self, offsets: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The power at states whose offsets (…, 2) and ratios (…) broadcast together."""
        cells = [(offsets[..., k] + 1) * (len(axis) - 1) / 2 for k, axis in enumerate(self.offset_axes)]
        cells.append(np.interp(ratios, self.ratios, np.arange(len(self.ratios))))
        stacked = np.array(np.broadcast_arrays(*cells))
        if not self._varies.any():
            return np.full(stacked.shape[1:], math.exp(self.log_powers.item()))
        places = stacked[self._varies].reshape(self._varies.sum(), -1) + _PADDING
        return np.exp(ndimage.map_coordinates(self._spline, places, order=3, prefilter=False)).reshape(
            stacked.shape[1:]
        )
