import re
import runpy
import shlex
import tomllib

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reference import ROOT

import jaxarray
from jaxarray.model import fields, spec
from jaxarray.report import canvas

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(kind not in ("text", "math") for kind, _ in blocks(page))],
    ids=lambda page: page.name,
)
@pytest.mark.optimised
def test_the_code_in_a_page_runs(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(canvas, "png", lambda *_, **__: b"")  # plots are still made; other tests render them
    names = {}
    for kind, code in blocks(page):
        if kind == "toml":
            assert jaxarray.Spec.parse(tomllib.loads(code)).design
            (tmp_path / "line.toml").write_text(code)
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            # Installing is left to .ci/run, and a search is cut to two starts.
            for line in re.findall(r"(?:^|bin/)jaxarray (.*)", code, re.M):
                done = command(*shlex.split(line), *["--starts", "2"] * line.startswith("design example:"))
                assert done.returncode == 0, done.stderr
    plt.close("all")


def directivity(positions):
    """Of equal isotropic elements, by its closed form."""
    positions = np.asarray(positions, float).reshape(-1, 2)
    return len(positions) ** 2 / np.sinc(2 * np.linalg.norm(positions[:, None] - positions, axis=2)).sum()


def check_gradient(positions, nudge, slope, **_):
    expected = (directivity(positions + nudge) - directivity(positions - nudge)) / 2e-6
    assert float(slope[0, 0]) == pytest.approx(expected, abs=1e-5)


def check_custom_objective(start, positions, **_):
    def loss(points):
        leak = np.abs(np.exp(2j * np.pi * np.outer(np.linspace(0.45, 0.55, 9), points[:, 0])).mean(1)) ** 2
        return 100 * leak.mean() - np.log(directivity(points))

    assert loss(np.asarray(positions)) < loss(np.asarray(start)) - 0.3


def check_batch_of_starts(solutions, gains, **_):
    assert np.asarray(gains) == pytest.approx([10 * np.log10(directivity(x)) for x in solutions.x], abs=0.01)


def check_new_optimiser(found, **_):
    assert np.nanmax(found.figures[0]) == pytest.approx(0.9581, abs=1e-3)  # the published optimum


def check_proposing_network(result, **_):
    distances = np.abs(result.positions[:, None, 0] - result.positions[:, 0])
    edge = result.spec.beam[0].main.radius
    expected = edge * np.sinc(2 * edge * distances).sum() / np.sinc(2 * distances).sum()
    assert result.figures.efficiency == pytest.approx(expected, abs=1e-4)


def check_near_field_spot(positions, points, focused, before, **_):
    ranges = np.linalg.norm(np.c_[positions, np.zeros(144)] - points[:, None], axis=2)
    expected = np.abs((np.exp(1j * (focused - 2 * np.pi * ranges)) / ranges).sum(1)) ** 2
    assert float(before[1] / before[0]) == pytest.approx(expected[1] / expected[0], rel=1e-2)


SCRIPT_CHECKS = {name.removeprefix("check_"): check for name, check in globals().items() if name.startswith("check_")}


@pytest.mark.parametrize("name", SCRIPT_CHECKS)
def test_short_scripts(name, capsys):
    try:
        with jax.numpy_rank_promotion("allow"):
            names = runpy.run_path(str(ROOT / "scripts" / f"{name}.py"), run_name="__main__")
        SCRIPT_CHECKS[name](**names)
    finally:
        jax.config.update("jax_enable_x64", False)  # a script may have set it for the whole process
    assert capsys.readouterr().out


def test_the_published_tables_in_the_docs_are_what_the_script_prints():
    script = runpy.run_path(str(ROOT / "scripts" / "published_tables.py"))
    names, rows = script["TABLES"]["Matijascic 6"]
    assert all(script["line"](names, row) in (ROOT / "docs" / "tables.md").read_text("utf-8") for row in rows)


def test_links_lead_somewhere():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))]
    assert links and [link for page, link in links if not (page.parent / link).exists()] == []


def test_every_key_and_name_is_documented():
    text = (ROOT / "docs" / "spec.md").read_text("utf-8")
    tables = [table for table in vars(spec).values() if isinstance(table, type) and issubclass(table, fields.SpecTable)]
    assert [key for table in tables for key in table.model_fields if not re.search(rf"\b{key}\b", text)] == []
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in jaxarray.__all__ if f".{name}\n" not in reference] == []
