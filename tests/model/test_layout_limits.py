"""Each limit on the layout, against plain NumPy, wherever it is used."""

from dataclasses import dataclass, replace

import jax
import numpy as np
import pytest
from reference import spec

from jaxarray.analysis.layout import check_layout, hull_area
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.features import LAYOUT_LIMITS, Feature, features_of
from jaxarray.model.geometry import Geometry
from jaxarray.model.layout_limits.base import PairLimit
from jaxarray.model.layout_limits.sites import ApertureLimit
from jaxarray.model.layout_limits.whole import limits_of
from jaxarray.model.parts import Mimo
from jaxarray.model.shapes import Shape
from jaxarray.model.symmetry import Orbits
from jaxarray.synthesis import admission, sites
from jaxarray.synthesis.gradient.placement import Placement
from jaxarray.synthesis.gradient.repair import repair
from jaxarray.synthesis.stages.lattice import AnnealOnLattice

POINTS = np.random.default_rng(3).uniform(-1, 1, (12, 2))
TRANSMITS = np.arange(12) < 5
OFFSETS = POINTS[:, None] - POINTS
DISTANCES = np.linalg.norm(OFFSETS, axis=2)
UPPER = np.triu(np.ones((12, 12), bool), 1)
ACROSS = TRANSMITS[:, None] != TRANSMITS
RADII = np.hypot(*POINTS.T)


@dataclass(frozen=True)
class Diamond(PairLimit):
    """The taxicab distance between two elements is at least 0.6."""

    between_roles: bool = False
    reach = 0.6

    def violation(self, dx, dy, dz, xp=np):
        return 0.6 - abs(dx) - abs(dy)


PAIR_LIMITS = {
    "spacing": (Geometry(0.5), DISTANCES < 0.5),
    "footprint": (Geometry(footprint=(0.6, 0.3)), (np.abs(OFFSETS) < [0.6, 0.3]).all(2)),
    "separation": (Geometry(separation=0.7), (DISTANCES < 0.7) & ACROSS),
    "custom": (Geometry(custom_limits=(Diamond(),)), np.abs(OFFSETS).sum(2) < 0.6),
    "custom, by role": (Geometry(custom_limits=(Diamond(True),)), (np.abs(OFFSETS).sum(2) < 0.6) & ACROSS),
}


def problem_with(geometry, vary="positions", array=(4, 3), **changes):
    problem = problem_of(source_of(spec(array if isinstance(array, int) else list(array), "directivity", vary)))
    return replace(problem, **{"geometry": geometry, "positions": POINTS} | changes)


def circle(radius):
    return Shape("disk", (radius, radius))


def test_the_check_lists_every_limit_in_order():
    geometry = Geometry(0.5, (0.6, 0.3), circle(2), (circle(0.9),), (0.5, 0.5), 0.7)
    problem = problem_with(geometry, built=POINTS[:2])
    problem = replace(problem, goal=replace(problem.goal, symmetry="point", count=13))
    expected = {
        "min_spacing": DISTANCES[UPPER].min() - 0.5,
        "footprint (overlap)": (np.abs(OFFSETS) / [0.6, 0.3]).max(2)[UPPER].min() - 1,
        "aperture (excess)": 2 - RADII.max(),
        "keep_out[1] (clearance)": RADII.min() - 0.9,
        "separation": DISTANCES[ACROSS].min() - 0.7,
        "fixed (moved)": 0,
        "lattice (error)": -np.abs((POINTS[2:] + 0.25) % 0.5 - 0.25).max(),
        "symmetry (error)": -np.linalg.norm(POINTS[:, None] + POINTS, axis=2).min(1).max(),
        "count": -1,
    }
    found = check_layout(problem, POINTS, TRANSMITS)
    assert [limit.name for limit in found] == list(expected)
    assert [limit.margin for limit in found] == pytest.approx(list(expected.values()))
    assert [limit.met for limit in found] == [margin >= 0 for margin in expected.values()]
    kinds = [outline.kind for limit in limits_of(problem) for outline in limit.outlines(POINTS)]
    assert kinds == ["bodies", "boundary", "forbidden", "markers"]


def test_one_element_has_no_pairs_to_check():
    geometry = Geometry(0.5, (0.6, 0.3), separation=0.7, custom_limits=(Diamond(), Diamond(True)))
    assert [(limit.name, limit.met) for limit in check_layout(problem_with(geometry), POINTS[:1])] == [
        ("Diamond", True)
    ]


@pytest.mark.parametrize(("shortfall", "met"), [(5e-7, True), (2e-6, False)])
def test_the_tolerance_of_the_check(shortfall, met):
    (limit,) = check_layout(problem_with(Geometry(0.5)), np.array([[0, 0], [0.5 - shortfall, 0]]))
    assert limit.met == met


