"""Weights over a scan range and a band, against plain cvxpy programs and plain NumPy on densely sampled states."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from reference import disk, spec

import jaxarray
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis import convex

COUNT = 10
U = np.linspace(-1, 1, 801)
ALL = {"scan_limits": "all"}


def line(spacing=0.5, **keys):
    return {"layout": "line", "count": COUNT, "spacing": spacing, **keys}


def positions(spacing=0.5):
    return (np.arange(COUNT) - (COUNT - 1) / 2) * spacing


def steerings(scan_deg, count=41):
    return np.sin(np.radians(scan_deg)) * np.linspace(-1, 1, count)


def waves(offsets, x):
    return np.exp(2j * np.pi * np.multiply.outer(offsets, x))


def designed(array, objective, **beam):
    beam = {"main": 0.3, "weights": "complex"} | beam
    return jaxarray.design(spec(array, objective, "weights", search={"method": "convex"}, **beam))


def least(cost, limits):
    return cp.Problem(cp.Minimize(cost), limits).solve("CLARABEL")


def power_matrix(x, steering, ratio=1.0):
    """The mean power over the sphere of a line of isotropic elements, steered by delays."""
    apart = ratio * (x[:, None] - x)
    return np.sinc(2 * apart) * np.exp(2j * np.pi * steering * apart)


def root(gram):
    values, vectors = np.linalg.eigh(gram)
    return np.sqrt(values.clip(0))[:, None] * vectors.conj().T


def db(amplitude):
    return 20 * np.log10(amplitude)


@pytest.mark.parametrize("centre", [0.75, 0.0])
def test_a_fixed_mask_holds_at_every_steering_outside_the_guard(centre):
    mask = {"region": disk(0.05, center=[centre, 0]), "max_db": -35 if centre else -25}
    result = designed(line(), "sidelobe_level", scan_deg=25, main=0.25, masks=[mask], **ALL)

    x, w, reach = positions(), cp.Variable(COUNT, complex=True), steerings(25)[-1]
    masked = np.linspace(centre - 0.05 - reach, centre + 0.05 + reach, 600)
    masked = np.r_[masked[np.abs(masked) >= 0.25], [] if centre else [-0.25, 0.25]]
    sidelobes = np.outer([-1, 1], np.linspace(0.25, 1 + reach, 400)).ravel()
    limits = [cp.sum(w) == 1, cp.abs(waves(masked, x) @ w) <= 10 ** (mask["max_db"] / 20)]
    best = db(least(cp.max(cp.abs(waves(sidelobes, x) @ w)), limits))
    assert result.met and result.proof.kind == "optimal"
    assert result.proof.bound == pytest.approx(best, abs=0.02)


def test_the_least_directivity_over_a_scan_is_the_best_possible():
    result = designed(line(0.7), "directivity", theta_deg=10, scan_deg=20, **ALL)

    x, w = positions(0.7), cp.Variable(COUNT, complex=True)
    aims = np.sin(np.radians(10)) + steerings(20, 81)
    norms = [cp.norm(root(power_matrix(x, aim)) @ w) for aim in aims]
    best = -db(least(cp.max(cp.hstack(norms)), [cp.sum(w) == 1]))
    assert result.proof.kind == "optimal"
    assert result.figures.directivity_dbi == pytest.approx(best, abs=0.005)


@pytest.mark.slow
def test_a_floor_on_the_directivity_holds_between_the_edges_of_a_band():
    array = line(0.9, band=[0.85, 1.45], steering="delay")
    x, w = positions(0.9), cp.Variable(COUNT, complex=True)
    norms = [cp.norm(root(power_matrix(x, 0, ratio)) @ w) for ratio in np.linspace(0.85, 1.45, 121)]
    best = -db(least(cp.max(cp.hstack(norms)), [cp.sum(w) == 1]))
    at_edges = -db(least(cp.maximum(norms[0], norms[30], norms[-1]), [cp.sum(w) == 1]))
    assert at_edges > best + 0.1

    result = designed(array, "directivity")
    assert result.proof.kind == "optimal"
    assert result.figures.directivity_dbi == pytest.approx(best, abs=0.005)
    assert designed(array, "eirp", directivity_dbi=best - 0.02).met
    assert designed(array, "eirp", directivity_dbi=best + 0.05).proof.kind == "impossible"


def test_a_main_region_that_scales_gives_the_level_of_one_frequency():
    array = line(0.4, band=[0.7, 1.3], steering="delay")
    result = designed(array, "sidelobe_level", main=disk(0.35, scales=True))

    w = cp.Variable(COUNT)
    best = db(least(cp.max(cp.abs(waves(np.linspace(0.35, 1.3, 600), positions(0.4)) @ w)), [cp.sum(w) == 1]))
    assert result.proof.kind == "optimal"
    assert result.figures.sll_db == pytest.approx(best, abs=0.01)


def test_rows_and_powers_follow_subarray_delays_at_any_state():
    array = line(band=[0.8, 1.2], steering="subarray-delay")
    keys = {"main": disk(0.3, scales=True), "weights": "complex", "theta_deg": 15, "groups": {"size": 2}}
    linear = convex.LinearBeam(problem_of(source_of(spec(array, "directivity", "weights", scan_deg=20, **keys, **ALL))))
    random = np.random.default_rng(0)
    z, x = random.normal(size=linear.size), positions()
    centres = x.reshape(-1, 2).mean(1).repeat(2)
    u, aims, ratios = random.uniform([-1, 0, 0.8], [1, 0.5, 1.2], (6, 3)).T

    def field(u, aim, ratio):
        weights = linear.feed.taper(z) * np.exp(-2j * np.pi * aim * (x + (ratio - 1) * centres)) / COUNT
        return waves(ratio * u, x) @ weights

    rows = linear.rows(np.c_[u, 0 * u], ratios, aims=np.c_[aims, 0 * u])
    assert rows[:, 0] @ z == pytest.approx(list(map(field, u, aims, ratios)))
    incident = linear.incident_rows(z, ratios, np.c_[aims, 0 * u]) @ z
    for aim, ratio, power in zip(aims, ratios, incident, strict=True):
        main = aim + np.linspace(-0.3, 0.3, 801) / ratio
        whole, part = (np.trapezoid(np.abs(field(along, aim, ratio)) ** 2, along) for along in (U, main))
        seen, in_main = (z @ linear.power(name, ratio, (aim, 0.0)) @ z for name in ("seen", "main"))
        assert power == pytest.approx(2 * np.pi * whole, rel=1e-4)
        assert in_main / seen == pytest.approx(part / whole, rel=1e-4)


@pytest.mark.parametrize("keys", [{"element": "cos^1"}, {"subarray": {"count": [2, 1], "spacing": 0.25}}])
def test_rows_at_many_frequencies_are_those_of_each_frequency(keys):
    array = {"layout": "grid", "count": [12, 12], "band": [0.8, 1.2]} | keys
    whole = spec(array, "sidelobe_level", "weights", main=0.3, theta_deg=15, weights="complex")
    linear = convex.LinearBeam(problem_of(source_of(whole)))
    random = np.random.default_rng(0)
    z, directions = random.normal(size=linear.size), random.uniform(-0.6, 0.6, (4, 2))
    ratios = np.array([1.13, 0.85, 1.13, 0.97])

    each = [linear.rows(direction[None], ratio)[0] @ z for direction, ratio in zip(directions, ratios, strict=True)]
    assert linear.rows(directions, ratios) @ z == pytest.approx(np.array(each))
    assert np.abs(linear.matrix_free_rows(directions, ratios) @ z) == pytest.approx(np.abs(each))


@pytest.mark.parametrize(("keys", "count"), [({}, 8), ({"scales": True}, 4), ({"center": [0, 0]}, 4)])
def test_masks_are_images_of_each_other_only_if_they_move_and_scale_alike(keys, count):
    regions = [{"half_u": 0.9, "half_v": 0.1}, {"half_u": 0.1, "half_v": 0.9} | keys]
    masks = [{"region": {"shape": "rectangle"} | region, "max_dbi": 20} for region in regions]
    array = {"layout": "grid", "count": [4, 4], "band": [0.8, 1.2]}
    whole = spec(array, "sidelobe_level", "weights", main=0.5, scan_deg=20, masks=masks, **ALL)
    assert len(convex.invariances(problem_of(source_of(whole)))) == count


@pytest.mark.slow
def test_the_l1_error_is_the_worst_over_a_scan():
    result = designed(line(0.6), "sidelobe_l1", weights="real", scan_deg=15, **ALL)

    w, u = cp.Variable(COUNT // 2), (U[1:] + U[:-1]) / 2
    rows = [waves(u - aim, positions(0.6)[: COUNT // 2]).real for aim in steerings(15, 13)[6:]]
    best = least(cp.max(cp.hstack([cp.norm1(own @ w) for own in rows])), [cp.sum(w) == 1]) * 4 * np.pi / len(u)
    assert result.proof.kind == "optimal"
    assert result.figures.l1 == pytest.approx(best, rel=1e-3)


@pytest.mark.slow
def test_limits_in_dbi_hold_at_every_steering():
    masks = [{"region": disk(0.1, center=[0.85, 0]), "max_dbi": -20}, {"region": disk(0.03), "min_dbi": 8.5}]
    result = designed(line(0.6), "sidelobe_level", scan_deg=20, masks=masks, **ALL)

    x, w = positions(0.6), result.weights
    assert result.met
    for aim in steerings(20):
        isotropic = np.sqrt((w.conj() @ power_matrix(x, aim) @ w).real)
        assert db(np.abs(waves(np.linspace(0.75, 0.95, 41) - aim, x) @ w).max() / isotropic) < -19.99
        assert db(np.abs(waves(np.linspace(-0.03, 0.03, 3), x) @ w).min() / isotropic) > 8.49


@pytest.mark.slow
def test_the_ripple_holds_as_the_element_tilts_the_beam():
    array = line(element="cos^1")
    result = designed(array, "sidelobe_level", main=0.2, guard=disk(0.45), scan_deg=20, ripple_db=1.6, **ALL)

    assert result.met and result.figures.sll_db < -15
    for aim in steerings(20):
        offsets = np.linspace(-0.2, 0.2, 101)
        field = np.abs(waves(offsets, positions()) @ result.weights) * np.sqrt(1 - (aim + offsets) ** 2)
        assert db(field.max() / field.min()) < 1.61


@pytest.mark.slow
def test_the_aim_loss_of_a_squinting_beam_holds_at_every_state():
    keys = {"scan_deg": 25, "main": 0.4, "aim_loss_db": 0.35}
    result = designed(line(band=[0.9, 1.1]), "sidelobe_level", **keys, **ALL)

    assert result.met and result.proof.kind == "local"
    peak = np.abs(waves(U / 4, positions()) @ result.weights).max()
    for aim, ratio in itertools.product(steerings(25, 5), (0.9, 1.1)):
        assert db(peak / abs(waves(aim * (ratio - 1), positions()) @ result.weights)) < 0.36


@pytest.mark.slow
def test_the_lobes_of_a_difference_beam_stay_balanced_over_a_scan():
    keys = {"kind": "difference", "theta_deg": 40, "scan_deg": 7, "main": 0.3}
    result = designed(line(0.45, element="cos^1"), "sidelobe_level", **keys, **ALL)

    assert result.met
    for shift in steerings(7, 5):
        sides = np.sin(np.radians(40)) + np.outer([-1, 1], np.linspace(0, 0.3, 301))
        element = np.sqrt((1 - (sides + shift) ** 2).clip(0))
        lobes = (np.abs(waves(sides, positions(0.45)) @ result.weights) * element).max(1)
        assert abs(db(lobes[0] / lobes[1])) < 3.01
