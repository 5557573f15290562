"""The user's own solver and constraints."""

import cvxpy as cp
import numpy as np
import pytest
import reference
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from reference import spec

import jaxarray
from jaxarray_solvers.cone import external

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


@pytest.mark.parametrize("solver", ["dense", "CLARABEL"])
def test_an_infinite_bound_is_no_bound(solver):
    caps = np.where(np.arange(12) == 5, 0.03, np.inf)
    result = jaxarray.design(LINE, solver=solver, convex=lambda weights, field: [cp.abs(weights) <= caps])
    rows = np.exp(2j * np.pi * np.outer(np.linspace(0.25, 1, 900), result.positions[:, 0]))
    w = cp.Variable(12)
    best = cp.Problem(cp.Minimize(cp.max(cp.abs(rows @ w))), [cp.sum(w) == 1, cp.abs(w[5]) <= 0.03]).solve("CLARABEL")
    assert result.met and result.figures.sll_db == pytest.approx(20 * np.log10(best), abs=0.02)
    assert result.proof.bound <= 20 * np.log10(best) + 0.01


def test_a_bound_that_nothing_meets_is_impossible():
    result = jaxarray.design(LINE, convex=lambda weights, field: [cp.real(weights[0]) <= -np.inf])
    assert result.status == "impossible"


class VendorError(Exception):
    """Commercial solvers raise classes of their own."""


@pytest.mark.parametrize("most_rows", [0, 20], ids=["no licence", "a licence for small problems"])
def test_a_solver_without_a_licence_says_so(most_rows, monkeypatch):
    solver = type(SOLVER_MAP_CONIC["SCS"])
    original = solver.solve_via_data

    def licensed(self, data, *arguments, **options):
        if len(data["b"]) > most_rows:
            raise VendorError("rescode.err_missing_license_file(1008): License cannot be located.")
        return original(self, data, *arguments, **options)

    monkeypatch.setattr(solver, "solve_via_data", licensed)
    external._require_licence.cache_clear()
    with pytest.raises(jaxarray.InputError, match=r"search\.solver: SCS has no licence.*cannot be located"):
        jaxarray.design(LINE, solver="SCS")


@pytest.mark.parametrize("objective", ["sidelobe_level", "directivity"])
def test_without_multipliers_a_result_has_a_bound_or_a_note_but_not_both(objective, monkeypatch):
    original = external.solve_externally
    monkeypatch.setattr(external, "solve_externally", lambda *arguments: (original(*arguments)[0], None))
    result = jaxarray.design(spec(12, objective, "weights", main=0.25, weights="real", sll_db=-25), solver="CLARABEL")
    # The directivity is bounded by its closed form without limits, which needs no multipliers.
    assert result.met and (result.proof.bound is not None) == (objective == "directivity")
    assert any("no proof" in note for note in result.notes) == (result.proof.bound is None)
