"""The worst level and figure over direction, steering and frequency, against a plain sweep.

A sweep cannot find the true worst, so each test brackets it: no state of the sweep is worse than the reported value,
and the state that the limit names has that value.
"""

from dataclasses import replace

import numpy as np
import pytest
from states import Case, random_case, uv_of

import jaxarray
from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.states import level_table, power_table
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.radiation.state_field import StateField

MASK = np.array([-0.6, 0.0]), 0.08
NULL_DEG = 50


def checked(case, folder, **beam):
    problem = problem_of(source_of(case.spec(folder, **beam)))
    return DesignCheck(problem, case.positions, case.weights(case.aim)[None])


def limits_of(case, folder, **beam):
    return {limit.name.split(".")[0]: limit for limit in checked(case, folder, **beam).limits}


def state_of(case, limit):
    aim, ratio = uv_of(limit.worst_at.steering_deg), limit.worst_at.frequency_ratio
    assert np.hypot(*((aim - case.aim) / np.maximum(case.scan, 1e-3))) <= 1 + 1e-6
    assert case.band[0] <= ratio <= case.band[1]
    return aim, ratio


def assert_level(case, limit, swept):
    direction = uv_of(limit.worst_at.direction_deg)
    assert limit.value >= swept - 0.005
    assert limit.value == pytest.approx(case.level_db(direction, *state_of(case, limit)), abs=0.02)


def line(count, spacing=0.5):
    return np.c_[(np.arange(count) - (count - 1) / 2) * spacing, np.zeros(count)]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("seed", "planar", "heights"),
    [(seed, False, False) for seed in range(4)]
    + [(0, True, False), (2, True, True)]
    + [slow(seed, True, seed % 3 == 0) for seed in range(3, 9)],
)
def test_every_limit_is_its_worst_over_all_states(seed, planar, heights, tmp_path):
    case = random_case(seed, planar, heights)
    if heights:  # such an array scans by angle, which is the same as in (u, v) only about boresight
        case = replace(case, aim=np.zeros(2), scan=(case.scan[0],) * 2)
    mask = {"region": {"shape": "disk", "center": MASK[0].tolist(), "radius": MASK[1]}, "max_db": -3}
    asked = {"sll_db": -3, "masks": [mask], "nulls": [{"theta_deg": NULL_DEG, "max_db": -3}], "scan_limits": "all"}
    limits = limits_of(case, tmp_path, **asked, directivity_dbi=None if heights else 1)
    states = case.states(5, 3) if planar else case.states(21, 5)
    assert_level(case, limits["sll_db"], case.swept_db(np.zeros(2), 1, states, 41 if planar else 601))
    for name, (centre, radius) in {"masks[1]": MASK, "nulls[1]": (uv_of([NULL_DEG, 0]), 0)}.items():
        swept = case.swept_db(centre, radius, states, 5 if planar else 21)
        if name in limits or np.isfinite(swept):
            assert_level(case, limits[name], swept)
    if not heights:
        least = limits["directivity_dbi"]
        assert least.value <= min(case.directivity_db(*state) for state in states) + 0.002
        assert least.value == pytest.approx(case.directivity_db(*state_of(case, least)), abs=0.002)
    assert not any(limit.note for limit in limits.values())


def test_a_spatial_array_that_is_flat_has_the_levels_of_a_planar_one(tmp_path):
    """At boresight a scan by angle covers the same steerings as one in (u, v)."""
    case = replace(random_case(1, True), aim=np.zeros(2), scan=(0.3, 0.3), q=1)
    asked = {"sll_db": -3, "nulls": [{"theta_deg": 70, "max_db": -3}], "scan_limits": "all", "directivity_dbi": 1}
    planar = limits_of(case, tmp_path, **asked)
    spatial = limits_of(case, tmp_path, **asked, field_of_view={"shape": "cone", "half_angle_deg": 180})
    for name in ("sll_db", "nulls[1]", "directivity_dbi"):
        assert spatial[name].value == pytest.approx(planar[name].value, abs=0.01)


