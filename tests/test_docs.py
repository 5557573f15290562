import re
import runpy
import shlex
import tomllib

import jax
import matplotlib.pyplot as plt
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


@pytest.mark.parametrize(
    "name", ["gradient", "custom_objective", "batch_of_starts", "new_optimiser", "proposing_network", "near_field_spot"]
)
def test_short_scripts(name, capsys):
    try:
        with jax.numpy_rank_promotion("allow"):
            runpy.run_path(str(ROOT / "scripts" / f"{name}.py"), run_name="__main__")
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
