"""The sampling policy: how densely each job samples a pattern.

A pattern is band-limited. An aperture of L wavelengths has lobes about 1/L wide in (u, v) or in radians, so a density
is stated in samples per lobe, and the step follows from the aperture. A peak that falls midway between the samples of
density d is missed by at most the factor cos(π/2d) along each axis: 0.7 dB at d = 4, and 0.04 dB at d = 16.
"""

from typing import NamedTuple

import numpy as np

from jaxarray.model.problem import Problem


class SampleDensity(NamedTuple):
    """Samples per lobe along each axis, for a domain of one dimension and for one of two."""

    line: float
    plane: float

    def at(self, rank: int) -> float:
        return self.line if rank == 1 else self.plane


class DensityRange(NamedTuple):
    """A density that is as high as a number of samples allows, within bounds."""

    least: SampleDensity
    most: SampleDensity
    samples: SampleDensity

    def at(self, rank: int, cost: float) -> float:
        """`cost` is what a density of one would count against `samples`, such as the number of lobes."""
        share = self.samples.at(rank) / cost
        return float(np.clip(share if rank == 1 else np.sqrt(share), self.least.at(rank), self.most.at(rank)))


# The check. Its samples only seed a climb to each true peak.
UV_GRID = DensityRange(SampleDensity(4, 4), SampleDensity(32, 10), SampleDensity(4e6, 1e6))
SPHERE_GRID = DensityRange(SampleDensity(2.6, 2.6), SampleDensity(5.0, 5.0), SampleDensity(1e7, 1e7))
"""The cost counts each direction once for each port and field component."""
LEVEL_DIRECTIONS = DensityRange(SampleDensity(8, 3), SampleDensity(16, 4.5), SampleDensity(1e6, 2e6))
"""For a level over many states. The cost counts each direction once for each state."""
LEVEL_STATES = SampleDensity(6.0, 2.5)
"""Of steerings and frequencies, for a level. `analysis.states.spacing` says which aperture it refers to."""
FIGURE_STATES = SampleDensity(3.0, 1.5)
"""Of the states at which a figure of the main lobe is measured, against the aperture of an element or subarray."""
RIPPLING_FIGURE = 2.5
POWER_STATES = 3.0
"""Of the states at which radiated power is tabulated for a spline."""
MAIN_REGION = SampleDensity(4.0, 2.5)
"""From which the top of the beam is climbed in each state."""
BOUNDARY = 12
"""Along the boundary of a region, or a cut, on the sphere."""
PLOTTED_CUT = 8
SCREEN = 8
"""The least density at which the tolerance analysis trusts the samples of a trial."""

# Cone programs. True peaks are exchanged into the working set, so the first samples may be sparse.
FIRST_WORKING_SET = SampleDensity(2.0, 1.6)
RESERVE = 4.0
"""In a plane the best pattern has ridges that peaks alone would trace slowly, so a finer grid is kept in reserve."""
SIGN_SEARCH_POOL = SampleDensity(40, 6)
"""The pool from which the nodes of the branch and bound take their directions."""
FEASIBILITY_TEST = SampleDensity(8, 3)
LAWSON_BOUND = 2.5
FIRST_TANGENT_PLANES = 1.5
RUNS_TRIAL = 10
"""A trial of the search for runs is solved once, with no exchange."""

# Gradient and discrete searches. They see only their samples, and a quadratic between them.
TRANSFORM_SEARCH = DensityRange(SampleDensity(4, 3.4), SampleDensity(12, 4.5), SampleDensity(2e5, 12_000))
"""With fewer samples, a peak is no longer close to a quadratic."""
PORT_SEARCH = DensityRange(SampleDensity(5.0, 2.2), SampleDensity(10.0, 4.5), SampleDensity(2e5, 2e5))
"""The cost counts each direction once for each port and frequency."""
INCREMENTAL_SEARCH = DensityRange(SampleDensity(4.5, 4.5), SampleDensity(6.5, 6.5), SampleDensity(12_000, 12_000))
PORT_TABU_SEARCH = SampleDensity(8.0, 2.5)
THRESHOLDING = 4.5
SEARCH_BOUNDARY = 7
"""Along the boundary of a guard region or mask, beyond which the pattern may rise steeply."""
ELEMENT_DENSITY_PROGRAM = 10

# The public differentiable functions.
TRACED_PEAKS = SampleDensity(12, 5)
TRACED_BOUNDARY = 8
BEST_WEIGHTS = SampleDensity(16, 6)

_SHAPED_BEAM = 4.5
"""Floors are held at the samples alone, with no quadratic between them."""
_POLISH_EXTRA = 1.5
_DEEP_COUNT, _DEEP_DENSITY = 500, 6.0
"""So many closely packed elements reach sidelobes so deep that the main lobe distorts the quadratics far from it."""
_DEEP_SAMPLES_PER_ELEMENT, _MAX_DEEP_SAMPLES = 50, 3e5
"""Up to these, the samples cost about as much as the elements."""


def search_density(problem: Problem, lobes: float, for_polish: bool) -> float:
    """The density at which the gradient search samples a pattern of so many lobes, given how deep its sidelobes go."""
    density = TRANSFORM_SEARCH.at(problem.rank, lobes)
    if any(beam.shaped for beam in problem.beams):
        density = max(density, _SHAPED_BEAM)
    if for_polish:
        density += _POLISH_EXTRA
    count = len(problem.positions)
    lowers_sidelobes = problem.goal.varies_positions and problem.goal.objective.level is not None
    if problem.rank == 2 and lowers_sidelobes and count >= _DEEP_COUNT:
        affordable = min(_DEEP_SAMPLES_PER_ELEMENT * count, _MAX_DEEP_SAMPLES)
        density = max(density, min(float(np.sqrt(affordable / lobes)), _DEEP_DENSITY))
    return density
