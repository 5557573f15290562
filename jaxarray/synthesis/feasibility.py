"""Tumolo's test of whether any weights on a regular grid can meet a mask.

|AF|² is linear in the autocorrelation of the weights. If no trigonometric polynomial on the grid's differences
is nowhere negative and within the mask, then no weights are, nor any subset of the elements. The test is a
linear program on a sample of directions, so it can prove a mask impossible but never possible.
"""

import numpy as np

from jaxarray.analysis import transform
from jaxarray.model.problem import Problem
from jaxarray.synthesis.linear import LinearBeam
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import Program

BASIS = "no power pattern of this grid fits the mask (Tumolo's test)"
_MOST_DIFFERENCES = 400
_ALLOWANCE = 10 ** (0.02 / 10)


def impossible(problem: Problem, budget: Budget) -> bool:
    """Whether the levels of a problem's one beam are proved out of reach on its positions."""
    points, beam = problem.positions, problem.beams[0]
    if len(points) > _MOST_DIFFERENCES or problem.band != (1, 1) or (any(beam.scan) and not problem.element.flat):
        return False
    differences = np.unique((points[:, None] - points).reshape(-1, 2).round(9) + 0.0, axis=0)
    differences = differences[len(differences) // 2 :]
    if len(differences) > _MOST_DIFFERENCES:
        return False
    linear = LinearBeam(problem, [])
    samples = linear.samples(8 if problem.line else 3)
    if beam.sll_db is None and problem.objective == "sidelobe_level":
        samples = samples.take(samples.roles != "goal")
    if not beam.shaped or not len(samples.roles):
        return False
    waves = transform.phasors(samples.directions @ differences.T)
    rows = waves.real if linear.real else np.hstack([waves.real, waves.imag[:, 1:]])
    floors, squares = samples.roles == "floor", samples.factors[:, None] ** 2
    # Minimising the excess gives a dual bound, which is surer than a verdict of infeasibility.
    program = Program({"r": rows.shape[1], "excess": 1}, cost={"excess": np.ones(1)})
    ones = np.ones((len(rows), 1))
    program.negatives += [
        {"r": (rows * squares)[~floors], "excess": -ones[~floors]},
        {"r": -(rows * np.maximum(squares, 1))[~floors]},
        {"r": -(rows / squares)[floors], "": 1.0},
    ]
    return program.solve(min(budget.left, 60)).bound > _ALLOWANCE**2
