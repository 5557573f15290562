"""What the small modules of radiation, analysis and the methods promise, each on its own."""

import numpy as np
import pytest
import reference
from reference import disk, spec

import jaxarray
from jaxarray.analysis import grouping, steps, taper_frame
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.radiation import feed, polarisation, quadrature, transform
from jaxarray.radiation.states import OperatingStates
from jaxarray.synthesis.convex import symmetries
from jaxarray.synthesis.discrete import rounding

RANDOM = np.random.default_rng(0)


def problem(array=8, vary="weights", limits=None, **beam):
    beam = {"main": 0.3, "weights": "complex"} | beam
    return problem_of(source_of(spec(array, "sidelobe_level", vary, limits, **beam)))


def test_the_transform_on_a_grid_is_the_direct_sum():
    positions, weights, axis = RANDOM.uniform(-5, 5, (300, 2)), RANDOM.normal(size=300) + 0j, np.linspace(-1, 1, 90)
    expected = reference.field(positions, weights, axis[:, None], axis)
    np.testing.assert_allclose(transform.on_grid(positions, weights, axis, axis), expected, atol=1e-7)
    assert transform.phasors(np.array([1e9 + 0.25]))[0] == pytest.approx(1j, abs=1e-12)


def test_the_gauss_rule_integrates_as_many_turns_as_it_promises():
    nodes, weights = quadrature.gauss(40.25)
    assert weights @ np.cos(2 * np.pi * 40.25 * nodes) == pytest.approx(1 / (2 * np.pi * 40.25), abs=1e-11)


@pytest.mark.parametrize(("name", "field"), [("x", [0, -1]), ("y", [1, 0]), ("theta", [1, 0]), ("rhcp", [1, -1j])])
def test_a_pure_field_is_all_co_polar(name, field):
    parts = polarisation.split(np.array([field], complex), np.array([[0, 0.6, 0.8]]), name)[0]
    assert abs(parts) == pytest.approx([np.linalg.norm(field), 0], abs=1e-12)


@pytest.mark.parametrize(("steering", "peak"), [("phase", 0.5 / 1.25), ("delay", 0.5)])
def test_phases_squint_and_delays_do_not(steering, peak):
    own = problem({"layout": "line", "count": 8, "band": [1, 1.25], "steering": steering}, theta_deg=30)
    beam, positions = own.beams[0], own.positions
    weights = feed.steering(own, beam, positions) * feed.delays(own, beam, positions, 1.25)
    assert abs(reference.field(1.25 * positions, weights, peak, 0)) == pytest.approx(8)
    there = taper_frame.to_taper(own, beam.aim, np.array([[peak, 0.0]]), 1.25)
    assert there == pytest.approx(0, abs=1e-12)
    assert taper_frame.from_taper(own, beam.aim, *there.T, 1.25)[0] == pytest.approx(peak)


def test_a_scan_is_a_shift_only_at_one_frequency_with_a_phase_for_each_element():
    shared = {"groups": {"size": 2, "share": "weight"}}
    band = {"layout": "line", "count": 8, "band": [0.9, 1.1]}
    cases = [problem(scan_deg=20), problem(band, scan_deg=20), problem(scan_deg=20, **shared)]
    assert [OperatingStates(own, own.beams[0]).scan_is_shift for own in cases] == [True, False, False]


def test_rounding_to_steps_moves_a_weight_by_half_a_step_at_most():
    stated = spec(8, "sidelobe_level", "weights") | {"quantise": {"phase_bits": 3, "amplitude_step_db": 1}}
    quantise, weights = jaxarray.load_spec(stated).quantise, RANDOM.uniform(0.1, 1, 50) * np.exp(7j * RANDOM.random(50))
    found = steps.rounded(weights, quantise)
    assert abs(np.angle(found / weights)).max() <= np.pi / 8 and abs(20 * np.log10(abs(found / weights))).max() <= 0.5
    assert steps.miss(found, quantise) < 1e-12 < steps.miss(weights, quantise)


def test_runs_follow_the_line_and_not_the_rows():
    labels = grouping.runs_of(np.array([1.0, 2, 1, 1]), reference.line(4)[[0, 2, 1, 3]], np.ones(4, bool))
    assert labels[0] == labels[2] and len(set(labels)) == 3
    assert grouping.spread(np.array([1.0, 2, 1.5, 1]), labels) == pytest.approx(0.25)


def test_a_null_off_the_axes_breaks_a_square_s_symmetry():
    null = {"nulls": [{"theta_deg": 50, "phi_deg": 20}]}
    quarter = np.array([[0.0, -1], [1, 0]])
    assert symmetries.is_invariant(problem([4, 4]), quarter)
    assert not symmetries.is_invariant(problem([4, 4], **null), quarter)


def test_a_layout_is_rounded_onto_its_lattice_within_its_limits():
    limits = {"lattice": 0.5, "min_spacing": 0.7, "aperture": disk(2.5)}
    own = problem({"layout": "sunflower", "count": 12}, "positions", limits, weights="uniform")
    plan = rounding.rounded(own, own.geometry, own.xy, RANDOM)
    assert not (plan % 0.5).any() and reference.least_distance(plan) >= 0.7 and np.hypot(*plan.T).max() <= 2.5
