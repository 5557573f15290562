"""Designs on coupled ports, against plain cvxpy and NumPy on the closed forms that made their files."""

import csv
import itertools
import shutil

import cvxpy as cp
import numpy as np
import ports
import pytest
from reference import spec

import jaxarray

ARRAY, AIM = ports.coupled_line(), 20
ANGLES = np.r_[np.linspace(-180, AIM - 35, 500), np.linspace(AIM + 35, 180, 500)]
BEAM = {"theta_deg": AIM, "cut": {"phi_deg": 0}, "main": {"shape": "cone", "half_angle_deg": 35}, "polarisation": "x"}
BEAM["field_of_view"] = {"shape": "cone", "half_angle_deg": 180}


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    return ARRAY.write_hfss(tmp_path_factory.mktemp("ports"), ratios=(0.95, 1.0, 1.05))


def rows(theta, ratio=1.0):
    return ARRAY.fields(theta, 0, ratio)[..., 0, :] * np.sqrt(2 * np.pi / ports.ETA)


def gain_dbi(weights, ratio=1.0):
    return 20 * np.log10(abs(rows(AIM, ratio) @ weights) / np.linalg.norm(weights))


def sll_db(weights, ratio=1.0):
    peak = abs(rows(np.linspace(AIM - 35, AIM + 35, 701), ratio) @ weights).max()
    return 20 * np.log10(abs(rows(ANGLES, ratio) @ weights).max() / peak)


def design(array, objective="gain", vary="weights", more=None, **beam):
    return jaxarray.design(spec(array, objective, vary, **BEAM | {"weights": "complex"} | beam) | (more or {}))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("objective", "off"), [("gain", []), ("gain", ["A[1,2]p", 6]), ("eirp", [])])
def test_convex_designs_against_cvxpy(array, objective, off):
    w, limit = cp.Variable(6, complex=True), -9 if off else -22
    rules = [
        rows(AIM) @ w == 1,
        cp.abs(rows(ANGLES) @ w) <= 10 ** (limit / 20),
        *([w[1] == 0, w[5] == 0] if off else []),
    ]
    best = -20 * np.log10(
        cp.Problem(cp.Minimize(cp.norm(w, 2 if objective == "gain" else "inf")), rules).solve("CLARABEL")
    )
    result = design(array | {"off": off}, objective, sll_db=limit)
    assert result.met and result.proof.kind == "optimal" and result.proof.bound == pytest.approx(best, abs=0.01)
    assert result.figures.gain_dbi == pytest.approx(gain_dbi(result.weights), abs=0.005)
    assert list(np.flatnonzero(result.weights == 0)) == ([1, 5] if off else [])


def test_active_reflection_is_held_at_every_port(array):
    free, held = design(array, sll_db=-15), design(array, sll_db=-15, active_reflection_db=-14.3)
    worst = [20 * np.log10(abs(ARRAY.scattering @ own.weights / own.weights).max()) for own in (free, held)]
    assert held.met and worst[1] < -14.29 < worst[0] == pytest.approx(free.figures.active_reflection_db, abs=1e-4)


def test_the_optimum_without_the_limit_on_reflection_bounds_the_one_with_it(array):
    free, loose, held = (
        design(array, sll_db=-15, **more)
        for more in ({}, {"active_reflection_db": -3}, {"active_reflection_db": -14.3})
    )
    assert loose.proof.kind == "optimal" and loose.figures.gain_dbi == pytest.approx(free.figures.gain_dbi, abs=0.003)
    assert held.figures.gain_dbi <= held.proof.bound == pytest.approx(free.figures.gain_dbi, abs=0.003)


def test_phase_only_weights_match_the_phases_and_can_place_a_null(array):
    matched = design(array, weights="phase")
    assert matched.figures.gain_dbi == pytest.approx(gain_dbi(np.exp(-1j * np.angle(rows(AIM)))), abs=0.002)
    nulled = design(array, weights="phase", nulls=[{"theta_deg": -30, "max_db": -45}])
    assert nulled.met and np.ptp(abs(nulled.weights)) < 1e-9
    assert 20 * np.log10(abs(rows(-30) @ nulled.weights / (rows(AIM) @ nulled.weights))) < -44


@pytest.mark.parametrize(
    "beam", [{"weights": "real"}, {"weights": "positive"}, {"drr": 1.5}, {"groups": {"size": [2, 1]}}]
)
def test_kinds_of_feed_lie_between_equal_and_free_weights(array, beam):
    steering = np.exp(-2j * np.pi * ARRAY.places[:, 0] * np.sin(np.radians(AIM)))
    result, free = design(array, "sidelobe_level", **beam), design(array, "sidelobe_level")
    assert result.met and free.proof.bound - 0.3 < sll_db(result.weights) < sll_db(steering) - 1
    taper = result.weights / steering / (result.weights / steering)[2]
    assert abs(taper.imag).max() < 1e-6 or "weights" not in beam
    assert np.allclose(taper[::2], taper[1::2]) or "groups" not in beam


