import math
import threading

import cvxpy as cp
import numpy as np
import pytest

from jaxarray_solvers import cone
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.cone import interior, solving
from jaxarray_solvers.cone.certificate import certify
from jaxarray_solvers.cone.standard import Affine, Dual, StandardForm

RADII = {"x": 100.0}


def minimax(rows, more=lambda x, t: []):
    x, t = cp.Variable(rows.shape[1]), cp.Variable()
    moduli = cp.norm(cp.vstack([rows.real @ x, rows.imag @ x]), axis=0)
    return cone.ParametricProgram(cp.Problem(cp.Minimize(t), [cp.sum(x) == 1, moduli <= t, *more(x, t)]), {"x": x})


def random_program(seed):
    random = np.random.default_rng(seed)
    rows, real, planes = random.normal(size=(9, 4, 2)) @ [1, 1j], random.normal(size=(9, 4)), random.normal(size=(2, 4))
    return minimax(rows, lambda x, t: [cp.abs(real @ x) <= t, cp.norm(3 * x + 0.1) <= t, planes @ x <= 1])


def test_cone_programs_prove_only_what_they_know():
    x, t = cp.Variable(2), cp.Variable()
    rules = [np.array([3.0, 4.0]) @ x == 10, cp.norm(x) <= t]
    answer = cone.ParametricProgram(cp.Problem(cp.Minimize(t), rules), {"x": x}).solve(radii={"x": 10.0})
    assert answer.status == "solved" and 2 - 1e-6 < answer.bound <= 2 + 1e-7
    answer = cone.ParametricProgram(cp.Problem(cp.Minimize(t), [*rules, t <= 1]), {"x": x}).solve(radii={"x": 10.0})
    assert answer.status == "infeasible" and answer.bound > 1e6
    rows = np.random.default_rng(0).normal(size=(300, 50))
    stopped = minimax(rows + 1j * rows[::-1]).solve(budget=Budget(0), radii=RADII)
    assert stopped[:2] == ("stopped", -math.inf) and stopped.point is None


@pytest.mark.parametrize("seed", range(5))
def test_the_solver_agrees_with_clarabel(seed):
    program = random_program(seed)
    answer, expected = program.solve(radii=RADII, tolerance=1e-9), program.problem.solve("CLARABEL")
    assert answer.value == pytest.approx(expected, abs=1e-7) and expected - 1e-6 < answer.bound < expected + 1e-7


def test_dense_cone_serves_any_cvxpy_problem_with_its_multipliers():
    random, x = np.random.default_rng(3), cp.Variable(5, complex=True)
    rows = random.normal(size=(12, 5, 2)) @ [1, 1j]
    rules = [cp.real(cp.sum(x)) == 2, cp.abs(x) <= 0.6]
    problem = cp.Problem(cp.Minimize(cp.norm(rows @ x - 1) + cp.norm1(x)), rules)
    expected, multiplier = problem.solve("CLARABEL"), rules[0].dual_value
    assert problem.solve(solver=cone.DenseCone()) == pytest.approx(expected, abs=1e-5)
    assert rules[0].dual_value == pytest.approx(multiplier, abs=1e-3)


def test_no_multipliers_certify_more_than_the_optimum(monkeypatch):
    asked, solve, random = [], solving.solve, np.random.default_rng(1)
    monkeypatch.setattr(solving, "solve", lambda *given: asked.append(given) or solve(*given))
    best = random_program(0).solve(radii=RADII).value
    form, request, _ = asked[0]
    points = [iterate.dual for iterate in interior.iterates(form, Budget())]
    points += [Dual(*(part + 1e-3 * random.normal(size=part.shape) for part in dual)) for dual in points * 5]
    bounds = [certify(form, dual, request.radii).bound for dual in points]
    assert best - 1e-5 < max(bounds) <= best + 1e-7


@pytest.mark.parametrize(("multipliers", "bound"), [((0.5, 0.5), 1.0), ((1.0, 0.0), 0.5), ((3.0, 1.0), 0.75)])
def test_a_dual_residual_lowers_the_bound_by_the_radius(multipliers, bound):
    """Minimise t with t ≥ 2 − x, t ≥ x and |x| ≤ 1.5. Multipliers (a, b) prove (a + b)t ≥ 2a − 1.5|a − b|."""
    rows = Affine(np.array([[1.0, 1.0], [-1.0, 1.0]]), slice(0, 2), np.array([-2.0, 0.0]))
    form = StandardForm(np.array([0.0, 1.0]), Affine(np.zeros((0, 2)), slice(0, 2), np.zeros(0)), [(rows, None)])
    certificate = certify(form, Dual(np.array(multipliers), np.zeros(0)), [(slice(0, 1), 1.5), (slice(1, 2), 10.0)])
    assert certificate.bound == pytest.approx(bound)


def test_dense_cone_reports_unbounded_and_inconsistent_programs():
    x = cp.Variable(2)
    assert cp.Problem(cp.Minimize(x[0]), [x <= 1]).solve(cone.DenseCone()) == -math.inf
    assert cp.Problem(cp.Minimize(cp.norm(x)), [x[0] == 1, 2 * x[0] == 3]).solve(cone.DenseCone()) == math.inf
    repeated = cp.Problem(cp.Minimize(cp.norm(x)), [x[0] == 1, 2 * x[0] == 2])
    assert repeated.solve(cone.DenseCone()) == pytest.approx(1)
    with pytest.raises(ValueError, match="got steps"):
        repeated.solve(cone.DenseCone(), steps=3)


def test_the_second_solver_takes_over(monkeypatch):
    expected = random_program(2).solve(radii=RADII, tolerance=1e-9).value
    monkeypatch.setattr(interior, "_MAX_STEPS", 2)
    answer = random_program(2).solve(radii=RADII)
    assert answer.by_fallback and answer.value == pytest.approx(expected, abs=1e-6)
    assert expected - 1e-4 < answer.bound <= expected + 1e-7


def test_an_interrupt_ends_a_solve_at_its_next_step():
    budget, steps = Budget(interrupt=threading.Event()), []

    def report():
        steps.append(None)
        if len(steps) == 2:
            budget.interrupt.set()

    answer = random_program(0).solve(budget=budget, radii=RADII, report=report)
    assert (answer.status, answer.steps) == ("stopped", 2)


@pytest.mark.parametrize(
    ("rules", "least"),
    [
        (lambda x: [x >= 1, x <= np.array([2, np.inf, 3])], 3.0),
        (lambda x: [x >= np.array([1, -np.inf, 1]), cp.norm(x) <= 3], 2 - 7**0.5),
        (lambda x: [x >= 1, cp.norm(x) <= np.inf], 3.0),
        (lambda x: [cp.SOC(np.array([1, np.inf, 2]), cp.vstack([x, 0 * x])), x[1] >= -5], -8.0),
        (lambda x: [x >= 1, x[0] >= np.inf], math.inf),
    ],
)
def test_infinite_bounds(rules, least):
    x = cp.Variable(3)
    assert cp.Problem(cp.Minimize(cp.sum(x)), rules(x)).solve(cone.DenseCone()) == pytest.approx(least, abs=1e-5)
