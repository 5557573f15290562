"""The array factor of a bounded array on a fixed grid of directions: the inner kernel of every search.

Elements are spread onto a small mesh that covers the aperture, and the mesh is transformed by matrix
products or by FFT, whichever is cheaper. The cost is linear in the number of elements.
"""

import math
from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxarray.kernels.nufft import spread
from jaxarray.kernels.paths import by_path
from jaxarray.kernels.tiling import matmul
from jaxarray.kernels.trig import phasors
from jaxarray.kernels.window import Window, fast_length

_MAX_GPU_PRODUCT_CELLS = 1024
"""Up to this side two matrix products, which are two launches, are taken to beat the FFT's dozen: a heuristic."""
_MIN_FOLDED_WORK = 1e6
"""Samples times cells. With less, folding saves a CPU less time than it takes to compile."""


@dataclass(frozen=True)
class Axis:
    """Samples k·step for k from `first` to `last`, of elements within `half_length` of the origin.

    The transform runs about sample `centre`, so samples that lie to one side need a mesh of half as many cells.
    """

    half_length: float
    step: float
    first: int
    last: int
    window: Window
    centre: int = 0

    @property
    def samples(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1) * self.step

    @property
    def modes(self) -> np.ndarray:
        """The samples, counted from the centre."""
        return np.arange(self.first, self.last + 1) - self.centre

    @property
    def size(self) -> int:
        """Length of the FFT: the cells in one period of the mesh."""
        return fast_length(max(2 * self.window.oversampling * (self.last - self.centre), 4 * self.window.width))

    @property
    def middle(self) -> int:
        return math.ceil(self.half_length * self.size * self.step + self.window.width / 2)

    @property
    def cells(self) -> int:
        return 2 * self.middle + 1

    def locate(self, coordinates: Array) -> Array:
        return jnp.clip(coordinates, -self.half_length, self.half_length) * (self.size * self.step) + self.middle

    def phasors(self, modes: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """exp(j2π·mode·cell/size), measured from the middle cell and corrected for the window."""
        phase = 2j * np.pi * np.outer(modes, cells - self.middle) / self.size
        return np.exp(phase) / self.window.spectrum(modes / self.size)[:, None]

    def waves(self, modes: np.ndarray) -> np.ndarray:
        """The cosines and sines (2, modes, cells) that act on the two parts of a folded mesh."""
        phasors = self.phasors(modes, np.arange(self.middle, self.cells))
        phasors[:, 0] /= 2  # the middle cell is its own mirror image
        return np.stack([phasors.real, phasors.imag])


@dataclass(frozen=True)
class DirectionGrid:
    """A grid of directions over one axis (a line array) or two. Fields are real arrays (2, nu[, nv]): Re and Im."""

    axes: tuple[Axis, ...]

    @staticmethod
    def covering(
        half_lengths: tuple[float, ...],
        periods: tuple[float, ...],
        reaches: tuple[float, ...],
        accuracy: float,
        halved: bool,
        margin: int = 0,
        quadrant: bool = False,
    ) -> "DirectionGrid":
        """Samples 1/period apart out to ±reach and `margin` more. `halved` leaves out the negative half of
        the last axis, which real weights make redundant, and `quadrant` that of both."""
        window = Window.of(accuracy, 1.5 if accuracy > 1e-8 else 2.0)
        axes = []
        for index, (half, period, reach) in enumerate(zip(half_lengths, periods, reaches, strict=True)):
            last = math.ceil(reach * period) + margin
            first = -margin if quadrant or (halved and index == len(periods) - 1) else -last
            axes.append(Axis(half, 1 / period, first, last, window))
        return DirectionGrid(tuple(axes))

    def centred(self) -> "DirectionGrid":
        """The same samples from a smaller mesh, which is complex: quicker where elements are few."""
        return DirectionGrid(tuple(replace(axis, centre=(axis.first + axis.last) // 2) for axis in self.axes))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.last - axis.first + 1 for axis in self.axes)

    @property
    def halved(self) -> bool:
        return self.axes[-1].first > -self.axes[-1].last

    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """u and v of every sample."""
        if len(self.axes) == 1:
            return self.axes[0].samples, np.zeros(self.shape)
        u, v = np.meshgrid(*(axis.samples for axis in self.axes), indexing="ij")
        return u, v

    def field(self, positions: Array, weights: Array) -> Array:
        """The array factor. Elements beyond the half-lengths count as standing on the edge."""
        return by_path(self._field_on, positions, weights)

    def _field_on(self, on_gpu: bool, positions: Array, weights: Array) -> Array:
        cells = jnp.stack([axis.locate(positions[:, k]) for k, axis in enumerate(self.axes)], 1)
        if any(axis.centre for axis in self.axes):
            turns = sum((cells[:, k] - axis.middle) * (axis.centre / axis.size) for k, axis in enumerate(self.axes))
            weights = weights * phasors(jnp.asarray(turns))
        mesh = spread(on_gpu, cells, weights, tuple(axis.cells for axis in self.axes), self.axes[0].window)
        most_cells = _MAX_GPU_PRODUCT_CELLS if on_gpu else 40 * math.log(self.axes[0].size)
        if len(self.axes) == 1 or max(axis.cells for axis in self.axes) > most_cells:
            return self._by_fft(mesh)
        if on_gpu or math.prod(self.shape) * self.axes[0].cells < _MIN_FOLDED_WORK:
            return self._by_products(mesh)
        return self._by_folded_products(mesh)

    def _by_fft(self, mesh: Array) -> Array:
        for index in reversed(range(len(self.axes))):
            axis = self.axes[index]
            first, last = axis.modes[[0, -1]]
            mesh = jnp.moveaxis(mesh, index, -1)
            if jnp.iscomplexobj(mesh):
                spectrum = jnp.fft.ifft(mesh, axis.size, norm="forward")
                parts = [spectrum[..., axis.size + first :], spectrum[..., : last + 1]]
            else:
                spectrum = jnp.fft.rfft(mesh, axis.size)
                parts = [spectrum[..., 1 : 1 - first][..., ::-1], spectrum[..., : last + 1].conj()]
            correction = axis.phasors(axis.modes, np.zeros(1))[:, 0].astype(spectrum.dtype)
            mesh = jnp.concatenate(parts, -1) * correction.reshape((1,) * (mesh.ndim - 1) + (-1,))
            mesh = jnp.moveaxis(mesh, -1, index)
        return jnp.stack([mesh.real, mesh.imag])

    def _by_products(self, mesh: Array) -> Array:
        across, along = self.axes
        dtype = mesh.real.dtype
        right = along.phasors(along.modes, np.arange(along.cells)).T
        columns = np.hstack([right.real, right.imag])
        if jnp.iscomplexobj(mesh):
            mesh = jnp.concatenate([mesh.real, mesh.imag], 1)
            columns = np.vstack([columns, np.hstack([-right.imag, right.real])])
        left = across.phasors(np.arange(across.modes[-1] + 1), np.arange(across.cells))
        both = matmul(np.vstack([left.real, left.imag]).astype(dtype), matmul(mesh, columns.astype(dtype)))
        blocks = both.reshape(2, len(left), 2, -1)
        even = jnp.stack([blocks[0, :, 0], blocks[0, :, 1]])
        odd = jnp.stack([-blocks[1, :, 1], blocks[1, :, 0]])
        return self._both_signs(even, odd)

    def _both_signs(self, even: Array, odd: Array) -> Array:
        """The field from its parts that are even and odd in u, which are given from the centre on."""
        return jnp.concatenate([(even - odd)[:, -self.axes[0].modes[0] : 0 : -1], even + odd], 1)

    def _by_folded_products(self, mesh: Array) -> Array:
        """Cosines act on the mesh's even part and sines on its odd part, which halves the arithmetic."""
        across, along = self.axes
        parts = jnp.stack([mesh.real, mesh.imag]) if jnp.iscomplexobj(mesh) else mesh[None]
        parts = _folded(_folded(parts, -2), -1)  # (parity along, parity across, Re or Im, cells, cells)
        right = along.waves(along.modes).astype(parts.dtype)
        rows = matmul(parts.reshape(2, -1, along.middle + 1), right.transpose(0, 2, 1))
        cosine, sine = rows.reshape(*parts.shape[:-1], -1)
        real, imaginary = cosine[:, 0], sine[:, 0]
        if jnp.iscomplexobj(mesh):
            real, imaginary = real - sine[:, 1], imaginary + cosine[:, 1]
        cosines, sines = across.waves(np.arange(across.modes[-1] + 1)).astype(parts.dtype)
        even = jnp.stack([matmul(cosines, real[0]), matmul(cosines, imaginary[0])])
        odd = jnp.stack([matmul(-sines, imaginary[1]), matmul(sines, real[1])])
        return self._both_signs(even, odd)

    def stencils(self, directions: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Lagrange stencils for (m, 2) directions: corners (m, axes) and weights (m, axes, width).

        On a halved grid a direction in the missing half is read at its mirror image, which has the same magnitude.
        """
        if self.halved:
            directions = np.where(directions[:, len(self.axes) - 1, None] < 0, -directions, directions)
        cells = np.stack([directions[:, k] / axis.step - axis.first for k, axis in enumerate(self.axes)], 1)
        corners = np.clip(np.floor(cells).astype(np.int32) - (width // 2 - 1), 0, np.array(self.shape) - width)
        nodes = np.arange(width)
        gaps = (cells - corners)[..., None] - nodes
        weights = [gaps[..., nodes != k].prod(-1) / (k - nodes[nodes != k]).prod() for k in nodes]
        return corners.astype(np.int32), np.stack(weights, -1)


def _folded(mesh: Array, axis: int) -> Array:
    """The sum and the difference of the cells from the middle on and their mirror images, along a new first axis."""
    middle = mesh.shape[axis] // 2
    ahead = lax.slice_in_dim(mesh, middle, None, axis=axis)
    behind = jnp.flip(lax.slice_in_dim(mesh, 0, middle + 1, axis=axis), axis)
    return jnp.stack([ahead + behind, ahead - behind])


def interpolate(field: Array, corners: Array, weights: Array) -> Array:
    """The field (2, m) between its samples, from `DirectionGrid.stencils`."""
    _, rank, width = weights.shape
    patches = jax.vmap(lambda corner: lax.dynamic_slice(field, (np.int32(0), *corner), (2, *[width] * rank)))(corners)
    if rank == 2:
        patches = (patches * weights[:, None, 1, None, :]).sum(-1)
    return (patches * weights[:, None, 0, :]).sum(-1).T
