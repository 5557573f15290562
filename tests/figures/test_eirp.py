import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import spec

import jaxarray


def test_with_no_limit_every_amplifier_is_at_full_power():
    result = jaxarray.design(spec(12, "eirp", "weights", weights="complex", theta_deg=20))
    assert result.figures.eirp_dbw == pytest.approx(20 * np.log10(12), abs=0.003) and result.proof.kind == "optimal"


@pytest.mark.parametrize(("method", "loss"), [("auto", 0.01), ("lbfgs", 0.05)])
def test_under_a_sidelobe_limit_against_a_linear_program(method, loss):
    x, w = reference.line(16)[:, 0], cp.Variable(16)
    sidelobes = cp.abs(np.cos(2 * np.pi * np.outer(np.linspace(0.2, 1, 600), x)) @ w)
    rules = [cp.abs(w) <= 1, w == w[::-1], sidelobes <= 10 ** (-25 / 20) * cp.sum(w)]
    best = 20 * np.log10(cp.Problem(cp.Maximize(cp.sum(w)), rules).solve("CLARABEL"))
    stated = spec(16, "eirp", "weights", weights="real", main=0.2, sll_db=-25)
    result = jaxarray.design(stated, method=method, starts=2)
    assert result.met and result.figures.eirp_dbw == pytest.approx(best, abs=loss)
