"""The built-in limits on where one element may stand."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.layout_limits.base import (
    LENGTH_TOLERANCE,
    LayoutLimit,
    LayoutMeasurement,
    Outline,
    PlacedElements,
    SiteLimit,
)
from jaxarray.model.regions import Pair
from jaxarray.model.shapes import Shape


@dataclass(frozen=True)
class ApertureLimit(SiteLimit):
    """Every element centre lies inside the shape."""

    shape: Shape
    name = "aperture (excess)"

    @property
    def is_irregular(self) -> bool:
        return self.shape.kind == "polygon"

    def violations(self, x: AnyArray, y: AnyArray, xp: ModuleType = np) -> AnyArray:
        return self.shape.faces(x, y, xp)

    def project(self, rows: AnyArray, middle: np.ndarray, halves: np.ndarray, xp: ModuleType = np) -> AnyArray:
        """The nearest coordinates (axes, n) in a disk, or in the bounding box of any other shape.

        `middle` and `halves` (axes, 1) are the centre and the half-widths of that box.
        """
        if self.shape.kind != "disk":
            return xp.clip(rows, middle - halves, middle + halves)
        radius = xp.sqrt(((rows - middle) ** 2).sum(0, keepdims=True))
        return middle + (rows - middle) / xp.maximum(radius / self.shape.half[0], 1)

    def outlines(self, xy: np.ndarray) -> list[Outline]:
        return [Outline("boundary", self.shape.outline())]


@dataclass(frozen=True)
class KeepOutLimit(SiteLimit):
    """No element centre lies inside the shape. `number` counts the keep-outs from one."""

    shape: Shape
    number: int = 1

    @property
    def name(self) -> str:
        return f"keep_out[{self.number}] (clearance)"

    def violations(self, x: AnyArray, y: AnyArray, xp: ModuleType = np) -> AnyArray:
        return -self.shape.faces(x, y, xp).max(0)[None]

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        return LayoutMeasurement(self.name, float(self.shape.distance(elements.xy).min()), relation="at least")

    def outlines(self, xy: np.ndarray) -> list[Outline]:
        return [Outline("forbidden", self.shape.outline())]


@dataclass(frozen=True)
class LatticeLimit(LayoutLimit):
    """Every element that is not fixed stands on a multiple of the pitches along x and y.

    It is no `SiteLimit`, because it has no useful gradient: the lattice stages keep it by construction.
    """

    pitches: Pair

    def errors(self, xy: np.ndarray) -> np.ndarray:
        """The Chebyshev distance from each point (n, 2) to the nearest site."""
        pitches = np.array(self.pitches)
        return np.abs(xy - np.rint(xy / pitches) * pitches).max(1)

    def measure(self, elements: PlacedElements) -> LayoutMeasurement:
        return LayoutMeasurement("lattice (error)", float(self.errors(elements.xy[~elements.fixed]).max(initial=0)))

    def forbidden_sites(self, xy: np.ndarray, fixed: np.ndarray) -> np.ndarray:
        return (self.errors(xy) > LENGTH_TOLERANCE) & ~fixed
