"""Regions, symmetry groups, standard layouts and names of roles, against closed forms."""

import numpy as np
import pytest

from jaxarray.model import channels, layouts, symmetry, tapers
from jaxarray.model.beam import Beam, Profile
from jaxarray.model.regions import Cap, Region, direction, unit_vector

U, V = np.random.default_rng(0).uniform(-0.7, 0.7, (2, 2000))
VECTORS = np.c_[U, V, np.sqrt(1 - U**2 - V**2)]
AXIS = unit_vector(20, 40)


@pytest.mark.parametrize(
    ("region", "inside"),
    [
        (Region("disk", (0.3, 0.3), (0.1, 0)), np.hypot(U - 0.1, V) < 0.3),
        (Region("rectangle", (0.4, 0.2)), (abs(U) < 0.4) & (abs(V) < 0.2)),
        (Region("diamond", (0.4, 0.4)), abs(U) + abs(V) < 0.4),
        (Region("cone", (0.3, 0.3), direction(20, 40)), np.cos(0.3) < VECTORS @ AXIS),
        (Cap.cone(AXIS, 0.3), np.cos(0.3) < VECTORS @ AXIS),
    ],
)
def test_a_region_holds_what_its_formula_says(region, inside):
    np.testing.assert_array_equal(region.holds(VECTORS), inside)
    boundary = region.boundary_vectors(region.boundary_angles(0.02))
    assert region.holds(boundary, 1e-9).all()
    assert not region.holds(boundary, -1e-6).any()
    assert np.hypot(*np.diff(boundary[:, :2], axis=0).T).max() <= 0.02 * 1.01


@pytest.mark.parametrize(("name", "order"), [("point", 2), ("quadrant", 4), ("octant", 8), ("rotation-5", 5)])
def test_orbits_rebuild_a_symmetric_layout(name, order):
    matrices = symmetry.group(name)
    points = np.vstack([[0, 0], matrices @ [1.0, 0.3], matrices @ [2.0, 0.7]])
    orbits = symmetry.Orbits.of(points, matrices)
    assert sorted(np.unique(orbits.source, return_counts=True)[1]) == [1, order, order]
    shaken = orbits.place(points + np.random.default_rng(0).normal(0, 0.01, points.shape))
    assert symmetry.images(shaken, matrices)[1] < 1e-12
    assert symmetry.Orbits.of(points[:-1], matrices) is None


def test_a_cylinder_faces_outwards_with_right_handed_frames():
    positions, normals = layouts.cylinder((6, 2), 2.0, 0.5)
    np.testing.assert_allclose(positions[:, :2], 2 * normals[:, :2])
    frames = layouts.frames(normals, 0.3)
    np.testing.assert_allclose(np.cross(frames[:, 0], frames[:, 1]), normals, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "role"), [("Transmitter", "tx"), ("RX4", "rx"), ("chip1_tx2", "tx"), ("R2", "rx"), ("tx/rx", None)]
)
def test_the_role_in_a_name(text, role):
    assert channels.role_of(text) == role


@pytest.mark.parametrize(
    ("weights", "kind"),
    [([2, 2], "uniform"), ([1, 2], "positive"), ([1j, -2j], "real"), ([1, 1j], "phase"), ([1, 2j], "complex")],
)
def test_the_kind_of_a_taper(weights, kind):
    assert tapers.kind_of(np.array(weights)) == kind


def test_a_profile_is_linear_in_decibels():
    profile = Profile(((-30.0, -40.0), (30.0, 0.0)), "theta_deg")
    np.testing.assert_allclose(profile.amplitude(np.array([-0.9, -0.5, 0, 0.5]), np.zeros(4)), [0.01, 0.01, 0.1, 1])


def test_a_focused_beam_adds_in_phase_at_its_focus():
    positions = np.c_[U[:8], V[:8]]
    paths = np.linalg.norm(3 * np.array(AXIS) - np.c_[positions, np.zeros(8)], axis=1)
    np.testing.assert_allclose(Beam(aim=AXIS, focus=3.0).steering(positions) * np.exp(-2j * np.pi * paths), 1)
