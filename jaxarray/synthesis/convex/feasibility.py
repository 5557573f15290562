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
from jaxarray.synthesis.roles import Role, roles
from jaxarray_solvers.budget import Budget

_MAX_DIFFERENCES = 400
_ALLOWANCE = 10 ** (0.04 / 10)
"""The power ratio (0.04 dB) by which the mask must be violated before it is called impossible."""
_MAX_SIZE = 1e3
_MAX_SECONDS = 60.0


def _least_excess(ceilings: np.ndarray, floors: np.ndarray, radius: float, solver: str, budget: Budget) -> float:
    """A lower bound on the factor by which any power pattern above the floors exceeds the ceilings."""
    import cvxpy as cp

    from jaxarray_solvers.cone import Image, ParametricProgram

    correlation = cp.Variable(ceilings.shape[1])
    excess = cp.Variable()
    high = cp.Variable((len(ceilings), 1))
    low = cp.Variable((len(floors), 1))
    program = cp.Problem(cp.Minimize(excess), [high >= 0, high <= excess, low >= 1])
    parametric = ParametricProgram(
        program, {"r": correlation}, {"high": Image(high, correlation), "low": Image(low, correlation)}
    )
    rows = {"high": ceilings[:, None], "low": floors[:, None]}
    return parametric.solve(
        rows, budget.within(_MAX_SECONDS), radii={"r": radius}, solver=solver, cutoff=_ALLOWANCE
    ).bound


def refutation(problem: Problem, budget: Budget) -> Proof | None:
    """A proof that no weights meet the mask of a problem's one shaped beam, or None if the test finds none."""
    points = problem.positions
    beam = problem.beams[0]
    response = response_of(problem, beam, points)
    if len(points) > _MAX_DIFFERENCES or problem.spectrum.has_band or not response.reversible:
        return None
    if not all(constraint.is_plain for constraint, _ in roles(problem)[0,]):
        return None
    differences = np.unique((points[:, None] - points).reshape(-1, 2).round(9) + 0.0, axis=0)
    differences = differences[len(differences) // 2 :]
    if len(differences) > _MAX_DIFFERENCES or (beam.scans and not problem.antenna.element.flat):
        return None
    # The excess has a certified bound, which is surer than a verdict of infeasibility.
    is_real = beam.kind in ("uniform", "positive", "real") and not beam.steers_groups
    count = len(differences) if is_real else 2 * len(differences) - 1
    ceilings = list[np.ndarray]()
    floors = list[np.ndarray]()
    for constraint, role in roles(problem)[0,]:
        directions = constraint.zone.samples(1 / (sampling.FEASIBILITY_TEST.at(problem.rank) * response.lengths))
        if not len(directions) or (constraint.profile is None and role != Role.TOP):
            continue
        waves = transform.phasors((directions - beam.aim) @ differences.T)
        rows = np.hstack([waves.real, waves.imag[:, 1:]])[:, :count]
        limits = constraint.profile.amplitude(*directions.T) if constraint.profile else 1.0
        element = problem.antenna.element
        factors = element.gain(*directions.T) / element.gain(*beam.aim) / limits
        rows *= factors[:, None] ** 2
        (floors if role == Role.FLOOR else ceilings).append(rows)
    if not (ceilings and floors):
        return None
    radius = 2 * _MAX_SIZE**2 * math.sqrt(count) / len(points)
    if _least_excess(np.vstack(ceilings), np.vstack(floors), radius, solver_of(problem), budget) < _ALLOWANCE:
        return None
    ground = "Tumolo's test, with a checked dual certificate: no power pattern of this grid fits the mask"
    return assumptions.proof("impossible", ground, {assumptions.MAX_RMS: _MAX_SIZE})
