import io
import zipfile

import numpy as np
import openpyxl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import spec

import jaxarray
from jaxarray import InputError

FREQUENCY = 299_792_458 / 0.01  # a wavelength of 10 mm
POSITIONS = np.array([[-0.525, 0], [0.25, 0.125], [0.75, -1.5]])
WEIGHTS = np.array([1, 0.5j, -0.25])
CLEAN = "x (mm),y (mm),amplitude,phase (deg)\n-5.25,0,1,0\n2.5,1.25,0.5,90\n7.5,-15,0.25,180\n"
TABLES = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("deg", "°").encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", "  ").replace(".", ","),
    "quoted decimal commas": "\n".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in row.split(",")) for row in CLEAN.splitlines()
    ),
    "title and blank rows": "Array 7, 30 GHz,,\n,,,\n" + CLEAN.upper().replace("\n", "\r\n\r\n") + ",,,\r\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";").replace("-", "−"),
    "units row": "x,y,mag,phase\nmm,mm,-,deg\n" + CLEAN.split("\n", 1)[1],
    "names, dB, radians": (
        f"Name X[cm] Y[cm] amp_db phase_rad\nA -.525 0 0 0\nB .25 .125 {20 * np.log10(0.5)} {np.pi / 2}\n"
        f"C .75 -1.5 {20 * np.log10(0.25)} {np.pi}"
    ),
    "header in a comment": (
        "# survey\n# Name | E | N | U | weight\n7 -0.00525 0 3 1\n9 0.0025 0.00125 3 0+0.5i\n4 0.0075 -0.015 3 -0.25"
    ),
    "complex": "-0.00525, 0, 1+0i\n0.0025, 0.00125, 0.5i\n0.0075, -0.015, -0.25-0j",
    "hfss": f"! array\n3\n-5.25mm 0 0 1 0\n0.25cm 1.25mm 0 500mv 90deg\n0.0075 -15mm 0 0.25V {np.pi}\n",
    "cst": f"# unit: meters\n# design frequency: {FREQUENCY} Hz\n"
    "# Element\tX\tY\tZ\tMagnitude\tPhase\tPhi\tTheta\tGamma\n"
    "a\t-0.00525\t0\t0\t1\t0\t0\t0\t0\n"
    "b\t0.0025\t0.00125\t0\t0.5\t90\t0\t0\t0\n"
    "c\t0.0075\t-0.015\t0\t0.25\t180\t0\t0\t0\n",
    "feko": "-0.00525 0 0 1 0\n0.0025 0.00125 0 0.5 90\n0.0075 -0.015 0 0.25 180",
    "phased-array-modeling": (
        "element,x,y,weight_real,weight_imag,weight_mag,weight_phase_deg\n0,-0.00525,0,1,0,1,0\n"
        "1,0.0025,0.00125,0,0.5,0.5,90\n2,0.0075,-0.015,-0.25,0,0.25,180"
    ),
}