def test_a_null_holds_between_the_frequencies_that_it_was_designed_for(tmp_path):
    x, sine, band = line(40)[:, 0], 0.6, (0.7, 1.3)
    rows = np.exp(2j * np.pi * np.outer(np.linspace(*band, 9) * sine, x))
    taper = np.ones(40) - np.linalg.pinv(rows) @ rows @ np.ones(40)
    case = Case(line(40), taper, main=0.1, band=band)
    null = {"theta_deg": float(np.degrees(np.arcsin(sine))), "max_db": -60}
    limit = limits_of(case, tmp_path, nulls=[null], weights="complex")["nulls[1]"]
    assert_level(case, limit, case.swept_db(np.array([sine, 0]), 0, case.states(1, 201), 1))
    assert not limit.met


def test_a_level_far_below_single_precision_is_resolved(tmp_path):
    taper = np.asarray(jaxarray.taper("chebyshev", 24, sll_db=-150))
    case = Case(line(24, 0.35), taper, main=0.85, band=(0.95, 1.05), steering="delay")
    assert limits_of(case, tmp_path, sll_db=-100)["sll_db"].value == pytest.approx(-150, abs=0.01)


def test_a_scan_ends_at_the_horizon(tmp_path):
    case = Case(line(16, 0.4), np.ones(16), main=0.2, aim=np.array([0.8, 0]), scan=(0.5, 0))
    limit = limits_of(case, tmp_path, sll_db=-3)["sll_db"]
    # Steered to 1.3, the grating lobe would be 0.2 from the horizon, and its skirt in view.
    assert_level(case, limit, case.swept_db(np.zeros(2), 1, case.states(21, 1), 2001))
    assert limit.value == pytest.approx(-13.15, abs=0.02)


def test_a_line_is_checked_at_every_code_word_of_its_phase_shifters(tmp_path):
    case = Case(line(12), np.hanning(14)[1:-1], main=0.35, scan=(0.6, 0), bits=3)
    limit = limits_of(case, tmp_path, sll_db=-30)["sll_db"]
    swept = case.swept_db(np.zeros(2), 1, case.states(701, 1), 301)
    assert_level(case, limit, swept)
    assert limit.value < swept + 0.05
    assert (limit.met, limit.note) == (False, "")


def test_a_panel_says_at_how_many_steerings_its_rounded_phases_were_checked(tmp_path):
    case = replace(random_case(0, True), bits=2, band=(1.0, 1.0), aim=np.zeros(2), labels=None, shares_weight=False)
    limit = limits_of(case, tmp_path, sll_db=-30)["sll_db"]
    assert_level(case, limit, case.swept_db(np.zeros(2), 1, [(case.aim, 1.0)], 41))
    assert "steerings half a beamwidth apart" in limit.note


def test_a_table_without_a_centre_moves_with_the_beam(tmp_path):
    case = Case(line(16), np.ones(16), main=0.125, scan=(0.4, 0))
    mask = {
        "region": {"shape": "disk", "radius": 0.4},
        "along": "u",
        "max_db": [[-0.4, -25], [-0.1, 0], [0.1, 0], [0.4, -15]],
    }
    u = np.linspace(-0.4, 0.4, 8001)
    excess = case.level_db(np.c_[u, 0 * u], case.aim, 1.0) - np.interp(u, *np.transpose(mask["max_db"]))
    limit = limits_of(case, tmp_path, masks=[mask], scan_limits="all")["masks[1]"]
    assert limit.value == pytest.approx(excess.max(), abs=0.005)


def test_ripple_and_a_ceiling_in_dbi_hold_over_the_scan_and_the_band(tmp_path):
    case = Case(line(20), np.sinc(line(20)[:, 0] * 0.5), main=0.17, scan=(0.5, 0), band=(0.9, 1.1), q=1)
    case = replace(case, steering="delay")
    mask = {"region": {"shape": "disk", "center": [0.9, 0], "radius": 0.05}, "max_dbi": 0}
    limits = limits_of(case, tmp_path, ripple_db=1, masks=[mask], scan_limits="all", weights="real")
    ripples, gains = [], []
    for aim, ratio in case.states(41, 9):
        in_main = case.field(case.disk(aim, case.main, 201), aim, ratio)
        ripples.append(20 * np.log10(in_main.max() / in_main.min()))
        in_mask = case.field(case.disk(np.array([0.9, 0]), 0.05, 41), aim, ratio).max()
        gains.append(case.directivity_db(aim, ratio) + 20 * np.log10(in_mask / case.field(aim, aim, ratio)))
    assert max(ripples) - 0.002 <= limits["ripple_db"].value <= max(ripples) + 0.02
    assert max(gains) - 0.002 <= limits["masks[1]"].value <= max(gains) + 0.05


