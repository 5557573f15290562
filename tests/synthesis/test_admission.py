"""Contradictory specs are rejected before any work, with the key at fault."""

import pytest
from reference import disk, spec

from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.model.errors import InputError
from jaxarray.synthesis import admission

SLL = "sidelobe_level"
REAL = {"main": 0.3, "weights": "real"}
BOARD = {"aperture": disk(1.0), "min_spacing": 0.5}
REFUSED = {
    "beam.weights is 'uniform'": spec(8, SLL, "weights", main=0.3),
    "neither given nor varied": spec(8, SLL, "selection", **REAL),
    "limits.count: needs 'selection'": spec(8, SLL, "weights", {"count": 4}, **REAL),
    "limits.count: only 8": spec(8, SLL, "selection", {"count": 9}, main=0.3),
    "needs a main region": spec(8, SLL, "weights", weights="real"),
    "covers every visible direction": spec(8, SLL, "weights", main=1.0, weights="real"),
    "steers only in the plane": spec(8, SLL, "weights", theta_deg=20, phi_deg=45, **REAL),
    "need a line": spec([3, 3], SLL, "weights", groups={"count": 3}, **REAL),
    "needs weights to find": spec(8, SLL, "selection", main=0.3, groups={"count": 3}),
    "cannot hold 100 elements": spec([10, 10], SLL, "positions", BOARD, main=0.3),
    "the fixed positions miss it": spec(8, SLL, "weights", {"min_spacing": 0.6}, **REAL),
    "lack octant symmetry": spec([4, 3], SLL, "weights", symmetry="octant", **REAL),
    "search.solver": spec(8, SLL, "weights", search={"solver": "absent"}, **REAL),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_its_cause(message):
    with pytest.raises(InputError, match=message):
        admission.admit(problem_of(source_of(REFUSED[message])))


def test_only_candidates_within_the_aperture_are_usable():
    problem = problem_of(source_of(spec([3, 3], SLL, "selection", {"aperture": disk(0.6)}, main=0.5)))
    admission.admit(problem)
    assert admission.usable_sites(problem).tolist() == [1, 3, 4, 5, 7]