def test_limits_hold_at_each_frequency_of_the_band(array):
    result = design(array | {"band": [0.9, 1.1]}, sll_db=-20)
    assert result.met and max(sll_db(result.weights, ratio) for ratio in (0.95, 1, 1.05)) < -19.98
    assert result.figures.gain_dbi == pytest.approx(
        min(gain_dbi(result.weights, k) for k in (0.95, 1, 1.05)), abs=0.005
    )


@pytest.mark.parametrize("kind", ["complex", "uniform"])
def test_selection_against_enumeration(array, kind):
    steered = rows(AIM) * np.exp(-2j * np.pi * ARRAY.places[:, 0] * np.sin(np.radians(AIM)))
    subsets = map(list, itertools.combinations(range(6), 4))
    best = max(np.linalg.norm(steered[on]) if kind == "complex" else abs(steered[on].sum()) / 2 for on in subsets)
    result = design(
        array, vary="selection" + " weights" * (kind == "complex"), more={"limits": {"count": 4}}, weights=kind
    )
    assert result.met and np.count_nonzero(result.weights) == 4 == result.figures.count and len(result.weights) == 6
    assert result.figures.gain_dbi == pytest.approx(20 * np.log10(best), abs=0.005)


def test_fewest_ports(array):
    strongest = np.sort(abs(rows(AIM)) ** 2)[::-1].cumsum()
    result = design(array, "count", "selection weights", gain_dbi=10 * np.log10(strongest[2]) - 0.2)
    assert result.met and result.figures.count == 3


def test_a_scan_of_ports_is_the_worst_of_its_steerings(array):
    result = design(array, "sidelobe_level", scan_deg=5)
    assert result.met and result.figures.unscanned_sll_db == pytest.approx(sll_db(result.weights), abs=0.03)
    assert result.figures.sll_db >= result.figures.unscanned_sll_db


def test_quantisation_and_tolerance(array):
    more = {"quantise": {"phase_bits": 5, "amplitude_step_db": 0.5}, "tolerance": {"phase_deg": 0.01, "trials": 3}}
    result = design(array, more=more, sll_db=-20)
    steps = np.r_[np.angle(result.weights) * 16 / np.pi, 40 * np.log10(abs(result.weights))]
    assert result.met and np.allclose(steps, steps.round()) and sll_db(result.weights) < -19.99
    assert result.tolerance["yield"] == 1


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"vary": "positions weights"}, "cannot move"),
        ({"axial_ratio_db": 1}, "rhcp or lhcp"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(array, keys, reason):
    with pytest.raises(jaxarray.InputError, match=reason):
        design(array, **keys)


def test_a_codebook_reads_once_and_stands_without_the_files(tmp_path, monkeypatch):
    (folder := tmp_path / "solver").mkdir()
    stated, read, calls = (
        spec(ARRAY.write_hfss(folder), "gain", "weights", **BEAM, weights="complex"),
        jaxarray.io.ports.read,
        [],
    )
    monkeypatch.setattr(jaxarray.io.ports, "read", lambda *arguments: calls.append(1) or read(*arguments))
    book = jaxarray.sweep(stated, "beam.theta_deg", [0, 30], out=tmp_path / "out")
    shutil.rmtree(folder)
    table = list(csv.DictReader((tmp_path / "out" / "codebook.csv").read_text().splitlines()))
    assert len(calls) == 1 and [row["port"] for row in table[:2]] == ["A[1,1]p:1", "A[1,2]p:1"]
    weights = np.array(
        [float(row["amplitude"]) * np.exp(1j * np.radians(float(row["phase_deg"]))) for row in table[6:]]
    )
    assert abs(rows(30) @ weights) == pytest.approx(np.linalg.norm(rows(30)) * np.linalg.norm(weights), rel=1e-6)
    stored = jaxarray.load_result(tmp_path / "out" / "2")
    np.testing.assert_allclose(stored.pattern([5, 120], 30), book.results[1].pattern([5, 120], 30), atol=1e-6)
    assert (tmp_path / "out" / "codebook.png").exists()


@pytest.mark.parametrize(
    ("name", "size"), [("hfss", lambda w: w**2), ("cst", lambda w: w * 2**0.5), ("nec", lambda w: 20 * w)]
)
def test_exports_are_the_solvers_own_sources_and_read_back(array, tmp_path, name, size):
    from jaxarray.api.tables import inspect_file
    from jaxarray.io.layouts import Options

    result = design(array, sll_db=-20)
    lines = result.export(tmp_path / "sources", name).read_text().splitlines()[-6:]
    table = list(csv.reader(lines, delimiter="\t" if name == "cst" else ","))
    assert table[0][0] == "A[1,1]p:1"
    np.testing.assert_allclose([float(row[1].rstrip("W")) for row in table], size(abs(result.weights)))
    again = inspect_file(tmp_path / "sources", Options(), result.spec, None, {})
    assert again.met and again.figures.gain_dbi == pytest.approx(result.figures.gain_dbi)
