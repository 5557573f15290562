"""The weights with which a table is analysed: its own, or its taper steered as a design steers it."""

import numpy as np

from jaxarray.model import tapers
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.radiation import feed

_SAME_PHASE = 1e-6
"""Radians within which phases count as equal."""


def in_phase(weights: np.ndarray) -> bool:
    """Whether all weights that are not zero have one phase."""
    live = weights[weights != 0]
    return bool(np.abs(np.angle(live / live[:1])).max(initial=0) < _SAME_PHASE)


def _steering(problem: Problem, beam: Beam) -> np.ndarray:
    """The phases are about the array's middle, except that a focus is measured from the origin."""
    positions = problem.positions
    if all(one.focus is None for one in problem.beams):
        positions = positions - positions.mean(0)
    return feed.steering(problem, beam, positions)


def equal_weights(problem: Problem) -> np.ndarray:
    """Equal weights (beams, n), steered to each beam."""
    weights = np.array([_steering(problem, beam) for beam in problem.beams])
    if problem.off is not None:
        weights *= ~problem.off
    return weights


def given_weights(problem: Problem, weights: np.ndarray, has_phases: bool, notes: list[str]) -> np.ndarray:
    """Weights (beams, n) with phases stay as they are. Amplitudes alone are a taper, which is steered."""
    rows = []
    for beam, row in zip(problem.beams, weights, strict=True):
        steering = _steering(problem, beam)
        if not in_phase(row):  # the taper has its own signs, so the feed adds none
            steering = steering * feed.signs(problem, beam, problem.positions)
        target = f"the beam{f' {beam.name!r}' if beam.name else ''}"
        action = "steered" if beam.focus is None else "steered and focused"
        if in_phase(steering * (row != 0)):
            rows.append(row)
        elif not has_phases and tapers.is_unsteered(row, steering, beam.difference):
            notes.append(
                f"The table has amplitudes but no phases, so they were taken as a taper, and {action} for {target}."
            )
            rows.append(row * steering)
        else:
            if in_phase(row) or not has_phases:
                notes.append(
                    f"The weights hold no steering phase. They were taken as given, and not {action} for {target}."
                )
            rows.append(row)
    return np.array(rows)
