"""The continuous pattern of one set of weights."""

import math
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import ndimage

from jaxarray.model.elements import Element
from jaxarray.model.regions import Pair, Region
from jaxarray.radiation import sampling, transform
from jaxarray.radiation.domain import TooLarge

MAX_SAMPLES = 40_000_000
MAX_TERMS = 1.5e9
_MIN_INTEGRAL_SAMPLES = 200_000
_INTEGRAL_SAMPLES_PER_WAVELENGTH = 400
_EXACT_PEAKS_IF_TABULATED = 1000
MIN_FIELD = 1e-30
"""What a level is taken against where the field is zero. A grid in float32 can still hold the quotient."""
_EDGE = 14
"""Samples beyond the reach, over which the spline forgets its end conditions."""
_STEEPEST_SINE = 0.95
"""A grid that stays within this sine of boresight is clear of the horizon, where cos θ has no finite slope."""


class Surface(Protocol):
    """A magnitude over (u, v): sampled on a grid, cheap to interpolate, and more expensive to evaluate exactly."""

    @property
    def exact_peaks(self) -> int: ...

    @property
    def line(self) -> bool: ...

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray]: ...

    def directions(self, rows: slice, columns: slice) -> tuple[np.ndarray, ...]: ...

    def sampled(self, rows: slice, columns: slice) -> np.ndarray: ...

    def near(self, *direction: Any) -> np.ndarray: ...

    def at(self, *direction: Any) -> np.ndarray: ...


def window(view: Region, scan: Pair) -> tuple[Pair, Pair]:
    """The reach in u and v, and the centre, of the grid that covers a view at every steering of a scan."""
    reach = np.ptp(view.box, axis=1) / 2 + scan
    return (float(reach[0]), float(reach[1])), view.center


