"""Tables as people write them, read and steered alike for an analysis and a design."""

import csv
import json

import numpy as np
import pytest

import jaxarray
from jaxarray import InputError
from jaxarray.api.reading import options_of
from jaxarray.api.tables import export_files, inspect_file
from jaxarray.io import exports

TX, RX = [3.0, 5.0, 7.0], [0.0, 0.5, 1.0, 1.5]
VIRTUAL = sorted(t + r for t in TX for r in RX)
METRE = 299_792_458


def analysed(folder, text, spec=None, beam=None, name="table.csv", **flags):
    (folder / name).write_text(text)
    keys = dict.fromkeys(("frequency", "unit", "phase_unit", "columns", "encoding")) | flags
    return inspect_file(folder / name, options_of(**keys), spec, None, beam or {})


def board(head, row, tx="tx", rx="rx"):
    rows = [(rx, k, x) for k, x in enumerate(RX)] + [(tx, k, x) for k, x in enumerate(TX)]
    lines = [row.format(role=role.format(k + 1), k=k, x=x, halves=2 * x) for role, k, x in rows]
    return "\n".join([head, *lines])


def virtual(result):
    return np.sort(result.problem.mimo.virtual_positions(result.positions)[:, 0])


def said(result, words):
    return any(words in note for note in result.notes)


BOARDS = {
    "spelt out": board("Role,x,y", "{role},{x},0", "Transmitter", "receive"),
    "numbered": board("role,x,y", "{role},{x},0", "TX{}", "Rx_{}"),
    "initials": board("x,y,type", "{x},0,{role}", "T", "R"),
    "names": board("name,x,y", "{role},{x},0", "chip1_tx{}", "chip1_rx{}"),
    "flags": board("x,y,is_tx", "{x},0,{role}", "1", "0"),
    "no header": board("", "{role} {x} 0"),
    "role last": board("", "{x} 0 {role}"),
    "yz plane": board("role,x,y,z", "{role},2,{x},{k}"),
    "xz plane": board("role,x,y,z", "{role},{x},0,{k}"),
    "unit in a heading": board("role,x (λ/2),y_half_lambda", "{role},{halves},0"),
    "row of units": board("role,x,y\n-,lambda/2,lambda/2", "{role},{halves},0"),
    "unit in prose": board("# positions in half-wavelengths\nrole,x,y", "{role},{halves},0"),
    "json": json.dumps({"unit": "lambda", "tx": [[x, 0] for x in TX], "rx": [[x, 0] for x in RX]}),
} | {
    unit: board(f"# units: {unit}\nrole,x,y", "{role},{halves},0")
    for unit in ("lambda/2", "λ / 2 (both axes)", "half a wavelength", "0.5*lambda", "1/2 wavelength", "d = lambda/2")
}


@pytest.mark.parametrize("name", BOARDS)
def test_every_form_of_a_radar_has_the_same_virtual_array(tmp_path, name):
    np.testing.assert_allclose(virtual(analysed(tmp_path, BOARDS[name])), VIRTUAL)


def test_channel_numbers_need_the_columns_named(tmp_path):
    text = board("", "{role} {k} {x} 0")
    with pytest.raises(InputError, match="role,-,x,y"):
        analysed(tmp_path, text)
    np.testing.assert_allclose(virtual(analysed(tmp_path, text, columns="role,-,x,y")), VIRTUAL)


def test_roles_that_are_not_followed_are_named(tmp_path):
    with pytest.raises(InputError, match="not tx or rx"):
        analysed(tmp_path, BOARDS["numbered"] + "\ntx/rx,9,0")
    assert said(analysed(tmp_path, BOARDS["names"] + "\ncal,9,0"), "virtual array")
    assert said(analysed(tmp_path, BOARDS["names"], {"array": {"layout": "line", "count": 7}}), "no [mimo]")


@pytest.mark.parametrize("format", ["hfss", "cst", "csv", "numpy", "matlab"])
def test_an_exported_radar_reads_back(tmp_path, format):
    (tmp_path / "a.csv").write_text(BOARDS["names"])
    options = options_of("77 GHz", None, None, None, None)
    (path,), notes = export_files(tmp_path / "a.csv", options, format, None, None, 1)
    assert "read in wavelengths" in notes[0]
    np.testing.assert_allclose(virtual(inspect_file(path, options, None, None, {})), VIRTUAL)


def test_an_export_that_loses_the_roles_says_so(tmp_path):
    with pytest.warns(UserWarning, match="first 3 rows transmit"):
        analysed(tmp_path, BOARDS["names"]).export(tmp_path / "a.txt", "feko", "77 GHz")


@pytest.mark.parametrize(
    "data",
    [
        {"elements": [{"position": [0, 0, 0], "units": "mm"}, {"position": [500, 250, 0], "units": "mm"}]},
        {"unit": "cm", "positions": [[0, 0], [50, 25]]},
        {"x": [0, 0.5], "y": [0, 0.25]},
        [{"id": "a", "x_mm": 0, "y_mm": 0}, {"id": "b", "x_mm": 500, "y_mm": 250}],
        [{"position_mm": {"x": 0, "y": 0}}, {"position_mm": {"x": 500, "y": 250}}],
        [[0, 0], [0.5, 0.25]],
    ],
)
def test_json_layouts(tmp_path, data):
    (tmp_path / "a.json").write_text(json.dumps(data, indent=1))
    np.testing.assert_allclose(
        jaxarray.load_table(tmp_path / "a.json", frequency=METRE).positions, [[0, 0], [0.5, 0.25]]
    )


