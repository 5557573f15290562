"""The level of a pattern constraint in any direction and state, and the beam's peak that it is taken against."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from jaxarray.analysis.pattern_constraints import PatternConstraint
from jaxarray.analysis.states.power_table import PowerTable
from jaxarray.analysis.states.spacing import NEIGHBOUR_STEPS, StateSpacing
from jaxarray.model.regions import VISIBLE, Region
from jaxarray.radiation import lobe, sampling
from jaxarray.radiation.domain import Domain, Zone
from jaxarray.radiation.pattern import MIN_FIELD
from jaxarray.radiation.state_field import StateField
from jaxarray.radiation.steering import Steering

_RIVAL_TOPS = 6
"""Where the main region has several peaks of nearly equal height, this many are tracked."""
_MAX_MAIN_SAMPLES = 20_000
_TOP_STEPS = 0.5 * 0.55 ** np.arange(11)
"""The sizes, in sample steps, of the rounds in which the top of the beam is climbed."""
_RAY_SAMPLES = (8, 96)
"""The path from the beam to a direction is first sampled coarsely, and finely only if that shows no null."""
_DIP = 1e-4
"""A null must be lower than its neighbours by this share, which rounding in single precision is not."""


class StatePoints(NamedTuple):
    """Directions (…, ·), each at a steering (…, 2) and a frequency ratio (…), with the beam's `tops` (…, k, ·) then."""

    directions: np.ndarray
    offsets: np.ndarray
    ratios: np.ndarray
    tops: np.ndarray

    def take(self, which: np.ndarray | slice) -> "StatePoints":
        return StatePoints(*(column[which] for column in self))


def interior_samples(domain: Domain, regions: Sequence[Region], steps: np.ndarray) -> np.ndarray:
    """Directions on a grid of these steps that lie within all the regions, whether they are in view or not."""
    zone = Zone(replace(domain, whole=regions[0]), tuple(regions))  # type: ignore[type-var]
    grid = zone.domain.grid(zone, steps)
    return grid[zone.contains(*grid.T)]


def neighbour_indices(points: np.ndarray, rank: int) -> np.ndarray:
    """For points (m, ·) in units of their steps, the indices (m, k) of their neighbours, padded with their own."""
    found = cKDTree(points).query(points, 3**rank, distance_upper_bound=NEIGHBOUR_STEPS)[1]
    return np.where(found < len(points), found, np.arange(len(points))[:, None])


def compass(rank: int) -> np.ndarray:
    """The unit moves (k, 2) of a pattern search over directions."""
    angles = np.arange(2 if rank == 1 else 8) * (np.pi if rank == 1 else np.pi / 4)
    return np.c_[np.cos(angles), np.sin(angles)].round(12)


