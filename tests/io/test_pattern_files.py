"""Each format holds the same element: a field of cos θ (1 + 0.3 sin θ cos φ) in front, and none behind."""

import jax
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.test_util import check_grads
from reference import disk, spec

import jaxarray
from jaxarray import InputError

THETA, PHI = np.arange(0, 181, 6), np.arange(0, 361, 15)


def size(theta, phi):
    theta, phi = np.radians(theta), np.radians(phi)
    return np.maximum(np.cos(theta), 0) * (1 + 0.3 * np.sin(theta) * np.cos(phi))


def parts(theta, phi):
    return f"{0.6 * size(theta, phi):.7e} 0 0 {0.8 * size(theta, phi):.7e}"


def db(value):
    return 20 * np.log10(max(value, 1e-9))


def rows(line, theta=THETA, phi=PHI):
    return "".join(line(t, p) + "\n" for p in phi for t in theta)


FFD = "".join(parts(t, p) + "\n" for t in THETA for p in PHI)
CST = (
    "Theta [deg.]  Phi [deg.]  Abs({})[{unit}]  Abs(Theta)[{unit}]  Phase(Theta)[deg.]  Abs(Phi  "
    ")[{unit}]  Phase(Phi  )[deg.]  Ax.Ratio[dB]\n------\n"
)
FILES = {
    "a.ffd": "0 180 31\n0 360 25\n" + FFD,
    "signed.ffd": "-180 180 61\n0 180 13\nFrequencies 1\nFrequency 1e9\n"
    + "".join(parts(t, p) + "\n" for t in range(-180, 181, 6) for p in PHI[:13]),
    "a.ffs": (
        "// Version:\n3.0\n// Data Type\nFarfield\n// #Frequencies\n1\n0 0 0\n0 0 1\n1 0 0\n1\n1\n1\n"
        "1e9\n// sizes\n25 31\n"
    )
    + rows(lambda t, p: f"{p} {t} {parts(t, p)}"),
    "linear.txt": CST.format("E   ", unit="V/m")
    + rows(lambda t, p: f"{t} {p} 0 {0.6 * size(t, p)} 10 {0.8 * size(t, p)} 20 0", phi=PHI[:-1]),
    "dbi.txt": CST.format("Dir.", unit="dBi")
    + rows(lambda t, p: f"{t} {p} {db(size(t, p))} {db(0.6 * size(t, p))} 0 {db(0.8 * size(t, p))} 0 0"),
    "a.cut": "".join(f"Field data\n-180 6 61 {p} 3 1 2\n" + rows(parts, range(-180, 181, 6), [p]) for p in PHI[:12]),
    "conical.cut": "".join(f"Field data\n0 15 25 {t} 1 2 2\n" + rows(parts, [t]) for t in THETA),
    "a.ffe": (
        "##File Type: Far field\n** note\n#Frequency: 1.0E+09\n#No. of Theta Samples: 31\n#No. "
        'of Phi Samples: 25\n# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
    )
    + rows(lambda t, p: f"{t} {p} {parts(t, p)} 0"),
    "a.csv": "Phi;Theta;Gain (dB)\n" + rows(lambda t, p: f"{p - 180};{t};{db(size(t, p - 180))}".replace(".", ",")),
}


