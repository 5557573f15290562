import numpy as np
import pytest
import reference
from reference import disk, spec

import jaxarray


def test_reweighting_holds_the_spacing_exactly_on_a_dense_grid():
    array = {"layout": "line", "count": 49, "spacing": 0.2}
    result = jaxarray.design(
        spec(array, "count", "selection weights", {"min_spacing": 0.5}, main=0.14, sll_db=-20, weights="positive"),
        starts=32,
    )
    assert result.met and result.method == "reweighted" and result.figures.count <= 12
    assert (
        reference.least_distance(result.positions) > 0.6 - 1e-9
        and reference.sll_db(result.positions, result.weights, 0.14) < -19.99
    )


def test_leaving_the_grid_saves_elements_but_not_below_a_directivity_floor():
    limits = {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 9.5}}
    result = jaxarray.design(
        spec(
            20,
            "count",
            "selection positions weights",
            limits,
            main=0.14,
            sll_db=-20,
            weights="positive",
            directivity_dbi=12,
        ),
        starts=96,
    )
    w, x = result.weights.real, result.positions[:, 0]
    assert result.met and result.figures.count <= 11 and reference.sll_db(result.positions, w, 0.14) < -19.99
    assert 10 * np.log10(w.sum() ** 2 / (w @ np.sinc(2 * (x[:, None] - x)) @ w)) > 11.99


def test_transmit_and_receive_share_a_thinned_grid():
    stated = spec([6, 6], "sidelobe_level", "selection weights", {"count": 28}, {"starts": 1, "stop_at": -15})
    common = {"main": disk(0.5), "scan_deg": [20, 30]}
    stated["beam"] = [{"name": "tx", "sll_db": -15, **common}, {"name": "rx", "weights": "positive", **common}]
    result = jaxarray.design(stated | {"two_way": {"sll_db": -38}})
    assert result.met and result.weights.shape == (2, 28) and np.ptp(np.abs(result.weights[0])) == 0
    axis = np.linspace(-1.34, 1.34, 301)
    u, v = (
        part[(np.hypot(axis[:, None], axis) > 0.5) & (np.hypot(axis[:, None], axis) < 1.34)]
        for part in np.meshgrid(axis, axis)
    )
    both = np.prod([np.abs(reference.field(result.positions, w, u, v) / w.sum()) for w in result.weights], 0)
    assert 20 * np.log10(both.max()) < result.figures.two_way_sll_db + 0.01 < -37.98


@pytest.mark.parametrize("method", ["nested", "auto"])
def test_joint_descent_beats_the_best_weights_on_the_starting_grid(method):
    limits = {"min_spacing": 0.5, "aperture": {"shape": "line", "width": 6}}
    fixed = jaxarray.design(spec(8, "efficiency", "weights", main=0.2, weights="real"))
    joint = jaxarray.design(
        spec(8, "efficiency", "positions weights", limits, main=0.2, weights="real"), method=method, starts=4
    )
    again = jaxarray.design(spec({"positions": joint.positions}, "efficiency", "weights", main=0.2, weights="real"))
    assert joint.met and joint.figures.efficiency > fixed.figures.efficiency + 0.02
    assert joint.figures.efficiency == pytest.approx(again.figures.efficiency, abs=1e-6)


def test_tiles_do_not_overlap():
    array = {"layout": "grid", "count": [3, 3], "spacing": 1.0, "element": "cos^1", "subarray": {"count": [2, 2]}}
    result = jaxarray.design(
        spec(
            array,
            "sidelobe_level",
            "positions weights",
            {"footprint": [1, 1], "aperture": disk(2.2)},
            {"stop_at": -16.1},
            main=0.35,
            weights="complex",
            theta_deg=8,
        ),
        starts=3,
    )
    apart = np.abs(result.positions[:, None] - result.positions).max(-1) + np.eye(9)
    assert result.met and apart.min() > 1 - 1e-6 and result.figures.sll_db < -16


def test_thinning_keeps_a_symmetry_a_keep_out_and_its_own_limit():
    result = jaxarray.design(
        spec(
            [12, 12],
            "count",
            "selection",
            {"keep_out": [disk(0.4)]},
            symmetry="point",
            main=0.25,
            sll_db=-15,
            directivity_dbi=19,
        ),
        starts=10,
    )
    assert (
        result.met
        and result.method == "swap"
        and result.figures.count < 90
        and np.hypot(*result.positions.T).min() > 0.4
    )
    assert reference.sll_db(result.positions, result.weights, 0.25) < -14.99
    assert (
        10 * np.log10(2 * np.pi * result.figures.count**2 / reference.cap_power(result.positions, result.weights))
        > 18.99
    )


def test_what_the_whole_grid_cannot_do_is_impossible_for_any_subset():
    stated, steps = spec([5, 5], "count", "selection weights", main=0.2, sll_db=-40, weights="positive"), []
    result = jaxarray.design(stated, progress=steps.append)
    assert result.status == "impossible" and not result.starts
    assert len(steps) < 200  # the closest design settles, however far it is from the limit


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr("jaxarray.synthesis.discrete.thresholding._STEPS", 300)


def test_thresholding_thins_a_large_grid_to_below_half(short_trials):
    wanted = spec((16, 16), "count", "selection weights", main=0.16, sll_db=-18, weights="positive")
    result = jaxarray.design(wanted | {"search": {"stop_at": 100}})
    assert result.met and result.figures.count <= 100 and not result.starts
    assert reference.sll_db(result.positions, result.weights, 0.16, count=200) < -17.99


def test_thresholding_serves_a_limit_that_is_met_only_within_the_tolerance(short_trials):
    """The main region is that of the Dolph-Chebyshev taper along u, which no weights can beat there."""
    half_width = np.arccos(1 / np.cosh(np.arccosh(10 ** (18 / 20)) / 7)) * 2 / np.pi
    wanted = spec((8, 26), "count", "selection weights", main=half_width, sll_db=-18.007, weights="positive")
    result = jaxarray.design(wanted | {"search": {"stop_at": 104}})
    assert result.met and result.figures.count <= 104 and not result.starts
