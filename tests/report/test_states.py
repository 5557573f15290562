"""What a user sees of the operating states: notes, worst cases, plots, flags and the table of delays."""

import json
import re
from dataclasses import asdict
from html import unescape

import numpy as np
import pytest
from matplotlib.figure import Figure
from reference import ROOT

import jaxarray
from jaxarray.analysis import worst_cases
from jaxarray.cli import console
from jaxarray.radiation.domain import TooLarge
from jaxarray.report import canvas, page, state_curves, wording, worst_state

X = (np.arange(8) - 3.5) / 2
CENTRES = np.repeat([-1.0, 1.0], 4)
MAIN = {"shape": "disk", "radius": 0.3}
MASK = {"region": {"shape": "disk", "center": [-0.8, 0], "radius": 0.1}, "max_db": -5}


def line(array=(), **beam):
    return {"array": {"layout": "line", "count": 8, **dict(array)}, "beam": {"main": MAIN, "scan_deg": 25, **beam}}


def subarray_field(u, aim, ratio):
    """Of the line, with one delay for each half and phases within the halves."""
    return abs(np.exp(2j * np.pi * (ratio * np.outer(u, X) - aim * (ratio * CENTRES + X - CENTRES)[None])).sum(1))


def sine(theta_and_phi_deg):
    theta, phi = np.radians(theta_and_phi_deg)
    return np.sin(theta) * np.cos(phi)


@pytest.fixture(autouse=True)
def plots_are_drawn_but_not_rendered(monkeypatch):
    monkeypatch.setattr(canvas, "png", lambda *_, **__: b"")


@pytest.fixture(scope="module")
def unscanned():
    spec = line(sll_db=-10, directivity_dbi=8, masks=[MASK])
    return jaxarray.check(spec | {"design": {"objective": "efficiency", "vary": ["positions"]}}, X)


@pytest.fixture(scope="module")
def wideband():
    array = {"band": [0.8, 1.2], "steering": "subarray-delay", "frequency": "10 GHz"}
    return jaxarray.check(line(array, main=MAIN | {"scales": True}, sll_db=-5, groups={"size": [4, 1]}), X)


def test_limits_at_one_steering_are_named_wherever_the_result_is_shown(unscanned, capsys):
    (note,) = [note for note in unscanned.notes if "scan_limits" in note]
    assert all(name in note for name in ("masks[1].max_db", "directivity_dbi", "the objective (efficiency)"))
    assert unscanned.met and "sll_db" not in note
    console.summary(unscanned)
    for text in (capsys.readouterr().out, unescape(unscanned._repr_html_())):
        assert "Every limit is met" not in text and "2 limits were NOT checked" in text
        assert text.count("tightest at steering") == 3 and text.count("; checked at") == 2
    assert note in jaxarray.analyze(X, spec=unscanned.spec).notes
    assert wording.sweep_status(unscanned) == "met where checked"


def test_the_verdict_is_plain_if_every_state_was_checked():
    result = jaxarray.check(line(sll_db=-10, directivity_dbi=8, scan_limits="all"), X)
    assert wording.status(result).startswith("Every limit is met")
    assert not any("scan_limits" in note for note in result.notes)


def test_a_limit_that_is_not_verified_is_neither_met_nor_missed(monkeypatch, tmp_path, capsys):
    def refuse(*_):
        raise TooLarge("too many states")

    monkeypatch.setattr(worst_cases, "find_peaks", refuse)
    result = jaxarray.check(line({"band": [0.9, 1.1]}, sll_db=-5), X)
    assert "Not verified, and so not counted as met: sll_db (too many states)." in result.notes
    result.save(tmp_path)
    console.summary(jaxarray.load_result(tmp_path))
    for text in ("".join(capsys.readouterr()), (tmp_path / "report.html").read_text("utf-8")):
        assert "NOT VERIFIED" in text and not re.search("(?i)not met|limit is met", text)
    with pytest.raises(jaxarray.InputError, match="needs a sidelobe level"):
        result.plot("worst_cut", Figure().subplots())


def test_worst_cases_and_notes_are_stored_and_read_back(unscanned, wideband, tmp_path):
    for result in (unscanned, wideband):
        result.save(tmp_path)
        loaded = jaxarray.load_result(tmp_path)
        assert (loaded.limits, loaded.notes) == (result.limits, result.notes)
        assert isinstance(loaded.limits[0].worst_at, jaxarray.WorstCase)
        assert "<h2>Worst case</h2>" in (tmp_path / "report.html").read_text("utf-8")
    assert loaded.spec == wideband.spec


def test_a_result_of_the_first_format_has_no_worst_case():
    stored = jaxarray.load_result(ROOT / "tests" / "data" / "format-1")
    assert stored.limits and all(one.worst_at is None and one.verified and not one.note for one in stored.limits)
    assert "Operating states" not in stored._repr_html_()


def test_the_worst_cut_shows_the_worst_state_with_its_moved_and_scaled_region(wideband):
    limit, case = wideband.limits[0], wideband.limits[0].worst_at
    aim, ratio = sine(case.steering_deg), case.frequency_ratio
    curves = {one.get_label(): one.get_data() for one in wideband.plot("worst_cut", Figure().subplots()).lines}
    angles, levels = curves["worst state"]
    u = np.sin(np.radians(angles))
    field = subarray_field(u, aim, ratio)
    assert 10 ** (levels / 20) == pytest.approx(field / field.max(), abs=1e-4)
    assert (np.isnan(curves["limit"][1]) == (abs(u - aim) < 0.3 / ratio)).all()
    level = wideband.pattern(*case.direction_deg, steering_deg=case.steering_deg, frequency_ratio=ratio)
    assert level == pytest.approx(limit.value, abs=1e-3)


