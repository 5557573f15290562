"""Tables of one element whose power is ((1 + cos θ)/2)^k, which has a directivity of k + 1."""

import numpy as np
import openpyxl
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxarray
from jaxarray import InputError

THETA, PHI = (axis.ravel() for axis in np.mgrid[0:181:6, 0:360:60])
SIGNED = np.arange(-180, 181, 4)


def power(theta, k=9):
    return ((1 + np.cos(np.radians(theta))) / 2) ** k + 1e-30


def db(theta, k=9):
    return 10 * np.log10(power(theta, k))


def table(columns, mark=","):
    rows = np.transpose(np.broadcast_arrays(*columns.values()))
    return mark.join(columns) + "\n" + "".join(mark.join(f"{value:.8g}" for value in row) + "\n" for row in rows)


def load(folder, text, **options):
    (folder / "element.dat").write_bytes(text.encode() if isinstance(text, str) else text)
    return jaxarray.load_element(folder / "element.dat", **options)


def dbi(element):
    return jaxarray.analyze([[0, 0]], element=element).directivity_dbi


FEKO = '#Frequency: 1e9\n#No. of Theta Samples: 31\n#No. of Phi Samples: {}\n#"Theta" "Phi" '
FEKO += '"Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)"\n'
TABLES = {
    "power ratio": table({"Phi[deg]": PHI, "Theta[deg]": THETA, "mag(GainTotal)": 5 * power(THETA)}),
    "volts": table({"Theta (deg)": SIGNED, "Voltage (V)": power(SIGNED) ** 0.5}),
    "radians": table({"theta_rad": np.radians(SIGNED), "Rad. gain (dB)": db(SIGNED)}),
    "a frequency column": table(
        {"Angle(deg)": SIGNED % 360, "Frequency(GHz)": 1, "Amplitude(dB)": db(SIGNED) - 7, "Normalised(dB)": db(SIGNED)}
    ),
    "two frequencies": table(
        {
            "f (MHz)": np.repeat([900, 1000], len(SIGNED)),
            "theta": np.tile(SIGNED, 2),
            "dBi": np.r_[db(SIGNED, 2), db(SIGNED)],
        }
    ),
    "a column for each phi": table(
        {"Theta [deg]": SIGNED} | {f"GainTotal [] - Freq='1GHz' Phi='{phi}deg'": power(SIGNED) for phi in (0, 60, 120)}
    ),
    "a matrix": table({"theta/phi dB": SIGNED} | {str(phi): db(SIGNED) for phi in (0, 60, 120)}),
    "two parts": table(
        {"theta": THETA, "phi": PHI, "dB(GainTheta)": db(THETA) - 1, "dB(GainPhi)": db(THETA) - 5, "run": 3}
    ),
    "complex": table(
        {
            "Theta": THETA,
            "Phi": PHI,
            "re(rETheta) [V]": power(THETA) ** 0.5,
            "im(rETheta) [V]": 0,
            "re(rEPhi) [V]": 0,
            "im(rEPhi) [V]": power(THETA) ** 0.5,
        }
    ),
    "gain first": table({"gain_db": db(THETA), "theta": THETA, "phi": PHI}, ", "),
    "planet": "NAME x\nFREQUENCY 1000\n"
    + "".join(
        f"{plane} 90\n" + "".join(f"{t} {-db(t):.4f}\n" for t in range(0, 360, 4))
        for plane in ("HORIZONTAL", "VERTICAL")
    ),
    "two requests": "".join(
        FEKO.format(len(phis))
        + "".join(f"{t} {p} {power(t, k) ** 0.5} 0 0 0\n" for p in phis for t in range(0, 181, 6))
        for k, phis in ((2, [0]), (9, range(0, 360, 60)))
    ),
    "nec": "FREQUENCY : 1.0E+03 MHz\n--- RADIATION PATTERNS ---\n\nTHETA PHI\n"
    + "".join(f"{t} {p} 0 0 0 0 0 LINEAR {power(t) ** 0.5} 9 0 0\n" for t, p in zip(THETA, PHI, strict=True)),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_table_gives_the_same_directivity(tmp_path, name):
    assert dbi(load(tmp_path, TABLES[name], frequency="1 GHz")) == pytest.approx(10, abs=0.01)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["theta", "phi", "gain_db"], *np.c_[THETA, PHI, db(THETA)].tolist()):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert dbi(jaxarray.load_element(tmp_path / "a.xlsx")) == pytest.approx(10, abs=0.01)


