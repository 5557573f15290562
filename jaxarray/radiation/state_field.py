"""The field of one design in any direction and any operating state."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from jaxarray.model.elements import Element
from jaxarray.radiation import transform
from jaxarray.radiation.array import element_response
from jaxarray.radiation.response import Response
from jaxarray.radiation.steering import Steering

_COMPONENTS = {"total": slice(None), "co": slice(0, 1), "cross": slice(1, 2)}
_CHUNK_ENTRIES = 1 << 17
_TILE_FREQUENCY_STEPS = 1024
"""Except for exact values, a tile's pattern is taken at the nearest of so many frequencies per unit of the ratio."""
_PORTS_PER_SPLINE = 100
"""Reading a spline costs about as much as summing this many ports."""
_SPLINE_MARGIN = 12
_MAX_SPLINE_SAMPLES = 2e7
_SPLINE_DENSITIES = (8.0, 6.0, 4.0)
"""In samples per lobe. The first that fits in the largest table is used."""
_PHASOR_SECONDS = 8e-9
_PRODUCT_SECONDS = 1.5e-10
_GRID_SECONDS = 1.5e-7
"""Rough costs of one complex exponential, one term of a matrix product and one sample of a non-uniform FFT."""


def _single_phasors(turns: np.ndarray) -> np.ndarray:
    """`transform.phasors` in single precision, whose sines NumPy vectorises."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


class _FactorSpline(NamedTuple):
    """The array factor of the subarrays' centres, for the elements that sit at `offsets` (k, 2) from them."""

    offsets: np.ndarray
    coefficients: np.ndarray


