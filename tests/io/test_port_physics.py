"""One array in every format, basis, unit and port order; and the mistakes that its physics exposes."""

import numpy as np
import ports
import pytest

import jaxarray
from jaxarray.model import port_power

PHI, THETA = (axis.ravel() for axis in np.mgrid[0:360.1:10, 0:180.1:10])
PLACES = np.array([[-0.7, 0.1, 0], [0.1, -0.2, 0], [0.6, 0.3, 0]])
DRIVE, ROOT_GAIN = np.array([1, 0.7j, -0.4]), np.sqrt(2 * np.pi / ports.ETA)


def passive_array():
    """Fields (m, 2, 3) and S of a lossless array: its Gram matrix is I − SᴴS."""
    scattering = 0.2 * (np.array([[1, 2j, -0.5], [2j, -1j, 0.3], [-0.5, 0.3, 2]]))
    theta, phi = np.mgrid[0.5:180:1, 0:360:4]
    rows = ports.Array(PLACES).fields(theta, phi) * np.sqrt(np.sin(np.radians(theta)))[..., None, None]
    rows = rows.reshape(-1, 3) * np.sqrt(np.radians(1) * np.radians(4) / (2 * ports.ETA))

    def power(matrix, exponent):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * values**exponent @ vectors.conj().T

    mixing = power(rows.conj().T @ rows, -0.5) @ power(np.eye(3) - scattering.conj().T @ scattering, 0.5)
    return ports.Array(PLACES, mixing=mixing), scattering


ARRAY, S = passive_array()
FIELDS = ARRAY.fields(THETA, PHI)


def parts(field, basis):
    (along, across), (cos, sin) = field.T, (np.cos(np.radians(PHI)), np.sin(np.radians(PHI)))
    if basis == "hands":
        return {"RHCP": (along + 1j * across) / 2**0.5, "LHCP": (along - 1j * across) / 2**0.5}
    if basis == "ludwig":
        return {"L3X": along * cos - across * sin, "L3Y": along * sin + across * cos}
    if basis == "cartesian":
        level = along * np.cos(np.radians(THETA))
        return {
            "X": level * cos - across * sin,
            "Y": level * sin + across * cos,
            "Z": -along * np.sin(np.radians(THETA)),
        }
    return {"Theta": along, "Phi": across}


def table(field, basis="spherical", form="parts", units=("V", "V", "V")):
    columns = {"Phi [deg]": PHI, "Theta [deg]": THETA}
    for (name, values), unit in zip(parts(field, basis).items(), units, strict=False):
        scaled = values * {"V": 1, "mV": 1e3, "uV": 1e6}[unit]
        if form == "parts":
            columns |= {f"re(rE{name}) [{unit}]": scaled.real, f"im(rE{name}) [{unit}]": scaled.imag}
            continue
        if form == "gain":
            columns[f"dB(RealizedGain{name}) []"] = 20 * np.log10(abs(values) * ROOT_GAIN + 1e-12)
        else:
            columns[f"mag(rE{name}) [{unit}]"] = abs(scaled)
        columns[f"ang_deg(rE{name}) [deg]"] = np.angle(values, deg=True)
    return "\n".join(
        [",".join(columns), *(",".join(f"{x:.9g}" for x in row) for row in zip(*columns.values(), strict=True))]
    )


def cst(field, basis):
    names = {"Theta": "Theta", "Phi": "Phi", "RHCP": "Right", "LHCP": "Left", "L3X": "Horiz", "L3Y": "Verti"}
    head, columns = "Theta [deg.]  Phi [deg.]  Abs(Grlz)[dBi]", [THETA, PHI, 0 * PHI]
    for name, values in reversed(parts(field, basis).items()):
        head += f"  Abs({names[name]})[dBi]  Phase({names[name]})[deg.]"
        columns += [20 * np.log10(abs(values) * ROOT_GAIN + 1e-12), np.angle(values, deg=True)]
    return f"{head}\n------\n" + ports.rows(np.transpose(columns))


