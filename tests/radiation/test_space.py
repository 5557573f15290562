"""Embedded patterns and turned elements against closed forms."""

import numpy as np
import ports
import pytest
import reference
from reference import spec
from scipy.spatial.transform import Rotation

import jaxarray


def cone(half_angle_deg):
    return {"shape": "cone", "half_angle_deg": half_angle_deg}


def test_embedded_copies_of_one_element_give_the_shared_answer(tmp_path):
    embedded = ports.Array(reference.grid(4, 3)).write_hfss(tmp_path)
    shared = {"layout": "grid", "count": [4, 3], "element": {"file": str(tmp_path / "element_1.ffd")}}
    beam = {"theta_deg": 15, "phi_deg": 40, "main": cone(42), "weights": "complex", "field_of_view": cone(80)}
    first, second = (jaxarray.design(spec(array, "sidelobe_level", "weights", **beam)) for array in (embedded, shared))
    assert first.proof.kind == second.proof.kind == "optimal"
    assert first.proof.bound == pytest.approx(second.proof.bound, abs=0.01)
    again = jaxarray.check(spec(embedded, "gain", "weights", **beam), second.positions, second.weights).figures
    for name in ("sll_db", "directivity_dbi", "efficiency", "q_factor", "theta_deg", "sidelobe_power"):
        assert again[name] == pytest.approx(second.figures[name], rel=2e-3), name
    # Copies of one pattern ignore the coupling, which ideal elements have, so the two gains differ.
    input_dbw = 10 * np.log10(np.sum(np.abs(second.weights) ** 2) / np.abs(second.weights).max() ** 2)
    assert again.eirp_dbw == pytest.approx(again.gain_dbi + input_dbw, abs=1e-6)
    assert second.figures.eirp_dbw == pytest.approx(second.figures.directivity_dbi + input_dbw, abs=1e-6)


@pytest.mark.parametrize("element", ["cos^1.5", "dipole"])
def test_a_rotated_array_gives_the_rotated_pattern(element):
    random, turn = np.random.default_rng(0), Rotation.from_euler("ZY", [50, 70], degrees=True)
    flat, weights = np.c_[reference.grid(4, 3), np.zeros(12)], random.uniform(0.5, 1, 12) * np.exp(0.3j * np.arange(12))
    array = {"positions": turn.apply(flat), "normals": turn.apply([[0, 0, 1]] * 12), "element": element}
    result = jaxarray.check(
        {"array": array, "beam": {"theta_deg": 70, "phi_deg": 50, "weights": "complex"}}, turn.apply(flat), weights
    )
    theta, phi = random.uniform(0, 80, 30), random.uniform(0, 360, 30)
    (u, v, w), (x, y, z) = ports.unit(theta, phi).T, turn.apply(ports.unit(theta, phi)).T
    gain = w**1.5 if element != "dipole" else np.cos(np.pi / 2 * u) / np.sqrt(1 - u * u)
    expected = 20 * np.log10(abs(reference.field(flat, weights, u, v)) * gain)
    assert np.ptp(result.pattern(np.degrees(np.arccos(z)), np.degrees(np.arctan2(y, x))) - expected) < 1e-6
    level = jaxarray.analyze(flat, weights, element=element, theta_deg=0)
    assert result.figures.directivity_dbi == pytest.approx(level.directivity_dbi, abs=0.005)


