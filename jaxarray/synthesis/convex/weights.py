"""The best weights for fixed positions, one beam at a time, with what is proved about them."""

import math
from dataclasses import replace

import numpy as np

from jaxarray.figures.figure import LEVEL_TOLERANCE_DB, amplitude
from jaxarray.model import symmetry
from jaxarray.model.beam import Beam
from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.checked import CheckedDesign, better
from jaxarray.synthesis.convex import constant_modulus, feasibility, proofs, symmetries
from jaxarray.synthesis.convex.closed import closed_form
from jaxarray.synthesis.convex.cone_program import MOST_SIZE, ConeProgram, ConeSolution, WorkingSet
from jaxarray.synthesis.convex.exchange import Refined, refine, reselected
from jaxarray.synthesis.convex.linear import LinearBeam
from jaxarray.synthesis.convex.proofs import GAP, Bound
from jaxarray.synthesis.convex.signs import SignSearch
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget

_RIDGES = (4e-3, 4e-4, 3e-5, 1e-6, 0.0)
"""The cost of the weights' size, beside an objective near one. Least sidelobes leave part of the pattern free, which
jumps from round to round unless a ridge holds it. Each is tried until a design is proved optimal."""
_PHASE_STARTS, _PHASE_NOISE, _SAME_OPTIMUM = 4, 0.3, 1e-3
"""The starts where phases are linearised, their noise in radians, and a difference that counts as none."""
_BOUND_TOLERANCE = 1e-5
_SIZE_ROOM = 3.0
"""A proof covers weights up to this many times the size of the design's."""
_BEYOND_TOLERANCE = amplitude(LEVEL_TOLERANCE_DB)
_WITHOUT_LIMITS = "the optimum without limits"
_GIVEN_UP = "These weights only meet the limits: the objective was given up, since no step lowered it and kept them."
_TOO_LARGE = (
    f"No weights meet the limits whose RMS is at most {MOST_SIZE:,.0f} times that of equal ones. Larger, "
    "superdirective ones may, though they could not be built."
)


def is_signed(problem: Problem, beam: Beam) -> bool:
    """Whether the signs of the weights must be searched."""
    return beam.kind == "real" and problem.limits_drr(beam)


def linear_beam(problem: Problem) -> LinearBeam:
    """A problem's one beam, in as few variables as its symmetries allow."""
    if problem.user.convex is not None:  # nothing is known of its symmetries
        return LinearBeam(problem)
    if is_signed(problem, problem.beams[0]):
        return LinearBeam(problem, list(symmetry.group(problem.goal.symmetry, problem.rank)))
    if problem.has_constant_modulus(problem.beams[0]):
        return LinearBeam(problem)
    return LinearBeam(problem, symmetries.invariances(problem), convex=True)


