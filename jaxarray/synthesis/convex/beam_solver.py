"""Chooses how to find one beam's weights: in closed form, by cone programs, by multistart or by branch and bound."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import LEVEL_TOLERANCE_DB, amplitude
from jaxarray.model.problem import Problem
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import constant_modulus, proofs
from jaxarray.synthesis.convex.closed_form import closed_form
from jaxarray.synthesis.convex.cone_program import ConeProgram
from jaxarray.synthesis.convex.exchange import FIRST_TOLERANCE, ExchangeResult, exchange_reserve, refine
from jaxarray.synthesis.convex.linear import is_signed, linear_beam
from jaxarray.synthesis.convex.proofs import GAP, Bound
from jaxarray.synthesis.convex.signs import SignSearch
from jaxarray.synthesis.convex.working_set import MAX_SIZE, ConeSolution, WorkingSet
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_RIDGES = (4e-3, 4e-4, 3e-5, 1e-6, 0.0)
"""Penalties on the size of the weights, for an objective near one, tried in turn until a design is proved optimal.

Minimising the sidelobes leaves part of the pattern undetermined, and without a penalty that part jumps between rounds.
"""
_PHASE_STARTS = 4
"""The default number of starts for constant-modulus weights, whose problem has local optima."""
_PHASE_NOISE = 0.3
"""The standard deviation of the second start's phases, in radians. It grows as the root of the start's number."""
_SAME_OPTIMUM = 1e-3
"""Two starts whose values differ by less than this have found the same optimum."""
_CONVEX_RELAXATION_TIME_SHARE = 1 / 3
"""The share of the time for the problem without its non-convex limits, which may give no more than a bound."""
_WARM_TOLERANCE = 1e-3
"""The solver's first tolerance when the working set comes from an earlier solution."""
_BOUND_TOLERANCE = 1e-5
_SIZE_FACTOR = 3.0
"""A proof covers weights up to this multiple of the size of the design's weights."""
_BEYOND_TOLERANCE = amplitude(LEVEL_TOLERANCE_DB)
_WITHOUT_LIMITS = "the optimum without limits"
_GIVEN_UP = "These weights only meet the limits: the objective was given up, since no step lowered it and kept them."
_TOO_LARGE = (
    f"No weights meet the limits whose RMS is at most {MAX_SIZE:,.0f} times that of equal ones. Larger, "
    "superdirective ones may, though they could not be built."
)


