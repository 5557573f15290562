"""Where a layout's symmetry repeats its pattern, a search needs to sample only one sector."""

import math
from typing import NamedTuple

import numpy as np

from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.features import Feature, declare, features_of
from jaxarray.model.problem import Problem
from jaxarray.synthesis.gradient import seeds
from jaxarray.synthesis.gradient.placement import Placement

SUPPORTS = declare(
    Feature.POSITIONS,
    Feature.SIDELOBE_OBJECTIVE,
    Feature.SIDELOBE_LIMIT,
    Feature.SEVERAL_BEAMS,
    Feature.TWO_WAY_LIMIT,
    Feature.SCAN,
    Feature.FIELD_OF_VIEW,
    Feature.TAPER_GROUPS,
    Feature.ELEMENT_PATTERN,
    Feature.BAND,
    Feature.SYMMETRY,
    Feature.APERTURE,
    Feature.KEEP_OUT,
    Feature.SPACING,
)
_MIN_COUNT = 200
"""With fewer elements, layouts that have no symmetry do as well, and a search must be free to find them."""
_NARROW = math.pi / 5
"""Narrower sectors save little more, so starts may have any symmetry whose sector fits this one."""
_SOME_TURN = symmetry.group("rotation-7")[1]


class Sector(NamedTuple):
    """The directions from u towards v up to `angle`. They show the whole pattern under any of `symmetries`."""

    angle: float
    symmetries: tuple[str, ...]

    @property
    def freest(self) -> list[str]:
        """The symmetries of the lowest orders. A much higher one has fewer free elements, and costs the same."""
        widest = max(map(_angle, self.symmetries))
        return [name for name in self.symmetries if _angle(name) > widest / 2]

    def holds(self, u: np.ndarray, v: np.ndarray, slack: float) -> np.ndarray:
        return (v >= -slack) & (v * math.cos(self.angle) - u * math.sin(self.angle) <= slack)


def _angle(name: str) -> float:
    """Real weights add a half turn to the symmetry of a layout."""
    if name.startswith("rotation-"):
        order = len(symmetry.group(name))
        return math.pi / order if order % 2 else 2 * math.pi / order
    return {"point": math.pi, "quadrant": math.pi / 2, "octant": math.pi / 4}[name]


def _is_rotationally_symmetric(beam: Beam) -> bool:
    """Whether everything that is asked of the beam is rotationally symmetric about boresight."""
    regions = [region for region in (beam.main, beam.guard, beam.view) if region is not None]
    return beam.scan[0] == beam.scan[1] and all(region.matches(region.turned(_SOME_TURN)) for region in regions)


def sector_of(problem: Problem) -> Sector | None:
    """The sector of a search for the lowest sidelobes of equal elements, if the problem is rotationally symmetric."""
    if not {Feature.POSITIONS, Feature.SIDELOBE_OBJECTIVE} <= features_of(problem) <= SUPPORTS:
        return None
    if problem.line or not problem.antenna.element.unchanged_by(_SOME_TURN):
        return None
    if not all(map(_is_rotationally_symmetric, problem.beams)) or (
        len(problem.positions) < _MIN_COUNT and not problem.goal.symmetry
    ):
        return None
    names = [name for name in seeds.symmetries(Placement(problem), len(problem.positions), True) if name]
    if not problem.goal.symmetry:  # with an even order the field is real, and its sidelobes are higher
        names = [name for name in names if len(symmetry.group(name)) % 2]
    if not names or (angle := max(min(map(_angle, names)), _NARROW)) > math.pi / 2:
        return None
    return Sector(angle, tuple(name for name in names if _angle(name) <= angle + 1e-9))
