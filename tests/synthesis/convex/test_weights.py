import numpy as np
import pytest
import reference
from reference import disk, spec
from scipy import optimize
from scipy.signal import windows

import jaxarray


@pytest.mark.parametrize(("kind", "radius"), [("real", 0.09), ("positive", 0.14), ("complex", 0.23)])
def test_least_sidelobes_are_those_of_dolph(kind, radius):
    result, expected = (
        jaxarray.design(spec(36, "sidelobe_level", "weights", main=radius, weights=kind)),
        reference.chebyshev_db(36, radius),
    )
    assert result.proof.kind == "optimal" and result.figures.sll_db == pytest.approx(expected, abs=0.005)
    assert result.proof.bound <= expected + 1e-4 and (radius < 0.2 or expected < -100)


def test_most_efficiency_is_dpss():
    result = jaxarray.design(spec(20, "efficiency", "weights", main=0.15, weights="complex"))
    expected, ratio = windows.dpss(20, 1.5, return_ratios=True)
    np.testing.assert_allclose(result.weights, expected / expected.max(), atol=1e-8)
    assert result.figures.efficiency == pytest.approx(ratio, abs=1e-10) and result.proof.kind == "optimal"


def test_superdirectivity_is_reported_and_can_be_limited():
    array, coupling = (
        {"layout": "line", "count": 7, "spacing": 0.2},
        np.sinc(0.4 * np.subtract.outer(range(7), range(7))),
    )
    free = jaxarray.design(spec(array, "directivity", "weights", weights="complex"))
    assert free.figures.directivity_dbi == pytest.approx(
        10 * np.log10(np.linalg.solve(coupling, np.ones(7)).sum()), abs=1e-5
    )
    assert "superdirective" in free.figures.notes[0]
    held = jaxarray.design(spec(array, "directivity", "weights", weights="complex", q_factor=2))
    w = held.weights.real
    assert held.met and w @ w / (w @ coupling @ w) == pytest.approx(2, rel=1e-3)


def test_steered_random_planar_array_with_a_null_against_a_plain_linear_program():
    positions = np.random.default_rng(5).uniform(-1.2, 1.2, (14, 2))
    stated = spec(
        {"positions": positions},
        "sidelobe_level",
        "weights",
        main=0.45,
        weights="real",
        theta_deg=15,
        phi_deg=90,
        nulls=[{"theta_deg": 50, "max_db": -90}],
    )
    result, aim = jaxarray.design(stated), np.array([0, np.sin(np.radians(15))])
    rings = np.concatenate(
        [
            np.exp(2j * np.pi * np.arange(120) / 120) * r + c
            for r, c in [(0.45, 1j * aim[1]), *((r, 0) for r in np.linspace(0.1, 1, 19))]
        ]
    )
    rings = rings[abs(rings - 1j * aim[1]) > 0.45 - 1e-9]
    rows, null = (
        np.exp(2j * np.pi * (s - aim) @ positions.T)
        for s in (np.c_[rings.real, rings.imag], np.array([np.sin(np.radians(50)), 0]))
    )
    planes = np.vstack([(rows * np.exp(2j * np.pi * k / 24)).real for k in range(24)])
    equal = np.c_[[np.ones(14), null.real, null.imag], np.zeros(3)]
    lowest = optimize.linprog(
        np.eye(15)[14], np.c_[planes, -np.ones(len(planes))], np.zeros(len(planes)), equal, [1, 0, 0], (None, None)
    )
    assert result.met and result.proof.kind == "optimal"
    assert 20 * np.log10(lowest.fun) - 0.01 <= result.proof.bound < 20 * np.log10(lowest.fun) + 0.15
    assert reference.sll_db(positions, result.weights, 0.45, center=aim) == pytest.approx(result.proof.bound, abs=0.01)


def test_least_l1_reproduces_vodvarka_table_4_1():
    figures = jaxarray.design(spec(16, "sidelobe_l1", "weights", weights="real")).figures
    found = (
        figures.sll_db,
        figures.first_null_width_deg,
        figures.half_power_width_deg,
        100 * figures.efficiency,
        figures.drr,
    )
    assert found == pytest.approx((-21.1, 19.5, 7.87, 99.15, 4.63), rel=0.006)


def test_least_beamwidth_is_that_of_dolph():
    result = jaxarray.design(spec(20, "beamwidth", "weights", sll_db=-30, weights="real"))
    expected = np.degrees(np.arcsin(optimize.brentq(lambda u: reference.chebyshev_db(20, u) + 30, 0.01, 0.5)))
    assert result.figures.half_width_deg == pytest.approx(expected, rel=1e-3) and result.proof.kind == "optimal"


def test_least_drr_reproduces_matijascic_table_11():
    result = jaxarray.design(
        spec(15, "drr", "weights", main={"shape": "cone", "half_angle_deg": 12.5}, efficiency=0.995, weights="real")
    )
    assert result.met and result.figures.drr == pytest.approx(3.53, abs=0.01)


def test_least_drr_for_a_level_is_where_that_level_becomes_reachable():
    result = jaxarray.design(spec(10, "drr", "weights", main=0.28, sll_db=-22, weights="real"))
    assert result.proof.kind == "optimal"
    assert jaxarray.design(
        spec(10, "sidelobe_level", "weights", main=0.28, drr=result.figures.drr, weights="real")
    ).figures.sll_db == pytest.approx(-22, abs=0.01)


