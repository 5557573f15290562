"""Tumolo's test of whether any weights on a regular grid can meet a mask.

|AF|² is linear in the autocorrelation of the weights. If no trigonometric polynomial on the grid's differences
is nowhere negative and within the mask, then no weights are, nor any subset of the elements. The test is a
linear program on a sample of directions, so it can prove a mask impossible but never possible.
"""

import math

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.radiation import transform
from jaxarray.radiation.array import response_of
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.roles import roles
from jaxarray_solvers import cone
from jaxarray_solvers.budget import Budget

_MOST_DIFFERENCES = 400
_ALLOWANCE = 10 ** (0.04 / 10)
_DENSITY = {1: 8, 2: 3}
_MOST_SIZE = 1e3
_MOST_SECONDS = 60.0


def refutation(problem: Problem, budget: Budget) -> Proof | None:
    """A proof that the levels of a problem's one shaped beam are out of reach, if there is one."""
    points, beam = problem.positions, problem.beams[0]
    response = response_of(problem, beam, points)
    if len(points) > _MOST_DIFFERENCES or problem.band != (1, 1) or not response.reversible:
        return None
    if not all(level.is_plain for level, _ in roles(problem)[0,]):
        return None
    differences = np.unique((points[:, None] - points).reshape(-1, 2).round(9) + 0.0, axis=0)
    differences = differences[len(differences) // 2 :]
    if len(differences) > _MOST_DIFFERENCES or (beam.scans and not problem.element.flat):
        return None
    # The excess has a certified bound, which is surer than a verdict of infeasibility.
    is_real = beam.kind in ("uniform", "positive", "real") and not beam.steers_groups
    count = len(differences) if is_real else 2 * len(differences) - 1
    program = cone.ConeProgram({"r": count, "excess": 1}, cost={"excess": np.ones(1)})
    program.radii["r"] = 2 * _MOST_SIZE**2 * math.sqrt(count) / len(points)
    for level, role in roles(problem)[0,]:
        directions = level.zone.samples(1 / (_DENSITY[problem.rank] * response.lengths))
        if not len(directions) or (level.profile is None and role != "top"):
            continue
        waves = transform.phasors((directions - beam.aim) @ differences.T)
        rows = np.hstack([waves.real, waves.imag[:, 1:]])[:, :count]
        limits = level.profile.amplitude(*directions.T) if level.profile else 1.0
        rows *= (problem.element.gain(*directions.T) / problem.element.gain(*beam.aim) / limits)[:, None] ** 2
        if role == "floor":
            program.negatives.append({"r": -rows, "": 1.0})
        else:
            program.negatives += [{"r": rows, "excess": -np.ones((len(rows), 1))}, {"r": -rows}]
    if cone.solve(program, budget.within(_MOST_SECONDS), cutoff=_ALLOWANCE).bound < _ALLOWANCE:
        return None
    ground = "Tumolo's test, with a checked dual certificate: no power pattern of this grid fits the mask"
    return assumptions.proof("impossible", ground, {assumptions.MOST_RMS: _MOST_SIZE})
