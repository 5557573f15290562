"""Sidelobes over a range of steering.

Steering by δ moves the array factor but not the element. What the unsteered array factor shows at s then
appears at s + δ, with the element's gain there, against a beam that has the gain at aim + δ. The worst δ for
each s gives one envelope, so that one search covers every steering angle.
"""

from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from jaxarray.model.elements import Element
from jaxarray.model.regions import Pair, Region
from jaxarray.radiation.peaks import climb

_SHIFT_SAMPLES = 41


class Envelope:
    """The most that steering within the ellipse `scan` can make of a level of the array factor.

    `beam(du, dv)` is the height of the beam when steered by (du, dv); by default the element's gain there.
    """

    def __init__(
        self, element: Element, aim: Pair, scan: Pair, line: bool, beam: Callable[..., np.ndarray] | None = None
    ) -> None:
        self.element, self.aim, self.line, self.leans = element, aim, line, beam is not None
        self.scan = np.array([scan[0], 0 if line else scan[1]])
        rings = 6 + int(2 * element.detail)
        if line:
            self.offsets = np.c_[np.linspace(-1, 1, 16 * rings + 1), np.zeros(16 * rings + 1)]
        else:
            turns = [k / rings * np.exp(2j * np.pi * np.arange(8 * k or 1) / (8 * k or 1)) for k in range(rings + 1)]
            self.offsets = np.concatenate(turns)[:, None].view(float)
        self.step = 1 / (8 * rings if line else rings)
        du, dv = (self.offsets * self.scan).T
        # The beam's peak leans towards higher gain. That correction is small and smooth, so it is tabulated.
        self.lean = beam(du, dv) / self._gain(du, dv) if beam else np.ones(len(du))

    def _gain(self, du: np.ndarray, dv: np.ndarray) -> np.ndarray:
        u, v = self.aim[0] + du, self.aim[1] + dv
        return np.where(u * u + v * v <= 1 + 1e-12, np.maximum(self.element.gain(u, v), 1e-6), np.inf)

    def _ratio(self, u: np.ndarray, v: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        offsets = offsets / np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 1)
        du, dv = offsets[..., 0] * self.scan[0], offsets[..., 1] * self.scan[1]
        radius = np.hypot(u + du, v + dv)
        # Beyond the horizon the gain is faded, not cut, so that the search can find a thin visible sliver.
        inward = np.maximum(radius, 1)
        return self.element.gain((u + du) / inward, (v + dv) / inward) / (1 + 30 * (inward - 1)) / self._gain(du, dv)

    def _best(self, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        picks, values = [], []
        for rows in np.array_split(np.arange(len(u)), len(u) * len(self.offsets) // 500_000 + 1):
            ratios = self._ratio(u[rows, None], v[rows, None], self.offsets[None]) / np.where(
                self.lean > 0, self.lean, 1
            )
            picks.append(ratios.argmax(1))
            values.append(ratios.max(1))
        return np.concatenate(picks), np.concatenate(values)

    def __call__(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        shape, u, v = u.shape, u.ravel(), np.broadcast_to(v, u.shape).ravel()
        if not len(u):
            return np.zeros(shape)
        picks, _ = self._best(u, v)

        def score(offsets: np.ndarray) -> np.ndarray:
            return self._ratio(u[:, None], v[:, None], offsets.reshape(len(u), -1, 2)).ravel()

        _, values = climb(score, self.offsets[picks], np.array([self.step]), 12)
        return (values / np.where(self.lean > 0, self.lean, 1)[picks]).reshape(shape)

    def _tabulated(self, function: Callable[..., np.ndarray], count: int) -> Callable[..., np.ndarray]:
        from scipy.interpolate import RegularGridInterpolator

        u, v = (np.linspace(-1, 1, count) * (1 + half) for half in self.scan)
        v = np.array([-1e-9, 1e-9]) if self.line else v
        values = function(*(axis.ravel() for axis in np.meshgrid(u, v, indexing="ij")))
        return RegularGridInterpolator((u, v), values.reshape(len(u), len(v)), bounds_error=False, fill_value=None)

    @property
    def _table_size(self) -> int:
        return 1025 if self.line else 65 + 2 * int(8 * self.element.detail)

    @cached_property
    def _table(self) -> Callable[..., np.ndarray]:
        return self._tabulated(lambda u, v: self._best(u, v)[1], self._table_size)

    @cached_property
    def _fine_table(self) -> Callable[..., np.ndarray]:
        return self._tabulated(self, 2 * self._table_size - 1)

    def nearly(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The envelope from a finer table, which is enough to climb peaks by. All weights share that table."""
        if not self.leans:
            return np.maximum(self._fine_table((u, v)), 0)
        plain = envelope(self.element, self.aim, (float(self.scan[0]), float(self.scan[1])), 1 if self.line else 2)
        return plain.nearly(u, v) * self.rough(u, v) / np.maximum(plain.rough(u, v), 1e-12)

    def rough(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The envelope from a table, which is enough to choose samples by."""
        return np.maximum(self._table((u, v)), 0)


@lru_cache(32)
def envelope(element: Element, aim: Pair, scan: Pair, rank: int) -> Envelope:
    """The envelope against the element's gain in the steered direction, which is the same for all weights."""
    return Envelope(element, aim, scan, rank == 1)


def worst_shift(element: Element, aim: Pair, extent: np.ndarray, view: Region, direction: np.ndarray) -> np.ndarray:
    """The steering (du, dv) that makes the most of what the beam's own steering shows in a direction.

    Of steerings that make equally much of it, this is the nearest that brings it into view.
    """

    def score(offsets: np.ndarray) -> np.ndarray:
        shifts = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1) * extent
        u, v = (direction + shifts).T
        angles = np.arctan2(v - view.center[1], u - view.center[0])
        beyond = np.hypot(u - view.center[0], v - view.center[1]) - view.reach(np.cos(angles), np.sin(angles))
        gains = element.gain(u, v) / np.maximum(element.gain(*(aim + shifts).T), 1e-6)
        return gains / (1 + 1e3 * np.maximum(beyond, 0)) - np.maximum(beyond, 0) - 1e-7 * np.hypot(*offsets.T)

    axes = [np.linspace(-1, 1, _SHIFT_SAMPLES) if half else np.zeros(1) for half in extent]
    offsets = np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)
    best = climb(score, offsets[score(offsets).argmax()][None], np.array([2 / _SHIFT_SAMPLES]), 10)[0][0]
    return best / max(float(np.linalg.norm(best)), 1) * extent
