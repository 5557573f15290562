"""Layouts as surveys, acoustics and MATLAB give them, tables in any dialect, and faults of the output folder."""

import threading

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import disk, spec
from scipy.io import loadmat, savemat

import jaxarray
from jaxarray import InputError
from jaxarray.io.folder import claimed

METRE = 299_792_458.0
LOCAL = np.array([[-20.0, -10, 0], [30, 0, 0], [-10, 10, 0]])
# Those points about 118.3° E, 25.9° S and 380 m up, by PROJ's WGS 84 and UTM zone 50 south.
EARTH_CENTRED = [
    [-2721963.5745, 5055277.1377, -2769275.2035],
    [-2722009.6692, 5055257.2792, -2769266.2079],
    [-2721976.5209, 5055280.0887, -2769257.2123],
]
GEODETIC = [
    [118.2998004156, -25.9000902582, 380.0],
    [118.3002993764, -25.8999999997, 380.0001],
    [118.2999002079, -25.8999097416, 380.0],
]
UTM = [[630197.7846, 7134735.3039, 380.0], [630247.8687, 7134744.8055, 380.0001], [630207.9798, 7134755.1989, 380.0]]


def load(folder, text, **options):
    (folder / "table").write_bytes(text.encode() if isinstance(text, str) else text)
    return jaxarray.load_table(folder / "table", **options)


def rows(values, tail=""):
    return "".join(" ".join(map(repr, row)) + tail + "\n" for row in values)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("x y z\n" + rows(EARTH_CENTRED), "Earth-centred"),
        ("# coordsys=XYZ\n" + rows(EARTH_CENTRED, " 6.0 P1"), "Earth-centred"),
        ("# longitude, latitude, altitude\n" + rows(GEODETIC), "geodetic"),
        ("# coordsys=LOC\n" + rows(LOCAL.tolist(), " 6.0 12"), "CASA"),
        ("<MicArray>" + "".join(f'<pos Name="a" x=" {x}" y="{y}" z="0"/>' for x, y, _ in LOCAL) + "</MicArray>", ""),
    ],
)
def test_sites_come_to_the_local_plane(tmp_path, text, note):
    table = load(tmp_path, text, frequency=METRE)
    np.testing.assert_allclose(table.positions[:, :2], LOCAL[:, :2], atol=1e-3)
    assert table.weights is None and note in " ".join(table.notes) and abs(table.positions[:, 2:]).max(initial=0) < 1e-3


