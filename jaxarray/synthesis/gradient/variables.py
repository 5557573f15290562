"""The vector that a gradient search works on, and the design that it stands for.

The vector holds the positions (if they vary), the epigraph variable t, a ceiling for each beam, and the tapers.
Symmetry and selection are data of a start, not part of the program, so that all starts share one compilation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from jaxarray.analysis.taper_frame import reach_of
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed
from jaxarray.radiation.feed import AnyArray
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient.parametrisations import Parametrisation, all_tapers_real, parametrisation_of

_TAPER_SCALE = 3.0
"""A wavelength of movement turns a phase by several radians; this makes a unit of taper matter as much."""
_NARROW_REACH = 0.25
"""In a view that reaches less far than this in u and v, positions are measured in a longer unit."""
_FIRST_CEILING = 0.05
"""Where the variable for each beam's ceiling begins, in nepers."""


class Frame(NamedTuple):
    """The data of a start that the search does not change: symmetry orbits, selection, and the tapers' signs."""

    source: AnyArray
    matrix: AnyArray
    active: AnyArray
    signs: AnyArray


@dataclass(frozen=True)
class Candidate:
    """A design during the search. It keeps a slot for every element, `active` or not. `positions` holds x and y."""

    positions: np.ndarray
    tapers: np.ndarray
    active: np.ndarray
    orbits: Orbits
    symmetry: str | None = None
    epigraph: float | None = None

    @staticmethod
    def of(design: CheckedDesign) -> "Candidate":
        """The weights of a design on a fixed layout, as a candidate."""
        count = len(design.positions)
        return Candidate(design.problem.xy, design.tapers, np.ones(count, bool), Orbits.free(count))

    @property
    def frame(self) -> Frame:
        return Frame(self.orbits.source, self.orbits.matrix, self.active, np.where(self.tapers.real < 0, -1.0, 1.0))

    @property
    def count(self) -> int:
        return int(self.active.sum())


@dataclass(frozen=True, eq=False)
class Variables:
    """How one problem's positions and tapers lie in the vector."""

    problem: Problem

    @cached_property
    def parametrisations(self) -> tuple[Parametrisation, ...]:
        return tuple(parametrisation_of(self.problem, beam) for beam in self.problem.beams)

    @cached_property
    def unit(self) -> float:
        """The wavelengths in a unit of position. Within a narrow view it takes a long move to turn a phase."""
        reach = float(reach_of(self.problem).max())
        return 1 / reach if reach < _NARROW_REACH else 1.0

    @property
    def count(self) -> int:
        return len(self.problem.positions)

    @property
    def coordinates(self) -> int:
        """The number of entries that are positions; the epigraph variable comes next."""
        return self.count * self.problem.rank if self.problem.goal.varies_positions else 0

    @property
    def outer(self) -> int:
        """The number of entries before the tapers."""
        return self.coordinates + 1 + len(self.problem.beams)

    @property
    def size(self) -> int:
        return self.outer + self.count * sum(form.rows for form in self.parametrisations)

    @property
    def real(self) -> bool:
        """Whether every taper is real, so that the pattern is symmetric about the beam."""
        return all_tapers_real(self.problem)

    def positions(self, x: AnyArray, frame: Frame, xp: ModuleType = np) -> AnyArray:
        """The elements' x and y (n, 2) in the vector."""
        if not self.problem.goal.varies_positions:
            return xp.asarray(np.array(self.problem.xy, x.dtype))
        free = x[: self.coordinates].reshape(-1, self.count)[:, frame.source]
        rows = [sum(frame.matrix[:, i, j] * free[j] for j in range(len(free))) for i in range(len(free))]
        xy = xp.stack(rows if len(rows) == 2 else [rows[0], xp.zeros_like(rows[0])], 1)
        xy = xy if self.unit == 1 else xy * self.unit
        if (fixed := self.problem.fixed) is None:
            return xy
        return xp.where(fixed[:, None].copy(), np.array(self.problem.xy, x.dtype), xy)

    def positions_with_heights(self, x: AnyArray, frame: Frame, xp: ModuleType = np) -> AnyArray:
        """The positions in x, with their heights if they have any."""
        xy = self.positions(x, frame, xp)
        heights = self.problem.heights
        return xp.hstack([xy, np.array(heights, x.dtype)]) if heights.size else xy

    def _half_range(self, beam: Beam, epigraph: AnyArray) -> AnyArray:
        """Half the logarithm of the dynamic range. Where the range is the objective, its logarithm is t²."""
        is_objective = self.problem.goal.minimises_drr and self.problem.objective_covers(beam)
        return epigraph**2 / 2 if is_objective else math.log(beam.drr or 1) / 2

    def tapers(self, x: AnyArray, frame: Frame, xp: ModuleType = np) -> list[AnyArray]:
        """Each beam's taper (n,) in x."""
        tapers = []
        first = self.outer
        for index, (beam, form) in enumerate(zip(self.problem.beams, self.parametrisations, strict=True)):
            last = first + form.rows * self.count
            z = feed.tied(beam, x[first:last].reshape(-1, self.count) * _TAPER_SCALE)
            signs = feed.tied(beam, frame.signs[index])
            taper = form.taper(z, signs, self._half_range(beam, x[self.coordinates]), xp)
            tapers.append(xp.where(frame.active, taper, 0))
            first = last
        return tapers

    def pack(self, candidate: Candidate, epigraph: float) -> np.ndarray:
        """The vector of a candidate, with this value of the epigraph variable."""
        parts = [
            candidate.positions.T.ravel()[: self.coordinates] / self.unit,
            np.array([epigraph]),
            np.full(len(self.problem.beams), _FIRST_CEILING),
        ]
        for beam, form, taper in zip(self.problem.beams, self.parametrisations, candidate.tapers, strict=True):
            rms = max(float(np.sqrt(np.mean(np.abs(taper[candidate.active]) ** 2))), 1e-300)
            z = form.variables(np.abs(taper) / rms, np.angle(taper), self._half_range(beam, epigraph), candidate.active)
            parts.append(z.ravel() / _TAPER_SCALE)
        return np.concatenate(parts)

    def unpack(self, x: np.ndarray, start: Candidate) -> Candidate:
        """The candidate of a vector that began as `start`."""
        x = np.asarray(x, float)
        frame = start.frame
        tapers = np.array(self.tapers(x, frame), complex)
        return replace(start, positions=self.positions(x, frame), tapers=tapers, epigraph=float(x[self.coordinates]))