def test_unreachable_requirements_are_answered_with_the_best_there_is():
    result = jaxarray.design(spec(12, "directivity", "weights", main=0.2, sll_db=-40, weights="complex"))
    assert result.status == "impossible" and result.figures.sll_db == pytest.approx(
        reference.chebyshev_db(12, 0.2), abs=0.01
    )
    result = jaxarray.design(spec(12, "drr", "weights", main=0.2, efficiency=0.9999, weights="positive"))
    assert result.status == "impossible" and result.figures.efficiency == pytest.approx(
        windows.dpss(12, 1.2, return_ratios=True)[1], abs=1e-9
    )


def test_phase_only_weights_dig_a_null_and_are_marked_local():
    result = jaxarray.design(
        spec(16, "directivity", "weights", weights="phase", nulls=[{"theta_deg": 11, "max_db": -50}]), starts=4
    )
    assert result.met and result.proof.kind == "local" and np.ptp(np.abs(result.weights)) < 1e-12
    assert abs(reference.field(result.positions, result.weights, np.sin(np.radians(11)), 0)) < 16 * 10 ** (-49.99 / 20)
    assert result.figures.directivity_dbi > 11.4


def test_complex_weights_under_a_drr_limit_do_at_least_as_well_as_positive_ones():
    convex, local = (
        jaxarray.design(spec(14, "sidelobe_level", "weights", main=0.2, drr=2, weights=kind), starts=4)
        for kind in ("positive", "complex")
    )
    assert (
        local.met and local.figures.sll_db < convex.figures.sll_db + 0.02 and np.abs(local.weights).min() > 0.5 - 1e-6
    )


def test_gradient_path_comes_near_the_convex_optimum_in_a_plane():
    stated = spec([4, 4], "sidelobe_level", "weights", main=0.6, weights="positive")
    exact, local = jaxarray.design(stated), jaxarray.design(stated, method="lbfgs", starts=1)
    assert exact.proof.kind == "optimal" and exact.proof.bound - 1e-3 < local.figures.sll_db < exact.proof.bound + 0.1


def test_a_band_and_a_scan_are_held_under_true_delay():
    array = {"layout": "line", "count": 20, "spacing": 0.5, "band": [0.9, 1.1], "steering": "delay"}
    result = jaxarray.design(spec(array, "sidelobe_level", "weights", main=0.17, scan_deg=30, weights="real"))
    levels = [
        reference.sll_db(result.positions * ratio, result.weights, 0.17, outer=1.5)
        for ratio in np.linspace(0.9, 1.1, 9)
    ]
    assert max(levels) == pytest.approx(result.figures.sll_db, abs=0.01)
    assert max(levels) == pytest.approx(reference.chebyshev_db(20, 0.17 * 0.9), abs=0.01)


def test_flat_top_holds_its_ripple():
    result = jaxarray.design(
        spec(20, "sidelobe_level", "weights", main=0.25, guard=disk(0.42), ripple_db=1, weights="real"), method="convex"
    )
    top = np.abs(reference.field(result.positions, result.weights, np.linspace(-0.25, 0.25, 2001), 0))
    assert result.met and 20 * np.log10(top.max() / top.min()) < 1.01
    assert 20 * np.log10(reference.highest(result.positions, result.weights, 0.42) / top.max()) == pytest.approx(
        result.figures.sll_db, abs=0.01
    )
    assert result.figures.sll_db < -26


def test_an_impossible_mask_is_proved_so():
    result = jaxarray.design(
        spec(8, "sidelobe_level", "weights", main=0.3, guard=disk(0.35), ripple_db=0.5, sll_db=-30, weights="complex")
    )
    assert result.status == "impossible" and "Tumolo" in result.proof.basis and not result.starts


def test_cosecant_squared_from_a_table():
    result = jaxarray.design("example:cosecant", method="convex")
    u = np.array([0.1, 0.14, 0.2, 0.3, 0.4, 0.5])
    levels = result.pattern(np.degrees(np.arcsin(u)))
    assert result.met and np.abs(levels - 20 * np.log10(0.1 / u)).max() < 1.1 and result.figures.sll_db < -25


def test_sweep(tmp_path):
    found = jaxarray.sweep(
        spec(16, "sidelobe_level", "weights", main=0.1, weights="real"), "beam.main.radius", [0.15, 0.2, 0.25]
    )
    assert [row["sll_db"] for row in found.table] == pytest.approx(
        [reference.chebyshev_db(16, u) for u in found.values], abs=0.01
    )
    found.save(tmp_path)
    assert len((tmp_path / "sweep.csv").read_text().splitlines()) == 4 and (
        tmp_path / "sweep.png"
    ).read_bytes().startswith(b"\x89PNG")


def test_endfire():
    array, main = {"layout": "line", "count": 10, "spacing": 0.4}, {"shape": "cone", "half_angle_deg": 45}
    result = jaxarray.design(spec(array, "sidelobe_level", "weights", main=main, theta_deg=90, weights="real"))
    sizes = np.abs(reference.field(result.positions, result.weights, np.r_[1, np.linspace(-1, 0.5**0.5, 9000)], 0))
    assert result.figures.sll_db == pytest.approx(20 * np.log10(sizes[1:].max() / sizes[0]), abs=0.01)
    assert result.figures.sll_db == pytest.approx(reference.chebyshev_db(10, 0.8 * (1 - 0.5**0.5)), abs=0.01)


def test_a_level_out_of_reach_under_a_drr_limit_is_answered_with_the_optimum():
    stated = spec(12, "sidelobe_level", "weights", main=0.2, drr=1.5, weights="real")
    free, held = jaxarray.design(stated), jaxarray.design(jaxarray.Spec.parse(stated).with_value("beam.sll_db", -30))
    assert held.status == "impossible" and held.figures.sll_db == pytest.approx(free.figures.sll_db, abs=1e-6)
