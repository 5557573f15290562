import jax.numpy as jnp
import numpy as np
import pytest
import reference
from reference import disk, spec
from scipy.optimize import minimize_scalar

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model import symmetry
from jaxarray.synthesis.gradient import seeds
from jaxarray.synthesis.gradient.placement import Placement


@pytest.mark.parametrize("method", ["auto", "bfgs", "sqp", "projected"])
def test_every_method_finds_the_published_line(method):
    result = jaxarray.design(reference.CASES / "efficiency-line-10.toml", starts=4, method=method)
    assert result.status == "met" and result.figures.efficiency == pytest.approx(0.9581, abs=1e-4)
    assert reference.least_distance(result.positions) > 0.4 - 1e-6 and not result.positions[:, 1].any()


@pytest.mark.parametrize(("goal", "starts", "least"), [(0.95, 4, 0.95), (0.99, 8, 0.9581)])
def test_stop_at_ends_the_search_only_once_it_is_reached(goal, starts, least):
    case = source_of(reference.CASES / "efficiency-line-10.toml").spec.with_value("search.stop_at", goal)
    result = jaxarray.design(case, starts=8)
    assert result.met and len(result.starts) == starts and result.figures.efficiency >= least
    assert reference.least_distance(result.positions) > 0.4 - 1e-6


def quick_and_full(quick, full):
    """Run a test on a search that stops at the figure asserted, and in the slow tier on one that runs to its end."""
    marks = [pytest.mark.slow, pytest.mark.optimised]
    return pytest.mark.parametrize(
        "search", [pytest.param(quick, id="quick"), pytest.param(full, id="full", marks=marks)]
    )


def test_two_elements_against_the_closed_form():
    best = minimize_scalar(lambda d: np.sinc(2 * d), bounds=(0.5, 1), options={"xatol": 1e-9}).x
    assert np.ptp(jaxarray.design(spec(2, "directivity", "positions"), starts=4).positions[:, 0]) == pytest.approx(
        best, abs=1e-4
    )


@quick_and_full({"starts": 2, "stop_at": 16}, {"starts": 28, "population": 6})
def test_steered_design_in_a_concave_aperture_with_a_keep_out_is_repeatable(search):
    aperture = {"shape": "polygon", "points": [[-2, -2], [2, -2], [2, 0.5], [0.5, 0.5], [0.5, 2], [-2, 2]]}
    limits = {"min_spacing": 0.5, "aperture": aperture, "keep_out": [disk(0.6, center=[-0.5, -0.5])]}
    stated = spec(
        {"layout": "random", "count": 24, "element": "cos^1"},
        "directivity",
        "positions",
        limits,
        search,
        main=0.3,
        sll_db=-11,
        theta_deg=20,
    )
    result, again = jaxarray.design(stated), jaxarray.design(stated)
    np.testing.assert_array_equal(result.positions, again.positions)
    x, y = result.positions.T
    assert result.met and np.abs(result.positions).max() < 2 + 1e-6 and np.minimum(x, y).max() < 0.5 + 1e-6
    assert np.hypot(x + 0.5, y + 0.5).min() > 0.6 - 1e-6 and reference.least_distance(result.positions) > 0.5 - 1e-6
    gain, center = lambda u, v: np.sqrt(np.maximum(1 - u * u - v * v, 0)), (np.sin(np.radians(20)), 0)
    peak = reference.highest(result.positions, result.weights, 0, gain=gain)
    assert (
        20 * np.log10(reference.highest(result.positions, result.weights, 0.3, center=center, gain=gain) / peak)
        < -11 + 0.01
    )
    if "stop_at" not in search:
        assert any(row["status"] == "dropped" for row in result.starts)
        assert any("from start" in row["origin"] for row in result.starts)


@quick_and_full({"starts": 1, "stop_at": -17.01}, {"starts": 8})
def test_least_sidelobes_with_a_symmetry_and_an_odd_count(search):
    result = jaxarray.design(
        spec(
            {"layout": "random", "count": 27},
            "sidelobe_level",
            "positions",
            {"min_spacing": 0.5, "aperture": disk(2)},
            search,
            symmetry="quadrant",
            main=0.33,
        )
    )
    assert (
        result.figures.sll_db == pytest.approx(reference.sll_db(result.positions, result.weights, 0.33), abs=0.01)
        and result.figures.sll_db < -17
    )
    for flip in ([-1, 1], [1, -1]):
        assert np.linalg.norm(result.positions[:, None] * flip - result.positions, axis=-1).min(1).max() < 1e-9


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("point", 11),
        ("point", 12),
        ("quadrant", 22),
        ("quadrant", 23),
        ("octant", 28),
        ("octant", 25),
        ("rotation-5", 31),
        ("rotation-3", 12),
    ],
)
@pytest.mark.parametrize("family", ["random", "spiral"])
def test_starts_have_the_count_and_the_symmetry(name, count, family):
    placement = Placement(problem_of(source_of(spec({"layout": "random", "count": count}, "directivity", "positions"))))
    for seed in range(5):
        points, _ = seeds.layout(placement, count, name, family, np.random.default_rng(seed))
        assert len(points) == count and reference.least_distance(points) > 0
        for matrix in symmetry.group(name):
            assert np.linalg.norm((points @ matrix.T)[:, None] - points, axis=-1).min(1).max() < 1e-9


@pytest.mark.optimised
@quick_and_full({"stop_at": 0.901}, {})
def test_many_elements_use_neighbour_lists_and_keep_their_spacing(search):
    result = jaxarray.design(
        spec(
            {"layout": "random", "count": 300},
            "efficiency",
            "positions",
            {"min_spacing": 0.5, "aperture": disk(6.8)},
            search,
            main=0.11,
        ),
        starts=1,
    )
    assert result.met and reference.least_distance(result.positions) > 0.5 - 1e-6 and result.figures.efficiency > 0.9


def test_a_missed_limit_is_never_called_met():
    result = jaxarray.design(
        spec(6, "directivity", "positions", {"aperture": {"shape": "line", "width": 3}}, main=0.2, sll_db=-50), starts=2
    )
    limit = next(limit for limit in result.limits if limit.name == "sll_db")
    assert result.status == "not_found" and limit.margin == pytest.approx(
        -50 - reference.sll_db(result.positions, result.weights, 0.2), abs=0.01
    )


def test_own_objective_and_constraints():
    result = jaxarray.design(
        spec(3, "directivity", "positions", {"min_spacing": 0.6}),
        objective=lambda positions, weights: (positions**2).sum(),
        constraints=[lambda positions, weights: 0.25 - jnp.mean(positions[:, 0])],
        starts=4,
    )
    assert result.met and result.figures.objective == pytest.approx(0.35**2 + 0.25**2 + 0.85**2, abs=1e-4)
