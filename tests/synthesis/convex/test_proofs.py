"""No wrong answer and no false proof: known faults, and random specs against plain cvxpy."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import disk, spec

import jaxarray
from jaxarray_solvers import cone

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def line(count, spacing):
    return {"layout": "line", "count": count, "spacing": spacing}


def plain_db(x, radius, kind, scan=0.0, band=(1.0,), drr=None, aim=0.0, ceiling=None):
    """The least level of a line against its aim, for weights of at most twice the RMS of equal ones."""
    u = np.linspace(-1 - scan, 1 + scan, 70 * math.ceil(np.ptp(x)) + 200)
    u = np.r_[u[abs(u - aim) > radius], aim - radius, aim + radius]
    w, least = cp.Variable(len(x), complex=kind == "complex", nonneg=kind == "positive"), cp.Variable(nonneg=True)
    sizes = cp.abs(np.vstack([np.exp(2j * np.pi * np.outer(ratio * u - aim, x)) for ratio in band]) @ w)
    rules = [cp.sum(w) == 1, cp.norm(w) <= 2 / math.sqrt(len(x))]
    if ceiling:
        rules.append(
            cp.abs(np.exp(2j * np.pi * np.outer(np.linspace(*ceiling[:2], 150), x)) @ w) <= 10 ** (ceiling[2] / 20)
        )
    signs = cp.Parameter(len(x))
    if drr:
        rules += [cp.multiply(signs, w) >= least, cp.multiply(signs, w) <= drr * least]
    problem, best = cp.Problem(cp.Minimize(cp.max(sizes)), rules), math.inf
    every = itertools.product((1.0, -1.0), repeat=len(x)) if drr and kind == "real" else [np.ones(len(x))]
    for signs.value in (np.array(row) for row in every if sum(row) > 0):
        best = min(best, problem.solve("CLARABEL"))
    return 20 * math.log10(best)


@pytest.mark.parametrize("seed", range(14))
def test_random_specs_against_plain_cvxpy(seed):
    random = np.random.default_rng(seed)
    kind, extra = ("positive", "real", "complex")[seed % 3], ("close", "scan", "band", "drr", "beams")[seed % 5]
    count = 6 if extra == "drr" and kind == "real" else int(random.integers(9, 16))
    x = (np.arange(count) + random.uniform(-0.2, 0.2, count) * (seed % 2)) * (0.3 if extra == "close" else 0.45)
    radius, array, beam, plain = float(1.3 / np.ptp(x)), {"positions": np.c_[x, 0 * x]}, {}, {}
    if extra == "scan":
        beam, plain = {"scan_deg": 20}, {"scan": math.sin(math.radians(20))}
    elif extra == "band":
        array["band"], plain = [0.9, 1.1], {"band": np.linspace(0.9, 1.1, 3)}
    elif extra == "drr" and kind != "complex":
        beam = plain = {"drr": 1.6}
    stated = spec(array, "sidelobe_level", "weights", main=radius, weights=kind, **beam)
    aims = [0.0]
    if extra == "beams":
        stated["beam"], aims = [stated["beam"] | {"name": f"b{deg}", "theta_deg": deg} for deg in (0, 30)], [0.0, 0.5]
    result, expected = jaxarray.design(stated), max(plain_db(x, radius, kind, aim=aim, **plain) for aim in aims)
    assert result.status == "met" and result.proof.kind == "optimal" and result.figures.sll_db < expected + 0.03
    assert result.proof.bound is None or (result.proof.bound < expected + 0.03 and 0 <= result.proof.gap < 0.003)
    if extra != "close":
        assert result.figures.sll_db > expected - 1


def test_a_dead_element_is_designed_around():
    x = np.delete(reference.line(32)[:, 0], 9)
    result = jaxarray.design(
        spec({"positions": np.c_[x, 0 * x]}, "sidelobe_level", "weights", main=0.1, weights="complex")
    )
    assert result.proof.kind == "optimal" and result.proof.bound == pytest.approx(plain_db(x, 0.1, "real"), abs=0.02)


@pytest.mark.parametrize(("count", "spacing", "radius"), [(200, 0.45, 0.015), (48, 0.3, 0.09), (32, 0.25, 0.15)])
def test_close_lines_do_no_worse_than_dolph(count, spacing, radius):
    result = jaxarray.design(spec(line(count, spacing), "sidelobe_level", "weights", main=radius, weights="real"))
    assert result.proof.bound <= result.figures.sll_db < reference.chebyshev_db(count, 2 * spacing * radius) + 0.003
    assert result.proof.kind == "optimal" and "RMS is at most" in result.proof.basis


def test_a_one_sided_mask_breaks_the_symmetry():
    mask = {"region": disk(1), "max_db": [[-1, 0], [0.71, 0], [0.72, -80], [1, -80]]}
    result = jaxarray.design(spec(16, "sidelobe_level", "weights", main=0.2, weights="complex", masks=[mask]))
    assert result.figures.sll_db < -32.12
    assert result.proof.bound == pytest.approx(
        plain_db(reference.line(16)[:, 0], 0.2, "complex", ceiling=(0.72, 1, -80)), abs=0.1
    )


@pytest.mark.parametrize("objective", ["sidelobe_level", "directivity"])
def test_what_huge_weights_reach_is_not_called_impossible(objective):
    result = jaxarray.design(spec(line(41, 0.3), objective, "weights", main=0.1, weights="real", sll_db=-33))
    assert result.status == "not_found" and any("superdirective ones may" in note for note in result.notes)


def test_a_proof_under_a_drr_limit_says_that_every_element_is_on():
    result = jaxarray.design(spec(16, "sidelobe_level", "weights", main=0.2, weights="real", drr=1.05, sll_db=-15))
    assert result.status == "impossible" and "every element is on" in result.proof.basis


def test_the_gap_is_against_the_aim_where_the_peak_lies_elsewhere():
    main = {"shape": "cone", "half_angle_deg": 30}
    result = jaxarray.design(spec(12, "sidelobe_level", "weights", main=main, theta_deg=55, weights="complex"))
    loss = -float(result.pattern(55))
    assert loss > 3 and result.proof.bound + result.proof.gap == pytest.approx(result.figures.sll_db + loss, abs=1e-4)
    assert any("The peak lies" in note for note in result.notes)


def test_a_start_is_never_passed_off_as_a_result(monkeypatch):
    monkeypatch.setattr(cone.ParametricProgram, "solve", lambda *_, **__: cone.Answer("failed", -math.inf))
    result = jaxarray.design(spec(12, "sidelobe_level", "weights", main=0.2, weights="real"))
    assert result.status == "not_found" and not result.met and result.proof.kind == "local"
    assert any("cone solvers failed" in note for note in result.notes)


def test_a_bound_beyond_the_design_is_withheld(monkeypatch):
    solve = cone.ParametricProgram.solve
    monkeypatch.setattr(
        cone.ParametricProgram, "solve", lambda *given, **more: solve(*given, **more)._replace(bound=1.1)
    )
    result = jaxarray.design(spec(12, "sidelobe_level", "weights", main=0.2, weights="real"))
    assert result.met and result.proof.kind == "local" and result.proof.gap is None
    assert any("withheld" in note for note in result.notes)


def test_beyond_the_cone_solver_the_gradient_search_gets_a_bound(monkeypatch):
    stated = spec(10, "sidelobe_level", "weights", main=0.25, weights="positive")
    best = jaxarray.design(stated).figures.sll_db
    monkeypatch.setattr("jaxarray.synthesis.methods.weights._MAX_DENSE_VARIABLES", 2)
    result = jaxarray.design(stated, starts=2)
    assert result.method == "augmented" and result.proof.kind == "bounded" and best - 2 < result.proof.bound <= best