def touchstone(folder, scattering=S, order=(0, 1, 2), options="# Hz S RI R 50", named=True):
    names = "".join(f"! Port[{k}] = p{n + 1}\n" for k, n in enumerate(order, 1) if named)
    text = f"{options}\n{names}{ports.LIGHT} " + ports.rows(scattering[np.ix_(order, order)] + 0j)
    (folder / "array.s3p").write_text(text)
    return folder / "array.s3p"


def load(folder, texts, network=None, **keys):
    for port, text in enumerate(texts, 1):
        (folder / f"p{port}.txt").write_text(text)
    keys = {"positions": PLACES, "frequency": ports.LIGHT} | keys
    return jaxarray.load_ports(files=str(folder / "p*.txt"), touchstone=network, **keys)


def tables(fields=FIELDS):
    return [table(field) for field in np.moveaxis(fields, -1, 0)]


@pytest.mark.parametrize("seed", range(12))
def test_every_way_of_writing_an_array_gives_its_figures(seed, tmp_path):
    random, texts = np.random.default_rng(seed), []
    convention = random.choice(["+jwt", "-iwt"])
    for field in np.moveaxis(FIELDS.conj() if convention == "-iwt" else FIELDS, -1, 0):
        basis = random.choice(["spherical", "hands", "ludwig", "cartesian"])
        form = random.choice(["parts", "polar", "gain"] + ["cst"] * (basis != "cartesian"))
        texts.append(
            cst(field, basis) if form == "cst" else table(field, basis, form, random.choice(["V", "mV", "uV"], 3))
        )
    one = np.eye(3)
    options, matrix = [
        ("# RI R 50 S Hz", S),
        ("# Hz Z RI R 1", 50 * (one + S) @ np.linalg.inv(one - S)),
        ("# Y Hz RI", (one - S) @ np.linalg.inv(one + S)),
    ][seed % 3]
    read = load(
        tmp_path, texts, touchstone(tmp_path, matrix, random.permutation(3), options), time_convention=convention
    )
    figures = jaxarray.analyze(read, DRIVE, theta_deg=20, phi_deg=0, polarisation="x")
    gain = abs(ARRAY.fields(20, 0)[0] @ DRIVE) * ROOT_GAIN / np.linalg.norm(DRIVE)
    assert figures.gain_dbi == pytest.approx(20 * np.log10(gain), abs=0.01)
    assert figures.active_reflection_db == pytest.approx(20 * np.log10(abs(S @ DRIVE / DRIVE).max()), abs=1e-3)
    assert [row.efficiency for row in port_power.account(read, 0)] == pytest.approx([1] * 3, abs=2e-3)
    assert not any("passive" in note or "pole" in note or "centres" in note for note in read.notes)


