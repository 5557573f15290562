"""The far field of each port of an array in space: from turned copies of one element, or from embedded patterns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxarray.model.elements import Element
from jaxarray.model.ports import FieldTable
from jaxarray.model.problem import distances
from jaxarray.model.regions import SPHERE, local_axes
from jaxarray.radiation import transform
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.sphere import nodes

_CHUNK_ENTRIES = 1 << 18
_KEPT_ENTRIES = 1.5e8
"""The grid's fields are kept for each port if they are no more than this, 1.2 GB."""
_MOST_TERMS, _MOST_SAMPLES = 3e9, 1e7
_DENSITIES = (2.6, 5.0)
"""The least and the most samples to a lobe. The more are taken while the grid has about _CHEAP_ENTRIES."""
_CHEAP_ENTRIES = 1e7
_OWN_LENGTH = 8.0
_EMBEDDED_DETAIL = 3.0
"""The currents of a port reach about this many wavelengths beyond the ports: a heuristic."""


class Radiators(ABC):
    """Fields have `components`: Eθ and Eφ, or one scalar. Their phase is about the array's middle.

    `length` is the aperture, in wavelengths, that has as much detail as the pattern.
    """

    def __init__(self, positions: np.ndarray, components: int, detail: float) -> None:
        positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        self.positions = positions - (positions.min(0) + positions.max(0)) / 2
        self.count, self.components = len(positions), components
        self.length = max(2 * float(np.linalg.norm(self.positions, axis=1).max()) + detail, 2.0)
        self.grams: dict[object, np.ndarray] = {}

    @abstractmethod
    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        """The fields (m, components, ports or 1), each with its phase about its own port."""

    def fields(self, vectors: np.ndarray) -> np.ndarray:
        """The fields (m, components, ports) towards unit vectors (m, 3)."""
        return self.about_ports(vectors) * transform.phasors(vectors @ self.positions.T)[:, None]

    @property
    def entries(self) -> int:
        """How many fields are being held."""
        return self._on_grid.size if "_on_grid" in self.__dict__ else 0

    def chunks(self, count: int) -> Iterator[slice]:
        """Runs of `count` directions whose fields are few enough to hold at once."""
        size = max(_CHUNK_ENTRIES // self.count, 1)
        return (slice(first, first + size) for first in range(0, max(count, 1), size))

    def field(self, vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The field (m, components) of given weights."""
        return np.concatenate([self.fields(vectors[part]) @ weights for part in self.chunks(len(vectors))])

    @cached_property
    def grid(self) -> np.ndarray:
        """Unit vectors (rows, 2·rows, 3), evenly spaced in θ and φ. θ begins half a step from the pole."""
        lobes = 2 * (math.pi * self.length) ** 2
        density = np.clip(math.sqrt(_CHEAP_ENTRIES / (lobes * self.count * self.components)), *_DENSITIES)
        rows = math.ceil(math.pi * self.length * density)
        if 2 * rows**2 > min(_MOST_SAMPLES, _MOST_TERMS / self.count):
            raise TooLarge(f"{self.count:,} elements over {self.length:,.0f} wavelengths have too many lobes in space")
        theta, phi = (np.arange(rows)[:, None] + 0.5) * np.pi / rows, np.arange(2 * rows) * np.pi / rows
        return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi], -1)

    @cached_property
    def _on_grid(self) -> np.ndarray:
        vectors = self.grid.reshape(-1, 3)
        fields = np.empty((len(vectors), self.components, self.count), np.complex64)
        for part in self.chunks(len(vectors)):
            fields[part] = self.fields(vectors[part])
        return fields.reshape(-1, self.count)

    @cached_property
    def own_powers(self) -> np.ndarray:
        """What each port radiates alone."""
        vectors, shares = nodes(SPHERE, SPHERE, _OWN_LENGTH)
        parts = (shares[part] @ (abs(self.about_ports(vectors[part])) ** 2).sum(1) for part in self.chunks(len(shares)))
        return np.broadcast_to(np.sum(list(parts), 0), self.count)

    def field_on_grid(self, weights: np.ndarray) -> np.ndarray:
        """The field (rows, 2·rows, components) of given weights, in single precision."""
        shape = (*self.grid.shape[:2], self.components)
        if math.prod(shape) * self.count > _KEPT_ENTRIES:
            return self.field(self.grid.reshape(-1, 3), weights).reshape(shape)
        return (self._on_grid @ weights.astype(np.complex64)).reshape(shape)


class Turned(Radiators):
    """Copies of one element, each with its own x, y and z in the rows of its frame, or all as they stand."""

    def __init__(self, positions: np.ndarray, element: Element, frames: np.ndarray | None) -> None:
        super().__init__(positions, 2 if element.polarised else 1, element.detail + 1)
        frames = np.eye(3)[None] if frames is None else frames
        self.element = element
        self.frames, which = np.unique(frames.round(12) + 0.0, axis=0, return_inverse=True)
        self.which = which.ravel()

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        local = np.einsum("kij,mj->mki", self.frames, vectors)
        own = self.element.far_field(local.reshape(-1, 3)).reshape(*local.shape[:2], 3 if self.components == 2 else 1)
        if self.components == 2:
            own = np.einsum("mki,kij->mkj", own, self.frames) @ np.stack(local_axes(vectors), -1)
        return own.transpose(0, 2, 1)[..., self.which if len(self.frames) > 1 else slice(None)]


class Embedded(Radiators):
    """Ports with patterns of their own, in which the coupling is included."""

    def __init__(self, positions: np.ndarray, table: FieldTable) -> None:
        super().__init__(positions, 2, _EMBEDDED_DETAIL)
        self.table = table

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        return self.table.at(vectors)


class Focused(Radiators):
    """Other radiators, read on the sphere of radius `focus` about the origin of their true `places`.

    Each port keeps its pattern, and has its own distance in phase and in spreading. Far away this is the far field.
    """

    def __init__(self, others: Radiators, places: np.ndarray, focus: float) -> None:
        super().__init__(places, others.components, 0.0)
        self.others, self.places, self.focus = others, places, focus
        self.length = others.length + 2 * float(np.linalg.norm(places.min(0) + places.max(0))) / 2

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        apart = distances(self.focus * vectors, self.places)
        turns = self.focus - apart - vectors @ self.positions.T
        return self.others.about_ports(vectors) * (transform.phasors(turns) * self.focus / apart)[:, None]