def test_a_fixed_element_need_not_be_on_the_lattice():
    points = np.array([[0.1, 0.1], [0.5, 1.0], [0.7, 0.0], [3.0, 0.0], [0.0, 0.0]])
    geometry = Geometry(aperture=circle(2), keep_out=(circle(0.05),), lattice=(0.5, 0.5))
    problem = problem_with(geometry, "selection", positions=points, fixed=np.arange(5) == 0, built=points[:1])
    assert admission.usable_sites(problem).tolist() == [0, 1]
    assert all(limit.met for limit in check_layout(problem, points[:2]))


@pytest.mark.parametrize("name", PAIR_LIMITS)
def test_every_user_of_a_pair_limit_sees_the_same_pairs(name):
    geometry, broken = PAIR_LIMITS[name]
    problem = problem_with(geometry, mimo=Mimo(TRANSMITS))
    assert sorted(sites.conflicts(problem).tolist()) == np.argwhere(broken & UPPER).tolist() != []

    placement, active = Placement(problem), np.arange(12) != 3
    groups = jax.jit(placement.constraints)(POINTS, active, placement.aux)
    counted = broken & UPPER & active & active[:, None]
    (rows,) = groups.get("pairs") or groups["separation"]
    np.testing.assert_array_equal(rows > 0, counted if "pairs" in groups else counted[:5, 5:])

    repaired = repair(geometry, POINTS, Orbits.free(12), 2, np.arange(12) == 0, TRANSMITS)
    assert [limit.met for limit in check_layout(problem, POINTS, TRANSMITS)] == [False]
    assert [limit.met for limit in check_layout(problem, repaired, TRANSMITS)] == [True]
    np.testing.assert_array_equal(repaired[0], POINTS[0])


def test_footprints_at_different_heights_are_repaired():
    repaired = repair(Geometry(footprint=(0.5, 0.5)), np.array([[0, 0, 0], [0.45, 0, 3]]), Orbits.free(2), 2)
    assert 0.5 <= repaired[1, 0] - repaired[0, 0] < 0.55


def test_a_custom_pair_limit_takes_no_shortcut():
    geometry = Geometry(0.1, custom_limits=(Diamond(),))
    x = np.array([0, 0.2, 0.4, 3])
    line = Placement(problem_with(geometry, array=4, positions=np.c_[x, 0 * x]))
    _, rows = jax.jit(line.constraints)(line.problem.positions, np.ones(4, bool), line.aux)["pairs"]
    assert np.argwhere(rows > 0).tolist() == [[0, 1], [0, 2], [1, 2]]
    many = np.random.default_rng(0).uniform(size=(300, 2))
    assert Placement(problem_with(Geometry(0.1), positions=many)).listed
    assert not Placement(problem_with(geometry, positions=many)).listed
    assert Feature.CUSTOM_LAYOUT_LIMIT in features_of(line.problem) & (LAYOUT_LIMITS - AnnealOnLattice.supports)


def test_a_custom_limit_must_be_of_a_known_kind():
    with pytest.raises(TypeError, match="neither a SiteLimit nor a PairLimit"):
        Geometry(custom_limits=(lambda x: x,))


def test_projection_onto_an_aperture():
    middle, halves = np.zeros((2, 1)), np.full((2, 1), 0.5)
    on_disk = ApertureLimit(circle(0.5)).project(POINTS.T, middle, halves)
    np.testing.assert_allclose(on_disk, POINTS.T * np.minimum(0.5 / RADII, 1))
    on_square = ApertureLimit(Shape("rectangle", (0.5, 0.5))).project(POINTS.T, middle, halves)
    np.testing.assert_allclose(on_square, POINTS.T.clip(-0.5, 0.5))


def test_a_concave_polygon():
    corner = Shape("polygon", points=((0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0)))
    probes = np.array([[0.5, 0.25], [1.5, 1.25], [3, 2], [0.75, 0.75]])
    np.testing.assert_allclose(corner.distance(probes), [-0.25, 0.25, 2**0.5, -(0.125**0.5)])
    assert corner.area == pytest.approx(3)
    assert hull_area(corner.outline()) == pytest.approx(3.5)
    assert hull_area(np.c_[np.arange(3.0), np.zeros(3)]) == 0


def test_the_capacity_is_reached_by_known_packings():
    triangle = Shape("polygon", points=((0, 0), (3, 0), (1.5, 1.5 * 3**0.5)))
    assert Geometry(1, aperture=triangle).capacity(2) == 10
    assert Geometry(footprint=(1, 0.5), aperture=Shape("rectangle", (1, 1))).capacity(2) == 3 * 5
    assert Geometry(0.5, aperture=Shape("line", (2, 0))).capacity(1) == 9
    assert Geometry(0.5).capacity(2) == np.inf
