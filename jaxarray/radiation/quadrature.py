"""Integration over the visible part of a region, by solid angle or over du dv.

About the region's centre c, with k = c·d along a ray d and ρ² = k² + 1 − |c|², the substitution
r = ρ sin τ − k makes dΩ = r dτ dφ. It takes away the singularity at the horizon for every shape alike.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from types import ModuleType

import numpy as np
from scipy.special import roots_legendre

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.elements import Element
from jaxarray.model.regions import Region, to_horizon

_BISECTIONS = 45
Rule = tuple[np.ndarray, np.ndarray]


@lru_cache(64)
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = roots_legendre(count)
    return (nodes + 1) / 2, weights / 2


def gauss(turns: float, least: int = 12) -> tuple[np.ndarray, np.ndarray]:
    """A rule on [0, 1] that integrates `turns` cycles of a sinusoid to rounding error."""
    panels = math.ceil(turns / 100 + 1e-9)
    nodes, weights = _gauss(4 * math.ceil((1.6 * turns / panels + 5 * (turns / panels) ** (1 / 3) + least) / 4))
    return ((np.arange(panels)[:, None] + nodes) / panels).ravel(), np.tile(weights / panels, panels)


@dataclass(frozen=True)
class Measure:
    """The element's power over a region. `both_sides` adds the mirror region behind the array, and `uv`
    integrates over du dv. For a `line` the region is the strip over its interval in u."""

    region: Region
    element: Element
    line: bool = False
    both_sides: bool = False
    uv: bool = False

    @property
    def plain(self) -> bool:
        """Whether this is the whole front half-space, or sphere, of an element without a pattern."""
        return self.region.shape == "visible" and self.element.flat and not self.uv

    @property
    def rank(self) -> int:
        return 1 if self.line else 2

    @property
    def sides(self) -> int:
        return 2 if self.both_sides and not self.element.front_only else 1

    @cached_property
    def _clipped(self) -> np.ndarray:
        """The angles at which the boundary meets the horizon."""

        def inside(angle: AnyArray) -> AnyArray:
            cos, sin = np.cos(angle), np.sin(angle)
            return self.region.reach(cos, sin) < to_horizon(self.region.center, cos, sin) - 1e-13

        if self.region.shape in ("visible", "lobe"):
            return np.zeros(0)
        angles = np.unique(np.r_[np.linspace(0, 2 * np.pi, 1441), self.region.corners])
        changes = np.flatnonzero(np.diff(inside(angles)))
        low, high = angles[changes], angles[changes + 1]
        for _ in range(_BISECTIONS if len(changes) else 0):
            middle = (low + high) / 2
            same = inside(middle) == inside(low)
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return low

    @cached_property
    def pieces(self) -> list[tuple[float, float]]:
        """Ranges of angle over each of which the boundary is smooth; for a line, the one range of u."""
        if self.line:
            low, high = self.region.interval
            return [(max(low, -1.0), min(high, 1.0))]
        cuts = np.unique(np.r_[self.region.corners, self._clipped])
        cuts = np.r_[cuts, cuts[0] + 2 * np.pi] if len(cuts) else np.array([0, 2 * np.pi])
        return [(float(a), float(b)) for a, b in pairwise(cuts)]

    def chart(
        self, piece: tuple[float, float], a: AnyArray, b: AnyArray, xp: ModuleType = np
    ) -> tuple[AnyArray, AnyArray, AnyArray, AnyArray]:
        """Map the unit square onto one piece. Returns u, v, cos θ, and the measure's density before the element."""
        first, width = piece[0], piece[1] - piece[0]
        if self.line:
            u, turn = first + width * a + 0 * b, math.pi * (b - 0.5)
            across = xp.sqrt(xp.maximum(1 - u * u, 0))
            return u, across * xp.sin(turn), across * xp.cos(turn), math.pi * width + 0 * u
        stretch = width
        if len(self._clipped):  # smooths the square-root ends of a piece that meets the horizon
            b, stretch = (1 - xp.cos(math.pi * b)) / 2, width * math.pi / 2 * xp.sin(math.pi * b)
        cos, sin = xp.cos(first + width * b), xp.sin(first + width * b)
        cu, cv = self.region.center
        along = cu * cos + cv * sin
        rho = xp.sqrt(xp.maximum(along**2 + (1 - cu * cu - cv * cv), 1e-30))
        low, high = (xp.arcsin(xp.clip(r / rho, -1, 1)) for r in (along, along + self.region.reach(cos, sin, xp)))
        tau = low + (high - low) * a
        radius, w = rho * xp.sin(tau) - along, rho * xp.cos(tau)
        return cu + radius * cos, cv + radius * sin, w, radius * (high - low) * stretch * (w if self.uv else 1)

    def lengths(self, piece: tuple[float, float]) -> tuple[float, float]:
        """The greatest speed, in (u, v), of a point that runs along either side of the unit square."""
        u, v, _, _ = self.chart(piece, *np.meshgrid(np.linspace(0, 1, 17), np.linspace(0, 1, 129), indexing="ij"))
        a, b = (float(np.hypot(np.diff(u, axis=k), np.diff(v, axis=k)).max()) * (u.shape[k] - 1) for k in (0, 1))
        return a, b

    def rules(self, span: float) -> list[tuple[Rule, Rule]]:
        """For each piece, the rules along its two sides for an array whose largest distance is `span`."""
        detail, rules = self.element.detail, []
        least = 16 if self.element.kind in ("isotropic", "hemisphere", "dipole") else 40
        aspect = min(max(self.region.size) / max(min(self.region.size), 1e-12), 50)
        for piece in self.pieces:
            a, b = self.lengths(piece) if self.region.radii is None else (1.6 * self.region.radii.max(), 0)
            if self.line:
                across = gauss(math.pi * detail, least) if detail else _gauss(1)
            elif self.region.radii is not None:
                count = len(self.region.radii)
                across = (np.arange(count) / count, np.full(count, 1 / count))
            else:
                across = gauss(b * (span + detail), least + int(12 * aspect**0.5))
            rules.append((gauss(a * (span + detail), least), across))
        return rules

    def count(self, span: float) -> float:
        """About how many nodes `nodes` would make."""
        if self.line:
            return 2 * span * (self.pieces[0][1] - self.pieces[0][0]) + 50
        return 30 * (min(self.region.radius, 1) * (span + self.element.detail) + 5) ** 2

    def raw_nodes(self, span: float) -> tuple[np.ndarray, np.ndarray]:
        """Unit vectors (m, 3) in front and their weights, before the element."""
        vectors, weights = [], []
        for piece, (along, across) in zip(self.pieces, self.rules(span), strict=True):
            *vector, density = np.broadcast_arrays(*self.chart(piece, along[0][:, None], across[0][None, :]))
            vectors.append(np.stack(vector, -1))
            weights.append(density * np.outer(along[1], across[1]))
        if self.line:
            return vectors[0], weights[0]
        return np.vstack([part.reshape(-1, 3) for part in vectors]), np.concatenate([part.ravel() for part in weights])

    def nodes(self, span: float) -> tuple[np.ndarray, np.ndarray]:
        """Directions (m, 2) and weights with power = Σ weight·|AF|², for a plane or line array."""
        vectors, weights = self.raw_nodes(span)
        u, v, w = np.moveaxis(vectors, -1, 0)
        weights = weights * self.element.density(u, v, w, self.both_sides)
        if self.line:
            return vectors[:, 0, :2] * [1, 0], weights.sum(1)
        return vectors[:, :2], weights