def test_the_curves_pass_through_the_worst_state_and_agree_with_plain_sums(wideband):
    u = np.linspace(-1, 1, 20001)
    scan, band = state_curves.over_scan(wideband._design, 0), state_curves.over_band(wideband._design, 0)
    assert scan.abscissa == pytest.approx(np.degrees(np.arcsin([state.aim[0] for state in scan.states])))
    assert [*scan.abscissa[[0, -1]], *band.abscissa[[0, -1]]] == pytest.approx([-25, 25, 0.8, 1.2])
    for curves in (scan, band):
        assert curves.values["sll_db"].max() == pytest.approx(wideband.figures.sll_db, abs=1e-3)
        for row, ((aim, _), ratio) in enumerate(curves.states):
            power = subarray_field(u, aim, ratio) ** 2
            expected = {
                "sll_db": 10 * np.log10(power[abs(u - aim) > 0.3 / ratio].max() / power.max()),
                "directivity_dbi": 20 * np.log10(subarray_field([aim], aim, ratio)[0] / power.mean() ** 0.5),
                "half_power_width_deg": np.degrees(np.ptp(np.arcsin(u[power > power.max() / 2]))),
            }
            assert {name: values[row] for name, values in curves.values.items()} == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("heights", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_cut_of_a_panel_passes_through_the_beam_and_the_worst_direction(heights):
    points = np.array([[x, y, 0.1 * x * y] for x in X[2:6] for y in X[2:6]])[:, : 2 + heights]
    beam = {"theta_deg": 10, "phi_deg": 50, "scan_deg": 15, "main": {"shape": "cone", "half_angle_deg": 32}}
    result = jaxarray.check({"array": {"positions": points.tolist(), "element": "cos^1"}, "beam": beam}, points)
    worst = worst_state.worst_sidelobe(result._design, 0)
    path, _, abscissa = worst_state.cuts_through(worst)
    for position, direction in ((0, worst.view.state.aim), (abscissa, worst.direction)):
        assert [np.interp(position, path.angles, axis) for axis in path.directions.T] == pytest.approx(
            direction, abs=1e-4
        )
    assert "".join(page._worst_case(result._design)).count("<img") == 4


def test_analyze_takes_a_scan_and_a_band(command, unscanned, tmp_path):
    u = np.linspace(-1, 1, 20001)
    (tmp_path / "line.csv").write_text("x_lambda,y_lambda\n" + "".join(f"{x},0\n" for x in X))
    done = command("analyze", "line.csv", "--scan", "50", "--band", "0.9,1.2", "--steering", "delay", "--json")
    assert json.loads(done.stdout)["sll_db"] == pytest.approx(0, abs=0.01)  # a grating lobe at 1.2 (1 + sin 50°) > 2
    narrowest = abs(np.exp(2j * np.pi * 0.8 * np.outer(u, X)).sum(1)) ** 2
    found = jaxarray.analyze(X, band=(0.8, 1.0), steering="delay")
    assert found.directivity_dbi == pytest.approx(10 * np.log10(64 / narrowest.mean()), abs=0.01)
    unscanned.save(tmp_path / "result")
    done = command("analyze", "result", "--scan-limits", "all", "--json")
    expected = jaxarray.check(unscanned.spec.with_value("beam.scan_limits", "all"), X).limits
    assert json.loads(done.stdout)["limits"] == json.loads(json.dumps([asdict(limit) for limit in expected]))
    done = command("analyze", "line.csv", "--band", "1.1")
    assert done.returncode == 2 and "band" in done.stderr


def test_exported_delays_and_phases_give_the_pattern_at_another_frequency(wideband, unscanned, tmp_path):
    steered = jaxarray.check(wideband.spec.with_value("beam.scan_deg", 0).with_value("beam.theta_deg", 30), X)
    _, delay, size, phase = np.loadtxt(steered.export(tmp_path / "d.csv", "delays"), delimiter=",", skiprows=1).T
    assert delay == pytest.approx(np.repeat([0, 2 * 0.5 / 10e9], 4), abs=1e-18)
    u, weights = np.linspace(-1, 1, 41), size * np.exp(1j * np.radians(phase) - 2j * np.pi * 12e9 * delay)
    assert abs(np.exp(2j * np.pi * 1.2 * np.outer(u, X)) @ weights) == pytest.approx(subarray_field(u, 0.5, 1.2))
    with pytest.raises(jaxarray.InputError, match=r"array\.steering"):
        unscanned.export(tmp_path / "d.csv", "delays", "10 GHz")


def test_what_has_no_meaning_is_refused(unscanned):
    with pytest.raises(jaxarray.InputError, match="scales has no meaning"):
        jaxarray.sidelobe_level(np.c_[X, 0 * X], np.ones(8), MAIN | {"scales": True})
    with pytest.raises(jaxarray.InputError, match="needs a band"):
        unscanned.plot("band", Figure().subplots())
    for name, value in (("steering_deg", 20), ("steering_deg", (100, 0)), ("frequency_ratio", 0)):
        with pytest.raises(jaxarray.InputError, match=name):
            unscanned.pattern(0, **{name: value})