def load(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return jaxarray.load_element(folder / name, **options)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_element(tmp_path, x64, name):
    element, (u, v) = load(tmp_path, name, FILES[name]), np.random.default_rng(0).uniform(-0.6, 0.6, (2, 40))
    np.testing.assert_allclose(
        element.gain(u, v) / element.gain(0, 0), np.sqrt(1 - u * u - v * v) * (1 + 0.3 * u), atol=1e-3
    )
    expected = 4 * np.pi / reference.cap_power(np.zeros((1, 2)), np.ones(1), gain=lambda u, v, w: w * (1 + 0.3 * u))
    assert jaxarray.analyze([[0, 0]], element=element).directivity_dbi == pytest.approx(
        10 * np.log10(expected), abs=0.01
    )


def test_cuts(tmp_path):
    one = load(
        tmp_path, "one.csv", "angle,dB\n" + rows(lambda t, p: f"{t},{db(np.cos(np.radians(t)))}", range(0, 91, 3), [0])
    )
    two = load(
        tmp_path,
        "two.txt",
        rows(lambda t, p: f"{t} {db(np.cos(np.radians(t)))} {2 * db(np.cos(np.radians(t)))}", range(-90, 91, 3), [0]),
    )
    np.testing.assert_allclose(one.gain([0.6, 0, -0.36], [0, -0.6, 0.48]), 0.8, atol=1e-3)
    np.testing.assert_allclose(two.gain([0.6, -0.6, 0], [0, 0, 0.6]), [0.8, 0.8, 0.64], atol=1e-3)


def test_frequency_blocks_and_boresight(tmp_path):
    along_x = "".join(
        f"{max(np.sin(np.radians(t)) * np.cos(np.radians(p)), 0) ** 2} 0 0 0\n" for t in THETA for p in PHI
    )
    content = f"0 180 31\n0 360 25\nFrequencies 2\nFrequency 1e9\n{FFD}Frequency 2e9\n{along_x}"
    with pytest.raises(InputError, match=r"1 GHz, 2 GHz.*--element-frequency"):
        load(tmp_path, "a.ffd", content)
    np.testing.assert_allclose(
        load(tmp_path, "a.ffd", content, frequency="2 GHz", boresight="+x").gain([0, 0.6, 0], [0, 0, 0.6]),
        [1, 0.64, 0.64],
        atol=3e-3,
    )


def test_too_little_coverage_gives_no_directivity(tmp_path):
    element = load(
        tmp_path, "a.cut", "".join(f"text\n-6 1 13 {p} 1 1 2\n" + rows(parts, range(-6, 7), [p]) for p in (0, 45, 90))
    )
    figures = jaxarray.analyze(reference.grid(4, 4), element=element)
    assert figures.directivity_dbi is None and "covers only 6°" in " ".join(figures.notes)


def test_a_design_through_a_file_pattern_stands_without_the_file(tmp_path, x64):
    element = load(tmp_path, "a.ffd", FILES["a.ffd"])
    check_grads(
        jax.jit(lambda p: jaxarray.directivity(p, np.ones(4), 20.0, 10.0, element=element)),
        (reference.grid(2, 2, 0.7),),
        1,
        ["rev"],
        eps=1e-6,
    )
    array = {"layout": "grid", "count": [3, 3], "element": {"file": str(tmp_path / "a.ffd")}}
    result = jaxarray.design(
        spec(array, "directivity", "positions", {"aperture": disk(1.2)}, {"stop_at": 15}),
        starts=2,
        out=tmp_path / "out",
    )
    expected = (
        4 * np.pi * 81 / reference.cap_power(result.positions, result.weights, gain=lambda u, v, w: w * (1 + 0.3 * u))
    )
    assert result.met and result.figures.directivity_dbi == pytest.approx(10 * np.log10(expected), abs=0.01)
    (tmp_path / "a.ffd").unlink()
    np.testing.assert_allclose(
        jaxarray.load_result(tmp_path / "out").pattern([10, 50], 30), result.pattern([10, 50], 30), atol=1e-6
    )


def test_an_absurd_declared_size_is_refused(tmp_path):
    with pytest.raises(InputError, match="declares"):
        load(tmp_path, "a.ffd", "0 180 99999999\n0 360 99999999\n1 0 0 0\n")


@settings(max_examples=150)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 10**6))
def test_garbled_patterns_load_or_are_refused(tmp_path_factory, name, seed):
    try:
        element = load(tmp_path_factory.getbasetemp(), name, reference.garbled(FILES[name], seed))
    except InputError as error:
        assert name in str(error)
    else:
        assert np.isfinite(element.table.power).all()