def test_utm_keeps_true_distances(tmp_path):
    found = load(tmp_path, "# coordsys=UTM\n" + rows(UTM, " 6.0 P1"), frequency=METRE).positions
    assert np.linalg.norm(found[0] - found[1]) == pytest.approx(np.linalg.norm(LOCAL[0] - LOCAL[1]), abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n0,0\n0.5,0\n#REF!,0\n1.5,0", "line 4"),
        ("# longitude, latitude, altitude\n118.3, -25.9\n118.4, -25.9", "longitude"),
        ('x (um),y (um)\n0,0\n"5,000",0\n"10,000",0', "thousands"),
        ('<!DOCTYPE a [<!ENTITY b "1">]><a><pos x="&b;" y="0"/></a>', "entities"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text, frequency="30 GHz")


def test_no_row_is_dropped_and_no_unit_guessed_without_a_word(tmp_path):
    assert "line 3" in load(tmp_path, "x,y\n0,0\n#0.5,0\n1,0").notes[0]
    hfss = "2\n0 0 0 1 0\n5.35 0 0 1 0"
    assert "model's units" in " ".join(load(tmp_path, hfss, frequency="28 GHz").notes)
    assert load(tmp_path, hfss, frequency="28 GHz", unit="mm").positions[1, 0] == pytest.approx(0.4997, abs=1e-4)


def test_sound(tmp_path):
    text = "x (mm)\n0\n42.875"
    assert "--wave-speed" in load(tmp_path, text, frequency="4 kHz").notes[0]
    assert load(tmp_path, text, frequency="4 kHz", wave_speed="343 m/s").positions[1, 0] == pytest.approx(0.5)
    array = {"layout": "line", "count": 4, "spacing": "42.875 mm", "frequency": "4 kHz", "wave_speed": "343 m/s"}
    result = jaxarray.design(spec(array, "directivity", "weights", weights="real"))
    assert result.figures.directivity_dbi == pytest.approx(10 * np.log10(4)) and not result.notes
    np.testing.assert_allclose(
        np.diff(np.load(result.export(tmp_path / "a.npz", "numpy"))["positions"][:, 0]), 0.042875
    )


def test_matlabs_toolbox_conjugates_its_weights(tmp_path):
    result = jaxarray.design(spec(8, "directivity", "weights", weights="complex", theta_deg=25))
    saved = loadmat(result.export(tmp_path / "a.mat", "matlab", METRE))
    steering = np.exp(2j * np.pi * saved["ElementPosition"][1] * np.sin(np.radians(25)))
    assert abs(np.vdot(saved["weights"], steering)) == pytest.approx(8)
    savemat(tmp_path / "b.mat", {"ElementPosition": saved["ElementPosition"], "Weights": steering[:, None]})
    table = jaxarray.load_table(tmp_path / "b.mat", frequency=METRE)
    assert jaxarray.analyze(table.positions, table.weights).theta_deg == pytest.approx(25, abs=1e-3)
    assert (table.weights @ steering).real == pytest.approx(8)


@pytest.mark.parametrize("name", ["cst", "csv", "numpy", "matlab"])
def test_turned_elements_read_back(tmp_path, name):
    from jaxarray.api.tables import inspect_file
    from jaxarray.io.layouts import Options

    ring = {"layout": "cylinder", "count": [4, 2], "element": "cos^1"}
    result = jaxarray.design(spec(ring, "directivity", "weights", weights="complex", theta_deg=80))
    again = inspect_file(result.export(tmp_path / "a", name, METRE), Options(METRE), None, "cos^1", {"theta_deg": 80})
    np.testing.assert_allclose(again.problem.antenna.frames, result.problem.antenna.frames, atol=1e-9)
    assert again.figures.directivity_dbi == pytest.approx(result.figures.directivity_dbi)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from([",", ", ", ";", "\t", "  ", "|"]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["", "Array of the north site\n", "# measured\n\n"]),
)
def test_a_random_table_reads_back_in_any_dialect(tmp_path_factory, seed, mark, commas, encoding, end, title):
    random = np.random.default_rng(seed)
    values = random.uniform(0.1, 50, (random.integers(2, 9), 5)).round(random.choice([0, 2, 4])) + 1
    order, case = random.permutation(5), random.choice([str.lower, str.upper, str.title])
    names = np.array(["x [m]", "y [m]", "amplitude", "phase (deg)", "cable"])
    cells = [
        [f"{value:g}".replace(".", "," if commas and "," not in mark else ".") for value in row]
        for row in values[:, order]
    ]
    text = title + "".join(mark.join(row) + "\n" for row in [map(case, names[order]), *cells])
    table = load(tmp_path_factory.getbasetemp(), text.replace("\n", end).encode(encoding), frequency=METRE)
    np.testing.assert_allclose(table.positions, values[:, :2])
    np.testing.assert_allclose(table.weights, values[:, 2] * np.exp(1j * np.radians(values[:, 3])))


def test_a_result_opens_whatever_its_beams_are_called(tmp_path):
    names = ["beam # 1", 'a,"b";c', "=1+1", "2", "x – 5 % (mm)", "group"]
    stated = spec(4, "directivity", "weights") | {
        "beam": [{"name": name, "weights": "real", "theta_deg": k} for k, name in enumerate(names)]
    }
    result = jaxarray.design(stated)
    jaxarray.io.store.save(result, tmp_path)
    np.testing.assert_allclose(jaxarray.load_result(tmp_path).weights, result.weights)


def test_a_folder_in_use_or_without_room_is_refused_before_the_search(tmp_path, monkeypatch):
    stated, errors = spec(8, "efficiency", "positions", main=0.25), []

    def second():
        with pytest.raises(InputError, match="in use") as error:
            jaxarray.design(stated, out=tmp_path, progress=errors.append)
        errors.append(error)

    with claimed(tmp_path, []):
        (thread := threading.Thread(target=second)).start()
        thread.join()
    assert len(errors) == 1
    monkeypatch.setattr("shutil.disk_usage", lambda folder: type("Usage", (), {"free": 1e4}))
    with pytest.raises(InputError, match="MB free"):
        jaxarray.design(stated, out=tmp_path, progress=errors.append)
    assert len(errors) == 1 and not list(tmp_path.iterdir())


def test_a_stray_row_and_thousands_of_nulls_cost_little():
    figures = jaxarray.analyze([[0, 0], [0.5, 0], [0, 0.5], [1e9, 1e9]])
    expected = 16 / (4 + 2 * np.sinc(2 * np.hypot(0.5, 0.5)))
    assert (
        figures.directivity_dbi == pytest.approx(10 * np.log10(expected)) and figures.sll_db is None and figures.notes
    )
    nulls = [{"theta_deg": 20 + k / 100} for k in range(5000)]
    with pytest.raises(InputError, match="5,000 nulls"):
        jaxarray.design(spec(16, "sidelobe_level", "weights", main=disk(0.2), weights="real", nulls=nulls))


def test_figures_have_no_rounding_dust():
    assert jaxarray.analyze(reference.grid(3, 3), np.exp(1e-9j * np.arange(9))).theta_deg == 0
