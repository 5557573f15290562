"""The best weights for one beam on fixed positions, with a proof of optimality or infeasibility where possible."""

from dataclasses import replace

from jaxarray.model.problem import Problem
from jaxarray.model.result import Proof
from jaxarray.synthesis import assumptions
from jaxarray.synthesis.checked import CheckedDesign
from jaxarray.synthesis.convex import feasibility
from jaxarray.synthesis.convex.beam_solver import BeamSolver
from jaxarray.synthesis.run import Run
from jaxarray_solvers.budget import Budget


def _one_beam(problem: Problem, run: Run, budget: Budget, prove: bool) -> CheckedDesign:
    """Solve without any limit on the objective's figure, so that the best design is returned even if it misses it."""
    beam = problem.beams[0]
    name = problem.goal.objective.name
    if not problem.varies_taper(beam):
        given = CheckedDesign.given(problem)
        kind = "optimal" if given.met else "impossible"
        assumed = {assumptions.GIVEN_WEIGHTS: True}
        return given.with_proof(Proof(kind, "the weights being given", assumptions=assumed))
    solver = BeamSolver(replace(problem, beams=(beam.without(name),)), run, budget, beam.limits.get(name), prove)
    found = solver.solve()
    design = found.checked_against(problem) if name in beam.limits else found
    proof = found.proof
    if not design.met and proof.kind in ("optimal", "bounded"):
        proof = replace(proof, kind="impossible" if solver.refutes_objective_limit(found) else "bounded", gap=None)
    if prove and not design.met and beam.shaped and not beam.difference:
        proof = feasibility.refutation(problem, budget) or proof
    if not design.met and assumptions.SYMMETRIC_WEIGHTS in proof.assumptions:
        # Symmetry is required only of the layout, so asymmetric weights may still meet the limits.
        untied = _one_beam(replace(problem, goal=replace(problem.goal, symmetry=None)), run, budget, prove)
        return untied.checked_against(problem).with_proof(untied.proof)
    run.notes += solver.program.notes
    return design.with_proof(proof)


def design(problem: Problem, run: Run, prove: bool = True) -> CheckedDesign:
    """The best weights for a problem of one beam. Unless `prove`, no extra time is spent on proving infeasibility."""
    run.report("solving")
    return _one_beam(problem, run, run.budget, prove)
