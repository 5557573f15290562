"""The parts of the convex package, each against a closed form or plain NumPy."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
from reference import spec

from jaxarray import figures
from jaxarray.api.problems import problem_of
from jaxarray.api.reading import source_of
from jaxarray.synthesis import convex
from jaxarray.synthesis.convex import constant_modulus, exchange, proofs
from jaxarray.synthesis.convex.cells import Cells
from jaxarray.synthesis.convex.closed_form import closed_form
from jaxarray.synthesis.convex.linear import root
from jaxarray.synthesis.convex.terms import Terms
from jaxarray.synthesis.convex.working_set import ConeSolution, aligned
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget


def problem(array=10, objective="sidelobe_level", **beam):
    return problem_of(source_of(spec(array, objective, "weights", **{"main": 0.25, "weights": "real"} | beam)))


def program(*arguments, **beam):
    return convex.ConeProgram(convex.linear_beam(problem(*arguments, **beam)))


def test_rows_are_the_steered_array_factor():
    linear = convex.LinearBeam(problem(7, weights="complex", theta_deg=30))
    z = np.random.default_rng(0).normal(size=linear.size)
    u = np.linspace(-1, 1, 9)
    expected = reference.field(reference.line(7), linear.feed.taper(z), u - 0.5, 0) / 7
    assert linear.rows(np.c_[u, 0 * u])[:, 0] @ z == pytest.approx(expected)


@pytest.mark.parametrize(("array", "steering", "variables"), [(10, 0, 5), ([4, 4], 0, 3), ([4, 2], 0, 2), (10, 20, 10)])
def test_symmetry_leaves_one_variable_for_each_orbit(array, steering, variables):
    assert convex.linear_beam(problem(array, weights="complex", theta_deg=steering)).size == variables


def test_a_linearised_modulus_is_a_tangent_from_below():
    random = np.random.default_rng(1)
    rows = random.normal(size=(6, 4, 2)) @ [1, 1j]
    point, others = random.normal(size=4), random.normal(size=(4, 50))
    assert aligned(rows, point) @ point == pytest.approx(np.abs(rows @ point))
    assert (aligned(rows, point) @ others <= np.abs(rows @ others) + 1e-12).all()


@pytest.mark.parametrize("factor", [np.diag([1.0, 2.0, 0.0]), np.arange(6.0).reshape(2, 3)])
def test_the_root_of_a_singular_gram_matrix(factor):
    gram = factor.T @ factor
    assert root(gram).T @ root(gram) == pytest.approx(gram, abs=1e-10)


def test_terms_split_complex_rows_and_follow_a_basis():
    terms = Terms(2)
    terms.add("empty", np.zeros((0, 2)))
    terms.add("field", np.array([[1 + 2j, 3 - 1j]]))
    terms.restrict_to(np.array([[1.0], [2.0]]))
    assert set(terms.rows) == {"field", "weights"} and terms.size == 1
    assert terms.rows["field"].tolist() == [[[7.0], [0.0]]]


def test_constant_modulus_steps():
    def variables(weights):
        return np.r_[weights.real, weights.imag]

    phases, steps = np.array([0.3, -1.0, 2.0]), np.array([0.1, 0.0, -0.1])
    point = variables(np.exp(1j * phases))
    moved = constant_modulus.tangent_basis(point) @ np.r_[2, 2 * np.tan(steps)]
    assert constant_modulus.turns(moved, point) == pytest.approx(steps)
    assert constant_modulus.onto_circle(moved, point) == pytest.approx(variables(2 * np.exp(1j * (phases + steps))))
    assert (constant_modulus.phase_step_limits(3, 0.11) @ np.r_[1, steps]).max() == pytest.approx(-0.01)
    assert constant_modulus.next_limit(0.2, steps, -steps) == 0.1
    assert 0.2 < constant_modulus.next_limit(0.2, steps, steps) <= constant_modulus.FIRST_PHASE_STEP


def test_cells_converge_on_the_l1_norm_from_below():
    linear = convex.LinearBeam(problem(8))
    cells, z = Cells(linear), linear.equal
    u = np.linspace(-1, 1, 20_001)
    expected = 4 * np.pi * np.abs(reference.field(reference.line(8), np.ones(8) / 8, u, 0)).mean()
    edges = cells.first
    assert np.abs(cells.rows(edges) @ z).sum() < 0.99 * expected
    while (finer := cells.split(edges, z, 1e-6)) is not edges:
        edges = finer
    assert np.abs(cells.rows(edges) @ z).sum() == pytest.approx(expected, rel=1e-3)


def test_the_closed_form_gives_a_half_wave_line_a_directivity_of_its_count():
    directive = problem(8, "directivity")
    objective = directive.goal.objective
    best = closed_form(convex.linear_beam(directive), objective)
    assert objective.from_ratio(best.bound) == pytest.approx(10 * math.log10(8), abs=1e-6)
    assert closed_form(convex.linear_beam(directive), figures.NO_OBJECTIVE) is None


def test_constraint_ratios_are_one_at_the_limit():
    limited = program(10, "directivity", sll_db=-20)
    working_set, z = limited.start(), limited.linear.equal
    peaks = limited.sampler.peaks(limited.linear.design(z), z)
    expected = 10 * reference.highest(reference.line(10), np.ones(10) / 10, 0.25)
    ratios = limited.constraint_ratios(peaks, working_set, ConeSolution("solved", z=z, peak=0.5))
    assert ratios.max() == pytest.approx(2 * expected, rel=1e-4)
    elastic = replace(working_set, elastic=limited.limit_names)
    ratios = limited.constraint_ratios(peaks, elastic, ConeSolution("solved", value=4.0, z=z))
    assert ratios.max() == pytest.approx(expected / 4, rel=1e-4)


def test_the_exchange_brackets_the_chebyshev_level():
    lowest = program()
    optimum = 10 ** (reference.chebyshev_db(10, 0.25) / 20)
    result = exchange.refine(lowest, lowest.start(), Budget())
    assert optimum * (1 - proofs.GAP) < result.solution.bound <= optimum <= result.value < optimum * (1 + proofs.GAP)


@pytest.mark.parametrize("penalty", ["ridge", "damping"])
def test_a_penalised_program_gives_no_bound(penalty):
    lowest = program()
    solution = lowest.solve(replace(lowest.start(), **{penalty: 0.1}), Budget(), prove=True)
    assert solution.status == "solved" and solution.bound == -math.inf


def test_the_exchange_activates_violated_reserve_samples():
    planar = program([6, 5], "directivity", main=0.5, sll_db=-20)
    before = planar.start()
    solution = ConeSolution("solved", z=planar.linear.equal)
    after = exchange.exchange_reserve(planar, before, solution, depth=0.1)
    assert planar.constraint_ratios(before.reserve, before, solution).max() > 1
    assert planar.constraint_ratios(after.reserve, after, solution).max() <= 1
    assert len(after.samples.rows) + len(after.reserve.rows) == len(before.samples.rows) + len(before.reserve.rows)


@pytest.mark.parametrize(("bound", "optimal"), [(0.1, True), (0.09999, True), (0.0999, False), (0.1001, False)])
def test_only_a_bound_just_below_the_value_proves_optimality(bound, optimal):
    assert proofs.closes(program(), 0.1, bound) == optimal


def test_lawsons_bound_lies_just_below_the_chebyshev_level():
    linear = convex.LinearBeam(problem(16, main=0.15))
    proof = convex.with_bound(linear.design(linear.equal), Budget()).proof
    optimum = reference.chebyshev_db(16, 0.15)
    assert proof.kind == "bounded" and optimum - 1.5 < proof.bound <= optimum


def test_the_remedy_for_an_impossible_sidelobe_limit_is_the_chebyshev_level():
    impossible = problem(10, "directivity", sll_db=-40)
    (limit,) = convex.remedies(impossible, Run(impossible), Budget())
    assert limit.name == "sll_db" and -40 - limit.margin == pytest.approx(reference.chebyshev_db(10, 0.25), abs=0.02)