class BeamSolver:
    """Finds the weights of a problem's one beam, and keeps the best lower `bound` on its objective.

    `limit` is the user's limit on the objective's figure, which the caller has removed from `problem`.
    """

    def __init__(self, problem: Problem, run: Run, budget: Budget, limit: float | None, prove: bool = True) -> None:
        self.problem = problem
        self.run = run
        self.budget = budget
        self.limit = limit
        self.program = ConeProgram(linear_beam(problem), problem.goal.minimises_count and not prove)
        self.bound = Bound(-math.inf)
        self.steps = 0

    def _report(self) -> None:
        self.steps += 1
        self.run.report(f"solving, step {self.steps}")

    def _refine(self, working_set: WorkingSet, tolerance: float = FIRST_TOLERANCE) -> ExchangeResult:
        return refine(self.program, working_set, self.budget, tolerance=tolerance, report=self._report)

    def _with_proof(self, found: ExchangeResult) -> CheckedDesign:
        """The design with what the bound proves about it, or a placeholder and a note if there is no design."""
        refuted = found.solution.status == "infeasible" and self.program.convex_limits
        if found.design is None and refuted and self.problem.user.convex is not None:
            self.run.notes.append("No weights keep the constraints given as `convex`. Those given are only the start.")
            assumed = proofs.assumed(self.program, Bound(math.inf))
            return (
                CheckedDesign.given(self.problem)
                .as_placeholder()
                .with_proof(assumptions.proof("impossible", proofs.BY_DUAL, assumed))
            )
        if found.design is None:
            cause = "the time ran out" if self.budget.spent else "the cone solvers failed"
            self.run.notes.append(f"No design was made, because {cause}. The weights given are only the start.")
            return CheckedDesign.given(self.problem).as_placeholder()
        proof = proofs.proof_of(self.program, found, self.bound)
        if self.budget.spent and self.program.exact and proof.kind in ("local", "bounded"):
            self.run.notes.append("The time ran out before the weights were proved to be the best.")
        return found.design.with_proof(proof)

    def _out_of_reach(self) -> CheckedDesign | None:
        """The closest design, with a proof of infeasibility, if no weights can meet a limit on a power ratio."""
        program = self.program
        for figure, limit in program.figure_limits:
            closed = closed_form(program.linear, figure) if not figure.is_against_aim else None
            if closed and figure.sense * (figure.from_ratio(closed.bound) - limit) > figure.tolerance(limit):
                best = figure.from_ratio(closed.bound)
                where = " at the nominal state" if figure in program.figure_states.forms else ""
                note = f"No weights give a better {figure.name} than {best:.6f}; these come closest{where}."
                self.run.notes.append(note)
                assumed = proofs.assumed(program, Bound(math.inf))
                proof = assumptions.proof("impossible", "a generalised eigenproblem", assumed, figure.name, best)
                return program.linear.design(closed.z).with_proof(proof)
        return None

    def _first_linearisation_point(self) -> np.ndarray | None:
        """The closed-form optimum of the beam's one non-convex power ratio, if it has one to maximise."""
        figures = [figure for figure in self.problem.figures_of(self.program.beam) if not figure.is_against_aim]
        closed = closed_form(self.program.linear, figures[0]) if [figure.sense for figure in figures] == [-1] else None
        return closed.z if closed and closed.size < MAX_SIZE else None

    def _tighten_bound(self, found: ExchangeResult, max_size: float) -> bool:
        """Bound the relaxation that contains the design, and return whether this proves the design optimal."""
        working_set = replace(
            found.working_set, ridge=0.0, damping=0.0, max_size=max_size, relaxation=found.excess * (1 + 1e-9)
        )
        cutoff = found.value * (1 - proofs.CUTOFF_GAP)
        while True:
            solution = self.program.solve(working_set, self.budget, _BOUND_TOLERANCE, cutoff, True, self._report)
            if solution.status != "solved" or working_set.reserve is None:
                break
            if self.program.constraint_ratios(working_set.reserve, working_set, solution).max(initial=0) < 1 + GAP / 10:
                break
            working_set = exchange_reserve(self.program, working_set, solution)
        value = solution.bound
        if value > self.bound.value or found.size > self.bound.max_size or self.bound.basis == proofs.BY_DUAL:
            self.bound = Bound(value, max_size=max_size) if value > 0 else self.bound
        return proofs.closes(self.program, found.value, self.bound.value)

    def _misses_objective_limit(self, found: ExchangeResult) -> bool:
        objective = self.problem.goal.objective
        return self.limit is not None and found.value > objective.to_ratio(self.limit)

    def _ridge_continuation(self, working_set: WorkingSet) -> ExchangeResult:
        """Reduce the ridge penalty until the design is proved optimal or stops improving."""
        program = self.program
        best = None
        for ridge in _RIDGES if working_set.signs is None else (0.0,):
            found = self._refine(
                replace(working_set, ridge=ridge, max_phase_step=constant_modulus.FIRST_PHASE_STEP),
                FIRST_TOLERANCE if best is None else _WARM_TOLERANCE,
            )
            if found.design is None or not found.design.met:
                return found if best is None else best
            gained = best is None or found.value < best.value * (1 - GAP)
            if best is None or found.value <= best.value * (1 + GAP):
                best = found
            working_set = found.working_set
            assert best.design is not None
            self.run.report(
                "solving", best.design.figure if self.run.problem.goal.objective is program.objective else None
            )
            if self.budget.spent or (self.problem.goal.minimises_count and best.design.safe):
                break
            if program.exact and not self.problem.goal.minimises_count:
                any_size = self._misses_objective_limit(best) or working_set.signs is not None
                max_size = MAX_SIZE if any_size else min(math.ceil(_SIZE_FACTOR * best.size), MAX_SIZE)
                if self._tighten_bound(best._replace(working_set=working_set), max_size):
                    break
            elif not gained:
                break
        assert best is not None
        return best

    def _by_multistart(self) -> CheckedDesign:
        """The best local optimum from several random phases, for constant-modulus weights."""
        settings = self.problem.spec.search
        linear = self.program.linear
        best = None
        for index in range(settings.starts or _PHASE_STARTS):
            random = np.random.default_rng([settings.seed, index])
            found = self._by_cones(
                constant_modulus.perturbed(linear.equal, _PHASE_NOISE * math.sqrt(index + 0.02), random)
            )
            repeated = best is not None and best.met and found.met and abs(found.value - best.value) < _SAME_OPTIMUM
            best = better(best, found)
            if self.budget.spent or best.good_enough or (repeated and not settings.starts):
                break
        assert best is not None
        return best

    def _by_cones(self, linearisation_point: np.ndarray | None) -> CheckedDesign:
        """Minimise the objective. If the limits are missed, minimise their violation and try to prove infeasibility."""
        program = self.program
        found = self._ridge_continuation(program.start(linearisation_point))
        if (found.design is not None and found.design.met) or not program.limit_names or self.budget.spent:
            return self._with_proof(found)
        if program.is_trial and found.design is not None and not program.figure_limits:
            return self._with_proof(found)  # a trial relaxes all limits together, so this is the closest
        closest = self._closest(replace(found.working_set, elastic=program.limit_names, scale=1.0))
        if closest.design is not None and closest.design.met:  # the linearisation was at fault, not the limits
            again = self._ridge_continuation(replace(closest.working_set, elastic=frozenset()))
            if again.design is not None and again.design.met:
                return self._with_proof(again)
            self.run.notes.append(_GIVEN_UP)
            return self._with_proof(closest)
        if closest.design is None or better(closest.design, found.design) is closest.design:
            found = closest if closest.design is not None or found.design is None else found
        if program.convex_limits and closest.solution.bound > _BEYOND_TOLERANCE:
            if proofs.holds_for_any_size(program, closest.working_set, _BEYOND_TOLERANCE, self.budget):
                self.bound = Bound(math.inf)
            else:
                self.run.notes.append(_TOO_LARGE)
        return self._with_proof(found)

    def _closest(self, working_set: WorkingSet) -> ExchangeResult:
        """The design that violates the limits by the smallest common factor."""
        first = self._refine(replace(working_set, ridge=_RIDGES[1], max_phase_step=constant_modulus.FIRST_PHASE_STEP))
        if (first.design is not None and first.design.met) or not self.program.convex_limits:
            return first
        second = self._refine(replace(first.working_set, ridge=0.0), _WARM_TOLERANCE)
        return first if second.design is None else second

    def _by_signs(self) -> CheckedDesign:
        search = SignSearch(self.program, self.run, self.budget, self._first_linearisation_point())
        tree = search.search()
        if tree.bound >= self.bound.value:
            self.bound = Bound(tree.bound, f"branch and bound over the signs, with {proofs.BY_DUAL} at each leaf")
        self.bound = self.bound._replace(nodes=tree.nodes)
        return self._with_proof(tree.solution or ExchangeResult(search.base, ConeSolution("stopped"), search.closest))

    def _by_convex_relaxation(self) -> CheckedDesign | None:
        """Solve without the non-convex limits. That gives a bound, and is the answer if it also meets those limits."""
        beam = self.program.beam
        others = [figure.name for figure, _ in self.program.figure_limits if not figure.is_against_aim]
        if not others or self.problem.goal.minimises_count or is_signed(self.problem, beam):
            return None
        problem = replace(self.problem, beams=(beam.without(*others),))
        run = replace(self.run, notes=[], history=[])
        relaxed = BeamSolver(problem, run, self.budget.share(_CONVEX_RELAXATION_TIME_SHARE), self.limit)
        if not relaxed.program.exact:
            return None
        found = relaxed.solve()
        design = found.checked_against(self.problem)
        self.bound = max(relaxed.bound, self.bound, key=lambda bound: bound.value)
        if found.proof.kind != "optimal" or not design.met:
            return None
        self.run.notes += [*run.notes, *relaxed.program.notes]
        return design.with_proof(found.proof)

    def solve(self) -> CheckedDesign:
        """The best design, by the cheapest strategy that applies."""
        program = self.program
        if (refuted := self._out_of_reach()) is not None:
            return refuted
        closed = closed_form(program.linear, program.objective)
        if closed and closed.size <= MAX_SIZE:
            self.bound = Bound(closed.bound, _WITHOUT_LIMITS, closed.max_size)
            design = program.linear.design(closed.z)
            value = program.objective.to_ratio(design.figure)
            if design.met and proofs.closes(program, value, closed.bound):
                self.bound = self.bound._replace(basis="a closed form, checked by its residual")
                return self._with_proof(
                    ExchangeResult(
                        WorkingSet(samples=program.sampler.none, linearisation_point=None),
                        ConeSolution("solved"),
                        design,
                        value,
                    )
                )
        if (best := self._by_convex_relaxation()) is not None:
            return best
        if program.constant_modulus:
            return self._by_multistart()
        return (
            self._by_signs()
            if is_signed(self.problem, program.beam)
            else self._by_cones(self._first_linearisation_point())
        )

    def refutes_objective_limit(self, design: CheckedDesign) -> bool:
        """Whether the bound on the objective rules out the limit on it, for weights of any size."""
        objective = self.problem.goal.objective
        limit = self.limit
        bound = design.proof.bound
        if limit is None or bound is None or objective.sense * (bound - limit) <= objective.tolerance(limit):
            return False
        if self.bound.basis != proofs.BY_DUAL:
            return True
        z = self.program.linear.feed.variables(design.tapers[0])
        working_set = replace(self.program.start(), scale=self.bound.value)
        peaks = self.program.sampler.peaks(design.checked_against(self.problem), z)
        working_set = replace(working_set, samples=working_set.samples.join(peaks))
        if proofs.holds_for_any_size(self.program, working_set, objective.to_ratio(limit), self.budget):
            return True
        self.run.notes.append(_TOO_LARGE)
        return False
