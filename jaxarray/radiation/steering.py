"""The port weights of one design in each operating state, as its phase shifters and delays set them."""

from functools import cached_property

import numpy as np

from jaxarray.radiation import feed, transform
from jaxarray.radiation.domain import Direction
from jaxarray.radiation.moving_zone import Ratios
from jaxarray.radiation.states import OperatingStates

_SAME_AIM = 1e-12
_BESIDE_SWITCH = 1e-9
"""A code word is checked at steerings this far, in u, inside the interval over which the phase shifters hold it."""


class Steering:
    """`weights` are those at the beam's own steering and the design frequency.

    Ideal phase shifters add the steering to them. Shifters with few bits are set anew for each steering, to the nearest
    step to the phase that is wanted there. The phases of a taper are wanted only if its kind has any; otherwise what
    `weights` show of them is the rounding of the beam's own steering.
    """

    def __init__(
        self, states: OperatingStates, positions: np.ndarray, weights: np.ndarray, ideal: bool = False
    ) -> None:
        self.states = states
        self.positions = positions
        self.weights = weights
        self.phase_steps = 0 if ideal or not states.phase_bits else 2**states.phase_bits
        """The number of phases that a shifter can set; zero if it can set any."""
        self.phase_centres = feed.phase_centres(states.problem, states.beam, positions)
        self.delay_centres = feed.delay_centres(states.problem, states.beam, positions)
        self._nominal_paths = states.beam.paths(self.phase_centres, states.scan.aim[None])

    @cached_property
    def _wanted_turns(self) -> np.ndarray:
        """The phases, in turns, that the shifters approximate at the beam's own steering."""
        beam = self.states.beam
        wanted = self.weights
        if beam.kind not in ("complex", "phase"):
            wanted = feed.steering(self.states.problem, beam, self.positions)
        if beam.kind == "real":
            taper = self.weights / wanted
            axis = np.exp(-0.5j * np.angle((taper**2).sum()))
            wanted = wanted * np.where((taper * axis).real < 0, -1, 1)
        return np.angle(wanted) / (2 * np.pi)

    def turns(self, aims: np.ndarray, ratios: Ratios = 1.0) -> np.ndarray:
        """The phases (m, ports), in turns, that are added to `weights` in m states."""
        paths = self.states.beam.paths(self.phase_centres, aims)
        turns = self._nominal_paths - paths
        if self.phase_steps:
            codes = np.rint((self._wanted_turns + turns) * self.phase_steps)
            is_nominal = np.abs(aims - self.states.scan.aim).max(1, keepdims=True) < _SAME_AIM
            turns = np.where(is_nominal, 0.0, codes / self.phase_steps - np.angle(self.weights) / (2 * np.pi))
        if self.delay_centres is None:
            return turns
        if self.delay_centres is not self.phase_centres:
            paths = self.states.beam.paths(self.delay_centres, aims)
        return turns - (np.reshape(ratios, (-1, 1)) - 1) * paths

    def weights_at(self, aim: Direction) -> np.ndarray:
        """The weights at one steering and the design frequency."""
        return self.weights * transform.phasors(self.turns(np.array([aim]))[0])

    def code_word_count(self) -> float:
        """About how many code words the shifters of a line pass through over the scan range."""
        return float(2 * self.states.scan.extent[0] * self.phase_steps * np.abs(self.phase_centres[:, 0]).sum())

    def code_word_offsets(self) -> np.ndarray:
        """For a line, steerings (m, 2) at the range's ends, and on each side of every switch of a shifter."""
        scan = self.states.scan
        ends = scan.clipped(np.array([[-1.0, 0.0], [1.0, 0.0]]))[:, 0] * scan.extent[0]
        switches = [ends]
        for x, wanted in zip(self.phase_centres[:, 0], self._wanted_turns, strict=True):
            low, high = np.sort((wanted - x * ends) * self.phase_steps)
            if high > low:
                halfway = np.arange(np.ceil(low - 0.5), np.floor(high - 0.5) + 1) + 0.5
                switches.append((wanted - halfway / self.phase_steps) / x)
        distinct = np.unique(np.concatenate(switches).round(11))
        moves = np.r_[0.0, distinct - _BESIDE_SWITCH, distinct + _BESIDE_SWITCH].clip(*ends)
        return np.outer(moves / scan.extent[0], [1, 0])
