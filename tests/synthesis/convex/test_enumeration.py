"""The exact methods against trying every case."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import spec

import jaxarray
from jaxarray_solvers import cone


def by_all_signs(x, objective, edge, ratio, sll_db):
    """The least error over all signs; infinite if none is feasible."""
    signs, w, t = cp.Parameter(len(x)), cp.Variable(len(x)), cp.Variable()

    def sizes(u):
        phase = 2 * np.pi * np.outer(u, x)
        return cp.norm(cp.vstack([np.cos(phase) @ w, np.sin(phase) @ w]), axis=0)

    side, d = sizes(np.linspace(edge, 1, 120)), x[:, None] - x
    errors = {
        "sidelobe_level": cp.max(side),
        "sidelobe_l1": 4 * np.pi * cp.sum(sizes((np.arange(150) + 0.5) / 150)) / 150,
        "sidelobe_power": cp.quad_form(w, cp.psd_wrap(2 * np.pi * (np.sinc(2 * d) - edge * np.sinc(2 * edge * d)))),
    }
    rules = [cp.sum(w) == 1, cp.multiply(signs, w) >= t, cp.multiply(signs, w) <= ratio * t, t >= 0]
    problem = cp.Problem(cp.Minimize(errors[objective]), rules + [side <= 10 ** ((sll_db or 0) / 20)] * bool(sll_db))
    best = math.inf
    for signs.value in map(np.array, itertools.product((1.0, -1.0), repeat=len(x))):
        if ratio * (signs.value > 0).sum() > (signs.value < 0).sum():
            problem.solve("CLARABEL")
            best = min(best, problem.value)
    return best


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("count", "objective", "ratio", "sll_db"),
    [
        (8, "sidelobe_power", 1.5, None),
        (8, "sidelobe_level", 1.0, None),
        (7, "sidelobe_level", 2.0, None),
        (7, "sidelobe_l1", 1.6, None),
        (6, "sidelobe_l1", 3.0, -5),
        (7, "sidelobe_power", 2.5, -6),
        (6, "sidelobe_power", 1.2, -25),
        (7, "sidelobe_l1", 1.0, -20),
    ],
)
def test_branch_and_bound(count, objective, ratio, sll_db):
    random = np.random.default_rng([count, int(10 * ratio)])
    x = (
        np.cumsum(random.uniform(0.15, 0.55, count))
        if count % 2
        else reference.line(count, random.uniform(0.25, 0.4))[:, 0]
    )
    limit = {"sll_db": sll_db} if sll_db else {}
    result = jaxarray.design(
        spec({"positions": np.c_[x, 0 * x]}, objective, "weights", main=0.3, weights="real", drr=ratio, **limit)
    )
    expected = by_all_signs(x, objective, 0.3, ratio, sll_db)
    assert math.isinf(expected) == (sll_db is not None and sll_db <= -20)
    if math.isinf(expected):
        assert result.status == "impossible"
    else:
        bound = 10 ** (result.proof.bound / 20) if objective == "sidelobe_level" else result.proof.bound
        assert (
            result.met
            and result.proof.kind == "optimal"
            and bound == pytest.approx(expected, rel=2e-3)
            and result.proof.gap < 5e-3
        )


def test_failing_subproblems_yield_no_proof(monkeypatch):
    solve = cone.ParametricProgram.solve
    monkeypatch.setattr(
        cone.ParametricProgram, "solve", lambda *given, **more: solve(*given, **more)._replace(bound=-math.inf)
    )
    result = jaxarray.design(spec(5, "sidelobe_level", "weights", main=0.3, weights="real", drr=1.2))
    assert result.met and result.proof.kind == "local"


def test_a_time_limit_leaves_a_design_and_no_claim():
    result = jaxarray.design(reference.CASES / "l1-line-41-drr1_3.toml", time_limit_s=0.5)
    assert (
        result.proof.kind in ("local", "bounded")
        and result.status in ("met", "not_found")
        and len(result.weights) == 41
    )


def subsets(positions, radius, spacing=0.0):
    """The count and the sidelobe level of every subset of equal elements that keeps its spacing."""
    if positions[:, 1].any():
        points = (np.linspace(radius, 1, 40)[:, None] * np.exp(1j * np.linspace(0, np.pi, 180))).ravel()
    else:
        points = np.linspace(radius, 1, 1500) + 0j
    masks = np.array(list(itertools.product((0, 1), repeat=len(positions)))[1:])
    close = np.triu(np.linalg.norm(positions[:, None] - positions, axis=-1) < spacing - 1e-9, 1)
    masks = masks[((masks @ close) * masks).sum(1) == 0]
    waves = np.exp(2j * np.pi * positions @ [points.real, points.imag]).astype(np.complex64)
    return masks.sum(1), 20 * np.log10(np.abs(masks.astype(np.complex64) @ waves).max(1) / masks.sum(1))


@pytest.mark.parametrize(
    ("array", "radius", "sll_db", "spacing"),
    [(10, 0.24, -9, 0), ([3, 3], 0.7, -8, 0), (10, 0.24, -30, 0), ("dense", 0.3, -8, 0.5)],
)
def test_least_count_of_equal_elements(array, radius, sll_db, spacing):
    positions = (
        reference.line(14, 0.25) if array == "dense" else reference.line(10) if array == 10 else reference.grid(*array)
    )
    counts, levels = subsets(positions, radius, spacing)
    stated = spec({"positions": positions}, "count", "selection", {"min_spacing": spacing}, main=radius, sll_db=sll_db)
    result = jaxarray.design(stated, method="milp")
    if (levels <= sll_db).any():
        assert result.met and result.proof.kind == "optimal" and result.figures.count == counts[levels <= sll_db].min()
        assert result.figures.share_saved == 1 - result.figures.count / len(positions)
    else:
        assert result.status == "impossible"


@pytest.mark.parametrize("method", ["milp", "swap"])
def test_least_sidelobes_for_a_given_count(method):
    counts, levels = subsets(reference.line(10), 0.22)
    result = jaxarray.design(spec(10, "sidelobe_level", "selection", {"count": 6}, main=0.22), method=method)
    assert result.figures.sll_db == pytest.approx(levels[counts == 6].min(), abs=0.01)
    assert result.proof.kind == {"milp": "optimal", "swap": "local"}[method]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("kind", ["positive", "real"])
def test_least_count_under_a_drr_limit(kind):
    positions = reference.line(6, 0.5)
    stated = spec({"positions": positions}, "count", "selection weights", main=0.3, weights=kind, drr=1.5, sll_db=-7)
    result = jaxarray.design(stated, method="milp")
    assert result.met and result.proof.kind == "optimal" and result.figures.count > 2
    assert reference.sll_db(result.positions, result.weights, 0.3) < -6.99
    for count in range(2, result.figures.count):
        for kept in itertools.combinations(range(1, 6), count - 1):
            assert by_all_signs(positions[[0, *kept], 0], "sidelobe_level", 0.3, 1.5, None) > 10 ** (-7 / 20)
