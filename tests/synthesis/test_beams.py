"""Difference beams, groups, shaped beams and conflicts, against plain NumPy and cvxpy."""

import csv
import itertools

import cvxpy as cp
import numpy as np
import pytest
import reference
from reference import disk, spec

import jaxarray

U = np.linspace(-1, 1, 8001)


def sizes(result, beam=0):
    return abs(reference.field(result.positions, np.atleast_2d(result.weights)[beam], U, 0))


def least_db(rows, aim):
    w = cp.Variable(rows.shape[1])
    return 20 * np.log10(cp.Problem(cp.Minimize(cp.norm(rows @ w, "inf")), [aim @ w == 1]).solve("CLARABEL"))


@pytest.mark.parametrize(
    "beam", [{"kind": "difference"}, {"nulls": [{"theta_deg": 0}]}, {"kind": "difference", "weights": "positive"}]
)
def test_a_difference_beam_against_linear_programs(beam):
    x = reference.line(14)[7:, 0]
    rows = np.sin(2 * np.pi * np.outer(np.linspace(0.3, 1, 400), x))
    best = min(least_db(rows, np.sin(2 * np.pi * lobe * x)) for lobe in np.linspace(0.11, 0.14, 13))
    result = jaxarray.design(spec(14, "sidelobe_level", "weights", main=0.3, **{"weights": "real"} | beam))
    assert (
        result.met and result.figures.sll_db == pytest.approx(best, abs=0.02) and not result.weights.imag.round(9).any()
    )
    rise = sizes(result)[4001] / sizes(result).max() / np.degrees(U[4001])
    assert result.figures.slope == pytest.approx(rise, rel=1e-3)


def test_a_steered_difference_beam_lies_along_its_plane():
    beam = {"kind": "difference", "plane_deg": 90, "theta_deg": 15, "weights": "complex", "main": disk(0.7)}
    result = jaxarray.design(spec([6, 6], "directivity", "weights", sll_db=-20, **beam))
    u, lobes = np.sin(np.radians(15)), [-0.22, 0, 0.22]
    low, null, high = reference.field(result.positions, result.weights, u, lobes)
    assert result.met and abs(null) < 1e-3 * abs(high) and (low / high).real == pytest.approx(-1, abs=0.05)


def test_the_null_of_a_steered_difference_beam_stays_a_plane():
    beam = {"kind": "difference", "plane_deg": 90, "theta_deg": 20, "weights": "complex", "main": disk(0.65)}
    result = jaxarray.design(spec([6, 6], "sidelobe_level", "weights", **beam))
    assert result.met and result.pattern(np.arange(0, 40, 5), 0).max() < -40


def test_sum_and_difference_beams_share_moving_elements():
    stated = spec(10, "sidelobe_level", "positions", {"min_spacing": 0.4}, {"starts": 2}, symmetry="point")
    stated["beam"] = [{"name": "sum", "main": disk(0.3)}, {"name": "delta", "kind": "difference", "main": disk(0.4)}]
    result, start = jaxarray.design(stated), jaxarray.check(stated, reference.line(10))
    delta = sizes(result, 1)
    assert result.met and delta[4000] < 1e-3 * delta.max() and np.allclose(abs(result.weights), 1)
    assert (
        20 * np.log10(delta[abs(U) >= 0.4].max() / delta.max())
        < result.figures.sll_db + 0.01
        < start.figures.sll_db - 1
    )


def test_groups_from_a_column_are_proved_and_listed(tmp_path):
    x, names = reference.line(12)[:, 0], list("aaabccddefff")
    (tmp_path / "a.csv").write_text(
        "x (wavelengths),feed\n" + "".join(f"{own},{name}\n" for own, name in zip(x, names, strict=True))
    )
    stated = spec(
        {"file": str(tmp_path / "a.csv")},
        "sidelobe_level",
        "weights",
        main=0.22,
        weights="real",
        groups={"column": "Feed"},
    )
    result, members = (
        jaxarray.design(stated, out=tmp_path),
        np.array([[own == name for name in "abcdef"] for own in names]),
    )
    best = least_db(np.cos(2 * np.pi * np.outer(np.linspace(0.22, 1, 500), x)) @ members, members.sum(0))
    assert result.proof.kind == "optimal" and result.figures.sll_db == pytest.approx(best, abs=0.01)
    assert [row["group"] for row in csv.DictReader((tmp_path / "elements.csv").read_text().splitlines())] == names
    assert jaxarray.load_result(tmp_path).met and not jaxarray.check(stated, result.positions, np.hanning(14)[1:-1]).met


def test_runs_against_enumeration():
    x = reference.line(16)[8:, 0]
    rows, options = np.cos(2 * np.pi * np.outer(np.linspace(0.17, 1, 300), x)), itertools.combinations(range(1, 8), 2)
    members = (np.eye(3)[np.searchsorted(cuts, np.arange(8), "right")] for cuts in options)
    best = min(least_db(rows @ own, own.sum(0)) for own in members)
    result = jaxarray.design(spec(16, "sidelobe_level", "weights", main=0.17, weights="positive", groups={"count": 5}))
    assert result.met and result.proof.bound < result.figures.sll_db < best + 0.01
    assert np.count_nonzero(abs(np.diff(result.weights)) > 1e-9) <= 4


