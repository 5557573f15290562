"""The operating states at which a search first samples a beam. They verify nothing: the check covers every state."""

import math

import numpy as np

from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation.domain import Direction, Zone
from jaxarray.radiation.states import OperatingStates, State

_BAND_INTERVALS = (4, 40)
"""The range of the number of intervals into which the band is divided. The polish adds the peaks between them."""
_RATIOS_PER_LOBE = 6
_MAX_RINGS = {1: 32, 2: 5}
"""By the rank of the domain: the most rings of steerings for one constraint, which bounds the cost of its table."""
_LINE_FIGURE_RINGS = 4
_EDGE_STEERINGS = 16
"""Figures are held at the beam's own steering and this many others: along a line's range, or around a plane's."""


def level_ratios(states: OperatingStates, span: float) -> list[float]:
    """The frequency ratios for the levels of an aperture `span` wavelengths long. The design frequency is first.

    Sidelobes only move with frequency, so a few suffice; but a lobe may pass through a mask between two of them.
    """
    low, high = states.band
    if low == high:
        return [1.0]
    wanted = _RATIOS_PER_LOBE * span * (high - low) if states.beam.masks else 0
    intervals = int(np.clip(wanted - 1, *_BAND_INTERVALS))
    return states.ratios((high - low) / (intervals - 0.5)).tolist()


def level_aims(states: OperatingStates, zone: Zone, step: float, min_rings: int) -> np.ndarray:
    """The steerings (m, ·) for a level in a zone. The beam's own is first.

    A region that is fixed in space sweeps through the pattern, so steerings lie no further apart than its radius, or
    than `step` if it is smaller.
    """
    scan = states.scan
    rings = min_rings
    if zone.inside[0].fixed:
        rank = scan.domain.rank
        spacing = max(min(zone.inside[0].size), step)
        wanted = math.ceil(scan.extent.max() / spacing / (2 if rank == 1 else 1))
        rings = max(min(wanted, _MAX_RINGS[rank]), min_rings)
    return scan.aims(scan.offsets(rings))


def figure_aims(problem: Problem, beam: Beam) -> list[Direction]:
    """The steerings at which a beam's figures are held. Its own is first."""
    if not beam.scans_every_limit:
        return [beam.aim]
    scan = OperatingStates(problem, beam).scan
    offsets = scan.offsets(_LINE_FIGURE_RINGS)[1:] if scan.domain.rank == 1 else scan.offsets(2)[-_EDGE_STEERINGS:]
    return list(dict.fromkeys([beam.aim, *map(tuple, scan.aims(offsets).round(12).tolist())]))


def figure_states(problem: Problem, beam: Beam) -> list[State]:
    """The states at which a beam's figures are held: every steering at each frequency, the design frequency first."""
    aims = figure_aims(problem, beam)
    return [State(aim, ratio) for ratio in problem.held_ratios for aim in aims]


def beam_in(problem: Problem, beam: Beam, state: State) -> Beam:
    """The beam with its main and guard regions as they are in one state."""
    steered = beam if state.aim == beam.aim else OperatingStates(problem, beam).beam_at(state.aim)
    return steered.at_frequency(state.ratio)
