import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

from jaxarray_solvers import Status, minimize
from jaxarray_solvers.branch_and_bound import NodeResult, branch_and_bound
from jaxarray_solvers.budget import Budget
from jaxarray_solvers.qp import elastic_qp
from jaxarray_solvers.quasi_newton import lbfgs
from jaxarray_solvers.sphere import envelope

pytestmark = pytest.mark.usefixtures("x64")


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def hock_71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


@pytest.mark.parametrize("method", ["bfgs", "lbfgs", "sqp"])
def test_rosenbrock(method):
    found = minimize(rosenbrock, np.array([-1.2, 1, 1.2, 0.8, 1]), method)
    expected = optimize.minimize(optimize.rosen, np.asarray(found.x) + 1e-3, jac=optimize.rosen_der, tol=1e-12)
    assert found.status == Status.CONVERGED
    np.testing.assert_allclose(found.x, expected.x, atol=1e-5)


@pytest.mark.parametrize("method", ["sqp", "augmented", "bfgs"])
def test_hock_schittkowski_71_from_an_infeasible_start(method):
    def inequalities(x):
        return jnp.concatenate([25 - x.prod()[None], 1 - x, x - 5])

    start = np.array([1.0, 5, 5, 1])
    found = minimize(hock_71, start, method, inequalities=inequalities, equalities=lambda x: x @ x - 40)
    rules = [{"type": "ineq", "fun": lambda x: x.prod() - 25}, {"type": "eq", "fun": lambda x: x @ x - 40}]
    expected = optimize.minimize(hock_71, start, method="SLSQP", bounds=[(1, 5)] * 4, constraints=rules, tol=1e-12)
    assert found.value == pytest.approx(17.0140173, abs=1e-5) and found.violation < 1e-6
    np.testing.assert_allclose(found.x, expected.x, atol=1e-4)


def test_sqp_with_more_constraints_than_its_working_set():
    t = np.linspace(-1, 1, 401)
    powers = np.vander(t, 4)

    def errors(x):
        return jnp.concatenate([powers @ x[1:] - t**4, t**4 - powers @ x[1:]]) - x[0]

    assert minimize(lambda x: x[0], np.zeros(5), "sqp", inequalities=errors).value == pytest.approx(1 / 8, abs=1e-4)


def test_projected_steps():
    found = minimize(rosenbrock, np.zeros(3), "projected", project=lambda x: jnp.clip(x, -0.5, 0.5), steps=5000)
    expected = optimize.minimize(
        optimize.rosen, np.zeros(3), jac=optimize.rosen_der, bounds=[(-0.5, 0.5)] * 3, method="SLSQP", tol=1e-14
    )
    np.testing.assert_allclose(found.x, expected.x, atol=1e-5)


@pytest.mark.parametrize("method", ["sqp", "augmented"])
def test_infeasible_problems_say_so(method):
    found = minimize(lambda x: x @ x, np.ones(2), method, inequalities=lambda x: jnp.stack([1 - x[0], x[0] + 1]))
    assert found.status == Status.INFEASIBLE and "relax" in Status(found.status).advice


def test_a_failing_start_leaves_the_batch_alone():
    found = jax.vmap(lambda x: minimize(lambda x: (x - jnp.log(x)).sum(), x))(np.array([[3.0, 0.1], [-1.0, 1.0]]))
    assert list(found.status) == [Status.CONVERGED, Status.NOT_FINITE]
    np.testing.assert_allclose(found.x[0], 1, atol=1e-6)


def test_compact_lbfgs_gives_the_direction_of_optax():
    random, rule, theirs = np.random.default_rng(0), lbfgs(3), optax.scale_by_lbfgs(3)
    matrix, points = np.diag(np.arange(1.0, 7)), random.normal(size=(7, 6))
    memory, state = rule.init(jnp.zeros(6)), theirs.init(jnp.zeros(6))
    for k, x in enumerate(points):
        expected, state = jax.jit(theirs.update)(jnp.asarray(matrix @ x), state, jnp.asarray(x))
        memory = jax.jit(rule.learn)(memory, x - points[k - 1], matrix @ (x - points[k - 1]), k > 0)
    np.testing.assert_allclose(-jax.jit(rule.direction)(memory, x, matrix @ x), expected, atol=1e-10)


def test_elastic_qp_meets_its_optimality_conditions():
    random = np.random.default_rng(1)
    gradient, jacobian, values = random.normal(size=4), random.normal(size=(12, 4)), random.normal(size=12)
    step, multipliers = map(np.asarray, elastic_qp(jnp.eye(4), *map(jnp.asarray, (gradient, jacobian, values, 2.0))))
    linear = values + jacobian @ step
    np.testing.assert_allclose(step + gradient + multipliers @ jacobian, 0, atol=1e-7)
    np.testing.assert_allclose(multipliers[abs(linear) > 1e-5], 2.0 * (linear[abs(linear) > 1e-5] > 0), atol=1e-6)


def test_sphere_and_the_envelope_gradient():
    parts = np.random.default_rng(2).normal(size=(3, 5, 5))
    parts = parts + parts.transpose(0, 2, 1)

    def matrix(a):
        return parts[0] + a[0] * parts[1] + a[1] ** 2 * parts[2]

    def least(a):
        return np.linalg.eigvalsh(matrix(a))[0]

    outer = np.array([0.3, 0.7])
    assert minimize(lambda w: w @ matrix(outer) @ w, np.ones(5), "sphere").value == pytest.approx(
        least(outer), abs=1e-10
    )
    _, value, slope = envelope(lambda x: x[2:] @ matrix(x[:2]) @ x[2:] / (x[2:] @ x[2:]), 2, 50, 5)(
        jnp.r_[outer, np.ones(5)]
    )
    assert value == pytest.approx(least(outer), abs=1e-10)
    np.testing.assert_allclose(
        slope[:2], [(least(outer + h) - least(outer - h)) / 2e-6 for h in 1e-6 * np.eye(2)], atol=1e-6
    )


def test_a_failed_subproblem_never_prunes():
    costs = np.random.default_rng(4).uniform(1, 2, (5, 2))
    best = min(costs[range(5), picks].sum() for picks in itertools.product((0, 1), repeat=5))

    def search(fails):
        def explore(node, cutoff):
            children = [(*node, 0), (*node, 1)] * (len(node) < 5)
            bound = costs[range(len(node)), node].sum() + costs[len(node) :].min(1).sum()
            return (
                NodeResult(-math.inf, children)
                if fails(node)
                else NodeResult(bound, children, math.inf if children else bound, node)
            )

        return branch_and_bound(explore, (), Budget())

    assert search(lambda node: len(node) in (1, 3))[1:3] == pytest.approx((best, best))
    unsure = search(lambda node: node == tuple(costs.argmin(1)))
    assert unsure.bound == pytest.approx(best) and unsure.value > best + 1e-3
