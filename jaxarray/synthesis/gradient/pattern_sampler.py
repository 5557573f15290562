"""The interface through which a gradient search samples a pattern.

`TransformSampler` serves a planar array of identical elements by an FFT, and `PortSampler` any other by a direct sum.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.model.problem import Problem
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.gradient.traced import TracedBeam
from jaxarray.synthesis.roles import CEILINGS

Uses = list[tuple[PatternConstraint, str]]


class Peaks(NamedTuple):
    """True extremes: how near each is to its limit, its factor, and the columns by which a sampler finds it again."""

    urgency: np.ndarray
    factors: np.ndarray
    columns: tuple[np.ndarray, ...]


class SampledPatterns(NamedTuple):
    """For each pattern its magnitudes on the grid and on the points; for each beam its peak, and its powers by name.

    `cell_peaks` are the magnitudes with each sample of the grid raised to the highest point of its cell.
    """

    sizes: dict[tuple[int, ...], list[Array]]
    cell_peaks: dict[tuple[int, ...], list[Array]]
    peaks: list[Array]
    powers: list[dict[str, Array]]
    squares: list[Array | None]


class PatternSampler(Protocol):
    """A table has the fields `grid` and `points`, which map each role to its factors, and `scales`."""

    @property
    def accuracy(self) -> float: ...

    @property
    def samples(self) -> int:
        """The number of directions on the grid."""

    @property
    def step_seconds(self) -> float:
        """A rough cost, on one CPU core, of the pattern of one beam and its gradient."""

    @property
    def bytes_per_beam(self) -> float: ...

    def table(self, uses: Uses, spare: int) -> Any:
        """The table of one pattern, with `spare` empty points at the end."""

    def power_tables(self, index: int) -> Any:
        """What gives the radiated powers that a beam needs."""

    def observe(
        self,
        beams: list[TracedBeam],
        tables: dict[Any, Any],
        power_tables: list[Any],
        between_samples: Array | bool = True,
    ) -> SampledPatterns:
        """The patterns of a traced design. Unless `between_samples`, inter-sample peaks are ignored."""

    def peaks(self, design: CheckedDesign, constraint: PatternConstraint, role: str) -> Peaks:
        """The worst extremes of a constraint on the continuous pattern."""

    def place(self, table: Any, beams: tuple[int, ...], slots: np.ndarray, columns: tuple[np.ndarray, ...]) -> None:
        """Put extremes into these spare points, which count from the end."""


def powers_of(problem: Problem) -> tuple[tuple[str, ...], ...]:
    """For each beam, the radiated powers that its objective and limits need. Ideal elements radiate what arrives."""
    each = []
    for beam in problem.beams:
        names = [name for figure in problem.figures_of(beam) if figure.smooth for name in figure.smooth.powers]
        names += ["incident" for mask in beam.masks if mask.against == "isotropic"]
        if problem.antenna.ports is None:
            names = ["total" if name == "incident" else name for name in names]
        each.append(tuple(dict.fromkeys(names)))
    return tuple(each)


def scales_of(grid: dict[str, np.ndarray], points: dict[str, np.ndarray]) -> dict[str, float]:
    """For each role, the factor that makes the squares of its constraints sum to their mean."""
    used = {role: np.count_nonzero(grid[role]) + np.count_nonzero(points[role]) for role in grid}
    ceilings = sum(used.get(role, 0) for role in CEILINGS)
    return {role: max(ceilings if role in CEILINGS else used[role], 1) ** -0.5 for role in grid}