def test_the_skirt_of_a_main_lobe_that_the_horizon_cuts_is_no_sidelobe(tmp_path):
    case = Case(line(8), np.ones(8), main=0.1, scan=(0.5, 0), band=(0.1, 1.0), steering="delay")
    assert checked(case, tmp_path, main=None).sidelobes(0) == pytest.approx(-12.797, abs=0.005)


def test_limits_that_are_not_scanned_say_so(tmp_path):
    case = Case(line(16, 0.7), np.ones(16), main=0.15, scan=(0.8, 0))
    limits = limits_of(case, tmp_path, sll_db=-10, nulls=[{"theta_deg": 50, "max_db": -3}], directivity_dbi=3)
    assert not limits["sll_db"].note
    assert_level(case, limits["sll_db"], 0.0)
    assert all("scan_limits" in limits[name].note for name in ("nulls[1]", "directivity_dbi"))


def test_a_search_that_is_too_large_leaves_its_limit_not_verified(tmp_path):
    positions = np.random.default_rng(0).uniform(-2e3, 2e3, (8, 2))
    case = Case(positions, np.ones(8), main=1e-3, scan=(0.5, 0.5), band=(0.5, 1.5), steering="delay")
    limits = limits_of(case, tmp_path, sll_db=-1e-3, directivity_dbi=-50, scan_limits="all")
    for name in ("sll_db", "directivity_dbi"):
        assert (limits[name].met, limits[name].value) == (False, None)
        assert limits[name].note.startswith("not verified")


def large_panel(**changes):
    cells = np.stack(np.meshgrid(np.arange(22), np.arange(20)), -1).reshape(-1, 2)
    labels = cells[:, 1] * 22 + cells[:, 0] // 2
    taper = np.random.default_rng(1).uniform(0.5, 1, labels.max() + 1)[labels]
    case = Case(cells * 0.6, taper, main=0.1, aim=np.array([0.1, -0.2]), scan=(0.4, 0.3), band=(0.9, 1.1), q=1)
    return replace(case, **({"labels": labels} | changes))


@pytest.mark.parametrize(
    "feed", [{"labels": None}, {"shares_weight": True, "steering": "delay"}, {"steering": "subarray-delay"}]
)
def test_the_fast_paths_of_a_large_panel_agree_with_the_plain_sum(feed, tmp_path):
    case = large_panel(**feed)
    field = StateField(checked(case, tmp_path).cases.steerings[0])
    steps, aim, ratio = np.array([0.02, 0.025]), np.array([0.3, -0.05]), 1.07
    grid = np.stack(np.meshgrid(np.arange(-30, 30), np.arange(-25, 25)), -1).reshape(-1, 2) * steps
    directions = np.vstack([grid, [[0.123, 0.456]]])
    expected = case.field(directions, aim, ratio)
    assert field.at(directions, aim, ratio) == pytest.approx(expected, rel=2e-3, abs=2e-5 * expected.max())
    assert field.table(directions, aim[None], ratio, steps)[0] == pytest.approx(expected, abs=1e-5 * expected.max())


def test_the_power_of_a_large_panel_by_correlation_agrees_with_the_pair_sum(tmp_path):
    case = large_panel(labels=None, band=(0.99, 1.01), scan=(0.6, 0.3))
    table = power_table.PowerTable(checked(case, tmp_path).cases.spacing(0, over_scan=True), None)
    for offset, ratio in (([0.93, 0.1], 1.004), ([-0.4, -0.77], 0.99)):
        aim = case.aim + np.multiply(offset, case.scan)
        directivity = 4 * np.pi * case.field(aim, aim, ratio) ** 2 / table.at(np.array(offset), np.array(ratio))
        assert 10 * np.log10(directivity) == pytest.approx(case.directivity_db(aim, ratio), abs=0.01)


def test_the_result_does_not_depend_on_how_candidates_are_batched(tmp_path, monkeypatch):
    case = random_case(0, True)
    whole = limits_of(case, tmp_path, sll_db=-3)["sll_db"].value
    monkeypatch.setattr(level_table, "_MAX_CANDIDATES", 50)
    assert limits_of(case, tmp_path, sll_db=-3)["sll_db"].value == pytest.approx(whole, abs=0.002)