class _BeamSolver:
    """The weights of a problem's one beam. `limit` is one on the objective's own figure, which the solve leaves out."""

    def __init__(self, problem: Problem, run: Run, budget: Budget, limit: float | None, prove: bool = True) -> None:
        self.problem, self.run, self.budget, self.limit = problem, run, budget, limit
        self.statement = ConeProgram(linear_beam(problem), problem.goal.minimises_count and not prove)
        self.bound, self.steps = Bound(-math.inf), 0

    def _report(self) -> None:
        self.steps += 1
        self.run.report(f"solving, step {self.steps}")

    def _refine(self, work: WorkingSet, tolerance: float = 1e-2) -> Refined:
        return refine(self.statement, work, self.budget, tolerance=tolerance, report=self._report)

    def _concluded(self, found: Refined) -> CheckedDesign:
        refuted = found.solved.status == "infeasible" and self.statement.convex_limits
        if found.design is None and refuted and self.problem.user.convex is not None:
            self.run.notes.append("No weights keep the constraints given as `convex`. Those given are only the start.")
            assumed = proofs.assumed(self.statement, Bound(math.inf))
            return (
                CheckedDesign.given(self.problem)
                .as_placeholder()
                .with_proof(assumptions.proof("impossible", proofs.BY_DUAL, assumed))
            )
        if found.design is None:
            cause = "the time ran out" if self.budget.spent else "the cone solvers failed"
            self.run.notes.append(f"No design was made, because {cause}. The weights given are only the start.")
            return CheckedDesign.given(self.problem).as_placeholder()
        proof = proofs.proof_of(self.statement, found, self.bound)
        if self.budget.spent and self.statement.exact and proof.kind in ("local", "bounded"):
            self.run.notes.append("The time ran out before the weights were proved to be the best.")
        return found.design.with_proof(proof)

    def _out_of_reach(self) -> CheckedDesign | None:
        """The answer if a limit on a ratio of two powers is beyond all weights."""
        statement = self.statement
        for figure, limit in statement.figure_limits:
            closed = closed_form(statement.linear, figure) if not figure.is_against_aim else None
            if closed and figure.sense * (figure.from_ratio(closed.bound) - limit) > figure.tolerance(limit):
                best = figure.from_ratio(closed.bound)
                self.run.notes.append(f"No weights give a better {figure.name} than {best:.6f}; these come closest.")
                assumed = proofs.assumed(statement, Bound(math.inf))
                proof = assumptions.proof("impossible", "a generalised eigenproblem", assumed, figure.name, best)
                return statement.linear.design(closed.z).with_proof(proof)
        return None

    def _first_about(self) -> np.ndarray | None:
        """Where to linearise at first: at the best of a ratio of powers that the beam wants high."""
        figures = [own for own in self.problem.figures_of(self.statement.beam) if not own.is_against_aim]
        closed = closed_form(self.statement.linear, figures[0]) if [own.sense for own in figures] == [-1] else None
        return closed.z if closed and closed.size < MOST_SIZE else None

    def _tighten_bound(self, found: Refined, most_size: float) -> bool:
        """Bound the relaxation that holds the design, and say whether that proves it optimal."""
        work = replace(found.work, ridge=0.0, damping=0.0, most_size=most_size, ease=found.excess * (1 + 1e-9))
        cutoff = found.value * (1 - 0.9 * GAP)
        while True:
            solved = self.statement.solve(work, self.budget, _BOUND_TOLERANCE, cutoff, True, self._report)
            if solved.status != "solved" or work.resting is None:
                break
            if self.statement.constraint_ratios(work.resting, work, solved).max(initial=0) < 1 + GAP / 10:
                break
            work = reselected(self.statement, work, solved)
        value = solved.bound
        if value > self.bound.value or found.size > self.bound.most_size or self.bound.basis == proofs.BY_DUAL:
            self.bound = Bound(value, most_size=most_size) if value > 0 else self.bound
        return proofs.closes(self.statement, found.value, self.bound.value)

    def _misses_own_limit(self, found: Refined) -> bool:
        objective = self.problem.goal.objective
        return self.limit is not None and found.value > objective.to_ratio(self.limit)

    def _descend(self, work: WorkingSet) -> Refined:
        """Lower the ridge until the design is proved optimal, or gains no more."""
        statement, best = self.statement, None
        for ridge in _RIDGES if work.signs is None else (0.0,):
            found = self._refine(
                replace(work, ridge=ridge, most_turn=constant_modulus.FIRST_TURN), 1e-2 if best is None else 1e-3
            )
            if found.design is None or not found.design.met:
                return found if best is None else best
            gained = best is None or found.value < best.value * (1 - GAP)
            best, work = found if best is None or found.value <= best.value * (1 + GAP) else best, found.work
            assert best.design is not None
            self.run.report(
                "solving", best.design.figure if self.run.problem.goal.objective is statement.objective else None
            )
            if self.budget.spent or (self.problem.goal.minimises_count and best.design.safe):
                break
            if statement.exact and not self.problem.goal.minimises_count:
                everything = self._misses_own_limit(best) or work.signs is not None
                most_size = MOST_SIZE if everything else min(math.ceil(_SIZE_ROOM * best.size), MOST_SIZE)
                if self._tighten_bound(best._replace(work=work), most_size):
                    break
            elif not gained:
                break
        assert best is not None
        return best

    def _by_starts(self) -> CheckedDesign:
        """Where phases are linearised, each start ends at a local optimum of its own."""
        settings, linear, best = self.problem.spec.search, self.statement.linear, None
        for index in range(settings.starts or _PHASE_STARTS):
            random = np.random.default_rng([settings.seed, index])
            found = self._by_cones(
                constant_modulus.shaken(linear.equal, _PHASE_NOISE * math.sqrt(index + 0.02), random)
            )
            repeated = best is not None and best.met and found.met and abs(found.value - best.value) < _SAME_OPTIMUM
            best = better(best, found)
            if self.budget.spent or best.good_enough or (repeated and not settings.starts):
                break
        assert best is not None
        return best

    def _by_cones(self, about: np.ndarray | None) -> CheckedDesign:
        statement = self.statement
        found = self._descend(statement.start(about))
        if (found.design is not None and found.design.met) or not statement.limit_names or self.budget.spent:
            return self._concluded(found)
        if statement.is_trial and found.design is not None and not statement.figure_limits:
            return self._concluded(found)  # every level gave way together, so this is the closest already
        closest = self._closest(replace(found.work, elastic=statement.limit_names, scale=1.0))
        if closest.design is not None and closest.design.met:  # the linearisation was at fault, not the limits
            again = self._descend(replace(closest.work, elastic=frozenset()))
            if again.design is not None and again.design.met:
                return self._concluded(again)
            self.run.notes.append(_GIVEN_UP)
            return self._concluded(closest)
        if closest.design is None or better(closest.design, found.design) is closest.design:
            found = closest if closest.design is not None or found.design is None else found
        if statement.convex_limits and closest.solved.bound > _BEYOND_TOLERANCE:
            if proofs.holds_for_any_size(statement, closest.work, _BEYOND_TOLERANCE, self.budget):
                self.bound = Bound(math.inf)
            else:
                self.run.notes.append(_TOO_LARGE)
        return self._concluded(found)

    def _closest(self, work: WorkingSet) -> Refined:
        """The design that misses the limits by the least common factor."""
        first = self._refine(replace(work, ridge=_RIDGES[1], most_turn=constant_modulus.FIRST_TURN))
        if (first.design is not None and first.design.met) or not self.statement.convex_limits:
            return first
        second = self._refine(replace(first.work, ridge=0.0), 1e-3)
        return first if second.design is None else second

    def _by_signs(self) -> CheckedDesign:
        search = SignSearch(self.statement, self.run, self.budget, self._first_about())
        tree = search.search()
        if tree.bound >= self.bound.value:
            self.bound = Bound(tree.bound, f"branch and bound over the signs, with {proofs.BY_DUAL} at each leaf")
        self.bound = self.bound._replace(nodes=tree.nodes)
        return self._concluded(tree.solution or Refined(search.base, ConeSolution("stopped"), search.closest))

    def _by_convex_limits_alone(self) -> CheckedDesign | None:
        """The optimum under the convex limits is a bound, and is the answer if it meets the others too."""
        beam = self.statement.beam
        others = [figure.name for figure, _ in self.statement.figure_limits if not figure.is_against_aim]
        if not others or self.problem.goal.minimises_count or is_signed(self.problem, beam):
            return None
        problem, run = replace(self.problem, beams=(beam.without(*others),)), replace(self.run, notes=[], history=[])
        eased = _BeamSolver(problem, run, self.budget.share(1 / 3), self.limit)
        if not eased.statement.exact:
            return None
        found = eased.solve()
        design = found.checked_against(self.problem)
        self.bound = max(eased.bound, self.bound, key=lambda bound: bound.value)
        if found.proof.kind != "optimal" or not design.met:
            return None
        self.run.notes += [*run.notes, *eased.statement.notes]
        return design.with_proof(found.proof)

    def solve(self) -> CheckedDesign:
        statement = self.statement
        if (refuted := self._out_of_reach()) is not None:
            return refuted
        closed = closed_form(statement.linear, statement.objective)
        if closed and closed.size <= MOST_SIZE:
            self.bound = Bound(closed.bound, _WITHOUT_LIMITS, closed.most_size)
            design = statement.linear.design(closed.z)
            value = statement.objective.to_ratio(design.figure)
            if design.met and proofs.closes(statement, value, closed.bound):
                self.bound = self.bound._replace(basis="a closed form, checked by its residual")
                return self._concluded(
                    Refined(
                        WorkingSet(samples=statement.sampler.none, about=None), ConeSolution("solved"), design, value
                    )
                )
        if (best := self._by_convex_limits_alone()) is not None:
            return best
        if statement.constant_modulus:
            return self._by_starts()
        return self._by_signs() if is_signed(self.problem, statement.beam) else self._by_cones(self._first_about())

    def refutes_own_limit(self, design: CheckedDesign) -> bool:
        """Whether the bound on the objective lies beyond the limit on it, for weights of any size."""
        objective, limit, bound = self.problem.goal.objective, self.limit, design.proof.bound
        if limit is None or bound is None or objective.sense * (bound - limit) <= objective.tolerance(limit):
            return False
        if self.bound.basis != proofs.BY_DUAL:
            return True
        z = self.statement.linear.feed.variables(design.tapers[0])
        work = replace(self.statement.start(), scale=self.bound.value)
        peaks = self.statement.sampler.peaks(design.checked_against(self.problem), z)
        work = replace(work, samples=work.samples.join(peaks))
        if proofs.holds_for_any_size(self.statement, work, objective.to_ratio(limit), self.budget):
            return True
        self.run.notes.append(_TOO_LARGE)
        return False


