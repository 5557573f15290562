import pickle
import shutil

import numpy as np
import ports
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxarray
from jaxarray import InputError

ARRAY = ports.coupled_line(3)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    ARRAY.write_hfss(folder := tmp_path_factory.mktemp("hfss"), step=15)
    return folder


@pytest.fixture
def folder(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "copy")


@pytest.mark.parametrize("kind", ["cst", "feko", "nec"])
def test_files_about_the_origin_are_scaled_to_one_watt_and_taken_in_order(tmp_path, kind):
    array = ports.coupled_line(11 if kind == "cst" else 3, 0.3)
    solved = jaxarray.load_ports(files=array.write_origin_files(tmp_path, kind, 10))
    weights = np.exp(1j * np.arange(len(solved)) ** 2)
    expected = 2 * np.pi * abs(array.fields(23.0, 0.0)[0] @ weights) ** 2 / ports.ETA / len(weights)
    figures = jaxarray.analyze(solved, weights, theta_deg=23, polarisation="theta")
    assert figures.gain_dbi == pytest.approx(10 * np.log10(expected), abs=0.01)
    np.testing.assert_allclose(solved.positions, array.places, atol=0.1)


def test_touchstone_ports_are_matched_by_name(folder):
    order = [2, 0, 1]
    lopsided = np.triu(ARRAY.scattering)
    path = ARRAY.write_touchstone(folder, lopsided[np.ix_(order, order)], order)
    np.testing.assert_allclose(jaxarray.load_ports(folder / "index.txt", path).scattering[0], lopsided, atol=1e-6)


def rewrite(name, old, new):
    return lambda folder: (folder / name).write_text((folder / name).read_text().replace(old, new))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: (folder / "element_2.ffd").unlink(), r"missing: element_2\.ffd"),
        (rewrite("element_3.ffd", "0 180 13", "0 90 13"), r"element_3\.ffd.*grid.*differs"),
        (rewrite("element_3.ffd", "Frequency 2", "Frequency 3"), r"element_3\.ffd.*no pattern at"),
        (rewrite("array.s3p", "A[1,3]", "B[1,3]"), r"array\.s3p.*B\[1,3\]p.*A\[1,3\]p"),
        (lambda folder: ARRAY.write_touchstone(folder, 5 * ARRAY.scattering, range(3)), r"array\.s3p.*not passive"),
        (lambda folder: (folder / "array.s3p").write_bytes(pickle.dumps(print, 0)), "not a readable Touchstone"),
        (
            lambda folder: ports.Array([[0, 0], [0.5, 0], [4, 0]], mixing=np.eye(3)[::-1]).write_hfss(folder, 15),
            "too coarse",
        ),
    ],
)
def test_each_fault_names_its_file_and_cause(folder, damage, message):
    damage(folder)
    with pytest.raises(InputError, match=message):
        jaxarray.load_ports(folder / "index.txt", folder / "array.s3p")


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: text.replace(".", ",").encode(),
        lambda text: text.replace(" ", "\t").upper().encode("utf-8-sig"),
    ],
)
def test_files_as_people_save_them(solved, folder, saved):
    for path in folder.iterdir():
        path.write_bytes(saved(path.read_text()))
    first, second = (jaxarray.load_ports(own / "index.txt", own / "array.s3p") for own in (solved, folder))
    assert np.array_equal(first.patterns[0].values, second.patterns[0].values)
    assert np.array_equal(first.scattering, second.scattering) and np.array_equal(first.positions, second.positions)


@settings(max_examples=120)
@given(st.sampled_from(["index.txt", "array.s3p", "element_1.ffd"]), st.integers(0, 10**6))
def test_damaged_files_load_or_are_refused(solved, name, seed):
    whole = (solved / name).read_bytes()
    (solved / name).write_bytes(reference.garbled(whole, seed))
    try:
        assert np.isfinite(jaxarray.load_ports(solved / "index.txt", solved / "array.s3p").patterns[0].values).all()
    except InputError as error:
        assert str(solved) in str(error)
    finally:
        (solved / name).write_bytes(whole)


def test_a_phase_centre_common_to_all_ports_does_no_harm(tmp_path):
    def shifted(theta, phi):
        return ports.huygens(theta, phi) * np.exp(6j * np.pi * ports.unit(theta, phi)[..., :1])

    solved = jaxarray.load_ports(
        ports.Array(reference.line(3), [shifted] * 3).write_hfss(tmp_path, 5)["embedded"]["index"]
    )
    assert not solved.notes
    assert jaxarray.analyze(solved, theta_deg=2.5).gain_dbi == pytest.approx(
        10 * np.log10(9 * np.cos(np.radians(1.25)) ** 4), abs=1e-3
    )


def test_an_index_is_read_by_its_heading_and_no_row_is_taken_for_a_title(solved, folder):
    whole = jaxarray.load_ports(solved / "index.txt")
    rows = [
        f"{z};{name};note;{y};{x};element_{port + 1}"
        for port, (name, (x, y, z)) in enumerate(zip(whole.names, ARRAY.places, strict=True))
    ]
    (folder / "index.txt").write_text("\n".join(["My array", "Z;Source Name;Remark;Y;X;File Name", *rows]))
    np.testing.assert_allclose(jaxarray.load_ports(folder / "index.txt").positions, whole.positions)
    for heading in ("Source Name File Name X Y Z\n", ""):
        (folder / "index.txt").write_text(f"{heading}a element_1 n/a 0 0\nb element_2 0.1 0 0")
        with pytest.raises(InputError, match="n/a"):
            jaxarray.load_ports(folder / "index.txt")