@pytest.mark.parametrize(("share", "scan"), [("weight", 0), ("taper", 15)])
def test_groups_keep_one_setting_when_quantised(share, scan):
    beam = {
        "theta_deg": 8,
        "main": 0.2,
        "weights": "complex",
        "groups": {"size": [2, 1], "share": share},
        "scan_deg": scan,
    }
    result = jaxarray.design(
        spec(16, "sidelobe_level", "weights", **beam) | {"quantise": {"phase_bits": 5, "amplitude_step_db": 0.5}}
    )
    shared = result.weights if share == "weight" else abs(result.weights)
    assert result.met and np.allclose(shared[::2], shared[1::2]) and result.figures.sll_db < -12


@pytest.mark.parametrize("method", ["convex", "lbfgs"])
def test_masks_in_dbi_hold_as_gain(method):
    masks = [{"region": disk(0.3), "min_dbi": 3.5}, {"region": disk(0.15, center=[0.75, 0]), "max_dbi": -30}]
    stated = spec(14, "sidelobe_level", "weights", main=0.3, guard=disk(0.5), weights="real", masks=masks)
    result = jaxarray.design(stated | {"search": {"stop_at": -20}}, method=method, starts=2)
    dbi = 20 * np.log10(sizes(result) / np.linalg.norm(result.weights))
    assert result.met and dbi[abs(U) <= 0.3].min() > 3.49 and dbi[abs(U - 0.75) <= 0.15].max() < -29.99


def test_an_isoflux_table_holds_on_both_sides_and_its_dip_is_no_null():
    mask = {"region": disk(0.64), "along": "theta_deg", "min_db": [[0, -8], [40, -1.5]], "max_db": [[0, -6.5], [38, 0]]}
    result = jaxarray.design(
        spec(20, "sidelobe_level", "weights", main=0.64, guard=disk(0.82), weights="real", masks=[mask]),
        method="convex",
    )
    level = sizes(result) / sizes(result).max()
    assert result.met and -8.01 < 20 * np.log10(level[4000]) < -6.49 and result.figures.sll_db < -35
    assert result.figures.half_power_width_deg == pytest.approx(
        2 * np.degrees(np.arcsin(U[level > 0.5**0.5].max())), abs=0.05
    )
    assert result.figures.first_null_width_deg > 100


def test_a_beam_off_its_aim_is_noted_and_can_be_held():
    beam = {"theta_deg": 55, "main": {"shape": "cone", "half_angle_deg": 30}, "weights": "complex"}
    free, held = (
        jaxarray.design(spec(12, "sidelobe_level", "weights", **beam, **more)) for more in ({}, {"aim_loss_db": 0.1})
    )
    assert free.figures.aim_loss_db == pytest.approx(3.4, abs=0.1) and "aim_loss_db" in " ".join(free.notes)
    on_aim = abs(reference.field(held.positions, held.weights, np.sin(np.radians(55)), 0))
    assert held.proof.kind == "optimal" and 20 * np.log10(sizes(held).max() / on_aim) < 0.11


def test_a_lobe_inside_the_main_region_is_noted():
    figures = jaxarray.analyze(reference.line(40), main=disk(0.2))
    assert figures.inner_lobe_db == pytest.approx(-13.24, abs=0.01) and "second lobe" in figures.notes[0]
    assert jaxarray.analyze(reference.line(40), main=disk(0.05)).notes == []


def test_conflicting_limits_are_named_with_how_far_each_must_give():
    limits = {"sll_db": -30, "directivity_dbi": 11.8}
    result = jaxarray.design(spec(16, "efficiency", "weights", main=0.2, weights="real", **limits))
    reached = {row["name"]: row["reached"] for row in result.run["conflicts"] if row["enough_alone"]}
    assert result.status == "impossible" and set(reached) == set(limits) and "conflict" in " ".join(result.notes)
    for name, sense in (("sll_db", 1), ("directivity_dbi", -1)):
        eased = [limits | {name: reached[name] + sense * step} for step in (0.02, -0.4)]
        assert [
            jaxarray.design(spec(16, "efficiency", "weights", main=0.2, weights="real", **own)).met for own in eased
        ] == [True, False]


def test_limits_that_the_first_rounding_breaks_are_met_with_more_room():
    result = jaxarray.design(jaxarray.load_spec("example:steered-null").with_value("tolerance", None))
    assert result.met and np.abs(np.sin(32 * np.angle(result.weights))).max() < 1e-9


def test_a_limit_on_a_difference_beam_is_taken_against_its_higher_lobe():
    array = {"layout": "line", "count": 12, "spacing": 0.5, "element": "cos^3"}
    beam = {"kind": "difference", "theta_deg": 20, "main": 0.36, "sll_db": -18, "weights": "positive"}
    result = jaxarray.design(spec(array, "directivity", "weights", **beam))
    assert result.met and result.figures.lobe_imbalance_db > 2
    assert result.figures.sll_db == pytest.approx(-18, abs=0.1)
