"""Element patterns, with the factor of a subarray tile. They are fixed to the array and do not steer."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.errors import InputError
from jaxarray.model.ports import FieldTable
from jaxarray.model.regions import Pair, local_axes

_MIN_TABLE_DETAIL = 6.0


@dataclass(frozen=True, eq=False)
class PatternTable:
    """Relative power on an even grid: θ from 0 to 180° inclusive by rows, φ from 0 up to 360° by columns.

    The number of columns is even. The source gave values out to `coverage_deg` from boresight. `fields` holds the
    polarisation and phase, if it gave them too. `loses_phase` marks a source with a sign or phase and no whole field.
    """

    power: np.ndarray
    coverage_deg: float = 180.0
    fields: FieldTable | None = None
    loses_phase: bool = False

    @cached_property
    def _spline(self) -> np.ndarray:
        from scipy.ndimage import spline_filter

        # Going on past a pole comes down the opposite meridian, so the doubled table is periodic both ways.
        beyond = np.roll(self.power[-2:0:-1], self.power.shape[1] // 2, 1)
        return spline_filter(np.vstack([self.power, beyond]), 3, mode="grid-wrap")

    @cached_property
    def detail(self) -> float:
        """As `Element.detail`. A narrow beam falls steeply, and stands for a long aperture."""
        steepest = float(np.abs(np.diff(self.power, axis=0)).max() / self.power.max()) * (len(self.power) - 1) / math.pi
        return steepest if steepest > 2 * _MIN_TABLE_DETAIL else _MIN_TABLE_DETAIL

    def at(self, theta: AnyArray, phi: AnyArray, xp: ModuleType = np) -> AnyArray:
        """The power at angles in radians, by a bicubic spline."""
        spline = xp.asarray(self._spline, theta.dtype)
        taps = []
        for angle, count in zip((theta, phi), spline.shape, strict=True):
            cell = angle * count / (2 * math.pi)
            t = cell - xp.floor(cell)
            shares = ((1 - t) ** 3, 4 + t * t * (3 * t - 6), 1 + 3 * t * (1 + t - t * t), t**3)
            taps.append([((xp.floor(cell).astype(int) + k - 1) % count, shares[k] / 6) for k in range(4)])
        power = xp.maximum(sum(a * b * spline[i, j] for i, a in taps[0] for j, b in taps[1]), 0)
        return xp.where(theta <= math.radians(self.coverage_deg) + 1e-6, power, 0)


@dataclass(frozen=True)
class Element:
    """ "isotropic", "hemisphere", "cos" (field cos^q θ), "dipole" (half-wave, along x) or "table"."""

    kind: str = "isotropic"
    q: float = 0.0
    table: PatternTable | None = field(default=None, repr=False)
    tile_count: tuple[int, int] = (1, 1)
    tile_spacing: Pair = (0.0, 0.0)
    notes: tuple[str, ...] = field(default=(), compare=False)

    @staticmethod
    def named(name: str) -> "Element":
        text = name.strip().lower()
        if text in ("isotropic", "hemisphere", "dipole"):
            return Element(text)
        try:
            q = 1.0 if text == "cos" else float(text[4:]) if text.startswith("cos^") else math.nan
        except ValueError:
            q = math.nan
        if not 0 <= q <= 200:
            raise InputError(
                f"an element is isotropic, hemisphere, dipole, cos^q with q from 0 to 200, or a file; got {name!r}"
            )
        return Element("cos", q) if q else Element("hemisphere")

    @property
    def name(self) -> str:
        """The inverse of `named`."""
        return f"cos^{self.q!r}" if self.kind == "cos" else self.kind

    @property
    def flat(self) -> bool:
        """Whether the pattern is the same all over the front half-space."""
        return self.kind in ("isotropic", "hemisphere") and self.tile_count == (1, 1)

    @property
    def polarised(self) -> bool:
        return self.kind == "dipole" or (self.table is not None and self.table.fields is not None)

    @property
    def front_only(self) -> bool:
        return self.kind in ("hemisphere", "cos")

    @property
    def detail(self) -> float:
        """The length, in wavelengths, of an aperture whose pattern has about as much detail."""
        single = {"cos": 1 + math.sqrt(self.q), "dipole": 1.0}.get(self.kind, 0.0)
        if self.table is not None:
            single = self.table.detail
        return single + math.hypot(*((n - 1) * d for n, d in zip(self.tile_count, self.tile_spacing, strict=True)))

    def at_frequency(self, ratio: float) -> "Element":
        """The element at `ratio` times the design frequency: only a tile changes."""
        return replace(self, tile_spacing=(self.tile_spacing[0] * ratio, self.tile_spacing[1] * ratio))

    def unchanged_by(self, turn: np.ndarray) -> bool:
        """Whether the pattern is the same after this rotation or reflection of (u, v)."""
        keeps_axes, swaps_axes = np.allclose(np.abs(turn), np.eye(2)), np.allclose(np.abs(turn), 1 - np.eye(2))
        if self.table is not None:
            return bool(np.allclose(turn, np.eye(2)))
        if self.kind == "dipole" or self.tile_count != (1, 1):
            square = self.kind != "dipole" and len({*zip(self.tile_count, self.tile_spacing, strict=True)}) == 1
            return bool(keeps_axes or (swaps_axes and square))
        return True

    def power(self, u: AnyArray, v: AnyArray, w: AnyArray, xp: ModuleType = np) -> AnyArray:
        """|g|² towards the unit vector (u, v, w). `xp` is NumPy or `jax.numpy`."""
        power = xp.ones_like(u + v + w)
        if self.kind == "hemisphere":
            power = xp.where(w >= 0, power, 0)
        elif self.kind == "cos":
            power = power * xp.maximum(w, 0) ** (2 * self.q)
        elif self.kind == "dipole":
            power = power * xp.cos(math.pi / 2 * u) ** 2 / xp.maximum(1 - u * u, 1e-6)
        elif self.table is not None:
            power = self.table.at(xp.arctan2(xp.hypot(u, v), w * power), xp.arctan2(v * power, u), xp)
        for factor in self.tile_factors(u, v, xp):
            power = power * factor**2
        return power

    def tile_factors(self, u: AnyArray, v: AnyArray, xp: ModuleType = np) -> list[AnyArray]:
        """The array factor of a subarray tile along each axis on which it has several elements."""
        factors = []
        for s, count, spacing in zip((u, v), self.tile_count, self.tile_spacing, strict=True):
            if count > 1:
                offsets = [spacing * (k - (count - 1) / 2) for k in range(count)]
                factors.append(sum(xp.cos(2 * math.pi * offset * s) for offset in offsets) / count)
        return factors

    def far_field(self, vectors: np.ndarray) -> np.ndarray:
        """The field towards unit vectors (m, 3): a vector (m, 3) if the element is polarised, and else (m, 1)."""
        u, v, w = vectors.T
        if self.kind == "dipole":
            size = np.cos(math.pi / 2 * u) / np.maximum(1 - u * u, 1e-9)
            radiated = (np.eye(3)[0] - u[:, None] * vectors) * size[:, None]
        elif self.table is not None and self.table.fields is not None:
            parts, (down, across) = self.table.fields.at(vectors), local_axes(vectors)
            radiated = parts[:, 0] * down + parts[:, 1] * across
        else:
            radiated = np.sqrt(replace(self, tile_count=(1, 1)).power(u, v, w + 1e-12))[:, None]
        return radiated * np.reshape(math.prod(self.tile_factors(u, v)), (-1, 1))

    def gain(self, u: AnyArray, v: AnyArray) -> np.ndarray:
        """|g| in the front half-space."""
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
        if self.flat:
            return np.ones(u.shape)
        return np.sqrt(self.power(u, v, np.sqrt(np.maximum(1 - u * u - v * v, 0))))

    def density(self, u: AnyArray, v: AnyArray, w: AnyArray, both_sides: bool, xp: ModuleType = np) -> AnyArray:
        """|g|² in front, plus that of the mirror direction behind if `both_sides`."""
        front = self.power(u, v, w, xp)
        return front + self.power(u, v, -w, xp) if both_sides and not self.front_only else front

    def require_coverage(self) -> None:
        """Refuse a table that leaves part of the front half-space unknown."""
        if self.table is not None and self.table.coverage_deg < 90 - 1e-6:
            raise InputError(
                f"the element pattern covers only {self.table.coverage_deg:.3g}° about boresight: too little for a "
                "directivity, an efficiency or a sidelobe level, which need at least 90°"
            )
