"""A narrow field of view serves a huge aperture whose elements have heights."""

import numpy as np
import pytest

import jaxarray

RANDOM = np.random.default_rng(5)
PLAN, HEIGHTS = RANDOM.uniform(-5e4, 5e4, (14, 2)), RANDOM.uniform(-1, 1, 14)
MAIN, VIEW = 1.5e-5, 6e-5


def highest_db(positions, weights, center=(0.0, 0.0), angles=None):
    """The highest level between the two disks about `center`, by a direct sum."""
    angles = np.linspace(0, 2 * np.pi, 720) if angles is None else angles
    points = np.r_[0, np.outer(np.linspace(MAIN, VIEW, 200), np.exp(1j * angles)).ravel()] + complex(*center)
    vectors = np.c_[points.real, points.imag, np.sqrt(1 - abs(points) ** 2)]
    sizes = abs(np.exp(2j * np.pi * vectors @ positions.T) @ weights)
    return 20 * np.log10(sizes[1:].max() / sizes[0])


def disks(center=(0.0, 0.0)):
    view = {"shape": "disk", "radius": VIEW, "center": list(center)}
    return {"main": {"shape": "disk", "radius": MAIN}, "field_of_view": view}


def cones():
    sizes = {"main": MAIN, "field_of_view": VIEW}
    return {key: {"shape": "cone", "half_angle_deg": np.degrees(size)} for key, size in sizes.items()}


@pytest.mark.parametrize("height", [2e3, 4e4], ids=["nearly level", "in space"])
@pytest.mark.parametrize("theta", [0, 50])
def test_analysis_agrees_with_a_direct_sum(height, theta):
    positions, aim = np.c_[PLAN, height * HEIGHTS], np.array([np.sin(np.radians(theta)), 0, np.cos(np.radians(theta))])
    weights = np.exp(-2j * np.pi * positions @ aim)
    figures = jaxarray.analyze(positions, weights, theta_deg=theta, phi_deg=0, **disks(aim[:2]))
    assert figures.sll_db == pytest.approx(highest_db(positions, weights, aim[:2]), abs=0.01)
    assert 0 < figures.efficiency < 1


def test_a_cut_through_a_narrow_view():
    positions = np.c_[PLAN, 2e3 * HEIGHTS]
    weights = np.exp(-2j * np.pi * positions[:, 2])
    figures = jaxarray.analyze(positions, weights, theta_deg=0, cut={"phi_deg": 0}, **cones())
    assert figures.sll_db == pytest.approx(highest_db(positions, weights, angles=np.array([0, np.pi])), abs=0.01)


def design_spec(objective):
    return {
        "array": {"positions": np.c_[PLAN, 2e3 * HEIGHTS].tolist()},
        "beam": {"weights": "positive", **cones()},
        "design": {"objective": objective, "vary": ["weights"]},
    }


def test_weights_are_designed_with_heights():
    result = jaxarray.design(design_spec("sidelobe_level"))
    assert result.proof.kind == "optimal"
    assert result.figures.sll_db == pytest.approx(highest_db(result.positions, result.weights), abs=0.01)
    assert result.figures.directivity_dbi is None and "directivity_dbi" in " ".join(result.notes)


def test_a_design_for_what_needs_the_whole_sphere_is_refused():
    with pytest.raises(jaxarray.InputError, match="whole sphere"):
        jaxarray.design(design_spec("directivity"))
