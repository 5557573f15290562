"""The far field of each port of a spatial array: from oriented copies of one element, or from embedded patterns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from jaxarray.model.beam import distances
from jaxarray.model.elements import Element
from jaxarray.model.ports import FieldTable
from jaxarray.model.regions import SPHERE, local_axes
from jaxarray.radiation import sampling, transform
from jaxarray.radiation.domain import TooLarge
from jaxarray.radiation.sphere import nodes

_CHUNK_ENTRIES = 1 << 18
_KEPT_ENTRIES = 1.5e8
"""The grid's fields are kept for each port if they are no more than this, 1.2 GB."""
_MAX_TERMS, _MAX_SAMPLES = 3e9, 1e7
_OWN_LENGTH = 8.0
EMBEDDED_DETAIL = 3.0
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

    def _density(self, lobes: float) -> float:
        """The samples to a lobe, along each axis, of a grid over so many lobes."""
        return sampling.SPHERE_GRID.at(2, lobes * self.count * self.components)

    def _afford(self, samples: float, where: str) -> None:
        if samples > min(_MAX_SAMPLES, _MAX_TERMS / self.count):
            raise TooLarge(f"{self.count:,} elements over {self.length:,.0f} wavelengths have too many lobes {where}")

    def patch_offsets(self, radius: float) -> np.ndarray:
        """The even offsets, in radians along each axis, of a square grid that reaches just past this radius."""
        lobes = max(radius * self.length, 1)
        half = math.ceil(lobes * self._density(4 * lobes**2))
        self._afford((2 * half + 3) ** 2, "in the field of view")
        return np.arange(-half - 1, half + 2) * radius / half

    @cached_property
    def has_grid(self) -> bool:
        """Whether the lobes of the whole sphere are few enough to be sampled."""
        try:
            return bool(self.grid.size)
        except TooLarge:
            return False

    @cached_property
    def grid(self) -> np.ndarray:
        """Unit vectors (rows, 2·rows, 3), evenly spaced in θ and φ. θ begins half a step from the pole."""
        rows = math.ceil(math.pi * self.length * self._density(2 * (math.pi * self.length) ** 2))
        self._afford(2 * rows**2, "in space")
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


class Distant(Radiators):
    """Radiators whose far fields are known in every direction."""

    @abstractmethod
    def along_rays(self, rays: np.ndarray) -> np.ndarray:
        """Each port's field along its own unit vectors (m, ports, 3): a vector (m, ports, 3) or (m, ports, 1)."""


def _on_sphere(fields: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Vector fields (m, ports, 3) as Eθ and Eφ (m, 2, ports) at the unit vectors (m, 3). A scalar stays one."""
    if fields.shape[2] == 3:
        fields = fields @ np.stack(local_axes(vectors), -1)
    return fields.transpose(0, 2, 1)


class OrientedElements(Distant):
    """Copies of one element, each with its own x, y and z in the rows of its frame, or all as they stand."""

    def __init__(self, positions: np.ndarray, element: Element, frames: np.ndarray | None) -> None:
        super().__init__(positions, 2 if element.polarised else 1, element.detail + 1)
        frames = np.eye(3)[None] if frames is None else frames
        self.element = element
        self.frames, which = np.unique(frames.round(12) + 0.0, axis=0, return_inverse=True)
        self.which = which.ravel()

    def _in_frames(self, local: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The fields (m, k, 3 or 1) along directions (m, k, 3) that are each given in one of k frames."""
        port_fields = self.element.far_field(local.reshape(-1, 3)).reshape(
            *local.shape[:2], 3 if self.components == 2 else 1
        )
        return np.einsum("mki,kij->mkj", port_fields, frames) if self.components == 2 else port_fields

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        port_fields = self._in_frames(np.einsum("kij,mj->mki", self.frames, vectors), self.frames)
        return _on_sphere(port_fields, vectors)[..., self.which if len(self.frames) > 1 else slice(None)]

    def along_rays(self, rays: np.ndarray) -> np.ndarray:
        frames = np.broadcast_to(self.frames[self.which], (self.count, 3, 3))
        return self._in_frames((frames @ rays.transpose(1, 2, 0)).transpose(2, 0, 1), frames)


class Embedded(Distant):
    """Ports with patterns of their own, in which the coupling is included."""

    def __init__(self, positions: np.ndarray, table: FieldTable) -> None:
        super().__init__(positions, 2, EMBEDDED_DETAIL)
        self.table = table

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        return self.table.at(vectors)

    @cached_property
    def _own_tables(self) -> list[FieldTable]:
        return [FieldTable(self.table.theta_deg, self.table.values[..., [port]]) for port in range(self.count)]

    def along_rays(self, rays: np.ndarray) -> np.ndarray:
        parts = np.stack([table.at(rays[:, port]) for port, table in enumerate(self._own_tables)], 1)
        down, across = local_axes(rays)
        return parts[:, :, 0] * down + parts[:, :, 1] * across


class NearPatterns(Radiators):
    """The patterns of other radiators on the sphere of radius `focus` about the origin of their true `phase_centres`.

    Each is taken along the ray from its own port. Of a polarised field, the parts tangent to the sphere count.
    """

    def __init__(self, others: Distant, phase_centres: np.ndarray, focus: float) -> None:
        super().__init__(phase_centres, others.components, 0.0)
        self.others, self.focus = others, focus
        self.phase_centres = np.pad(phase_centres, ((0, 0), (0, 3 - phase_centres.shape[1])))
        self.length = others.length + 2 * float(np.linalg.norm(phase_centres.min(0) + phase_centres.max(0))) / 2

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        if isinstance(self.others, OrientedElements) and self.others.element == Element():
            return np.ones((len(vectors), 1, 1))
        rays = self.focus * vectors[:, None] - self.phase_centres
        rays /= np.maximum(np.sqrt(np.einsum("mni,mni->mn", rays, rays)), 1e-300)[..., None]
        return _on_sphere(self.others.along_rays(rays), vectors)


class Focused(NearPatterns):
    """Those patterns, with each port's own distance in phase and in spreading. Far away this is the far field."""

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        apart = distances(self.focus * vectors, self.phase_centres)
        turns = self.focus - apart - vectors @ self.positions.T
        return super().about_ports(vectors) * (transform.phasors(turns) * self.focus / apart)[:, None]


class Unpatterned(NearPatterns):
    """Stands for elements that move before a focus, whose patterns only a traced sum can take.

    Its field is the identity over the components, so a probe of it is the matrix (components, components) that
    makes that probe from Eθ and Eφ.
    """

    def about_ports(self, vectors: np.ndarray) -> np.ndarray:
        return np.tile(np.eye(self.components), (len(vectors), 1, 1))
