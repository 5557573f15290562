import csv
import json
import subprocess
import sys

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import disk, spec

import jaxarray
from jaxarray import examples
from jaxarray.report import zoom

LINE = spec(8, "sidelobe_level", "weights", main=0.3, weights="real")


def test_help_and_import_leave_jax_alone():
    code = (
        "import sys; sys.argv[1:] = ['--help']\nfrom jaxarray.cli.main import main\ntry: main()\n"
        "except SystemExit: print('jax' in sys.modules)\n"
    )
    code += (
        "import jax, jaxarray; before = dict(jax.config.values); [getattr(jaxarray, "
        "n) for n in jaxarray.__all__]; print(all(jax.config.values[k] == v for k, v in before.items()))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "design" in printed and printed.split()[-2:] == ["False", "True"]


def test_from_an_example_to_an_export(command, process, tmp_path):
    assert "line-drr" in command("example").stdout
    (tmp_path / "spec.toml").write_text(command("example", "line-drr").stdout)
    done = process("design", "spec.toml", "--out", "out")
    assert done.returncode == 0 and "Optimal" in done.stdout and done.stderr
    record = json.loads((tmp_path / "out" / "result.json").read_text())
    assert {
        "format_version",
        "spec",
        "status",
        "figures",
        "limits",
        "bound",
        "gap",
        "starts",
        "seed",
        "device",
        "versions",
    } <= set(record)
    x, y, amplitude, phase = np.loadtxt(tmp_path / "out" / "elements.csv", delimiter=",", skiprows=1).T
    level = reference.sll_db(np.c_[x, y], amplitude * np.exp(1j * np.radians(phase)), np.sin(np.radians(5)))
    assert record["figures"]["sll_db"] == pytest.approx(level, abs=1e-3)
    exported = command("export", "out", "--format", "hfss", "--frequency", "10 GHz").stdout.strip()
    checked = command("analyze", exported, "--spec", "spec.toml", "--json")
    assert checked.returncode == 0 and json.loads(checked.stdout)["sll_db"] == pytest.approx(level, abs=1e-3)


def test_exit_statuses(command, tmp_path):
    (tmp_path / "hard.json").write_text(
        json.dumps(spec(8, "directivity", "weights", main=0.2, sll_db=-40, weights="real"))
    )
    done = command("design", "hard.json", "--out", "out")
    assert done.returncode == 3 and "proved impossible: sll_db" in done.stderr and "margin" in done.stderr
    assert "NOT MET" in (tmp_path / "out" / "report.html").read_text()
    assert command("analyze", "out/elements.csv", "--spec", "hard.json").returncode == 3
    for arguments, message in [
        (("design", "none.toml", "--out", "x"), "none.toml"),
        (("design", "hard.json", "--out", "hard.json/x"), "cannot be written"),
        (("design", "hard.json", "--out", "x", "--time-limit", "-1"), "time_limit_s"),
        (("export", "out", "--format", "cst"), "--frequency"),
        (("example", "planar"), "planar-100"),
    ]:
        done = command(*arguments)
        assert done.returncode == 2 and message in done.stderr and not (tmp_path / "x").exists()


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_no_silent_fall_back_from_a_gpu(process):
    done = process("design", "example:line-drr", "--out", "out", "--device", "gpu")
    assert done.returncode == 2 and "no GPU" in done.stderr


def test_sweep(command, tmp_path):
    (tmp_path / "spec.json").write_text(json.dumps(LINE))
    assert command("sweep", "spec.json", "--key", "array.count", "--values", "6:10:2", "--out", "out").returncode == 0
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert [float(row["sll_db"]) for row in rows] == pytest.approx(
        [reference.chebyshev_db(n, 0.3) for n in (6, 10)], abs=0.01
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    names = ['=1+1, "<script>alert(1)</script>"', r"$\bad{$ 天线"]
    stated = LINE | {
        "title": r"<script>x</script> $\oops$",
        "beam": [
            {"name": name, "main": disk(0.3), "weights": "real", "theta_deg": 10 * k} for k, name in enumerate(names)
        ],
    }
    folder = tmp_path_factory.mktemp("saved")
    return jaxarray.design(stated, out=folder), folder


def test_a_result_reads_back_whole(saved):
    result, loaded = saved[0], jaxarray.load_result(saved[1])
    np.testing.assert_array_equal(loaded.positions, result.positions)
    np.testing.assert_allclose(loaded.weights, result.weights, atol=1e-15)
    for name in ("figures", "limits", "proof", "status", "method", "starts", "run", "notes", "spec"):
        assert getattr(loaded, name) == getattr(result, name)


def test_users_text_stays_text(saved, tmp_path):
    result, folder = saved
    page = (folder / "report.html").read_text()
    assert page.count("<script") == 1 and zoom.script() in page  # the page's own, which holds none of the user's text
    assert "&lt;script&gt;x" in page and 'src="http' not in page
    assert all(cell[0] not in "=+-@" for cell in next(csv.reader((folder / "elements.csv").read_text().splitlines())))
    figure, ax = plt.subplots()
    assert (
        result.plot("cut", ax, beam=1) is ax
        and ax.get_title().endswith(r"$\bad{$ 天线")
        and not ax.title.get_parse_math()
    )
    plt.close(figure)
    jaxarray.sweep(LINE, "title", ["=cmd()", "$\\x{$"]).save(tmp_path)
    assert (tmp_path / "sweep.csv").read_text().splitlines()[1].startswith("'=cmd()")


def test_an_earlier_result_is_kept(tmp_path):
    first = jaxarray.design(LINE, out=tmp_path)
    second = jaxarray.design(LINE | {"array": {"layout": "line", "count": 6}}, out=tmp_path)
    assert "previous-1" in second.notes[0] and jaxarray.load_result(tmp_path / "previous-1").figures == first.figures


@settings(max_examples=150)
@given(st.sampled_from(["result.json", "elements.csv", "spec.toml"]), st.integers(0, 10**6))
def test_garbled_results_and_specs_load_or_are_refused(saved, tmp_path_factory, name, seed):
    folder = tmp_path_factory.mktemp("garbled")
    for own in ("result.json", "elements.csv", "spec.toml"):
        content = (examples.path("cosecant") if own == "spec.toml" else saved[1] / own).read_bytes()
        (folder / own).write_bytes(reference.garbled(content, seed) if own == name else content)
    try:
        assert (
            jaxarray.load_spec(folder / name).array
            if name == "spec.toml"
            else len(jaxarray.load_result(folder).positions) == 8
        )
    except jaxarray.InputError as error:
        assert str(error)