def load(folder, content, name="table.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return jaxarray.load_table(folder / name, **options)


def workbook():
    book, out = openpyxl.Workbook(), io.BytesIO()
    header, *rows = (line.split(",") for line in CLEAN.splitlines())
    for row in (["Prototype"], [], [None, *header], *([None, *map(float, row)] for row in rows)):
        book.active.append(row)
    book.save(out)
    return out.getvalue()


def archive(**arrays):
    np.savez(out := io.BytesIO(), **arrays)
    return out.getvalue()


BINARY = {"xlsx": workbook(), "npz": archive(x=POSITIONS[:, 0] / 100, y=POSITIONS[:, 1] / 100, w=WEIGHTS)}


@pytest.mark.parametrize("name", TABLES | BINARY)
def test_every_form_of_one_table_reads_alike(tmp_path, name):
    table = load(tmp_path, (TABLES | BINARY)[name], frequency=None if name == "cst" else FREQUENCY)
    np.testing.assert_allclose(table.positions, POSITIONS, atol=1e-12)
    np.testing.assert_allclose(table.weights, WEIGHTS, atol=1e-12)


def test_one_column_with_decimal_commas(tmp_path):
    assert load(tmp_path, "x_lambda\n0,0\n0,5\n1,25").positions.tolist() == [[0, 0], [0.5, 0], [1.25, 0]]


def test_a_table_without_a_unit_says_how_it_was_read(tmp_path):
    bare, metres = load(tmp_path, "0 0\n0.5 1"), load(tmp_path, "0 0\n0.5 1", frequency=FREQUENCY)
    assert "in wavelengths" in bare.notes[-1] and "in metres" in metres.notes[-1]
    np.testing.assert_allclose(metres.positions, 100 * bare.positions)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN, "--frequency"),
        ("x,y,amplitude,phase\n0,0,1,0\n0.5,0,1,1.57", "--phase-unit"),
        ("0.1,0,1,0\n0.5,0,0.7,30", "--columns"),
        ("x,y,amplitude\n0,0,0\n0.5,0,-3", "dB"),
        ("x,y\n0,0\n0.5,nan\n1,0", "line 3"),
        ("x,y\n0,oops\n0.5,1\n1,0", "line 2"),
        ("0,0,1\n0.5,0,2\n1,0", "line 3"),
        ("x;y\n1,234;0.5\n2;1", "ambiguous"),
        ("x (furlong),y\n1,2", "unit"),
        ("99999999999\n0 0 0 1 0", "declares 99,999,999,999"),
        ("x,y,amplitude\n0,0,0\n1,0,0", "all zero"),
        ("name,x,y\na,0,1\nb,1,1\nTotal,1,2", "line 4 is a summary"),
        ("", "empty"),
        (archive(positions=np.array([{}], object)), "no array named"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_flags_settle_an_ambiguous_table(tmp_path):
    table = load(
        tmp_path,
        "-5.25 0 1 0\n2.5 1.25 0.5 1.5707963\n7.5 -15 0.25 3.1415927",
        columns="x,y,amplitude,phase",
        phase_unit="rad",
        unit="mm",
        frequency=FREQUENCY,
    )
    np.testing.assert_allclose(table.weights, WEIGHTS, atol=1e-7)
    np.testing.assert_allclose(table.positions, POSITIONS)


def test_absurd_sizes_are_refused_before_memory_is_taken(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**10)
    with pytest.raises(InputError, match="over the limit"):
        jaxarray.load_table(tmp_path / "huge.csv")
    with zipfile.ZipFile(out := io.BytesIO(), "w") as bomb, bomb.open("positions.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)})
    with pytest.raises(InputError, match="declares an array"):
        load(tmp_path, out.getvalue())


@settings(max_examples=500)
@given(st.sampled_from(sorted(TABLES | BINARY)), st.integers(0, 10**6))
def test_garbled_tables_load_or_are_refused(tmp_path_factory, name, seed):
    try:
        table = load(
            tmp_path_factory.getbasetemp(), reference.garbled((TABLES | BINARY)[name], seed), frequency=FREQUENCY
        )
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert np.isfinite(table.positions).all()


@pytest.fixture(scope="module")
def result():
    return jaxarray.design(spec([3, 2], "directivity", "weights", weights="complex", theta_deg=25, phi_deg=40))


@pytest.mark.parametrize("name", ["hfss", "cst", "feko", "matlab", "numpy", "csv"])
def test_exports_read_back_to_the_same_pattern(tmp_path, result, name):
    path = result.export(tmp_path / "exported", name, "28 GHz")
    table, (u, v) = jaxarray.load_table(path, frequency="28 GHz"), np.random.default_rng(0).uniform(-1, 1, (2, 50))
    np.testing.assert_allclose(
        reference.field(table.positions, table.weights, u, v),
        reference.field(result.positions, result.weights, u, v),
        atol=1e-10,
    )
    for seed in range(4 * (name == "matlab")):
        try:
            assert len(load(tmp_path, reference.garbled(path.read_bytes(), seed), "bad.mat", frequency=1e9).positions)
        except InputError as error:
            assert "bad.mat" in str(error)


def test_exports_are_in_metres_and_the_pattern_is_numbers(tmp_path, result):
    np.testing.assert_allclose(
        np.loadtxt(result.export(tmp_path / "a", "feko", FREQUENCY), delimiter=",")[:, :2], result.positions / 100
    )
    theta, phi, level = np.loadtxt(result.export(tmp_path / "b", "pattern", step_deg=5), delimiter=",", skiprows=1).T
    sizes = np.abs(
        reference.field(
            result.positions,
            result.weights,
            *(np.sin(np.radians(theta)) * f(np.radians(phi)) for f in (np.cos, np.sin)),
        )
    )
    np.testing.assert_allclose(
        10 ** (level / 20), sizes / reference.highest(result.positions, result.weights, 0), atol=1e-4
    )
