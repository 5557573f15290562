"""Tumolo's test of whether any weights on a regular grid can meet a mask.

|AF|² is linear in the autocorrelation of the weights. If no trigonometric polynomial on the grid's differences
is nowhere negative and within the mask, then no weights are, nor any subset of the elements. The test is a
linear program on a sample of directions, so it can prove a mask impossible but never possible.
"""

import math

import numpy as np

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.radiation import sampling, transform
from jaxarray.radiation.array import response_of
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.admission import solver_of
from jaxarray.synthesis.roles import roles
from jaxarray_solvers.budget import Budget

_MOST_DIFFERENCES = 400
_ALLOWANCE = 10 ** (0.04 / 10)
_MOST_SIZE = 1e3
_MOST_SECONDS = 60.0


def _least_excess(ceilings: np.ndarray, floors: np.ndarray, radius: float, solver: str, budget: Budget) -> float:
    """A bound on the factor by which a power pattern that clears the floors must pass the ceilings."""
    import cvxpy as cp

    from jaxarray_solvers.cone import Image, ParametricProgram

    correlation, excess = cp.Variable(ceilings.shape[1]), cp.Variable()
    high, low = cp.Variable((len(ceilings), 1)), cp.Variable((len(floors), 1))
    program = cp.Problem(cp.Minimize(excess), [high >= 0, high <= excess, low >= 1])
    stated = ParametricProgram(
        program, {"r": correlation}, {"high": Image(high, correlation), "low": Image(low, correlation)}
    )
    rows = {"high": ceilings[:, None], "low": floors[:, None]}
    return stated.solve(rows, budget.within(_MOST_SECONDS), radii={"r": radius}, solver=solver, cutoff=_ALLOWANCE).bound


def refutation(problem: Problem, budget: Budget) -> Proof | None:
    """A proof that the levels of a problem's one shaped beam are out of reach, if there is one."""
    points, beam = problem.positions, problem.beams[0]
    response = response_of(problem, beam, points)
    if len(points) > _MOST_DIFFERENCES or problem.spectrum.has_band or not response.reversible:
        return None
    if not all(level.is_plain for level, _ in roles(problem)[0,]):
        return None
    differences = np.unique((points[:, None] - points).reshape(-1, 2).round(9) + 0.0, axis=0)
    differences = differences[len(differences) // 2 :]
    if len(differences) > _MOST_DIFFERENCES or (beam.scans and not problem.antenna.element.flat):
        return None
    # The excess has a certified bound, which is surer than a verdict of infeasibility.
    is_real = beam.kind in ("uniform", "positive", "real") and not beam.steers_groups
    count = len(differences) if is_real else 2 * len(differences) - 1
    ceilings, floors = list[np.ndarray](), list[np.ndarray]()
    for level, role in roles(problem)[0,]:
        directions = level.zone.samples(1 / (sampling.FEASIBILITY_TEST.at(problem.rank) * response.lengths))
        if not len(directions) or (level.profile is None and role != "top"):
            continue
        waves = transform.phasors((directions - beam.aim) @ differences.T)
        rows = np.hstack([waves.real, waves.imag[:, 1:]])[:, :count]
        limits = level.profile.amplitude(*directions.T) if level.profile else 1.0
        rows *= (problem.antenna.element.gain(*directions.T) / problem.antenna.element.gain(*beam.aim) / limits)[
            :, None
        ] ** 2
        (floors if role == "floor" else ceilings).append(rows)
    if not (ceilings and floors):
        return None
    radius = 2 * _MOST_SIZE**2 * math.sqrt(count) / len(points)
    if _least_excess(np.vstack(ceilings), np.vstack(floors), radius, solver_of(problem), budget) < _ALLOWANCE:
        return None
    ground = "Tumolo's test, with a checked dual certificate: no power pattern of this grid fits the mask"
    return assumptions.proof("impossible", ground, {assumptions.MAX_RMS: _MOST_SIZE})
