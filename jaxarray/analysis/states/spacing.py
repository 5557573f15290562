"""How far apart operating states may be sampled, given how fast a design's pattern changes with them.

The array factor of a planar array depends only on s = ratio·direction − steering, in which delays scale the steering
with the frequency too. At a fixed s the field changes slowly with the state: as fast as the pattern of an element or a
subarray does. The states then only have to be close enough to follow that, and for the zones that they show to cover
every s. A conformal or closely focused array has no such frame, and its states are sampled as densely as directions.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.model.regions import Cap, Region
from jaxarray.radiation import sampling
from jaxarray.radiation.array import element_response
from jaxarray.radiation.moving_zone import MovingZone
from jaxarray.radiation.radiators import EMBEDDED_DETAIL
from jaxarray.radiation.scan import with_uv
from jaxarray.radiation.steering import Steering

MAX_SECONDS = 150.0
"""A search that is estimated to take longer than this on one core is not made, and its limit is not verified."""
NEIGHBOUR_STEPS = 1.5
"""Samples are neighbours if they are within so many steps along every axis."""
_HEIGHT_FACTOR = 3.0
"""A height turns the phase as fast as an aperture of this many times its size, up to about 70° from boresight."""
_BEAM_POSITION_STEP = 0.443
"""In lobes: half of the half-power width of a uniform aperture, which is the usual step of a scanning beam."""
_MAX_CODE_WORDS = 50_000
_HASH = np.random.default_rng(0).integers(1, 2**62, 8) | 1


class StateSteps(NamedTuple):
    """The steps between steerings, within the scan range and along its edge, and between frequency ratios."""

    steering: float
    edge: float
    ratio: float


def best_in_cells(coordinates: np.ndarray, values: np.ndarray, count: int = 1) -> np.ndarray:
    """The indices of the `count` highest values in each unit cell, the highest first."""
    keys = np.rint(coordinates).astype(np.int64) @ _HASH[: coordinates.shape[1]]
    order = np.lexsort((-values, keys))
    firsts = np.searchsorted(keys[order], keys[order])
    kept = order[np.arange(len(order)) - firsts < count]
    return kept[np.argsort(-values[kept], kind="stable")]


def local_maxima(coordinates: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The indices of the values that no neighbour exceeds, the highest first. Coordinates are in sample steps."""
    kept = best_in_cells(coordinates, values)
    pairs = cKDTree(coordinates[kept]).query_pairs(NEIGHBOUR_STEPS, np.inf, output_type="ndarray")
    return np.delete(kept, pairs.max(1, initial=0)) if len(pairs) else kept


def _inner_radius(region: Region) -> float:
    """The radius of a disk of (u, v) that fits in the region."""
    if isinstance(region, Cap):
        return 1.0 if region.radius >= math.pi / 2 else math.sin(region.radius) * abs(region.axis[2])
    angles = np.arange(16) * np.pi / 8
    return min(float(region.reach(np.cos(angles), np.sin(angles)).min()), 1.0)