@pytest.mark.parametrize("text", ['{"a": 1}', '{"a": [1, 2', "[]", '[{"b": 1}]', "[[1, 2, 3, 4]]"])
def test_other_json_is_named(tmp_path, text):
    with pytest.raises(InputError, match="JSON"):
        analysed(tmp_path, text)


def test_the_specs_keys_describe_its_table_and_those_like_it(tmp_path):
    text = "7 0 1 0\n8 500 1 1.5\n"
    array = {"file": tmp_path / "table.csv", "unit": "mm", "frequency": METRE, "phase_unit": "rad"}
    spec = {"array": array | {"columns": "-,x,amplitude,phase"}}
    others = {"b.csv": text, "c.csv": "x,phase\n0,0\n500,1.5", "d.csv": f"0 0 0 1 360\n.5 0 0 1 {np.degrees(1.5)}"}
    for name, content in ({"table.csv": text} | others).items():
        result = analysed(tmp_path, content, spec, name=name)
        np.testing.assert_allclose(result.positions, [[0, 0], [0.5, 0]])
        assert np.angle(result.weights[1] / result.weights[0]) == pytest.approx(1.5)


def test_steering_takes_the_heights():
    positions = np.random.default_rng(0).uniform(-1, 1, (16, 3)) * [6, 6, 0.5]
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    theta, phi = np.radians([25, 40])
    weights = np.exp(
        -2j * np.pi * positions @ [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )
    directivity = 16**2 / (weights.conj() @ np.sinc(2 * distances) @ weights).real
    found = jaxarray.analyze(positions, theta_deg=25, phi_deg=40)
    assert found.directivity_dbi == pytest.approx(10 * np.log10(directivity), abs=0.01)


def test_a_taper_is_focused_from_the_height_of_its_table(tmp_path):
    x, taper = np.arange(8) / 2 - 1.75, np.hamming(8)
    rows = [f"{place},0,2,{size}" for place, size in zip(x, taper, strict=True)]
    spec = {"array": {"file": tmp_path / "table.csv"}, "beam": {"theta_deg": 20, "focus": 9}}
    result = analysed(tmp_path, "\n".join(["x,y,z,amplitude", *rows]), spec)
    paths = np.hypot(9 * np.sin(np.radians(20)) - x, 9 * np.cos(np.radians(20)) - 2)
    ratios = result.weights / (taper * np.exp(2j * np.pi * paths))
    np.testing.assert_allclose(ratios, ratios[0])
    assert said(result, "steered and focused")
    result.save(tmp_path / "out")
    np.testing.assert_allclose(jaxarray.load_result(tmp_path / "out").positions[:, 2], 2)
    phased = analysed(tmp_path, "\n".join(["x,y,z,amplitude,phase_deg", *(row + ",0" for row in rows)]), spec)
    np.testing.assert_allclose(phased.weights, taper)
    assert said(phased, "not steered")


def test_a_focus_alone_focuses_equal_weights_and_must_enclose_them():
    x = np.arange(8) / 2 - 1.75
    focused = jaxarray.analyze(x, np.exp(2j * np.pi * np.hypot(x, 3)), focus=3, theta_deg=0)
    assert jaxarray.analyze(x, focus=3).sll_db == pytest.approx(focused.sll_db)
    with pytest.raises(InputError, match="among the elements"):
        jaxarray.analyze(x, focus=1.5)


def test_a_bare_frequency_of_sound_is_in_hertz():
    spec = {"array": {"positions": [[0, 0], ["1 m", 0]], "frequency": 686, "wave_speed": 343}}
    assert jaxarray.analyze([0, 1], unit="m", frequency=686, wave_speed=343).min_spacing == pytest.approx(2)
    assert jaxarray.analyze([0, 1], unit="m", spec=spec).min_spacing == pytest.approx(2)
    with pytest.raises(InputError, match=r"2\.5 MHz"):
        jaxarray.analyze([0, 1], unit="mm", frequency=2.5, wave_speed=1540)


def test_only_text_is_guarded_and_it_stays_in_its_cell():
    titles = [f"a{mark}=1" for mark in ("\r", "\n", "\r\n", "\u2028", ";", "\t", '"')]
    text = exports.delimited([[*titles, "-a", -1.5, exports.Quantity(-90.0, "deg"), None]])
    assert list(csv.reader([text])) == [[*titles, "'-a", "-1.5", "-90.0deg", ""]]
    assert text.count('"a') == len(titles)


def test_hfss_sources_have_plain_negative_phases(tmp_path):
    result = jaxarray.design("example:coupled-dipoles")
    rows = list(csv.reader(result.export(tmp_path / "a.csv", "hfss").read_text().splitlines()))[1:]
    phases = [float(row[2].removesuffix("deg")) for row in rows]
    assert min(phases) < 0
    np.testing.assert_allclose(phases, np.degrees(np.angle(result.weights)))