@pytest.mark.parametrize(("lag", "hand"), [(-1j, "rhcp"), (1j, "lhcp")])
def test_crossed_dipoles_in_quadrature_have_the_stated_hand(tmp_path, lag, hand):
    axes = [lambda theta, phi, axis=axis: ports.dipole(axis, theta, phi) for axis in np.eye(3)[:2]]
    solved = jaxarray.load_ports(ports.Array(np.zeros((2, 2)), axes).write_hfss(tmp_path)["embedded"]["index"])
    pure = jaxarray.analyze(solved, [1, lag], theta_deg=0, polarisation=hand)
    assert pure.gain_dbi == pytest.approx(10 * np.log10(1.5), abs=0.001) and pure.axial_ratio_db < 0.001
    assert pure.eirp_dbw == pytest.approx(10 * np.log10(3), abs=0.001)
    oblique = jaxarray.analyze(solved, [1, lag], theta_deg=60, main=cone(1))
    assert oblique.axial_ratio_db == pytest.approx(20 * np.log10(2), abs=0.001) and repr(hand) in oblique.notes[0]
    assert oblique.cross_pol_db == pytest.approx(
        20 * np.log10((1 - np.cos(np.radians(61))) / (1 + np.cos(np.radians(59)))), abs=0.01
    )


def test_turned_dipoles_carry_their_polarisation():
    ring = {"layout": "ring", "count": 8, "radius": 0.6, "element": "dipole"}
    result = jaxarray.design(spec(ring, "directivity", "weights", theta_deg=90, weights="complex", main=cone(30)))
    assert np.allclose(np.hypot(*result.positions.T), 0.6) and result.figures.cross_pol_db < -12
    assert result.pattern(70, 25, part="total") > -60 and result.spec.beam[0].polarisation in ("x", "theta")
    vertical = jaxarray.check(
        spec(ring, "gain", "weights", theta_deg=90, polarisation="theta", weights="complex"),
        result.positions,
        result.weights,
    )
    assert vertical.figures.cross_pol_db < -100


@pytest.mark.parametrize(
    ("positions", "dbi", "theta"),
    [(np.c_[np.zeros((10, 2)), np.arange(10) / 2], 10.0, 90), (np.c_[np.zeros(16), reference.grid(4, 4)], 13.505, 90)],
)
def test_upright_arrays_are_analysed_as_they_stand(positions, dbi, theta):
    figures = jaxarray.analyze(positions)
    assert figures.directivity_dbi == pytest.approx(dbi, abs=0.005) and figures.theta_deg == pytest.approx(
        theta, abs=0.01
    )


def test_a_tilted_panel_keeps_its_figures():
    flat = np.c_[reference.grid(8, 8), np.zeros(64)]
    level, tilted = jaxarray.analyze(flat), jaxarray.analyze(Rotation.from_euler("y", 20, degrees=True).apply(flat))
    for name in ("directivity_dbi", "sll_db", "half_power_width_deg", "first_null_width_y_deg"):
        assert tilted[name] == pytest.approx(level[name], abs=0.005)
    assert tilted.theta_deg == pytest.approx(20, abs=0.001)


def test_with_no_polarisation_named_an_analysis_gives_the_total_directivity():
    keys = {"element": "dipole", "normals": [[1, 0, 0], [1, 0, 0]], "theta_deg": 60, "phi_deg": 40}
    places, weights = [[0, 0, 0], [0, 0.3, 0.4]], [1, 1j]
    total = jaxarray.analyze(places, weights, **keys).directivity_dbi
    for pair in (("x", "y"), ("rhcp", "lhcp")):
        parts = [jaxarray.analyze(places, weights, polarisation=name, **keys).directivity_dbi for name in pair]
        assert total == pytest.approx(10 * np.log10(sum(10 ** (part / 10) for part in parts)), abs=1e-6)


def test_a_beam_that_no_element_faces_misses_its_limit_without_overflow(tmp_path):
    array = {"layout": "ring", "count": 4, "radius": 0.5, "element": "cos^1"}
    beam = {"theta_deg": 90, "phi_deg": 180, "main": {"shape": "cone", "half_angle_deg": 20}, "sll_db": -10}
    places = 0.5 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
    result = jaxarray.check({"array": array, "beam": beam | {"weights": "real"}}, places, np.array([1.0, 0, 0, 0]))
    result.save(tmp_path)
    assert not result.met and "NOT MET" in (tmp_path / "report.html").read_text()