def _one_beam(problem: Problem, run: Run, budget: Budget, prove: bool) -> CheckedDesign:
    """A limit on the objective's own figure is left out of the solve, so that the best there is comes back."""
    beam, name = problem.beams[0], problem.goal.objective.name
    if not problem.varies_taper(beam):
        given = CheckedDesign.given(problem)
        kind, assumed = "optimal" if given.met else "impossible", {assumptions.GIVEN_WEIGHTS: True}
        return given.with_proof(Proof(kind, "the weights being given", assumptions=assumed))
    solver = _BeamSolver(replace(problem, beams=(beam.without(name),)), run, budget, beam.limits.get(name), prove)
    found = solver.solve()
    design, proof = found.checked_against(problem) if name in beam.limits else found, found.proof
    if not design.met and proof.kind in ("optimal", "bounded"):
        proof = replace(proof, kind="impossible" if solver.refutes_own_limit(found) else "bounded", gap=None)
    if prove and not design.met and beam.shaped and not beam.difference:
        proof = feasibility.refutation(problem, budget) or proof
    if (
        not design.met and assumptions.SYMMETRIC_WEIGHTS in proof.assumptions
    ):  # the symmetry is asked of the layout alone
        untied = _one_beam(replace(problem, goal=replace(problem.goal, symmetry=None)), run, budget, prove)
        return untied.checked_against(problem).with_proof(untied.proof)
    run.notes += solver.statement.notes
    return design.with_proof(proof)


def design(problem: Problem, run: Run, prove: bool = True) -> CheckedDesign:
    """The best weights for a problem of one beam. Unless `prove`, no time is spent on showing that there are none."""
    run.report("solving")
    return _one_beam(problem, run, run.budget, prove)