@pytest.mark.parametrize(
    ("fields", "keys", "cause"),
    [
        (FIELDS * 1e3, {}, "millivolts"),
        (FIELDS * 2, {}, "power_w"),
        (FIELDS.conj(), {}, "sign of time"),
        (FIELDS[..., [1, 2, 0]], {}, "same order"),
        (FIELDS, {"positions": PLACES * 2.54}, "unit of the positions"),
        (FIELDS, {"phase_reference": "port"}, "origin"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(fields, keys, cause, tmp_path):
    with pytest.raises(jaxarray.InputError, match=cause):
        load(tmp_path, tables(fields), **keys)


def test_doubts_are_noted_with_their_cause(tmp_path):
    swapped = load(tmp_path, tables(), touchstone(tmp_path, order=(2, 0, 1), named=False))
    assert any("another order" in note for note in swapped.notes)
    assert any("at the pole" in note for note in load(tmp_path, tables(FIELDS * [[1], [-1]])).notes)
    assert not any("doubt" in note for note in load(tmp_path, tables(FIELDS * 2), power_w=4).notes)


def nec_run(port, ohms, field):
    """One excitation: 1 V behind `ohms` on segment 1 of its wire, with a coil above it, and the field at 100 m."""
    text = f"EX 0 {port} 1 0\n--- ANTENNA INPUT PARAMETERS ---\nTAG SEG\n {port} {7 * port - 6} 1.0 0.0 0 0\n\n"
    far = field / np.sqrt(8 * ohms) * 0.01 * np.exp(-0.5j)
    polar = np.stack([abs(far), np.angle(far, deg=True)], -1).reshape(-1, 4)
    text += f"--- RADIATION PATTERNS ---\nEXP(-JKR)/R: 1.0E-02 AT PHASE: {np.degrees(-0.5)} DEGREES\nTHETA PHI\n"
    return text + ports.rows(np.c_[THETA, PHI, np.zeros((len(PHI), 5)), polar])


def test_one_nec_output_with_three_drives_ranges_and_loads_of_their_own(tmp_path):
    ohms = [50, 200, 75]
    cards = "4 1 1 1 50 0", "0 1 4 4 3 1e-6", "4 0 8 8 200 0", "4 3 1 1 75 0"
    text = "".join(f"DATA CARD No: {k} LD {card}\n" for k, card in enumerate(cards, 1))
    text += f"FREQUENCY : {ports.LIGHT / 1e6} MHz\n" + "".join(
        nec_run(n + 1, ohms[n], FIELDS[..., n]) for n in range(3)
    )
    read = load(tmp_path, [text])
    assert read.ohms.tolist() == ohms
    assert [row.radiated for row in port_power.account(read, 0)] == pytest.approx(1 - (abs(S) ** 2).sum(0), abs=2e-3)
    result = jaxarray.check({"beam": {"weights": "complex"}}, read, np.ones(3))
    result.save(tmp_path / "out")
    lines = jaxarray.load_result(tmp_path / "out").export(tmp_path / "v.csv", "nec").read_text().splitlines()
    assert [float(line.split(",")[1]) for line in lines[2:]] == pytest.approx(np.sqrt(8 * np.array(ohms)))


@pytest.mark.parametrize(
    ("text", "positions", "weights"),
    [
        ("r (m),angle (deg),attenuation (dB)\n1,0,0\n2,90,6.0206\n", [[1, 0], [0, 2]], [1, 0.5]),
        ("x (m),y (m),angle (deg)\n1,0,0\n0,1,90\n", [[1, 0], [0, 1]], None),
        ("name;lat;lon\na;0°00'00\"N;6°52'10\"W\nb;0°00'00\"N;6°52'12\"W\n", [[30.922, 0], [-30.922, 0]], None),
        ("name,lat,lon\na,0:00:00,-6:52:10\nb,0:00:00,-6:52:12\n", [[30.922, 0], [-30.922, 0]], None),
    ],
)
def test_layouts_in_polar_form_in_minutes_and_with_attenuations(text, positions, weights, tmp_path):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    found = jaxarray.load_table(tmp_path / "t.csv", frequency=ports.LIGHT)
    np.testing.assert_allclose(found.positions[:, :2], positions, atol=1e-3)
    assert found.weights is None if weights is None else np.allclose(found.weights, weights, atol=1e-4)
    assert "angle" not in text or any("angle" in note for note in found.notes)


@pytest.mark.parametrize("seed", range(3))
def test_turning_a_whole_array_changes_no_figure(seed):
    from scipy.spatial.transform import Rotation

    turn, level = Rotation.random(random_state=seed).as_matrix(), np.mgrid[:4, :3, :1].reshape(3, -1).T / 2
    upwards, names = np.tile([0.0, 0, 1], (12, 1)), ("directivity_dbi", "sll_db", "q_factor")
    expected = jaxarray.analyze(level, np.ones(12), element="cos^1")
    found = jaxarray.analyze(level @ turn.T, np.ones(12), element="cos^1", normals=upwards @ turn.T)
    assert [found[name] for name in names] == pytest.approx([expected[name] for name in names], abs=0.01)
    bare = jaxarray.analyze(level @ turn.T, np.ones(12)).directivity_dbi
    assert bare == pytest.approx(jaxarray.analyze(level).directivity_dbi, abs=0.01)
