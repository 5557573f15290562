"""The report, the comparison and the schema."""

import re
import shutil
import subprocess
import tomllib

import jsonschema
import numpy as np
import pytest
import reference
from reference import spec

import jaxarray
from jaxarray import examples, figures
from jaxarray.model.schema import spec_schema
from jaxarray.report import glossary

LINE = spec(12, "sidelobe_level", "weights", main=0.25, weights="real")
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
READER = """<script>
const figure = document.querySelector("figure.zoom"), canvas = figure.querySelector("canvas");
const box = canvas.getBoundingClientRect();
const point = (kind, share) => canvas.dispatchEvent(new MouseEvent(kind, { clientX: box.left + share * box.width }));
point("pointerdown", 0.5); point("pointerup", 0.7); point("pointermove", 0.5);
</script>"""


@pytest.fixture(scope="module")
def dolph(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dolph")
    return jaxarray.design(LINE, out=folder), folder


def test_every_figure_has_words_and_no_stand_in_is_shown():
    assert {figure.name for figure in figures.TABLE} == set(glossary.TERMS)
    found = {"cross_pol_db": -400.0, "axial_ratio_db": 100.0, "l1": None, "sll_db_tx": -20.004, "efficiency": 0.5}
    expected = [["Axial ratio", "linear"], ["Sidelobe level, tx", "-20.00 dB"], ["Beam efficiency", "50.00 %"]]
    assert [row[:2] for row in glossary.rows(found)] == expected


def test_the_rms_level_on_a_cut_is_taken_on_that_cut():
    main, theta = {"shape": "cone", "half_angle_deg": 15}, np.radians(np.linspace(15, 90, 4000))
    found = jaxarray.analyze(reference.line(8), main=main, cut={"phi_deg": 0})
    sizes = abs(reference.field(reference.line(8), np.ones(8), np.sin(theta), 0)) / 8
    assert found.rms_sll_db == pytest.approx(10 * np.log10(np.mean(sizes**2)), abs=0.05)


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
def test_a_reader_zooms_a_cut_and_reads_its_level_in_a_browser(dolph, tmp_path):
    result, folder = dolph
    (tmp_path / "page.html").write_text((folder / "report.html").read_text("utf-8") + READER, "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    line = [BROWSER, *flags, f"--user-data-dir={tmp_path}", (tmp_path / "page.html").as_uri()]
    page = subprocess.run(line, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    low, high = map(float, re.search(r'data-shown="(\S+) (\S+)"', page).groups())
    angle, level = map(float, re.search(r"<output>(\S+)°: level (\S+) dB", page).groups())
    assert (low, high) == pytest.approx((0, 39.5), abs=1) and low < angle < high
    assert level == pytest.approx(float(result.pattern(angle)), abs=0.05)


def test_a_result_and_a_table_side_by_side(dolph, command, tmp_path):
    result, folder = dolph
    (tmp_path / "a&b.csv").write_text("x\n" + "\n".join(str(k / 2) for k in range(12)))
    done = command("compare", folder, "a&b.csv")
    levels = re.search(r"Sidelobe level +(\S+) dB +(\S+) dB", done.stdout).groups()
    assert list(map(float, levels)) == pytest.approx([reference.chebyshev_db(12, 0.25), -13.06], abs=0.011)
    assert "different regions" in done.stderr and "<th>a&amp;b.csv" in (tmp_path / "comparison.html").read_text("utf-8")
    limited = LINE | {"beam": LINE["beam"] | {"sll_db": -20}}
    alike = jaxarray.compare({"new": result, "old": tmp_path / "a&b.csv"}, spec=limited)
    assert [row["met"] for row in alike.table] == [True, False] and "different regions" not in str(alike.notes)
    assert "Sidelobe level" in result._repr_html_() and "<img" in result._repr_html_()


def test_the_schema_takes_every_example_and_finds_a_wrong_key_or_word():
    validator = jsonschema.Draft202012Validator(spec_schema())
    for name in examples.titles():
        validator.validate(tomllib.loads(examples.path(name).read_text("utf-8")))
    assert validator.is_valid(LINE) and not validator.is_valid(LINE | {"beam": {"sll": -20}})
    assert not validator.is_valid(LINE | {"design": {"objective": "best", "vary": ["weights"]}})
