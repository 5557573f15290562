"""The response of a spatial array, port by port, and the pattern of one set of weights on it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from jaxarray.model.regions import SPHERE, Cap, Pair, Region, lifted
from jaxarray.radiation import polarisation
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.radiators import Radiators
from jaxarray.radiation.response import Probes, Response
from jaxarray.radiation.sphere import LinePlane, Sphere

_PARTS = {"total": slice(None), "co": slice(0, 1), "cross": slice(1, 2)}
_MAX_EXACT_TERMS = 2e7
"""A power that would take more terms than this is integrated on the spline."""
_MARGIN = 3


class SpatialPattern:
    """The magnitude of the "total", "co" or "cross" `part` of the field. `at` sums the ports; `near` is a spline."""

    def __init__(self, radiators: Radiators, weights: np.ndarray, copolar: str | None, part: str = "total") -> None:
        self.radiators, self.weights, self.copolar, self.part = radiators, weights.astype(complex), copolar, part

    @property
    def grid(self) -> np.ndarray:
        """The unit vectors (rows, columns, 3) at which peaks are sought."""
        return self.radiators.grid

    @property
    def step(self) -> float:
        """The angle between the grid's rows."""
        return math.pi / len(self.grid)

    @cached_property
    def searchable(self) -> bool:
        try:
            return bool(self.step)
        except TooLarge:
            return False

    def _size(self, field: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        if self.part != "total":
            field = polarisation.split(field, vectors, self.copolar)[:, _PARTS[self.part]]
        return np.linalg.norm(field, axis=1)

    def at(self, *direction: Any) -> np.ndarray:
        vectors = np.stack(np.broadcast_arrays(*direction), -1).astype(float)
        flat = vectors.reshape(-1, 3)
        return self._size(self.radiators.field(flat, self.weights), flat).reshape(vectors.shape[:-1])

    @cached_property
    def _field(self) -> np.ndarray:
        return self.radiators.field_on_grid(self.weights)

    def directions(self, rows: slice, columns: slice) -> tuple[np.ndarray, ...]:
        return tuple(np.moveaxis(self.grid[rows, columns], -1, 0))

    def sampled(self, rows: slice, columns: slice) -> np.ndarray:
        field, vectors = self._field[rows, columns], self.grid[rows, columns]
        return self._size(field.reshape(-1, field.shape[-1]), vectors.reshape(-1, 3)).reshape(field.shape[:2])

    @cached_property
    def _spline(self) -> list[np.ndarray]:
        # Going on past a pole comes down the opposite meridian, where the θ and φ components change sign.
        field = self._field.astype(complex)
        beyond = np.roll(field[::-1], len(field), 1) * (1 if field.shape[-1] == 1 else -1)
        parts = np.moveaxis(np.vstack([field, beyond]).view(float), -1, 0)
        return [np.pad(ndimage.spline_filter(part, 5, mode="grid-wrap"), _MARGIN + 1, "wrap") for part in parts]

    def near(self, *direction: Any) -> np.ndarray:
        vectors = np.stack(np.broadcast_arrays(*direction), -1).astype(float)
        (x, y, z), step = vectors.reshape(-1, 3).T, self.step
        cells = np.array(
            [np.arctan2(np.hypot(x, y), z) / step - 0.5, np.arctan2(y + 0.0, x + 0.0) % (2 * np.pi) / step]
        )
        parts = [ndimage.map_coordinates(part, cells + _MARGIN + 1, order=5, prefilter=False) for part in self._spline]
        return self._size(np.stack(parts, 1).view(complex), vectors.reshape(-1, 3)).reshape(vectors.shape[:-1])

    @property
    def length(self) -> float:
        return self.radiators.length

    @property
    def terms(self) -> int:
        """The work of one exact reading."""
        return self.radiators.count * self.radiators.components


class PatchPattern(SpatialPattern):
    """A pattern that is sampled only about a `cone`, so that its cost goes as the aperture times the view."""

    def __init__(self, radiators: Radiators, weights: np.ndarray, copolar: str | None, part: str, cone: Cap) -> None:
        super().__init__(radiators, weights, copolar, part)
        self.cone = cone

    @cached_property
    def _offsets(self) -> np.ndarray:
        return self.radiators.patch_offsets(self.cone.radius)

    @cached_property
    def grid(self) -> np.ndarray:
        down, across = np.meshgrid(self._offsets, self._offsets, indexing="ij")
        return self.cone.along(np.arctan2(across, down), np.hypot(down, across))

    @property
    def step(self) -> float:
        return float(self._offsets[1] - self._offsets[0])

    @cached_property
    def _field(self) -> np.ndarray:
        return self.radiators.field(self.grid.reshape(-1, 3), self.weights).reshape(*self.grid.shape[:2], -1)

    def near(self, *direction: Any) -> np.ndarray:
        return self.at(*direction)


class Spatial(Response):
    """`element_power` is what an ideal element radiates; without it the ports are embedded, and take 1 W each.

    A beam steered by phase lies at `squint` times its (u, v).
    """

    domain: Sphere

    def __init__(
        self,
        domain: Sphere,
        radiators: Radiators,
        copolar: str | None,
        element_power: float | None,
        scattering: np.ndarray | None = None,
        squint: float = 1.0,
    ) -> None:
        self.positions, self.squint = radiators.positions, squint
        self.domain, self.radiators, self.copolar, self.element_power = domain, radiators, copolar, element_power
        self.count, self.lengths, self.scattering = radiators.count, np.full(3, radiators.length), scattering
        self.lossless = element_power is not None

    def probes(self, directions: np.ndarray) -> Probes:
        return Probes(directions, polarisation.split(self.radiators.about_ports(directions), directions, self.copolar))

    def quadrature(self, region: Region | None, uv: bool = False) -> Probes:
        vectors, shares = self._nodes(region, uv)
        patterns = self.radiators.about_ports(vectors) * np.sqrt(shares)[:, None, None]
        radiated = patterns.any((1, 2))
        return Probes(vectors[radiated], patterns[radiated])

    def squinted(self, aims: np.ndarray) -> np.ndarray:
        if self.squint == 1:
            return aims
        return lifted(aims[:, :2] * self.squint) * np.where(aims[:, 2:] < 0, [1, 1, -1], 1)

    def pattern(self, weights: np.ndarray, scan: Pair = (0.0, 0.0), part: str = "total") -> SpatialPattern:
        cone = self.domain.cone
        if self.domain.is_narrow or (cone.radius < math.pi / 2 and not self.radiators.has_grid):
            return PatchPattern(self.radiators, weights, self.copolar, part, cone)
        return SpatialPattern(self.radiators, weights, self.copolar, part)

    def _pattern_over(self, region: Region | None, weights: np.ndarray) -> SpatialPattern:
        """The pattern that covers what is in view of a region, or with None the whole sphere."""
        return SpatialPattern(self.radiators, weights, self.copolar) if region is None else self.pattern(weights)

    def _nodes(self, region: Region | None, uv: bool) -> tuple[np.ndarray, np.ndarray]:
        self._pattern_over(region, np.ones(self.count)).step  # noqa: B018 (it raises TooLarge)
        vectors, shares = (Sphere() if region is None else self.domain).nodes(region or SPHERE, self.lengths[0])
        if uv and not isinstance(self.domain, LinePlane):  # a line has no measure du dv
            shares = shares * np.abs(vectors[:, 2])
        return vectors, shares

    def gram(self, region: Region | None, uv: bool = False) -> np.ndarray:
        key = region, uv, region and self.domain
        if key not in self.radiators.grams:
            (vectors, shares), total = self._nodes(region, uv), np.zeros((self.count,) * 2, complex)
            for part in self.radiators.chunks(len(vectors)):
                rows = self.radiators.fields(vectors[part]) * np.sqrt(shares[part])[:, None, None]
                total += rows.reshape(-1, self.count).conj().T @ rows.reshape(-1, self.count)
            self.radiators.grams[key] = total
        return self.radiators.grams[key]

    def power(self, weights: np.ndarray, region: Region | None, uv: bool = False) -> float:
        gram = self.radiators.grams.get((region, uv, region and self.domain))
        if gram is not None:
            return float(np.vdot(weights, gram @ weights).real)
        (vectors, shares), pattern = self._nodes(region, uv), self._pattern_over(region, weights)
        read = pattern.at if len(vectors) * pattern.terms < _MAX_EXACT_TERMS else pattern.near
        return float(shares @ read(*vectors.T) ** 2)

    @property
    def own_power(self) -> np.ndarray | float:
        return self.radiators.own_powers if self.element_power is None else self.element_power

    @property
    def port_power(self) -> float:
        return self.element_power or 1.0

    def total_from_seen(self) -> float | None:
        return 1.0 if self.domain.whole == SPHERE else None
