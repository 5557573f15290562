"""A design has every row of its problem and one mask. A result lists only what it must."""

import numpy as np
import pytest
from reference import line, sll_db, spec

import jaxarray
from jaxarray.analysis.check import DesignCheck
from jaxarray.analysis.design import ArrayDesign
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.api.result import conclude
from jaxarray.synthesis import sites
from jaxarray.synthesis.checked import CheckedDesign, better

ON = np.array([1, 0, 1, 1, 1, 1, 0, 0], bool)
ONES = np.ones((1, 8))


def problem(vary, limits=None, off=None, **beam):
    array = {"layout": "line", "count": 8, "spacing": 0.5} | ({"off": off} if off else {})
    return problem_of(source_of(spec(array, "sidelobe_level", vary, limits, main=0.3, **beam)))


def thinned(**beam):
    whole = problem("selection", **beam)
    return CheckedDesign.of(whole, whole.positions, ONES, active=ON)


def test_a_plain_selection_lists_only_its_elements():
    design = thinned()
    assert design.positions.shape == (8, 2)
    assert (design.count, design.candidates) == (5, 8)
    result = conclude(design)
    assert result.positions == pytest.approx(line(8)[ON])
    assert result.figures.sll_db == pytest.approx(sll_db(line(8)[ON], np.ones(5), 0.3), abs=0.01)


def test_a_selection_with_groups_keeps_its_rows():
    result = conclude(thinned(groups={"size": 2}))
    assert result.weights == pytest.approx(ON * 1.0)
    assert result.figures.count == 5


def test_an_active_element_stays_on_in_a_table_that_lists_every_row():
    whole = problem("selection weights", weights="positive", groups={"size": 1})
    tapers = ONES * (np.arange(8) != 2)
    result = conclude(CheckedDesign.of(whole, whole.positions, tapers, active=ON))
    assert np.array_equal(result.weights != 0, ON)
    assert ArrayDesign.from_layout(whole, result.positions, tapers * ON).count == 4


def test_limits_on_the_layout_pass_over_unselected_elements():
    whole = problem("selection", {"min_spacing": 1.0})
    alternate = CheckedDesign.of(whole, whole.positions, ONES, active=np.arange(8) % 2 == 0)
    crowded = CheckedDesign.of(whole, whole.positions, ONES, active=ON)
    assert alternate.met and not crowded.met
    assert (alternate.min_spacing, crowded.min_spacing) == pytest.approx((1.0, 0.5))
    assert better(crowded, None, alternate) is alternate


def test_a_dead_element_keeps_its_row_and_must_have_no_weight():
    whole = problem("weights", off=[3], weights="real")
    assert conclude(CheckedDesign.given(whole)).weights == pytest.approx([1, 1, 0, 1, 1, 1, 1, 1])
    driven = DesignCheck.from_layout(whole, whole.positions, np.ones(8))
    assert [(limit.name, limit.value) for limit in driven.limits if not limit.met] == [("off (weight)", 1.0)]


def test_a_short_table_returns_to_its_sites():
    design = ArrayDesign.from_layout(problem("selection", off=[2]), line(8)[ON][::-1], np.arange(1.0, 6))
    assert np.array_equal(design.active, ON)
    assert design.weights[0] == pytest.approx([5, 0, 4, 3, 2, 1, 0, 0])
    assert design.listed.positions == pytest.approx(line(8)[ON])


def test_a_short_table_of_moved_elements_skips_the_dead_rows():
    whole = problem("positions", {"aperture": {"shape": "line", "width": 6}}, off=[2])
    design = DesignCheck.from_layout(whole, line(7, 0.6), np.ones(7))
    assert np.flatnonzero(~design.active).tolist() == [1]
    assert conclude(design).positions == pytest.approx(line(7, 0.6))
    assert design.count == 7


def test_rows_that_do_not_fit_the_problem_are_refused():
    with pytest.raises(ValueError, match="has 8 elements; got 5"):
        ArrayDesign.from_layout(problem("weights", weights="real"), line(5), np.ones(5))
    with pytest.raises(ValueError, match="a row for each"):
        ArrayDesign(problem("selection"), line(5), np.ones((1, 5)))


def test_the_mask_survives_expansion_and_a_second_check():
    whole, kept = problem("selection"), np.flatnonzero(ON)
    design = sites.expanded(CheckedDesign.given(sites.selected(whole, kept)), whole, kept)
    assert np.array_equal(design.checked_against(whole).active, ON)
    assert np.array_equal(design.as_placeholder().active, ON)
    assert design.met and not design.as_placeholder().checked_against(whole).met


def test_a_stored_selection_opens_with_the_same_pattern(tmp_path):
    from jaxarray.io import store

    result = conclude(thinned(theta_deg=20))
    store.save(result, tmp_path)
    opened = jaxarray.load_result(tmp_path)
    angles = np.linspace(-80, 80, 9)
    assert opened.positions == pytest.approx(line(8)[ON])
    assert opened.pattern(angles) == pytest.approx(result.pattern(angles), abs=1e-6)


def test_a_tolerance_analysis_builds_only_the_selected_elements():
    stated = spec(8, "sidelobe_level", "selection", main=0.3) | {"tolerance": {"trials": 2, "phase_deg": 1e-6}}
    whole = problem_of(source_of(stated))
    result = conclude(CheckedDesign.of(whole, whole.positions, ONES, active=ON))
    assert result.tolerance["directivity_dbi"] == pytest.approx([10 * np.log10(5)] * 3, abs=1e-4)


def test_dead_elements_with_groups_and_quantised_weights():
    array = {"layout": "line", "count": 12, "off": [4]}
    stated = spec(array, "sidelobe_level", "weights", main=0.3, weights="positive", groups={"size": 2})
    result = jaxarray.design(stated | {"quantise": {"phase_bits": 4, "amplitude_step_db": 1.0}})
    assert result.met
    assert result.positions == pytest.approx(line(12))
    assert result.weights[3] == 0
    pairs = np.delete(np.abs(result.weights).reshape(6, 2), 1, 0)
    assert pairs[:, 0] == pytest.approx(pairs[:, 1])
    attenuation_db = 20 * np.log10(np.abs(result.weights[result.weights != 0]))
    assert attenuation_db == pytest.approx(attenuation_db.round(), abs=1e-6)
    assert result.figures.sll_db == pytest.approx(sll_db(line(12), result.weights, 0.3), abs=0.05)
    assert result.figures.sll_db < sll_db(line(12), 1.0 * (np.arange(12) != 3), 0.3)


def test_a_short_table_packs_into_the_program_at_its_own_sites():
    stated = spec(8, "sidelobe_level", "selection weights", {"count": 5}, main=0.3, weights="positive")
    program = jaxarray.differentiable(stated)
    _, weights = program.unpack(program.pack(line(8)[ON], np.arange(1.0, 6)))
    assert np.abs(weights) / np.abs(weights).max() == pytest.approx([0.2, 0, 0.4, 0.6, 0.8, 1, 0, 0], abs=1e-5)