class Pattern:
    """|AF| times the element's gain. Positions are (n, 2), or (n, 3) with heights.

    It is sampled out to `reach` from `center`, in u and v, and summed directly beyond.
    """

    exact_peaks = 16
    """So many of the worst extremes are summed directly; the others are read from the spline."""

    def __init__(
        self,
        positions: np.ndarray,
        weights: np.ndarray,
        element: Element,
        line: bool,
        reach: Pair = (1, 1),
        center: Pair = (0.0, 0.0),
    ) -> None:
        centred = positions - (positions.min(0) + positions.max(0)) / 2
        self.positions = centred if centred[:, 2:].any() else centred[:, :2]
        self.weights, self.element, self.line, self.reach = weights.astype(complex), element, line, reach
        self.center, self.raised = center, self.positions.shape[1] == 3
        self.lengths = np.ptp(self.positions, axis=0)
        self.span = 2 * float(np.linalg.norm(self.positions, axis=1).max())

    def field(self, u: Any, v: Any) -> np.ndarray:
        """The array factor about the array's middle, by direct summation."""
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
        vectors = [u, v, np.sqrt(np.maximum(1 - u * u - v * v, 0))] if self.raised else [u, v]
        return transform.direct(self.positions, self.weights, np.stack(vectors, -1).reshape(-1, len(vectors))).reshape(
            u.shape
        )

    def at(self, *direction: Any) -> np.ndarray:
        return np.abs(self.field(*direction)) * self.element.gain(*direction)

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The grid: 32 samples to a lobe on a line; in a plane 10, falling to 4 for the largest arrays."""
        lengths = np.maximum(self.lengths[:2], 1.5) + self.element.detail
        if self.raised:
            lengths = lengths + self._height_detail
        lobes = 2 * lengths * self.reach
        density = sampling.UV_GRID.at(1, lobes[0]) if self.line else sampling.UV_GRID.at(2, lobes.prod())
        counts = np.ceil(lobes * density / 2) + _EDGE
        layers = self._layer_count(np.ptp(self._bulge_range(counts / (density * lengths))))
        if (2 * counts[0] if self.line else 4 * counts.prod()) * (layers + 1) / 2 > MAX_SAMPLES:
            raise TooLarge(f"an aperture of {self.span:,.0f} wavelengths has too many lobes to search them all")
        u, v = (
            np.arange(-count, count + 1) / (density * length) for count, length in zip(counts, lengths, strict=True)
        )
        return u + self.center[0], np.zeros(1) if self.line else v + self.center[1]

    @cached_property
    def searchable(self) -> bool:
        try:
            return bool(self.axes)
        except TooLarge:
            return False

    def magnitude_integral(self) -> float:
        """∫|pattern| du over −1 ≤ u ≤ 1 at v = 0, by the midpoint rule."""
        count = max(_MIN_INTEGRAL_SAMPLES, int(_INTEGRAL_SAMPLES_PER_WAVELENGTH * self.span))
        if count > MAX_SAMPLES:
            raise TooLarge("the aperture is too long")
        u = (np.arange(count) + 0.5) * 2 / count - 1
        # Each block of directions is the first one shifted, which makes the sum one matrix product.
        block = math.isqrt(count) + 1
        shifts, offsets = u[::block], np.arange(block) * 2 / count
        field = transform.on_grid(self.positions[:, [0, 0]], self.weights, shifts, offsets).ravel()[:count]
        return 2 * float((np.abs(field) * self.element.gain(u, 0)).mean())

    @property
    def _farthest_sine(self) -> float:
        """The largest sin θ within reach."""
        return math.hypot(*(np.abs(self.center) + self.reach))

    @property
    def _height_detail(self) -> float:
        """The aperture that has as much detail in (u, v) as the heights add. They turn the phase as tan θ."""
        height, sine = float(self.lengths[2]), self._farthest_sine
        at_horizon = 4 * height + min(12 * height**2, 100 * height)
        return min(height * sine / math.sqrt(1 - sine**2), at_horizon) if sine < 1 else at_horizon

    @property
    def _tilt(self) -> np.ndarray:
        """The slope of cos θ over (u, v) at the grid's centre. To this order a height is only a shift in the plane."""
        if self._farthest_sine > _STEEPEST_SINE:
            return np.zeros(2)
        return -np.array(self.center) / math.sqrt(1 - math.hypot(*self.center) ** 2)

    def _bulge(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """What the tilt leaves of cos θ, on the grid of these axes."""
        return np.sqrt(np.maximum(1 - u[:, None] ** 2 - v**2, 0)) - self._tilt[0] * u[:, None] - self._tilt[1] * v

    def _bulge_range(self, halves: np.ndarray) -> np.ndarray:
        """About the least and the most of that, within `halves` of the centre."""
        u, v = np.array(self.center)[:, None] + np.outer(halves, np.linspace(-1, 1, 33))
        bulge = self._bulge(u, v)
        return np.array([bulge.min(), bulge.max()])

    def _layer_count(self, bulge: float) -> int:
        """The number of Chebyshev heights between which exp(j2πz·bulge) is interpolated in z."""
        if not self.raised:
            return 1
        turns = self.lengths[2] * bulge / 2
        return math.ceil(math.pi * turns + 4 * turns ** (1 / 3) + 3)

    @cached_property
    def _field(self) -> np.ndarray:
        u, v = self.axes
        if not self.raised:
            return transform.on_grid(self.positions, self.weights, u, v, 1e-11 if u.size * v.size < 2e6 else 1e-8)
        z, bulge = self.positions[:, 2], self._bulge(u, v)
        xy, middle = self.positions[:, :2] + z[:, None] * self._tilt, (bulge.min() + bulge.max()) / 2
        heights = np.polynomial.chebyshev.chebpts1(self._layer_count(np.ptp(bulge))) * self.lengths[2] / 2
        total = np.zeros(bulge.shape, complex)
        for height in heights:
            others = heights[heights != height]
            shares = ((z[:, None] - others) / (height - others)).prod(1) * transform.phasors(z * middle)
            layer = transform.on_grid(xy, self.weights * shares, u, v, 1e-7)
            total += layer * transform.phasors(height * (bulge - middle))
        return total

    @cached_property
    def _spline(self) -> list[np.ndarray]:
        field = self._field[:, 0] if self.line else self._field
        return [ndimage.spline_filter(part, 5, mode="mirror") for part in (field.real, field.imag)]

    def directions(self, rows: slice, columns: slice) -> tuple[np.ndarray, ...]:
        return tuple(np.meshgrid(self.axes[0][rows], self.axes[1][columns], indexing="ij"))

    def sampled(self, rows: slice, columns: slice) -> np.ndarray:
        u, v = self.axes
        size = np.abs(self._field[rows, columns])
        return size if self.element.flat else size * self.element.gain(u[rows, None], v[columns])

    def near(self, *direction: Any) -> np.ndarray:
        u, v = direction
        if self.raised or u.size * len(self.positions) < 3000:
            return self.at(u, v)
        cells = [
            (s - axis[0]) / (axis[1] - axis[0]) for s, axis in zip((u, v), self.axes, strict=True) if len(axis) > 1
        ]
        parts = (ndimage.map_coordinates(part, cells, order=5, mode="mirror", prefilter=False) for part in self._spline)
        sizes = np.hypot(*parts) * self.element.gain(u, v)
        beyond = np.abs(u - self.center[0]) > self.reach[0] + self._margins[0]
        beyond = beyond if self.line else beyond | (np.abs(v - self.center[1]) > self.reach[1] + self._margins[1])
        if beyond.any():
            sizes[beyond] = self.at(u[beyond], np.broadcast_to(v, u.shape)[beyond])
        return sizes

    @property
    def _margins(self) -> list[float]:
        return [_EDGE / 2 * (axis[-1] - axis[0]) / len(axis) for axis in self.axes]


class _Derived:
    """A surface on the grid of another."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface

    def __getattr__(self, name: str) -> Any:
        """What describes the grid, which differs from domain to domain, is that of the other surface."""
        return getattr(self.surface, name)

    def directions(self, rows: slice, columns: slice) -> tuple[np.ndarray, ...]:
        return self.surface.directions(rows, columns)


class Weighted(_Derived):
    """A surface times a number or a function of direction.

    For a function that is expensive, `rough` may stand in on the grid, and `nearly` while peaks are climbed.
    """

    def __init__(self, surface: Any, factor: Any, rough: Any = None, nearly: Any = None) -> None:
        super().__init__(surface)
        self.factor, self.rough, self.nearly = factor, rough or factor, nearly or factor
        if nearly is not None:
            self.exact_peaks = _EXACT_PEAKS_IF_TABULATED

    def sampled(self, rows: slice, columns: slice) -> np.ndarray:
        factor = self.rough(*self.directions(rows, columns)) if callable(self.rough) else self.rough
        return self.surface.sampled(rows, columns) * factor

    def near(self, *direction: Any) -> np.ndarray:
        return self.surface.near(*direction) * _value(self.nearly, direction)

    def at(self, *direction: Any) -> np.ndarray:
        return self.surface.at(*direction) * _value(self.factor, direction)


def _value(factor: Any, direction: tuple[Any, ...]) -> Any:
    return factor(*(np.asarray(part, float) for part in direction)) if callable(factor) else factor


class Product(_Derived):
    """The product of two patterns of one layout."""

    def __init__(self, first: Surface, second: Surface) -> None:
        super().__init__(first)
        self.other = second

    def sampled(self, rows: slice, columns: slice) -> np.ndarray:
        return self.surface.sampled(rows, columns) * self.other.sampled(rows, columns)

    def near(self, *direction: Any) -> np.ndarray:
        return self.surface.near(*direction) * self.other.near(*direction)

    def at(self, *direction: Any) -> np.ndarray:
        return self.surface.at(*direction) * self.other.at(*direction)