class StateSpacing:
    """The sampling of one beam's states. Without `over_scan`, the beam keeps its own steering."""

    def __init__(self, steering: Steering, over_scan: bool) -> None:
        self.steering = steering
        self.states = steering.states
        self.scan = steering.states.scan
        self.problem = steering.states.problem
        self.rank = self.scan.domain.rank
        self.extent = self.scan.extent * over_scan
        self.highest_ratio = self.states.band[1]
        response = element_response(self.problem, self.states.beam, steering.positions, self.highest_ratio)
        self.lengths = response.lengths[:2]
        """The aperture along each axis in wavelengths, at the highest frequency."""
        self.aperture = float(self.lengths[: self.rank].max())

    @property
    def steers(self) -> bool:
        return bool(self.extent.any())

    @property
    def rounds_steering(self) -> bool:
        """Whether the steerings are a finite set, because phase shifters round them."""
        return self.steers and bool(self.steering.phase_steps)

    @property
    def has_continuous_band(self) -> bool:
        return self.problem.spectrum.has_band and self.states.listed_ratios is None

    @cached_property
    def element_length(self) -> float:
        """The aperture that has as much detail as the pattern of one element or subarray."""
        antenna, steering = self.problem.antenna, self.steering
        centres = steering.phase_centres if steering.delay_centres is None else steering.delay_centres
        subarray = 2 * float(np.linalg.norm(steering.positions - centres, axis=1).max()) * self.highest_ratio
        detail = antenna.element.at_frequency(self.highest_ratio).detail if antenna.ports is None else EMBEDDED_DETAIL
        return max(detail + subarray, 1.0)

    @cached_property
    def _depth_length(self) -> float:
        """The aperture that has as much detail as heights and a near focus add at a fixed s."""
        extent = np.ptp(self.steering.positions, axis=0)
        length = _HEIGHT_FACTOR * float(extent[2:].sum())
        if self.states.beam.focus is not None:
            length += 4 * float((self.steering.positions**2).sum(1).max()) / self.states.beam.focus
        return length * self.highest_ratio

    @cached_property
    def has_slow_frame(self) -> bool:
        return not self.scan.on_cone and self._depth_length < self.aperture / 2

    @cached_property
    def slow_length(self) -> float:
        """The aperture whose lobes pass as fast as the field changes with the state, while a lobe is followed."""
        return self.element_length + self._depth_length if self.has_slow_frame else self.aperture

    @cached_property
    def _farthest_aim(self) -> float:
        """The largest sine of the steering angle, which sets how far a beam squints."""
        if not self.has_slow_frame or self._depth_length:
            return 1.0
        return min(math.hypot(*self.scan.aim[:2]) + float(self.extent.max()), 1.0)

    @cached_property
    def ratio_rate(self) -> float:
        """The most that s moves for a unit change of the frequency ratio, against the step at the highest one."""
        is_delayed = self.problem.spectrum.true_delay
        return ((1 + self._farthest_aim * is_delayed) if self.has_slow_frame else 2.0) / self.highest_ratio

    @cached_property
    def _squint(self) -> float:
        """The most that the beam moves against its own regions, for a unit of steering."""
        return 0.0 if self.problem.spectrum.true_delay else max(abs(1 - 1 / ratio) for ratio in self.states.band)

    def steering_scale(self, ratios: np.ndarray) -> np.ndarray:
        """The factor (…, 1) on the steering in s."""
        return (ratios if self.problem.spectrum.true_delay else np.ones_like(ratios))[..., None]

    def factor_argument(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """s, as (…, 2)."""
        return ratios[..., None] * directions[..., :2] - self.steering_scale(ratios) * aims[..., :2]

    def lobe_coordinates(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """Coordinates (m, ·), in lobes, that stay nearly constant along one lobe as the state changes."""
        if not self.has_slow_frame:
            return directions * self.aperture
        lobes = self.factor_argument(directions, aims, ratios) * self.lengths / self.highest_ratio
        return np.c_[lobes, directions[:, 2:] * self.slow_length]

    def followed(
        self, directions: np.ndarray, before: tuple[np.ndarray, np.ndarray], after: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Where lobes go when the state changes. Each state is a pair of aims and ratios."""
        if not self.has_slow_frame:
            return self.scan.carried(directions, before[0], after[0])
        aims, ratios = after
        argument = self.factor_argument(directions, *before)
        return with_uv(directions, (argument + self.steering_scale(ratios) * aims[..., :2]) / ratios[..., None])

    def _covering_step(self, radius: float, is_round: bool, finest: float) -> float:
        """How far a region may move between samples, so that what it sweeps is covered to within `finest`.

        Between two disks of radius R at a distance h, the gap is h²/8R deep.
        """
        if self.rank == 1:
            return max(radius, finest)
        return max(min(math.sqrt(4 * radius * finest), radius), finest) if is_round else finest

    def level_steps(self, zone: MovingZone, density: float) -> StateSteps:
        """The steps for a pattern constraint whose directions are sampled at this density."""
        slow = 1 / (sampling.LEVEL_STATES.at(self.rank) * self.slow_length)
        steering = edge = along_band = slow
        if not self.has_slow_frame:
            return StateSteps(slow, slow, slow / self.ratio_rate)
        finest = 1 / (density * self.aperture)
        swept = float(self.extent[: self.rank].min())
        for region, side, moves in zone.boundaries:
            if side < 0:
                continue
            radius = _inner_radius(region.at_frequency(self.highest_ratio))
            is_round = not len(region.corners)
            if speed := self._squint if moves else 1.0:
                steering = min(steering, max(radius, finest) / speed)
                edge = min(edge, self._covering_step(radius, is_round, finest) / speed)
            along_band = min(along_band, self._covering_step(radius + speed * swept, is_round, finest))
        edge = min(edge, self._covering_step(1.0, True, finest))  # the horizon
        return StateSteps(steering, min(edge, steering), along_band / self.ratio_rate)

    def peak_steps(self) -> StateSteps:
        """The steps at which the top of the beam is located. Between them it is followed."""
        step = 1 / (sampling.FIGURE_STATES.at(self.rank) * self.slow_length)
        return StateSteps(step, step, step / self.ratio_rate)

    def aperture_steps(self, density: float) -> StateSteps:
        """The steps for a quantity that changes as lobes pass a fixed direction, as radiated power does."""
        step = 1 / (density * self.aperture)
        return StateSteps(step, step, step / self.ratio_rate)

    def figure_steps(self) -> StateSteps:
        """The steps for a figure that depends on the main lobe alone."""
        density = sampling.FIGURE_STATES.at(self.rank)
        main = self.states.beam.guard
        lobes_in_main = 1.0 if main is None or main.scales else main.radius * self.aperture
        squint = 0.0 if self.problem.spectrum.true_delay else self._farthest_aim * self.aperture
        step = 1 / (density * (self.element_length + self._squint * self.aperture))
        per_ratio = (self.element_length + lobes_in_main + squint) / self.states.band[0]
        return StateSteps(step, step, 1 / (density * per_ratio))

    @property
    def lists_every_code_word(self) -> bool:
        """Whether the pattern's levels are checked for every setting that rounding gives the phase shifters."""
        return self.problem.on_interval and self.steering.code_word_count() <= _MAX_CODE_WORDS

    @cached_property
    def beam_positions(self) -> np.ndarray:
        """The steerings (m, 2) of a beam that scans in steps of half its width."""
        step = _BEAM_POSITION_STEP / self.aperture
        return self.scan.filled(step, step)

    def offsets(self, steps: StateSteps) -> np.ndarray:
        """The steerings (m, 2) at these steps, with the beam's own first."""
        return self.scan.filled(steps.steering, steps.edge) if self.steers else np.zeros((1, 2))

    def ratios(self, steps: StateSteps) -> np.ndarray:
        """The frequency ratios at these steps, with the design frequency first."""
        return self.states.ratios(steps.ratio) if self.problem.spectrum.has_band else np.ones(1)

    def count(self, steps: StateSteps) -> float:
        """About how many states these steps give. It allocates nothing, so it serves however many they are."""
        listed = self.states.listed_ratios
        ratios = len(listed) if listed is not None else np.ptp(self.states.band) / steps.ratio + 1
        along_edge = 2 * math.pi * self.extent.max() / steps.edge if self.extent.all() else 0.0
        return float(ratios * (np.prod(2 * self.extent / steps.steering + 1) + along_edge))

    def state_coordinates(self, offsets: np.ndarray, ratios: np.ndarray, steps: StateSteps) -> np.ndarray:
        """States (m, 3) in units of their steps. Listed frequencies are never neighbours."""
        along_band = ratios / steps.ratio if self.has_continuous_band else 1e4 * ratios
        return np.c_[offsets * self.extent / steps.steering, along_band]
