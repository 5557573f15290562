"""Roles, assumptions, and the transfer of a proof from a relaxed problem."""

import numpy as np
import pytest
import reference
from reference import spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions, reductions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.roles import Role, extremes, roles

UNIFORM_DB = reference.sll_db(reference.line(10), np.ones(10), 0.25)


def problem(objective="sidelobe_level", vary="selection weights", **beam):
    return problem_of(source_of(spec(10, objective, vary, **{"main": 0.25, "weights": "real"} | beam)))


@pytest.mark.parametrize(
    ("objective", "role"), [("sidelobe_level", "goal"), ("directivity", "fixed"), ("count", "goal")]
)
def test_the_role_of_a_sidelobe_limit(objective, role):
    ((_, found),) = roles(problem(objective, sll_db=-20))[0,]
    assert found is Role(role) and {role: True}[found]


def test_extremes_are_the_peaks_near_or_beyond_their_limit():
    design = CheckedDesign.given(problem("directivity", sll_db=-15))
    directions, factors, ratios = extremes(design, *roles(design.problem)[0,][0])
    fields = np.abs(reference.field(reference.line(10), np.ones(10) / 10, *directions.T))
    assert ratios.max() == pytest.approx(10 ** ((UNIFORM_DB + 15) / 20), rel=1e-4)
    assert fields * factors == pytest.approx(ratios, rel=1e-4)


def test_joined_proofs_hold_under_the_strictest_assumptions():
    first = assumptions.proof("optimal", "duality", {assumptions.MAX_RMS: 2000, assumptions.ALL_ON: True})
    second = assumptions.proof("optimal", "duality", {assumptions.MAX_RMS: 3})
    assert "at most 2,000 times" in first.basis and "every element is on" in first.basis
    assert assumptions.joined([first, second]) == {"most_rms": 3, "all_on": True}


@pytest.mark.parametrize(
    ("kind", "gap", "beam", "assumed", "expected"),
    [
        ("optimal", 0, {}, {}, "optimal"),
        ("optimal", 3, {}, {}, "bounded"),
        ("optimal", -3, {"sll_db": -20}, {}, "local"),
        ("bounded", -3, {}, {}, "local"),
        ("impossible", 0, {"sll_db": -20}, {}, "impossible"),
        ("impossible", 0, {}, {}, "local"),
        ("optimal", 3, {"drr": 2}, {}, "local"),
        ("optimal", 3, {"weights": "phase"}, {}, "local"),
        ("optimal", 3, {}, {assumptions.ALL_ON: True}, "local"),
    ],
)
def test_a_proof_transfers_to_a_selection_only_if_weights_may_be_zero(kind, gap, beam, assumed, expected):
    design = CheckedDesign.given(problem(**beam))
    relaxed = Proof(kind, "duality", "sll_db", design.figure - gap, 0.0, assumptions=assumed)
    proof = reductions.EveryElement(design.problem).invert(relaxed, design).proof
    assert proof.kind == expected
    assert expected != "bounded" or proof.gap == pytest.approx(gap)


def test_a_bound_above_the_limit_rules_out_narrower_beams():
    limited = problem(vary="weights", sll_db=-20)
    assert reductions.rules_out_narrower(limited, Proof("bounded", bound=-19.0))
    assert reductions.rules_out_narrower(limited, Proof("impossible"))
    assert not reductions.rules_out_narrower(limited, Proof("bounded", bound=-21.0))
    assert not reductions.rules_out_narrower(limited, Proof())