class StateField:
    """The magnitude of the "total", "co" or "cross" `part` of the field. A `bare` field has no element pattern.

    Unless it is `precise`, sums are in single precision, which resolves levels down to about −80 dB.
    """

    def __init__(self, steering: Steering, part: str = "total", bare: bool = False, precise: bool = False) -> None:
        self.steering = steering
        self.problem = steering.states.problem
        self.beam = steering.states.beam
        self.positions = steering.positions
        self.components = _COMPONENTS[part]
        self.bare = bare
        self.precise = precise
        self.is_planar = not self.problem.antenna.is_spatial and self.positions.shape[1] == 2
        self._responses: dict[float, Response] = {}

    def _response(self, ratio: float) -> Response:
        if ratio not in self._responses:
            self._responses[ratio] = element_response(self.problem, self.beam, self.positions, ratio)
        return self._responses[ratio]

    def _patterns(self, directions: np.ndarray, ratios: np.ndarray, exact: bool) -> np.ndarray:
        """Each port's own field (m, components, ports or 1), without the phase of its position."""
        antenna = self.problem.antenna
        if self.bare or (antenna.element == Element() and not antenna.is_spatial):
            return np.ones((len(directions), 1, 1))
        if antenna.ports is None and antenna.element.tile_count == (1, 1):
            return self._response(1.0).probes(directions).patterns[:, self.components]
        if antenna.ports is None and not exact:
            ratios = np.rint(ratios * _TILE_FREQUENCY_STEPS) / _TILE_FREQUENCY_STEPS
        order = np.argsort(ratios, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(ratios[order])) + 1)
        parts = [self._response(float(ratios[rows[0]])).probes(directions[rows]).patterns for rows in groups]
        return np.concatenate(parts)[np.argsort(order)][:, self.components]

    def _ports(self, directions: np.ndarray, ratios: np.ndarray, turns: np.ndarray | float, exact: bool) -> tuple:
        """The ports' patterns, and the waves (m, ports) that their positions and these added phases make."""
        paths = self.beam.paths(self.positions, directions)
        waves = (transform.phasors if exact or self.precise else _single_phasors)(ratios[:, None] * paths + turns)
        if self.beam.focus is not None:
            waves *= self.beam.focus / (self.beam.focus - paths)
        return self._patterns(directions, ratios, exact), waves

    def _chunks(self, count: int, width: int) -> list[slice]:
        size = max(_CHUNK_ENTRIES // width, 16)
        return [slice(first, first + size) for first in range(0, count, size)]

    def _summed(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray, exact: bool) -> np.ndarray:
        weights = self.steering.weights.astype(complex if exact or self.precise else np.complex64)
        sizes = np.empty(len(directions))
        for rows in self._chunks(len(directions), len(weights)):
            turns = self.steering.turns(aims[rows], ratios[rows])
            patterns, waves = self._ports(directions[rows], ratios[rows], turns, exact)
            if patterns.shape[2] == 1:
                sizes[rows] = np.linalg.norm(patterns[:, :, 0], axis=1) * np.abs(waves @ weights)
            else:
                sizes[rows] = np.linalg.norm((patterns * waves[:, None]) @ weights, axis=1)
        return sizes

    def at(
        self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray | float, exact: bool = False
    ) -> np.ndarray:
        """The field in each direction at the state that goes with it. The three broadcast together."""
        shape = np.broadcast_shapes(directions.shape, aims.shape, (*np.shape(ratios), 1))
        directions, aims = (np.broadcast_to(part, shape).reshape(-1, shape[-1]) for part in (directions, aims))
        ratios = np.broadcast_to(ratios, shape[:-1]).ravel()
        if not len(ratios):
            return np.zeros(shape[:-1])
        if exact or self._splines is None:
            return self._summed(directions, aims, ratios, exact).reshape(shape[:-1])
        return self._interpolated(directions, aims, ratios).reshape(shape[:-1])

    @cached_property
    def _subarray_centres(self) -> np.ndarray:
        delayed = self.steering.delay_centres
        return self.steering.phase_centres if delayed is None else delayed

    @cached_property
    def _spline_axes(self) -> list[np.ndarray] | None:
        """A grid that holds every value of ratio·direction − steering that the view can show; None if too large."""
        states = self.steering.states
        view = (self.beam.differences or states.scan.domain.whole).box.T
        corners = [
            self._factor_argument(view, states.scan.aim + sign * states.scan.extent, np.full(2, ratio))
            for ratio in states.band
            for sign in (-1, 1)
        ]
        low, high = np.min(corners, (0, 1)), np.max(corners, (0, 1))
        lengths = np.maximum(np.ptp(self.positions, axis=0), 1)[: self.problem.rank]
        for density in _SPLINE_DENSITIES:
            steps = 1 / (density * lengths)
            counts = (high - low)[: len(steps)] / steps + 2 * _SPLINE_MARGIN
            if counts.prod() <= _MAX_SPLINE_SAMPLES:
                return [
                    low[k] + (np.arange(math.ceil(counts[k])) - _SPLINE_MARGIN) * steps[k] for k in range(len(steps))
                ]
        return None

    @cached_property
    def _spline_order(self) -> int:
        assert self._spline_axes is not None
        step = self._spline_axes[0][1] - self._spline_axes[0][0]
        is_dense = step * max(np.ptp(self.positions[:, 0]), 1) < 1.01 / _SPLINE_DENSITIES[0]
        return 3 if is_dense and self.problem.rank == 2 and not self.precise else 5

    @cached_property
    def _splines(self) -> list[_FactorSpline] | None:
        """The field of a large planar array as a few shifted array factors; None if a direct sum is cheaper.

        An element at offset δ from the centre c of its subarray has the phase c·s + δ·(a slowly varying vector), where
        s is `_factor_argument`. Elements with equal δ therefore share one function of s.
        """
        count, steering = len(self.positions), self.steering
        if not self.is_planar or steering.phase_steps or count < 2 * _PORTS_PER_SPLINE or self._spline_axes is None:
            return None
        offsets, kind = np.unique((self.positions - self._subarray_centres).round(9) + 0.0, axis=0, return_inverse=True)
        if len(offsets) * _PORTS_PER_SPLINE > count:
            return None
        centres, subarray = np.unique(self._subarray_centres.round(9) + 0.0, axis=0, return_inverse=True)
        tapers = np.zeros((len(offsets), len(centres)), complex)
        np.add.at(
            tapers, (kind.ravel(), subarray.ravel()), steering.weights / self.beam.steering(steering.phase_centres)
        )
        _, firsts, table = np.unique(tapers.round(12) + 0.0, axis=0, return_index=True, return_inverse=True)
        u, v = (*self._spline_axes, np.zeros(1))[:2]
        splines = []
        for number, first in enumerate(firsts):
            factor = transform.on_grid(centres - centres.mean(0), tapers[first], u, v, 1e-11 if self.precise else 1e-8)
            factor = factor[:, 0] if self.problem.rank == 1 else factor
            coefficients = ndimage.spline_filter(factor, self._spline_order, complex, "mirror")
            splines.append(_FactorSpline(offsets[table.ravel() == number], coefficients))
        return splines

    def _factor_argument(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """ratio·direction − steering, in which delays scale the steering with the frequency too."""
        return ratios[:, None] * directions - (1 if self.steering.delay_centres is None else ratios[:, None]) * aims

    def _interpolated(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        assert self._splines is not None and self._spline_axes is not None
        argument = self._factor_argument(directions, aims, ratios)
        cells = np.array([(argument[:, k] - axis[0]) / (axis[1] - axis[0]) for k, axis in enumerate(self._spline_axes)])
        within_subarray = ratios[:, None] * directions - (0 if self.beam.steers_groups else aims)
        field = np.zeros(len(directions), complex)
        for offsets, coefficients in self._splines:
            factor = ndimage.map_coordinates(coefficients, cells, order=self._spline_order, prefilter=False)
            field += factor * transform.phasors(within_subarray @ offsets.T).sum(1) if offsets.any() else factor
        sizes = np.abs(field) * np.abs(self._patterns(directions, ratios, False)[:, 0, 0])
        last = np.array([len(axis) for axis in self._spline_axes])[:, None] - _SPLINE_MARGIN / 2
        off_grid = ((cells < _SPLINE_MARGIN / 2) | (cells > last)).any(0)
        if off_grid.any():
            sizes[off_grid] = self._summed(directions[off_grid], aims[off_grid], ratios[off_grid], False)
        return sizes

    @property
    def seconds_per_value(self) -> float:
        """About how long `at` takes for one direction."""
        terms = len(self.positions) if self._splines is None else _PORTS_PER_SPLINE * len(self._splines)
        return 2 * _PHASOR_SECONDS * terms

    def _table_costs(self, directions: float, steerings: float) -> tuple[float, float]:
        """The seconds that a table takes by one matrix product, and by a transform for each steering."""
        count = len(self.positions)
        by_product = count * (_PHASOR_SECONDS * (directions + steerings) + _PRODUCT_SECONDS * directions * steerings)
        if not self.is_planar:
            return by_product * (2 if self.problem.antenna.polarised else 1), math.inf
        side = directions ** (1 / self.problem.rank)
        separable = count * (2 * _PRODUCT_SECONDS * directions + 8 * _PHASOR_SECONDS * side)
        return by_product, steerings * min(separable, _GRID_SECONDS * (directions + 10 * count) + 2e-3)

    def table_seconds(self, directions: float, steerings: float) -> float:
        """About how long `table` takes."""
        return min(self._table_costs(directions, steerings))

    def table(self, directions: np.ndarray, aims: np.ndarray, ratio: float, steps: np.ndarray) -> np.ndarray:
        """The field (aims, m) in every direction at every steering. Most directions are whole multiples of `steps`."""
        weights = self.steering.weights * transform.phasors(self.steering.turns(aims, ratio))
        by_product, by_transform = self._table_costs(len(directions), len(aims))
        if by_product <= by_transform:
            return self._table_by_product(directions, weights, ratio)
        cells = np.rint(directions / steps).astype(int)
        on_grid = np.abs(directions / steps - cells).max(1) < 1e-6
        sizes = np.empty((len(aims), len(directions)), np.float32)
        sizes[:, ~on_grid] = self._table_by_product(directions[~on_grid], weights, ratio)
        if on_grid.any():
            cells = cells[on_grid]
            u, v = (
                np.arange(column.min(), column.max() + 1) * step for column, step in zip(cells.T, steps, strict=True)
            )
            rows, columns = (cells - cells.min(0)).T
            gains = np.abs(self._patterns(directions[on_grid], np.full(len(cells), ratio), False)[:, 0, 0])
            for row, own in zip(sizes, weights, strict=True):
                factor = transform.on_grid(self.positions * ratio, own, u, v, 1e-10 if self.precise else 1e-6)
                row[on_grid] = np.abs(factor[rows, columns]) * gains
        return sizes

    def _table_by_product(self, directions: np.ndarray, weights: np.ndarray, ratio: float) -> np.ndarray:
        columns = weights.T.astype(complex if self.precise else np.complex64)
        sizes = np.empty((len(directions), len(weights)), np.float32)
        for rows in self._chunks(len(directions), max(columns.shape) // 4 + 1):
            patterns, waves = self._ports(directions[rows], np.full(len(directions[rows]), ratio), 0.0, False)
            if patterns.shape[2] == 1:
                sizes[rows] = np.abs(waves @ columns) * np.linalg.norm(patterns[:, :, 0], axis=1)[:, None]
            else:
                ports = (patterns * waves[:, None]).astype(columns.dtype).reshape(-1, len(columns))
                sizes[rows] = np.linalg.norm((ports @ columns).reshape(*patterns.shape[:2], -1), axis=1)
        return sizes.T