class StateLevel:
    """One constraint on one design. `steerings` has an entry for each of its beams.

    The `excess` of a level is its share of the limit for a ceiling, and the inverse for a floor, so higher is always
    worse. With `beyond_first_minima`, the main lobe of each state is left out of the zone.
    """

    def __init__(
        self,
        constraint: PatternConstraint,
        steerings: Sequence[Steering],
        spacing: StateSpacing,
        total_power: Callable[[], PowerTable] | None,
        port_power: float,
        beyond_first_minima: bool = False,
    ) -> None:
        """A level in dBi is taken against `total_power` or, if that is None, against `port_power`."""
        self.constraint = constraint
        self.steerings = steerings
        self.spacing = spacing
        self.scan = spacing.scan
        self.beam = spacing.states.beam
        self.zone = spacing.states.moving(constraint.zone)
        self.beyond_first_minima = beyond_first_minima
        self._total_power = total_power
        self._port_power = port_power
        horizon = () if spacing.problem.antenna.is_spatial else (VISIBLE,)
        self.main = spacing.states.moving(Zone(self.scan.domain, (*filter(None, [self.beam.main]), *horizon)))
        self._top_steps = 1 / (sampling.MAIN_REGION.at(spacing.rank) * spacing.lengths)
        self.has_rival_tops = self.beam.shaped
        """Whether the highest peak of the main region may be another one in another state."""
        self.use_precision(double=False)

    def use_precision(self, double: bool) -> None:
        bare = self.constraint.shifted and self.beam.differences is not None
        self.fields = [StateField(steering, self.constraint.part, bare, double) for steering in self.steerings]
        self._peak_fields = self.fields
        if self.constraint.part == "cross":
            self._peak_fields = [StateField(steering, "co", bare, double) for steering in self.steerings]

    @property
    def against_peak(self) -> bool:
        return self.constraint.against == "peak"

    def field(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray, exact: bool = False) -> np.ndarray:
        return math.prod(field.at(directions, aims, ratios, exact) for field in self.fields) + np.zeros(())

    def _in_main(self, directions: np.ndarray, aims: np.ndarray, ratios: np.ndarray, exact: bool = False) -> np.ndarray:
        """The field whose peak is the reference, at directions (…, k, ·) for states (…); zero outside the region."""
        aims, ratios = aims[..., None, :], ratios[..., None]
        sizes = math.prod(field.at(directions, aims, ratios, exact) for field in self._peak_fields)
        return sizes * self.main.holds(directions, aims, ratios)

    @cached_property
    def _main_samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Directions that fill the main region at the beam's own steering, and the indices of their neighbours."""
        steps, samples = self._top_steps, self.scan.aim[None]
        if (main := self.beam.main) is not None:
            largest = main.at_frequency(self.spacing.states.band[0])
            count = np.prod(2 * largest.radius / steps[: self.spacing.rank])
            steps = steps * max(count / _MAX_MAIN_SAMPLES, 1) ** (1 / self.spacing.rank)
            samples = np.vstack([samples, interior_samples(self.scan.domain, [largest], steps)])
        return samples, neighbour_indices(samples / np.resize(steps, samples.shape[1]), self.spacing.rank)

    def find_tops(self, aims: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The highest points (m, k, ·) of the main region at each of m states."""
        if not self.against_peak:
            return aims[:, None]
        samples, neighbours = self._main_samples
        nominal = self.scan.aim, np.ones(())
        squinted = self.spacing.followed(self.scan.aim, nominal, (aims, ratios))[:, None]
        carried = self.scan.carried_with(self.beam.main or VISIBLE, samples[None], self.scan.aim, aims[:, None])
        places = self.main.confined(np.concatenate([carried, squinted], 1), aims[:, None], ratios[:, None])
        heights = self._in_main(places, aims, ratios)
        if self.has_rival_tops:
            heights[:, :-1] *= heights[:, :-1] >= heights[:, neighbours].max(2)
        highest = np.argsort(-heights, axis=1)[:, : _RIVAL_TOPS if self.has_rival_tops else 1]
        tops = np.take_along_axis(places, highest[..., None], 1)
        for size in np.r_[_TOP_STEPS[:1].repeat(2 if self.beam.main else 8), _TOP_STEPS]:
            tops = self.climb_tops(tops, aims, ratios, np.full(len(aims), size))
        return tops

    def climb_tops(self, tops: np.ndarray, aims: np.ndarray, ratios: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """One round of a pattern search for each top, with a step of `sizes` (m,) times the sample step."""
        if not self.against_peak:
            return tops
        moves = np.vstack([[0.0, 0.0], compass(self.spacing.rank)]) * self._top_steps
        trials = self.scan.moved(tops[:, :, None], sizes[:, None, None, None] * moves)
        trials = self.main.confined(trials, aims[:, None, None], ratios[:, None, None])
        best = self._in_main(trials, aims[:, None], ratios[:, None]).argmax(2)
        return np.take_along_axis(trials, best[..., None, None], 2)[:, :, 0]

    def follow_tops(
        self, tops: np.ndarray, before: tuple[np.ndarray, np.ndarray], after: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Where tops (…, k, ·) go as the states (…) change."""
        if not self.against_peak:
            return after[0][..., None, :]
        before, after = ((aims[..., None, :], ratios[..., None]) for aims, ratios in (before, after))
        return self.main.confined(self.spacing.followed(tops, before, after), *after)

    def highest_top(self, points: StatePoints) -> np.ndarray:
        """The direction (m, ·) of the beam's peak at each point's state."""
        if points.tops.shape[1] == 1:
            return points.tops[:, 0]
        best = self._in_main(points.tops, self.scan.aims(points.offsets), points.ratios).argmax(1)
        return points.tops[np.arange(len(best)), best]

    def reference(self, offsets: np.ndarray, ratios: np.ndarray, tops: np.ndarray, exact: bool = False) -> np.ndarray:
        """The field against which levels are taken at these states."""
        aims = self.scan.aims(offsets)
        if self.against_peak:
            sizes = self._in_main(tops, aims, ratios, exact).max(-1)
        elif self.constraint.against == "aim":
            sizes = self.field(aims, aims, ratios, exact)
        else:
            power = self._port_power if self._total_power is None else self._total_power().at(offsets, ratios)
            sizes = np.sqrt(power / (4 * math.pi)) + np.zeros(np.shape(ratios))
        return np.maximum(sizes, MIN_FIELD)

    def as_excess(self, shares: np.ndarray, directions: np.ndarray, aims: np.ndarray) -> np.ndarray:
        """The excess of levels that are given as shares of the reference."""
        shares = shares / self.constraint.limit_at(directions, aims, self.scan)
        return shares if self.constraint.sense > 0 else 1 / np.maximum(shares, MIN_FIELD)

    def excess(self, points: StatePoints, reference: np.ndarray | None = None, exact: bool = False) -> np.ndarray:
        """The excess at each point; zero outside the zone. The `reference` is computed unless it is given."""
        directions, offsets, ratios, tops = points
        aims = self.scan.aims(offsets)
        if reference is None:
            reference = self.reference(offsets, ratios, tops, exact)
        excess = self.as_excess(self.field(directions, aims, ratios, exact) / reference, directions, aims)
        lost_peak = self.against_peak & (reference <= MIN_FIELD) & (self.beam.main is not None) & self.spacing.steers
        return np.where(self.zone.holds(directions, aims, ratios) & ~lost_peak, excess, 0.0)

    def counts(self, points: StatePoints) -> np.ndarray:
        """Whether each of m points is off the main lobe, where that is left out: a null lies between it and the top."""
        counted = np.full(len(points.ratios), not self.beyond_first_minima)
        for count in _RAY_SAMPLES:
            if counted.all():
                break
            open_points = points.take(~counted)
            path = self.scan.between(open_points.tops[:, 0], open_points.directions, np.linspace(0, 1, count))
            sizes = self.field(path, self.scan.aims(open_points.offsets)[:, None], open_points.ratios[:, None])
            lowest = np.minimum.accumulate(sizes, 1)
            rises = (sizes > lowest * (1 + _DIP)) & (lowest < lobe.DEEPEST_RIPPLE * sizes[:, :1])
            counted[~counted] = rises.any(1)
        return counted