def test_cuts_lie_where_their_headings_say(tmp_path):
    element = load(tmp_path, table({"theta": SIGNED, "dB Phi='90deg'": db(SIGNED, 2), "dB Phi='0deg'": db(SIGNED)}))
    np.testing.assert_allclose(element.gain([0.5, 0], [0, 0.5]) ** 2, [power(30), power(30, 2)], atol=1e-4)


def test_a_quadrant_is_mirrored_and_the_note_reaches_python(tmp_path):
    theta, phi = (axis.ravel() for axis in np.mgrid[0:181:6, 0:91:45])
    element = load(tmp_path, table({"theta": theta, "phi": phi, "gain_db": db(theta, 2 + phi / 10)}))
    np.testing.assert_allclose(element.gain([-0.5, 0], [0, -0.5]) ** 2, [power(30, 2), power(30, 11)], atol=1e-4)
    assert "mirror image" in jaxarray.analyze([[0, 0]], element=element).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table({"": SIGNED, " ": power(SIGNED)}, " "), "--element-values"),
        ("theta,phi,gain_db\n" + "".join(f"{t},{p},\n" for t, p in zip(THETA, PHI, strict=True)), "empty"),
        ("! one port\n# GHz S DB R 50\n2.0 -0.1 -8.2\n2.1 -0.2 -8.4\n", "Touchstone"),
    ],
)
def test_what_is_no_pattern_or_has_no_unit_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


def test_the_flag_settles_a_table_with_no_unit(tmp_path):
    assert dbi(load(tmp_path, table({"": SIGNED, " ": power(SIGNED)}, " "), values="power")) == pytest.approx(
        10, abs=0.01
    )


def test_a_line_of_narrow_elements_against_direct_integration(tmp_path):
    theta = np.arange(0, 180.1, 0.25)
    element = load(tmp_path, table({"theta": theta, "gain_db": np.maximum(-3.0103 * theta**2, -200)}))
    line, gain = reference.line(4, 40), lambda u, v, w: 0.5 ** (np.degrees(np.arccos(w)) ** 2 / 2)
    expected = 64 * np.pi / reference.cap_power(line, np.ones(4), 0.12, gain=gain)
    assert jaxarray.analyze(line, element=element).directivity_dbi == pytest.approx(10 * np.log10(expected), abs=0.01)


def test_an_element_pulls_the_peak_of_a_pair_far_from_its_aim():
    weights, theta = [1, np.exp(-1j * np.pi * np.sin(np.radians(60)))], np.linspace(0, np.pi / 2, 90_001)
    peak = theta[(abs(reference.field(reference.line(2), weights, np.sin(theta), 0)) * np.cos(theta)).argmax()]
    assert jaxarray.analyze(reference.line(2), weights, element="cos^1").theta_deg == pytest.approx(
        np.degrees(peak), abs=0.002
    )


@settings(max_examples=150)
@given(st.sampled_from(sorted(TABLES)), st.integers(0, 10**6))
def test_damaged_tables_load_or_are_refused(tmp_path_factory, name, seed):
    try:
        element = load(tmp_path_factory.getbasetemp(), reference.garbled(TABLES[name], seed), frequency="1 GHz")
    except InputError as error:
        assert "element.dat" in str(error)
    else:
        assert np.isfinite(element.table.power).all()


def test_a_damaged_first_row_is_no_heading(tmp_path):
    with pytest.raises(InputError, match="line 2"):
        load(tmp_path, TABLES["a frequency column"].replace("\n180,", "\nn/a,", 1))
