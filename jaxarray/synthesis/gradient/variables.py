"""The vector that a gradient search works on, and the design that it stands for.

The vector holds the positions (if they vary), a level t, a ceiling for each beam, and the tapers. Symmetry
and selection are data of a start, not part of the program, so that all starts share one compilation.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxarray.analysis.taper_frame import reach_of
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.symmetry import Orbits
from jaxarray.radiation import feed
from jaxarray.synthesis.checked import CheckedDesign

_TAPER_SCALE = 3.0
"""A wavelength of movement turns a phase by several radians; this makes a unit of taper matter as much."""
_NARROW_REACH = 0.25
_FIRST_TOP = 0.05
_INSIDE = 0.98
_LEAST_START = 0.01
"""A start keeps off the bounds of its weights by these two, since its variables have no slope there."""
_ROWS = {"fixed": 0, "positive": 1, "real": 1, "phase": 1, "bounded": 1, "complex": 2, "polar": 2}


class Frame(NamedTuple):
    """The part of a start that the search leaves alone."""

    source: Any
    matrix: Any
    active: Any
    signs: Any


@dataclass(frozen=True)
class Candidate:
    """A design during the search. It keeps a slot for every element, `active` or not. `positions` is the plan."""

    positions: np.ndarray
    tapers: np.ndarray
    active: np.ndarray
    orbits: Orbits
    symmetry: str | None = None
    level: float | None = None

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


def _form(problem: Problem, beam: Beam) -> str:
    if not problem.varies_taper(beam):
        return "fixed"
    if beam.kind != "phase" and problem.limits_drr(beam):
        return "polar" if beam.kind == "complex" else "bounded"
    return beam.kind


@dataclass(frozen=True, eq=False)
class Variables:
    """How one problem's positions and tapers lie in the vector."""

    problem: Problem

    @cached_property
    def forms(self) -> tuple[str, ...]:
        return tuple(_form(self.problem, beam) for beam in self.problem.beams)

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
        """The number of entries that are positions; the level comes next."""
        return self.count * self.problem.rank if self.problem.goal.varies_positions else 0

    @property
    def outer(self) -> int:
        """The number of entries before the tapers."""
        return self.coordinates + 1 + len(self.forms)

    @property
    def size(self) -> int:
        return self.outer + self.count * sum(_ROWS[form] for form in self.forms)

    @property
    def real(self) -> bool:
        """Whether every taper is real, so that the pattern is symmetric about the beam."""
        given = [beam.taper for beam, form in zip(self.problem.beams, self.forms, strict=True) if form == "fixed"]
        fixed_real = all(taper is None or np.abs(taper.imag).max() < 1e-9 for taper in given)
        return fixed_real and not {"phase", "complex", "polar"} & set(self.forms)

    def positions(self, x: Any, frame: Frame, xp: Any = np) -> Any:
        """The plan (n, 2) in x."""
        if not self.problem.goal.varies_positions:
            return xp.asarray(np.array(self.problem.xy, x.dtype))
        free = x[: self.coordinates].reshape(-1, self.count)[:, frame.source]
        rows = [sum(frame.matrix[:, i, j] * free[j] for j in range(len(free))) for i in range(len(free))]
        plan = xp.stack(rows if len(rows) == 2 else [rows[0], xp.zeros_like(rows[0])], 1)
        plan = plan if self.unit == 1 else plan * self.unit
        if (fixed := self.problem.fixed) is None:
            return plan
        return xp.where(fixed[:, None].copy(), np.array(self.problem.xy, x.dtype), plan)

    def places(self, x: Any, frame: Frame, xp: Any = np) -> Any:
        """The positions in x, with their heights if they have any."""
        plan, heights = self.positions(x, frame, xp), self.problem.heights
        return xp.hstack([plan, np.array(heights, x.dtype)]) if heights.size else plan

    def _half_range(self, beam: Beam, level: Any) -> Any:
        """Half the logarithm of the dynamic range, which is t² where that is the objective."""
        least = self.problem.goal.minimises_drr and self.problem.objective_covers(beam)
        return level**2 / 2 if least else math.log(beam.drr or 1) / 2

    def tapers(self, x: Any, frame: Frame, xp: Any = np) -> list[Any]:
        """Each beam's taper (n,) in x."""
        tapers, at = [], self.outer
        for index, (beam, form) in enumerate(zip(self.problem.beams, self.forms, strict=True)):
            z = x[at : at + _ROWS[form] * self.count].reshape(-1, self.count) * _TAPER_SCALE
            at += _ROWS[form] * self.count
            signs = frame.signs[index]
            if (leaders := feed.leaders(beam)) is not None:
                z, signs = z[:, leaders], signs[leaders]
            if form == "fixed":
                given = np.ones(self.count) if beam.taper is None else beam.taper
                taper = xp.asarray(given.real, x.dtype)
                taper = taper if self.real else taper + 1j * xp.asarray(given.imag, x.dtype)
            elif form in ("bounded", "polar"):
                size = xp.exp(self._half_range(beam, x[self.coordinates]) * xp.sin(z[0]))
                taper = size * (signs if form == "bounded" else xp.cos(z[1]) + 1j * xp.sin(z[1]))
            elif form == "phase":
                taper = xp.cos(z[0]) + 1j * xp.sin(z[0])
            else:
                taper = z[0] ** 2 / 4 if form == "positive" else z[0] if form == "real" else z[0] + 1j * z[1]
            tapers.append(xp.where(frame.active, taper, 0))
        return tapers

    def pack(self, candidate: Candidate, level: float) -> np.ndarray:
        """The vector of a candidate, with this level."""
        parts: list[Any] = [
            candidate.positions.T.ravel()[: self.coordinates] / self.unit,
            [level],
            np.full(len(self.forms), _FIRST_TOP),
        ]
        for beam, form, taper in zip(self.problem.beams, self.forms, candidate.tapers, strict=True):
            size = np.abs(taper) / max(float(np.sqrt(np.mean(np.abs(taper[candidate.active]) ** 2))), 1e-300)
            turned, logs = size * np.exp(1j * np.angle(taper)), np.log(np.maximum(size, 1e-9))
            half = max(self._half_range(beam, level), 1e-9)
            middle = max(
                logs[candidate.active].max() - half, (logs[candidate.active].max() + logs[candidate.active].min()) / 2
            )
            bounded = np.arcsin(np.clip((logs - middle) / half, -_INSIDE, _INSIDE))
            rows = {
                "positive": [2 * np.sqrt(np.maximum(size, _LEAST_START))],
                "real": [turned.real],
                "complex": [turned.real, turned.imag],
                "phase": [np.angle(taper)],
                "bounded": [bounded],
                "polar": [bounded, np.angle(taper)],
            }.get(form, [])
            parts += [row / _TAPER_SCALE for row in rows]
        return np.concatenate(parts)

    def unpack(self, x: np.ndarray, start: Candidate) -> Candidate:
        """The candidate of a vector that began as `start`."""
        x, frame = np.asarray(x, float), start.frame
        tapers = np.array(self.tapers(x, frame), complex)
        return replace(start, positions=self.positions(x, frame), tapers=tapers, level=float(x[self.coordinates]))
