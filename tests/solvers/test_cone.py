import math
import threading

import numpy as np
import pytest

from jaxarray_solvers import cone
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import ConeProgram, interior, modelling
from jaxarray_solvers.cone.certificate import certify
from jaxarray_solvers.cone.standard import Dual, Standard


def minimax(rows):
    count, width = rows.shape
    program = ConeProgram({"x": width, "t": 1}, cost={"t": np.ones(1)}, radii={"x": 100.0})
    program.zeros.append({"x": np.ones((1, width)), "": -1.0})
    program.modulus({"x": rows}, {"t": np.ones((count, 1))})
    return program


def random_program(seed):
    random = np.random.default_rng(seed)
    program = minimax(random.normal(size=(9, 4)) + 1j * random.normal(size=(9, 4)))
    program.modulus({"x": random.normal(size=(9, 4))}, {"t": np.ones((9, 1))})
    program.norm({"x": 3 * np.eye(4), "": 0.1}, {"t": np.ones((1, 1))})
    program.negatives.append({"x": random.normal(size=(2, 4)), "": -1.0})
    return program


def test_cone_programs_prove_only_what_they_know():
    program = ConeProgram({"x": 2, "t": 1}, cost={"t": np.ones(1)}, radii={"x": 10.0})
    program.zeros.append({"x": np.array([[3.0, 4.0]]), "": -10.0})
    program.modulus({"x": np.array([[1, 1j]])}, {"t": np.ones((1, 1))})
    answer = cone.solve(program)
    assert answer.status == "solved" and 2 - 1e-6 < answer.bound <= 2 + 1e-7
    program.negatives.append({"t": np.ones((1, 1)), "": -1.0})
    assert cone.solve(program).status == "infeasible" and cone.solve(program).bound > 1e6
    rows = np.random.default_rng(0).normal(size=(1500, 150))
    stopped = cone.solve(minimax(rows + 1j * rows[::-1]), Budget(0))
    assert stopped[:2] == ("stopped", -math.inf) and stopped.point is None


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_agrees_with_cvxpy(seed):
    program = random_program(seed)
    answer, expected = cone.solve(program, tolerance=1e-9), modelling.state(program).problem.solve("CLARABEL")
    assert answer.value == pytest.approx(expected, abs=1e-7) and expected - 1e-6 < answer.bound < expected + 1e-7


def test_no_multipliers_certify_more_than_the_optimum():
    program, random = random_program(0), np.random.default_rng(1)
    form, best = Standard(program), cone.solve(program).value
    points = [iterate.dual for iterate in interior.iterates(form, Budget())]
    points += [Dual(*(part + 1e-3 * random.normal(size=part.shape) for part in dual)) for dual in points * 5]
    bounds = [certify(program, form, dual).bound(program.radii) for dual in points]
    assert best - 1e-5 < max(bounds) <= best + 1e-7


def test_the_second_solver_takes_over(monkeypatch):
    program = random_program(2)
    expected = cone.solve(program).value
    monkeypatch.setattr(interior, "_MOST_STEPS", 2)
    answer = cone.solve(program)
    assert answer.by_fallback and answer.value == pytest.approx(expected, abs=1e-6)
    assert expected - 1e-4 < answer.bound <= expected + 1e-7


def test_an_interrupt_ends_a_solve_at_its_next_step():
    budget, steps = Budget(interrupt=threading.Event()), []

    def report():
        steps.append(None)
        if len(steps) == 2:
            budget.interrupt.set()

    assert cone.solve(random_program(0), budget, report=report)[::6] == ("stopped", 2)
