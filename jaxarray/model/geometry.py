"""The limits on a layout that a problem states, and the questions that concern all of them together."""

import math
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType

import numpy as np

from jaxarray.kernels.array_types import AnyArray
from jaxarray.model.layout_limits.base import LayoutLimit, PairLimit, SiteLimit
from jaxarray.model.layout_limits.pairs import FootprintLimit, SeparationLimit, SpacingLimit
from jaxarray.model.layout_limits.sites import ApertureLimit, KeepOutLimit, LatticeLimit
from jaxarray.model.regions import Pair
from jaxarray.model.shapes import Shape


@dataclass(frozen=True)
class Geometry:
    """What the element centres must respect. The fields are the stated values, and `limits` the objects for them.

    `separation` holds between a transmitter and a receiver. `custom_limits` are those that a spec has no key for.
    """

    min_spacing: float = 0.0
    footprint: Pair | None = None
    aperture: Shape | None = None
    keep_out: tuple[Shape, ...] = ()
    lattice: Pair | None = None
    separation: float = 0.0
    custom_limits: tuple[SiteLimit | PairLimit, ...] = ()

    def __post_init__(self) -> None:
        for limit in self.custom_limits:
            if not isinstance(limit, SiteLimit | PairLimit):
                raise TypeError(f"custom_limits: {limit!r} is neither a SiteLimit nor a PairLimit")

    @cached_property
    def continuous_limits(self) -> tuple[SiteLimit | PairLimit, ...]:
        """The limits that have a penalty. Their order is that of the gradient search's constraints."""
        limits: list[SiteLimit | PairLimit] = []
        if self.min_spacing:
            limits.append(SpacingLimit(self.min_spacing))
        if self.footprint:
            limits.append(FootprintLimit(self.footprint))
        if self.aperture:
            limits.append(ApertureLimit(self.aperture))
        limits += [KeepOutLimit(shape, number) for number, shape in enumerate(self.keep_out, 1)]
        if self.separation:
            limits.append(SeparationLimit(self.separation))
        return (*limits, *self.custom_limits)

    @property
    def discrete_limits(self) -> tuple[LayoutLimit, ...]:
        """The limits that only a discrete search can keep."""
        return (LatticeLimit(self.lattice),) if self.lattice else ()

    @property
    def limits(self) -> tuple[LayoutLimit, ...]:
        return self.continuous_limits + self.discrete_limits

    @cached_property
    def site_limits(self) -> tuple[SiteLimit, ...]:
        return tuple(limit for limit in self.continuous_limits if isinstance(limit, SiteLimit))

    @cached_property
    def pair_limits(self) -> tuple[PairLimit, ...]:
        return tuple(limit for limit in self.continuous_limits if isinstance(limit, PairLimit))

    @cached_property
    def all_pair_limits(self) -> tuple[PairLimit, ...]:
        """The pair limits that hold between any two elements."""
        return tuple(limit for limit in self.pair_limits if not limit.between_roles)

    @cached_property
    def role_limits(self) -> tuple[PairLimit, ...]:
        """The pair limits that hold only between a transmitter and a receiver."""
        return tuple(limit for limit in self.pair_limits if limit.between_roles)

    @property
    def reach(self) -> float:
        """The distance beyond which no two elements conflict."""
        return max((limit.reach for limit in self.pair_limits), default=0.0)

    @property
    def clearance(self) -> float:
        """The distance beyond which two elements of the same role do not conflict."""
        return max((limit.reach for limit in self.all_pair_limits), default=0.0)

    @property
    def pitch(self) -> float:
        """The distance below which two elements always conflict."""
        return max((limit.pitch for limit in self.all_pair_limits), default=0.0)

    @property
    def gap_on_line(self) -> float:
        """The gap that neighbours in a line array must keep at least."""
        return max((limit.gap_on_line or limit.pitch for limit in self.all_pair_limits), default=0.0)

    def boundary_violations(self, x: AnyArray, y: AnyArray, xp: ModuleType = np) -> list[AnyArray]:
        """For each site limit, the signed distances (rows, n) by which the elements break it."""
        return [limit.violations(x, y, xp) for limit in self.site_limits]

    def allows(self, points: np.ndarray, slack: float = 1e-9) -> np.ndarray:
        """Whether the site limits let an element stand at each point."""
        rows = self.boundary_violations(points[:, 0], points[:, 1])
        return np.vstack(rows).max(0) <= slack if rows else np.ones(len(points), bool)

    def overlaps(self, dx: AnyArray, dy: AnyArray, dz: AnyArray = 0.0, xp: ModuleType = np) -> list[AnyArray]:
        """For each limit between any two elements, the signed distance by which pairs at these offsets break it."""
        return [limit.violation(dx, dy, dz, xp) for limit in self.all_pair_limits]

    def off_lattice(self, points: np.ndarray) -> np.ndarray:
        """How far each point (n, 2) is from a site of the lattice, which must be given."""
        assert self.lattice is not None
        return LatticeLimit(self.lattice).errors(points)

    def capacity(self, rank: int) -> float:
        """An upper bound on the number of elements that fit.

        In a plane (`rank` 2) it is Oler's packing inequality (Acta Mathematica 105, 1961) on the aperture's convex
        hull, or the number of footprints that its area holds if that is smaller.
        """
        if self.aperture is None or not self.pitch:
            return math.inf
        outline = self.aperture.outline()
        width, height = np.ptp(outline, axis=0)
        if rank == 1:
            return math.floor(width / self.gap_on_line + 1 + 1e-6)
        # The outline of a disk is an inscribed polygon, which is slightly shorter than the circle.
        perimeter = float(np.hypot(*np.diff(outline, axis=0).T).sum()) * (1 + 1e-4)
        area = self.aperture.area
        if self.aperture.kind == "polygon":
            from scipy.spatial import ConvexHull

            area = ConvexHull(outline).volume
        bound = 2 * area / (math.sqrt(3) * self.pitch**2) + perimeter / (2 * self.pitch) + 1
        if self.footprint:
            a, b = self.footprint
            bound = min(bound, (area + width * b + height * a + a * b) / (a * b))
        return math.floor(bound + 1e-6)
