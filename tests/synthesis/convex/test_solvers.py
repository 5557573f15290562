"""The user's own solver and constraints."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import spec

import jaxarray

LINE = spec(12, "sidelobe_level", "weights", main=0.25, weights="real")


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_another_solver_reaches_dolph_and_is_certified_apart(solver):
    result, best = jaxarray.design(LINE, solver=solver), reference.chebyshev_db(12, 0.25)
    assert result.figures.sll_db == pytest.approx(best, abs=0.02)
    assert result.proof.kind in ("optimal", "bounded") and best - 0.1 < result.proof.bound <= best + 1e-6


def test_own_constraints_hold_and_the_proof_covers_them():
    result = jaxarray.design(LINE, convex=lambda weights, field: [cp.abs(weights) <= 0.1])
    rows = np.exp(2j * np.pi * np.outer(np.linspace(0.25, 1, 900), result.positions[:, 0]))
    w = cp.Variable(12)
    best = cp.Problem(cp.Minimize(cp.max(cp.abs(rows @ w))), [cp.sum(w) == 1, cp.abs(w) <= 0.1]).solve("CLARABEL")
    assert result.met and result.limits and abs(result.weights / result.weights.sum()).max() < 0.1 + 1e-5
    assert result.proof.kind == "optimal" and result.figures.sll_db == pytest.approx(20 * np.log10(best), abs=0.01)


def test_what_is_not_convex_or_not_installed_is_refused():
    with pytest.raises(jaxarray.InputError, match="convex"):
        jaxarray.design(LINE, convex=lambda weights, field: [cp.abs(weights) >= 0.01])
    with pytest.raises(jaxarray.InputError, match="positions"):
        moving = spec(6, "sidelobe_level", "weights positions", {"min_spacing": 0.5}, main=0.3, weights="real")
        jaxarray.design(moving, convex=lambda weights, field: [cp.abs(weights) <= 1])
    with pytest.raises(jaxarray.InputError, match=r"search\.solver"):
        jaxarray.design(LINE, solver="none-such")
